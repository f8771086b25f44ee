"""The variational cost function, in the control variable."""

from functools import cached_property

import numpy as np

from ...linalg.forms import DiagonalMatrix
from ...linalg.matrix import Matrix
from ...observations.observation import Observation
from ...utility.arrays import Array
from ..square_root import SquareRootUpdate

__all__ = ["LARGEST_DIRECT", "Cost", "Quadratic"]

LARGEST_DIRECT = 500
"""Up to this many unknowns, the Hessian is factorised."""


class Cost:
    """J(v) = ½|v|² − ln p(y − H(x)) + ln p(0), where x = xᵇ + L v and B = L Lᵀ.

    For Gaussian errors the second part is ½ (y − H(x))ᵀ R⁻¹ (y − H(x)). In v the Gauss–Newton
    Hessian has no eigenvalue below 1, and B is never inverted, so it may be singular. H may run
    the model: that makes it 4D-Var. Calling the cost returns (J, ∇J).
    """

    def __init__(self, background: Array, covariance: Matrix, observation: Observation) -> None:
        self.background, self.covariance, self.observation = background, covariance, observation
        self.size = covariance.rank
        self._peak = float(observation.error.log_density(np.zeros(observation.size)))
        self._quadratic: Quadratic | None = None

    @property
    def is_quadratic(self) -> bool:
        """Whether H is linear and the errors are Gaussian."""
        return self.observation.operator.is_linear and self.observation.error.is_gaussian

    @property
    def is_small(self) -> bool:
        """Whether dense matrices in the control and in the state are cheap."""
        return max(self.size, self.background.size) <= LARGEST_DIRECT

    @cached_property
    def root(self) -> Array:
        """The columns of L, as rows. For small problems only."""
        return self.covariance.root(np.eye(self.size))

    def state(self, control: Array) -> Array:
        """Return x."""
        return self.background + self.covariance.root(control)

    def _evaluate(self, control: Array) -> tuple[float, Array, Array]:
        state = self.state(control)
        misfit = self.observation.values - self.observation.predict(state)
        surprise = self._peak - float(self.observation.error.log_density(misfit))
        return float(control @ control) / 2 + surprise, state, misfit

    def value(self, control: Array) -> float:
        """Return J alone."""
        return self._evaluate(control)[0]

    def __call__(self, control: Array) -> tuple[float, Array]:
        value, state, misfit = self._evaluate(control)
        slope = self.observation.adjoint(state, self.observation.error.log_density_gradient(misfit))
        return value, control + self.covariance.root_adjoint(slope)

    def about(self, control: Array) -> "Quadratic":
        """Return the Gauss–Newton approximation about `control`."""
        if self._quadratic is None or not np.array_equal(self._quadratic.control, control):
            self._quadratic = Quadratic(self, control.copy())
        return self._quadratic

    def analysis_root(self, control: Array) -> Array | None:
        """Return rows of a root of the inverse Hessian in x, if the problem is small."""
        if not self.is_small:
            return None
        about = self._quadratic if self.is_quadratic and self._quadratic else self.about(control)
        return about.update.shrink(self.root)


class Quadratic:
    """The cost with H linearised, and with a Gaussian error of the same slope as the true one.

    Independent errors that are not Gaussian get the variances |e / (ln p)′(e)|, as in iteratively
    reweighted least squares. The Hessian is I + Lᵀ H′ᵀ R⁻¹ H′ L.
    """

    def __init__(self, cost: Cost, control: Array) -> None:
        self.control, self._cost, self._state = control, cost, cost.state(control)
        observation, error = cost.observation, cost.observation.error
        misfit = observation.values - observation.predict(self._state)
        self._pull = -error.log_density_gradient(misfit)
        if error.is_gaussian or not error.is_independent:
            self.noise = observation.covariance
        else:
            width = np.exp(-2 * error.marginal_log_density(np.zeros_like(misfit), slice(None)))
            with np.errstate(all="ignore"):
                variances = np.abs(misfit / self._pull)
                usable = np.isfinite(variances) & (variances > 0)
                variances = np.where(
                    usable, np.maximum(variances, 1e-10 * width), width / (2 * np.pi)
                )
            self.noise = DiagonalMatrix(variances)

    def hessian(self, direction: Array) -> Array:
        """Return the Hessian times one direction: a tangent-linear run, then an adjoint one."""
        observation, covariance = self._cost.observation, self._cost.covariance
        change = observation.tangent(self._state, covariance.root(direction))
        spread = observation.adjoint(self._state, self.noise.solve(change))
        return direction + covariance.root_adjoint(spread)

    @cached_property
    def _observed(self) -> Array:
        return self.noise.whiten(self._cost.observation.tangent(self._state, self._cost.root))

    @cached_property
    def update(self) -> SquareRootUpdate:
        """The factorised Hessian."""
        return SquareRootUpdate(self._observed)

    def direct_step(self) -> Array:
        """Return the step to the minimum, from the factorised Hessian."""
        innovation = self.noise.whiten(self.noise.apply(self._pull))
        return self.update.weights(innovation + self.control @ self._observed) - self.control
