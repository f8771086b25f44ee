"""Ways to minimise a variational cost."""

import math
import warnings
from abc import abstractmethod
from contextlib import suppress
from typing import Annotated, Any, ClassVar, Literal, Self, get_args

import numpy as np
from pydantic import PlainValidator, PositiveFloat, PositiveInt

from ...utility.arrays import Array
from ...utility.component import Component
from ...utility.errors import ConfigError, NumericalError
from ..smoothers.convergence import Minimum
from .cost import Cost

__all__ = ["Incremental", "Optimiser", "OptionalOptimiser", "SciPy", "default_optimiser"]

Scheme = Literal[
    "L-BFGS-B", "BFGS", "CG", "TNC", "SLSQP", "Newton-CG", "trust-ncg", "Powell", "Nelder-Mead"
]


class Optimiser(Component):
    """A minimiser of a `Cost`. A subclass defines `minimise`."""

    _kind: ClassVar[str] = "optimiser"
    _default_name: ClassVar[str | None] = "scipy"

    tolerance: PositiveFloat = 1e-3
    """The distance from the minimum at which to stop, in standard deviations of the analysis."""

    @classmethod
    def from_config(cls, config: Any) -> Self:
        if isinstance(config, str) and config in get_args(Scheme):
            config = {"name": "scipy", "scheme": config}
        return super().from_config(config)

    @abstractmethod
    def minimise(self, cost: Cost) -> Minimum:
        """Search from the background, where the control is zero."""


OptionalOptimiser = Annotated[Optimiser | None, PlainValidator(Optimiser._optional)]


class SciPy(Optimiser):
    """The full nonlinear cost, minimised by scipy.optimize.minimize."""

    scheme: Scheme = "L-BFGS-B"
    """SciPy's name for the method. Powell and Nelder-Mead use no gradient, and suit kinks."""

    iterations: PositiveInt = 500
    """The most iterations."""

    options: dict[str, Any] = {}
    """Further options of the scheme, such as {maxcor = 20}."""

    def check_settings(self) -> None:
        if "maxiter" in self.options:
            raise ConfigError(
                "is called 'iterations' here; move it up one table.", "options.maxiter"
            )
        if self.options:
            self._try_options()

    def _try_options(self) -> None:
        """Let SciPy judge the options on a bowl. Arrays fit only the true problem."""
        from scipy.optimize import OptimizeWarning, minimize

        single = {key: value for key, value in self.options.items() if np.isscalar(value)}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.filterwarnings("error", "Unknown solver options", OptimizeWarning)
            try:
                minimize(
                    lambda at: at @ at / 2,
                    np.ones(2),
                    method=self.scheme,
                    jac=lambda at: at,
                    hessp=lambda _, along: along,
                    options=dict.fromkeys(self.options.keys() - single.keys()) | single,
                )
            except (OptimizeWarning, TypeError, ValueError) as problem:
                raise ConfigError(
                    f"SciPy refuses them ({problem}); see its manual for {self.scheme}.", "options"
                ) from None

    def _limits(self, size: int) -> dict[str, Any]:
        """Return options that keep SciPy's own limits from ending the search before ours."""
        if self.scheme == "TNC":  # It has no maxiter.
            return {"maxfun": 100 * self.iterations}
        limits: dict[str, Any] = {"maxiter": self.iterations + 1}
        if self.scheme == "L-BFGS-B":
            limits["maxfun"] = 100 * self.iterations
        if self.scheme == "Nelder-Mead":  # About zero, SciPy's first simplex is 0.00025 wide.
            limits |= {"initial_simplex": np.eye(size + 1, size, -1), "adaptive": size > 2}
        return limits

    def minimise(self, cost: Cost) -> Minimum:
        from scipy.optimize import minimize

        search, smooth = _Search(cost, self), self.scheme not in ("Powell", "Nelder-Mead")
        newton, gave_up = self.scheme in ("Newton-CG", "trust-ncg"), False
        with suppress(_Finished):
            minimize(
                search.with_gradient if smooth else search.value,
                np.zeros(cost.size),
                method=self.scheme,
                jac=smooth or None,
                hessp=(lambda at, along: cost.about(at).hessian(along)) if newton else None,
                tol=1e-30 if smooth else self.tolerance**2 / 100,  # _Search stops a smooth scheme.
                callback=search.count,
                options=self._limits(cost.size) | self.options,
            )
            gave_up = True
        best, gradient = search.best, search.best_gradient
        gradient = cost(best)[1] if gradient is None else gradient
        norm = math.sqrt(gradient @ gradient)
        converged = norm <= self.tolerance
        # SciPy's `success` can mean only that progress stalled, and its failure only that rounding
        # stopped a line search at the minimum. So neither is trusted.
        if gave_up and not converged:
            step, _, solved = _gauss_newton_step(cost, best, gradient, self.tolerance)
            converged = solved and _is_short(step, gradient, self.tolerance)
        return Minimum(best, search.best_value, norm, search.iterations, converged)


class _Finished(Exception):
    """Ends any of SciPy's schemes."""


