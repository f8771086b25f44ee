"""What a method believes about the state at one time."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from ..observations.observation import Observation
from ..utility import scores
from ..utility.arrays import Array
from ..utility.score_kernels import column_squares, ensemble_moments, scaled_anomalies
from ..utility.weighted_kernels import weighted_anomalies, weighted_moments

__all__ = ["Ensemble", "Estimate", "Moments", "Point", "restore_estimate"]


class Estimate(ABC):
    """A distribution of the state, in the form that its method works with. It never changes."""

    @property
    @abstractmethod
    def mean(self) -> Array:
        """The estimate of the state."""

    @property
    @abstractmethod
    def variance(self) -> Array | None:
        """The variance of each entry, or None if the method gives none."""

    def observed(self, observation: Observation) -> tuple[Array, Array | None]:
        """Return the mean of H(x), and rows S whose SᵀS is its covariance, if that is known."""
        return observation.predict(self.mean), None

    @abstractmethod
    def save(self) -> dict[str, Array | None]:
        """Return the arrays from which `restore_estimate` makes this estimate again."""


def restore_estimate(arrays: Mapping[str, Array]) -> Estimate:
    """Return the estimate that was saved in a checkpoint."""
    if "members" in arrays:
        return Ensemble(**arrays)
    return Moments(**arrays) if "root" in arrays else Point(**arrays)


class Point(Estimate):
    """One state, with variances or without."""

    def __init__(self, mean: Array, variance: Array | None = None) -> None:
        self._mean, self._variance = mean, variance

    @property
    def mean(self) -> Array:
        return self._mean

    @property
    def variance(self) -> Array | None:
        return self._variance

    def save(self) -> dict[str, Array | None]:
        return {"mean": self._mean, "variance": self._variance}


class Moments(Estimate):
    """A Gaussian whose covariance is rootᵀ root, and so symmetric and never negative."""

    def __init__(self, mean: Array, root: Array) -> None:
        self._mean, self.root = mean, root
        self._variance: Array | None = None

    @property
    def mean(self) -> Array:
        return self._mean

    @property
    def variance(self) -> Array:
        if self._variance is None:
            self._variance = column_squares(np.ascontiguousarray(self.root))
        return self._variance

    def save(self) -> dict[str, Array | None]:
        return {"mean": self._mean, "root": self.root}

    @property
    def covariance(self) -> Array:
        """The whole covariance matrix."""
        return self.root.T @ self.root

    def observed(self, observation: Observation) -> tuple[Array, Array]:
        return observation.predict(self._mean), observation.tangent(self._mean, self.root)


class Ensemble(Estimate):
    """C-ordered rows of states, with `weights` that sum to 1 or else of equal weight.

    Variances divide by N − 1, or with weights by 1 − Σw², which is the same for equal ones.
    """

    def __init__(self, members: Array, weights: Array | None = None) -> None:
        self.members, self.weights = members, weights
        self._moments: tuple[Array, Array] | None = None

    def save(self) -> dict[str, Array | None]:
        return {"members": self.members, "weights": self.weights}

    @property
    def count(self) -> int:
        """The number of members."""
        return len(self.members)

    def predicted(self, observation: Observation) -> Array:
        """Return H(x) of each member."""
        return np.ascontiguousarray(observation.predict(self.members))

    def _verify(self, truth: Array, histogram: Array | None) -> float:
        """Return the CRPS, and add the ranks of the truth to `histogram`."""
        if histogram is not None:
            scores.add_ranks(self.members, truth, self.weights, histogram)
        return scores.unchecked_crps(self.members, truth, self.weights)

    def _find_moments(self) -> tuple[Array, Array]:
        if self.weights is None:
            self._moments = ensemble_moments(self.members)
        else:
            self._moments = weighted_moments(self.members, self.weights)
        return self._moments

    @property
    def mean(self) -> Array:
        return (self._moments or self._find_moments())[0]

    @property
    def variance(self) -> Array:
        return (self._moments or self._find_moments())[1]

    def observed(self, observation: Observation) -> tuple[Array, Array]:
        predicted = self.predicted(observation)
        if self.weights is None:
            return scaled_anomalies(predicted)
        return weighted_anomalies(predicted, self.weights)
