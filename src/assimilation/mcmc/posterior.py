"""The posterior of a Gaussian prior, in the control variable, for many states at once."""

import math
from functools import cached_property
from typing import Literal

import numpy as np

from ...linalg.forms import DenseMatrix, DiagonalMatrix
from ...linalg.matrix import Matrix
from ...linalg.structured import LowRankMatrix
from ...observations.nonlinear_operators import Elementwise
from ...observations.observation import Observation
from ...utility.arrays import Array
from ...utility.errors import ConfigError, NumericalError
from ..particle.resampling import normalise
from ..square_root import compress
from ..variational.cost import Cost
from ..variational.optimisers import default_optimiser
from .guard import guarded

__all__ = ["LARGEST_DENSE", "Mass", "Posterior"]

Mass = Literal["posterior", "prior", "precision", "variance", "identity"]

LARGEST_DENSE = 1500
"""Up to this many variables, a covariance is held entry by entry."""

_LARGEST_ARRAY = 20_000_000
_TRIALS = 400
_TRIALS_FROM_PRIOR = 0.25


class Posterior:
    """The density exp(−J), with J(v) = ½|v|² − ln p(y | x), x = mean + L v and B = L Lᵀ.

    B is never inverted, so it may be singular. Controls v are rows.
    """

    def __init__(self, mean: Array, covariance: Matrix, observation: Observation) -> None:
        self.mean, self.covariance, self._observation = mean, covariance, observation
        self.size = covariance.rank
        self._cost = Cost(mean, covariance, observation)

    def states(self, controls: Array) -> Array:
        """Return x."""
        return self.mean + self.covariance.root(controls)

    def potential(self, controls: Array) -> Array:
        """Return J, which is infinite wherever the operator or the model fails."""
        likelihoods = guarded(self._log_likelihoods, self.states(controls), ())
        values = (controls**2).sum(axis=1) / 2 - likelihoods
        return np.where(np.isnan(values), np.inf, values)

    def gradient(self, controls: Array) -> Array:
        """Return ∇J, which is NaN wherever the operator or the model fails."""
        slopes = guarded(self._slopes, self.states(controls), self.mean.shape)
        return controls + self.covariance.root_adjoint(slopes)

    def _log_likelihoods(self, states: Array) -> Array:
        return self._observation.log_likelihood(_finite(states))

    def _slopes(self, states: Array) -> Array:
        observation, operator = self._observation, self._observation.operator
        pulls = observation.error.log_density_gradient(
            observation.values - observation.predict(_finite(states))
        )
        if isinstance(operator, Elementwise) and operator.inner.is_linear:  # All rows at once.
            pulls = pulls * operator.slope(operator.inner.apply(states))
            return operator.inner.adjoint(states[0], pulls)
        return observation.adjoint(states, pulls)

    # The Gaussian approximation

    @cached_property
    def mode(self) -> Array:
        """The minimum of J that a search from the prior's mean finds."""
        return default_optimiser(self._cost).minimise(self._cost).control

    @property
    def has_hessian(self) -> bool:
        """Whether the Hessian is small enough to be factorised."""
        return max(self.size, self.mean.size) * self._observation.size <= _LARGEST_ARRAY

    @cached_property
    def hessian(self) -> Matrix:
        """The Gauss–Newton Hessian at the mode, I + SᵀS. Its `whiten` is symmetric."""
        if not self.has_hessian:
            raise ConfigError(
                f"the Hessian of {self.size:,} unknowns and {self._observation.size:,} values "
                'is too large; use hmc with mass = "prior", or fewer observations.',
                "method",
            )
        observation, state = self._observation, self._cost.state(self.mode)
        noise = self._cost.about(self.mode).noise
        if self.size <= observation.size:
            rows = noise.whiten(observation.tangent(state, self._cost.root)).T
        else:
            whitener = noise.whiten(np.eye(observation.size)).T
            rows = self.covariance.root_adjoint(observation.adjoint(state, whitener))
        return LowRankMatrix(compress(np.ascontiguousarray(rows)), 1.0)

    def standardise(self, controls: Array) -> Array:
        """Return the coordinates in which the Gaussian approximation is N(0, I)."""
        return self.hessian.apply(self.hessian.whiten(controls - self.mode))

    def restore(self, standard: Array) -> Array:
        """Undo `standardise`."""
        return self.mode + self.hessian.whiten(standard)

    def trials(self, rng: np.random.Generator) -> tuple[Array, Array, float]:
        """Return controls, their importance weights, and the logarithm of the evidence p(y).

        They come from the Gaussian approximation and, in case it misses a mode, from the prior.
        """
        count = max(8, min(_TRIALS, _LARGEST_ARRAY // max(self.size, self.mean.size)))
        controls, wide = rng.standard_normal((count, self.size)), int(_TRIALS_FROM_PRIOR * count)
        controls[wide:] = self.restore(controls[wide:])
        near = self.hessian.log_determinant() - (self.standardise(controls) ** 2).sum(axis=1)
        log_proposals = np.logaddexp(
            math.log(wide) - (controls**2).sum(axis=1) / 2, math.log(count - wide) + near / 2
        )
        log_weights = -self.potential(controls) - log_proposals
        if not np.isfinite(log_weights.max()):
            raise NumericalError(
                f"At time {self._observation.time:g} the observations are impossible for every "
                "state that was tried. Widen the observation error, or use student_t."
            )
        return controls, *normalise(log_weights)

    def mass(self, choice: Mass | None) -> Matrix:
        """Return a mass matrix M of the state as it is for the control, Lᵀ M L."""
        if choice == "prior" or (choice is None and not self.has_hessian):
            return DiagonalMatrix(np.ones(self.size))
        if choice in (None, "posterior"):
            return DenseMatrix(self.hessian.to_dense()) if self.size <= 200 else self.hessian
        variances = self.covariance.diagonal()
        power = {"precision": -1, "variance": 1, "identity": 0}[str(choice)]
        masses = np.where(variances > 0, variances, 1.0) ** power
        if self.covariance.is_diagonal:
            return DiagonalMatrix(np.where(variances > 0, masses * variances, 1.0))
        if self.size > LARGEST_DENSE:
            raise ConfigError(
                f'a diagonal mass needs at most {LARGEST_DENSE:,} unknowns; use "prior".',
                "method.mass",
            )
        matrix = (self._cost.root * masses) @ self._cost.root.T
        return DenseMatrix(matrix + 1e-10 * np.diag(np.diag(matrix)))


def _finite(states: Array) -> Array:
    if not np.isfinite(states).all():
        raise NumericalError("A trajectory has overflowed.")
    return states