class _Search:
    """Watches SciPy's evaluations, so that every scheme stops by one rule at its best point."""

    def __init__(self, cost: Cost, settings: SciPy) -> None:
        self._cost, self._settings, self.iterations = cost, settings, 0
        self.best, self.best_value = np.zeros(cost.size), math.inf
        self.best_gradient: Array | None = None

    def count(self, *_: Any) -> None:
        self.iterations = min(self.iterations + 1, self._settings.iterations)

    def value(self, control: Array) -> float:
        return self._evaluate(control, False)[0]

    def with_gradient(self, control: Array) -> tuple[float, Array | None]:
        return self._evaluate(control, True)

    def _evaluate(self, control: Array, gradient_too: bool) -> tuple[float, Array | None]:
        if self.iterations == self._settings.iterations:
            raise _Finished  # Not in `count`: TNC does not pass on what its callback raises.
        try:
            value, gradient = (
                self._cost(control) if gradient_too else (self._cost.value(control), None)
            )
            norm = math.inf if gradient is None else math.sqrt(gradient @ gradient)
            if not math.isfinite(value + (norm if gradient_too else 0.0)):
                raise NumericalError("The cost or its gradient overflowed; shorten the window.")
        except NumericalError:
            if self.best_value == math.inf:
                raise
            # The model blew up on a trial step. A steep bowl sends the line search back.
            away, height = control - self.best, 10 * (abs(self.best_value) + 1)
            return self.best_value + height, 2 * height * away / (away @ away)
        done = norm <= self._settings.tolerance
        if value < self.best_value + done * 1e-12 * abs(value):
            self.iterations += done and self.best_value < math.inf
            self.best, self.best_value, self.best_gradient = control.copy(), value, gradient
            if done:
                raise _Finished
        return value, gradient


class Incremental(Optimiser):
    """Gauss–Newton: outer loops that linearise, and conjugate gradients within (Courtier 1994).

    A small problem is solved directly instead, so a linear Gaussian one takes no iteration. A step
    that does not lower the true cost is halved.
    """

    outer_loops: PositiveInt | None = None
    """The most linearisations. The default is 50, or 1000 for errors that are not Gaussian."""

    iterations: PositiveInt | None = None
    """The most conjugate-gradient steps in a loop. The default is 500, or a direct solution."""

    def minimise(self, cost: Cost) -> Minimum:
        control, count, converged = np.zeros(cost.size), 0, False
        value, gradient = cost(control)
        for _ in range(self.outer_loops or (50 if cost.observation.error.is_gaussian else 1000)):
            step, steps, solved = _gauss_newton_step(
                cost, control, gradient, self.tolerance, self.iterations
            )
            count += steps
            exact = cost.is_quadratic and not steps
            converged = solved and (exact or _is_short(step, gradient, self.tolerance))
            found = (
                (control + step, *cost(control + step))
                if cost.is_quadratic
                else _descend(cost, control, step, value)
            )
            if found is not None:
                control, value, gradient = found
            converged = converged or math.sqrt(gradient @ gradient) <= self.tolerance
            if (
                converged
                or found is None
                or (cost.is_quadratic and not (solved or self.outer_loops))
            ):
                break
        return Minimum(control, value, math.sqrt(gradient @ gradient), count, converged)


def _is_short(step: Array, gradient: Array, tolerance: float) -> bool:
    """Judge a Gauss–Newton step p: −∇J·p is its square in standard deviations of the analysis."""
    return abs(float(gradient @ step)) <= tolerance**2


def _gauss_newton_step(
    cost: Cost, control: Array, gradient: Array, tolerance: float, limit: int | None = None
) -> tuple[Array, int, bool]:
    """Return the step, the iterations that it counts for, and whether its system was solved."""
    if cost.is_small and limit is None:
        return cost.about(control).direct_step(), int(not cost.is_quadratic), True
    from scipy.sparse.linalg import LinearOperator, cg

    hessian = LinearOperator((cost.size, cost.size), cost.about(control).hessian, dtype=np.float64)
    steps: list[None] = []
    step, limit = np.zeros(cost.size), limit or 500
    # A passing linearisation deserves only a rough solution. But a rough step can be short by
    # missing the weakly observed directions, so one that would end the search is refined.
    for share in (0.0,) if cost.is_quadratic else (0.01, 0.0):
        step, status = cg(
            hessian,
            -gradient,
            step,
            rtol=share,
            atol=tolerance / 2,
            maxiter=limit - len(steps),
            callback=lambda _: steps.append(None),
        )
        if status or not _is_short(step, gradient, tolerance):
            break
    if not np.isfinite(step).all():
        raise NumericalError("The conjugate gradients overflowed; shorten the window.")
    return step, len(steps), status == 0  # At its limit, cg does not test its last step.


def _descend(
    cost: Cost, control: Array, step: Array, value: float
) -> tuple[Array, float, Array] | None:
    """Return (control, J, ∇J) after the longest halving of `step` that lowers J, if one does."""
    for halvings in range(20):
        trial = control + step / 2**halvings
        with suppress(NumericalError):
            if cost.value(trial) <= value:
                return trial, *cost(trial)
    return None


_INCREMENTAL, _FULL = Incremental(), SciPy()


def default_optimiser(cost: Cost) -> Optimiser:
    """Return the optimiser that suits the cost.

    Reweighting copes with the kinks of Laplace errors, at which a line search stalls.
    """
    if cost.is_quadratic:
        return _INCREMENTAL
    error = cost.observation.error
    return _INCREMENTAL if not error.is_gaussian and error.is_independent else _FULL
