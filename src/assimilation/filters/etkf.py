"""The ensemble transform Kalman filter and its finite-size variant."""

from collections.abc import Iterator

from pydantic import PositiveFloat

from ...observations.observation import Observation
from ...utility.arrays import Array
from ...utility.compiled import kernel
from .. import needs
from ..context import Context
from ..ensemble_filter import EnsembleFilter
from ..needs import Need
from ..square_root import SquareRootUpdate, transform, whitened_departures

__all__ = ["ETKF", "EnKFN"]


class ETKF(EnsembleFilter):
    """The ensemble transform Kalman filter, with the symmetric square root (Hunt et al. 2007).

    With S = R^(−1/2) H X / √(N − 1), the anomalies become X (I + SᵀS)^(−1/2) and the mean gets
    the Kalman update. For linear H both moments are exactly Kalman's for the prior ensemble.
    """

    matches_kalman = "exactly"

    refused_keys = {"localization": "this filter is global; use letkf to localize."}

    def needs(self) -> Iterator[Need]:
        yield needs.FINITE_VARIANCE

    def analyse(self, ensemble: Array, observation: Observation, context: Context) -> Array:
        return transform(ensemble, *whitened_departures(ensemble, observation))


class EnKFN(ETKF):
    """The finite-size ensemble Kalman filter, which finds its own inflation (Bocquet 2011).

    An ETKF whose prior covariance is multiplied by (N − 1)/ζ. The dual cost is stationary where
    ζ = N / (1 + 1/N + |w(ζ)|²/c), with w the weights of the anomalies in the mean's update;
    ζ is capped at N − 1, so the filter never deflates. The result records the factor on the
    anomalies as `finite_size_inflation`.
    """

    certainty: PositiveFloat = 1.0
    """c: the larger, the more the prior ensemble is trusted and the less it is inflated."""

    def analyse(self, ensemble: Array, observation: Observation, context: Context) -> Array:
        observed, innovation = whitened_departures(ensemble, observation)
        update = SquareRootUpdate(observed)
        projected = update.project(innovation)
        inflation = _dual_inflation(update.values, projected, len(ensemble), self.certainty)
        context.record("finite_size_inflation", inflation**0.5)
        return update.members(ensemble, innovation, inflation)


@kernel
def _dual_inflation(values: Array, projected: Array, members: int, certainty: float) -> float:
    """Iterate to the smallest fixed point above 1; the map is increasing, so this converges."""
    inflation = 1.0
    for _ in range(10_000):
        square = 0.0
        for index in range(values.size):
            square += (projected[index] / (1 / inflation + values[index])) ** 2
        following = 1 - 1 / members**2 + square / (certainty * members)
        if following <= inflation * (1 + 1e-13):
            break
        inflation = following
    return inflation
