"""Ways to minimise a variational cost."""

import math
import warnings
from abc import abstractmethod
from contextlib import suppress
from typing import Annotated, Any, Literal, Self, get_args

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

    kind = "optimiser"
    default_name = "scipy"

    tolerance: PositiveFloat = 1e-3
    """The gradient's norm at which to stop; it bounds the error in analysis standard deviations."""

    @classmethod
    def from_config(cls, config: Any) -> Self:
        if isinstance(config, str) and config in get_args(Scheme):
            config = {"name": "scipy", "scheme": config}
        return super().from_config(config)

    @abstractmethod
    def minimise(self, cost: Cost) -> Minimum:
        """Search from the background, where the control is zero."""


OptionalOptimiser = Annotated[Optimiser | None, PlainValidator(Optimiser.optional)]


class SciPy(Optimiser):
    """The full nonlinear cost, minimised by scipy.optimize.minimize."""

    scheme: Scheme = "L-BFGS-B"
    """SciPy's name for the method. Powell and Nelder-Mead use no gradient, and suit kinks."""

    iterations: PositiveInt = 500
    """The most iterations."""

    options: dict[str, Any] = {}
    """Further options of the scheme, such as {maxcor = 20}."""

    def minimise(self, cost: Cost) -> Minimum:
        from scipy.optimize import OptimizeWarning, minimize

        search, smooth = _Search(cost, self), self.scheme not in ("Powell", "Nelder-Mead")
        newton, settled = self.scheme in ("Newton-CG", "trust-ncg"), False
        limit = (
            {"maxfun": 100 * self.iterations}
            if self.scheme == "TNC"
            else {"maxiter": self.iterations}
        )
        with suppress(_Finished), warnings.catch_warnings():
            warnings.filterwarnings("error", "Unknown solver options", OptimizeWarning)
            try:
                outcome = minimize(
                    search.with_gradient if smooth else search.value,
                    np.zeros(cost.size),
                    method=self.scheme,
                    jac=smooth or None,
                    hessp=(lambda at, along: cost.about(at).hessian(along)) if newton else None,
                    tol=1e-30 if smooth else self.tolerance**2,  # The search stops a smooth scheme.
                    callback=search.count,
                    options=limit | self.options,
                )
            except OptimizeWarning as problem:
                raise ConfigError(
                    f"{problem}; see SciPy's manual.", "method.optimiser.options"
                ) from None
            settled = not smooth and bool(outcome.success)
        value, gradient = search.best_value, search.best_gradient
        norm = float(np.linalg.norm(cost(search.best)[1] if gradient is None else gradient))
        return Minimum(
            search.best, value, norm, search.iterations, settled or norm <= self.tolerance
        )


class _Finished(Exception):
    """Ends any of SciPy's schemes."""


class _Search:
    """Watches SciPy's evaluations, so that every scheme stops by one rule at its best point."""

    def __init__(self, cost: Cost, settings: SciPy) -> None:
        self._cost, self._settings, self.iterations = cost, settings, 0
        self.best, self.best_value = np.zeros(cost.size), math.inf
        self.best_gradient: Array | None = None

    def count(self, *_: Any) -> None:
        self.iterations += 1
        if self.iterations >= self._settings.iterations:
            raise _Finished

    def value(self, control: Array) -> float:
        return self._evaluate(control, False)[0]

    def with_gradient(self, control: Array) -> tuple[float, Array | None]:
        return self._evaluate(control, True)

    def _evaluate(self, control: Array, gradient_too: bool) -> tuple[float, Array | None]:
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

    outer_loops: PositiveInt = 50
    """The most linearisations."""

    iterations: PositiveInt | None = None
    """The most conjugate-gradient steps in a loop. The default is 500, or a direct solution."""

    def minimise(self, cost: Cost) -> Minimum:
        control, count, converged = np.zeros(cost.size), 0, False
        value, gradient = cost(control)
        direct = cost.is_small and self.iterations is None
        for _ in range(self.outer_loops):
            if direct:
                step, solved = cost.about(control).direct_step(), True
                steps = 0 if cost.is_quadratic else 1
            else:
                step, steps, solved = self._conjugate_gradients(cost, control, gradient)
            count += steps
            # −∇J·p is the square of the step in standard deviations of the analysis.
            converged = solved and (cost.is_quadratic or -float(gradient @ step) <= self.tolerance**2)
            found = (
                (control + step, *cost(control + step))
                if cost.is_quadratic
                else _descend(cost, control, step, value)
            )
            if found is not None:
                control, value, gradient = found
            converged = converged or math.sqrt(gradient @ gradient) <= self.tolerance
            if converged or found is None or cost.is_quadratic:
                break
        return Minimum(control, value, math.sqrt(gradient @ gradient), count, converged)

    def _conjugate_gradients(
        self, cost: Cost, control: Array, gradient: Array
    ) -> tuple[Array, int, bool]:
        from scipy.sparse.linalg import LinearOperator, cg

        steps: list[None] = []
        step, failed = cg(
            LinearOperator((cost.size, cost.size), cost.about(control).hessian, dtype=np.float64),
            -gradient,
            rtol=0.0 if cost.is_quadratic else 0.01,  # More is wasted on a passing linearisation.
            atol=self.tolerance / 2,
            maxiter=self.iterations or 500,
            callback=lambda _: steps.append(None),
        )
        return step, len(steps), not failed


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


_INCREMENTAL, _REWEIGHTED, _FULL = Incremental(), Incremental(outer_loops=1000), SciPy()


def default_optimiser(cost: Cost) -> Optimiser:
    """Return the optimiser that suits the cost.

    Reweighting copes with the kinks of Laplace errors, at which a line search stalls.
    """
    if cost.is_quadratic:
        return _INCREMENTAL
    error = cost.observation.error
    return _REWEIGHTED if not error.is_gaussian and error.is_independent else _FULL
