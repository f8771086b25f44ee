"""The stochastic and the deterministic ensemble Kalman filter."""

import math
from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from ...observations.observation import Observation
from ...utility.arrays import Array
from ...utility.compiled import kernel
from ...utility.score_kernels import scaled_anomalies
from .. import needs
from ..context import Context
from ..ensemble_filter import EnsembleFilter
from ..needs import Need
from ..square_root import whitened_departures
from .gain import apply_gain, move_members

__all__ = ["DEnKF", "EnKF"]

_NO_DRAWS = np.empty((0, 0))


class _GainFilter(EnsembleFilter):
    """A filter that moves each member by the Kalman gain times an innovation of its own."""

    _share: ClassVar[float]
    """The part of a member's own anomaly of H(x) that enters its innovation."""

    def _draws(self, count: int, observation: Observation, context: Context) -> Array:
        """Return the observation error of each member, or no rows."""
        return _NO_DRAWS

    @property
    def _weighs_by_location(self) -> bool:
        return self.localization is not None and self.localization.mode != "state"

    def needs(self) -> Iterator[Need]:
        yield from super().needs()
        yield needs.FINITE_VARIANCE
        if self.localization is not None and self.localization.mode == "observation":
            yield needs.LOCATIONS

    def analyse(self, ensemble: Array, observation: Observation, context: Context) -> Array:
        draws = self._draws(len(ensemble), observation, context)
        if context.localization is None:
            observed, innovation = whitened_departures(ensemble, observation)
            draws = observation.covariance.whiten(draws) if len(draws) else draws
            innovations = _innovations(observed, innovation, self._share, draws)
            return move_members(ensemble, observed, innovations)
        mean, root = scaled_anomalies(ensemble)
        predicted, observed = scaled_anomalies(np.ascontiguousarray(observation.predict(ensemble)))
        innovations = _innovations(observed, observation.values - predicted, self._share, draws)
        return ensemble + apply_gain(root, observed, innovations, observation, context, mean)


@kernel
def _innovations(observed: Array, innovation: Array, share: float, draws: Array) -> Array:
    """Return d − share √(N − 1) sᵢ − (eᵢ − ē) for each row sᵢ of `observed` and eᵢ of `draws`."""
    count, size = observed.shape
    rows, centre, scale = np.empty((count, size)), innovation.copy(), share * math.sqrt(count - 1)
    for member in range(len(draws)):
        for index in range(size):
            centre[index] += draws[member, index] / count
    for member in range(count):
        for index in range(size):
            rows[member, index] = centre[index] - scale * observed[member, index]
    for member in range(len(draws)):
        for index in range(size):
            rows[member, index] -= draws[member, index]
    return rows


class EnKF(_GainFilter):
    """The ensemble Kalman filter with perturbed observations (Burgers et al. 1998).

    xᵢ ← xᵢ + K (y − H(xᵢ) − eᵢ), where the eᵢ are draws of the observation error, centred so
    that the mean gets the exact Kalman update.
    """

    matches_kalman = "in_the_limit"

    _share: ClassVar[float] = 1.0

    def _draws(self, count: int, observation: Observation, context: Context) -> Array:
        return observation.error.sample(context.rng, count)


class DEnKF(_GainFilter):
    """The deterministic ensemble Kalman filter (Sakov and Oke 2008).

    The mean gets the Kalman update and the anomalies half of it, X ← X − ½ K H X. The covariance
    exceeds Kalman's by ¼ K H P Hᵀ Kᵀ, which acts as a mild inflation.
    """

    matches_kalman = "mean"

    _share: ClassVar[float] = 0.5
