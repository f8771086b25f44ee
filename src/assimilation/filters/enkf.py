"""The stochastic and the deterministic ensemble Kalman filter."""

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from ...observations.observation import Observation
from ...utility.arrays import Array
from ...utility.score_kernels import scaled_anomalies
from .. import needs
from ..context import Context
from ..ensemble_filter import EnsembleFilter
from ..needs import Need
from .gain import apply_gain

__all__ = ["DEnKF", "EnKF"]


class _GainFilter(EnsembleFilter):
    """A filter that moves each member by the Kalman gain times an innovation of its own."""

    @abstractmethod
    def _departures(self, anomalies: Array, observation: Observation, context: Context) -> Array:
        """Return each member's innovation less that of the mean, given the anomalies of H(x)."""

    def needs(self) -> Iterator[Need]:
        yield from super().needs()
        yield needs.FINITE_VARIANCE
        if self.localization is not None and self.localization.mode == "observation":
            yield needs.LOCATIONS

    def analyse(self, ensemble: Array, observation: Observation, context: Context) -> Array:
        mean, root = scaled_anomalies(ensemble)
        predicted, observed = scaled_anomalies(np.ascontiguousarray(observation.predict(ensemble)))
        innovations = self._departures((len(root) - 1) ** 0.5 * observed, observation, context)
        innovations += observation.values - predicted
        return ensemble + apply_gain(root, observed, innovations, observation, context, mean)


class EnKF(_GainFilter):
    """The ensemble Kalman filter with perturbed observations (Burgers et al. 1998).

    xᵢ ← xᵢ + K (y − H(xᵢ) − eᵢ), where the eᵢ are draws of the observation error, centred so
    that the mean gets the exact Kalman update.
    """

    matches_kalman = "in_the_limit"

    def _departures(self, anomalies: Array, observation: Observation, context: Context) -> Array:
        draws = observation.error.sample(context.rng, len(anomalies))
        return np.asarray(draws.sum(axis=0) / len(draws) - draws - anomalies)


class DEnKF(_GainFilter):
    """The deterministic ensemble Kalman filter (Sakov and Oke 2008).

    The mean gets the Kalman update and the anomalies half of it, X ← X − ½ K H X. The covariance
    exceeds Kalman's by ¼ K H P Hᵀ Kᵀ, which acts as a mild inflation.
    """

    matches_kalman = "mean"

    def _departures(self, anomalies: Array, observation: Observation, context: Context) -> Array:
        return -0.5 * anomalies
