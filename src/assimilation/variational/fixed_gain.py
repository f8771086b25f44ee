"""3D-Var without an optimiser, for a small linear Gaussian problem."""

import math

import numpy as np

from ...observations.observation import Observation
from ...utility.arrays import Array
from ..estimates import Moments
from ..smoothers.convergence import Minimum
from ..square_root import SquareRootUpdate

__all__ = ["FixedGain", "StaticMoments"]


class StaticMoments(Moments):
    """A Gaussian whose covariance serves many cycles, so that its variances are summed once."""

    def about(self, mean: Array) -> "StaticMoments":
        """Return the same covariance about another mean."""
        moved = StaticMoments(mean, self.root)
        moved._variance = self.variance
        return moved


class FixedGain:
    """The minimum of the cost as matrices that multiply the innovation y − H xᵇ.

    They depend on B, H and R alone, so a network that stays the same is factorised once.
    """

    def __init__(self, background: Moments, observation: Observation) -> None:
        self._operator, self._error = observation.operator, observation.error
        whiten, root = observation.covariance.whiten, background.root
        observed = whiten(observation.tangent(background.mean, root))
        innovations, update = whiten(np.eye(observation.size)), SquareRootUpdate(observed)
        controls = update.weights(innovations)
        residuals = innovations - controls @ observed
        gradients = controls - residuals @ observed.T
        self._products = np.hstack([controls, residuals, gradients, controls @ root])
        self._rank, self._terms = len(root), len(root) + observation.size
        self.analysis = StaticMoments(background.mean, update.shrink(root))

    def serves(self, observation: Observation) -> bool:
        """Tell whether `observation` has the very operator and error that this was made for."""
        return observation.operator is self._operator and observation.error is self._error

    def solve(self, innovation: Array) -> tuple[Array, Minimum]:
        """Return the increment of the state, and the minimum that gives it."""
        parts, middle = innovation.dot(self._products), self._terms + self._rank
        terms, gradient = parts[: self._terms], parts[self._terms : middle]
        cost, norm = terms.dot(terms) / 2, math.sqrt(gradient.dot(gradient))
        return parts[middle:], Minimum(parts[: self._rank], cost, norm, 0, True)
