"""The ensemble transform Kalman filter and its finite-size variant."""

import math
from collections.abc import Iterator

import numpy as np
from pydantic import PositiveFloat
from scipy.linalg import lapack

from ...observations.observation import Observation
from ...utility import gram_kernels
from ...utility.arrays import Array
from ...utility.compiled import kernel
from ...utility.score_kernels import stretch_anomalies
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
        factor = _dual_inflation(*_tridiagonal(observed, innovation), len(ensemble), self.certainty)
        context.record("finite_size_inflation", factor)
        inflated = stretch_anomalies(ensemble, np.array([factor]))
        return transform(inflated, factor * observed, innovation)


def _tridiagonal(observed: Array, innovation: Array) -> tuple[Array, Array, Array]:
    """Return the diagonal and subdiagonal of SSᵀ, and S d, in a basis that leaves no others."""
    members, size = observed.shape
    observed = np.ascontiguousarray(observed)
    if members > 2 * size or not gram_kernels.is_suited(observed, members):
        update = SquareRootUpdate(observed)
        return update.values, np.zeros(len(update.values) - 1), update.project(innovation)
    rows = np.concatenate((innovation[None], observed))
    # The reduction leaves the first axis alone, and so turns S d onto the second.
    _, diagonal, below, *_ = lapack.dsytrd(rows.dot(rows.T), lower=True)
    projected = np.zeros(members)
    projected[0] = below[0]
    return diagonal[1:], below[1:], projected


@kernel
def _dual_inflation(
    diagonal: Array, below: Array, projected: Array, members: int, certainty: float
) -> float:
    """Return the root of the smallest fixed point above 1. The map increases, so this converges."""
    inflation, order = 1.0, diagonal.size
    weights, ratios = np.empty(order), np.empty(order)
    for _ in range(10_000):
        for index in range(order):  # Thomas's elimination solves (SSᵀ + I/inflation) w = S d.
            pivot, pull = diagonal[index] + 1 / inflation, projected[index]
            if index:
                pivot -= below[index - 1] * ratios[index - 1]
                pull -= below[index - 1] * weights[index - 1]
            weights[index], ratios[index] = pull / pivot, 0.0
            if index < order - 1:
                ratios[index] = below[index] / pivot
        square = weight = 0.0
        for index in range(order - 1, -1, -1):
            weight = weights[index] - ratios[index] * weight
            square += weight**2
        following = 1 - 1 / members**2 + square / (certainty * members)
        if following <= inflation * (1 + 1e-13):
            break
        inflation = following
    return math.sqrt(inflation)
