"""The Kalman update of a covariance that is held as rows of a square root."""

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from ..observations.observation import Observation
from ..utility import gram_kernels
from ..utility.arrays import Array
from ..utility.compiled import kernel
from ..utility.errors import NumericalError
from ..utility.gram_kernels import WELL_CONDITIONED
from ..utility.score_kernels import scaled_anomalies, whitened_anomalies

__all__ = ["SquareRootUpdate", "compress", "transform", "update_root", "whitened_departures"]


def whitened_departures(ensemble: Array, observation: Observation) -> tuple[Array, Array]:
    """Return S = R^(−1/2) (H(x) − mean) / √(N − 1), a row a member, and d = R^(−1/2) (y − mean)."""
    predicted = np.ascontiguousarray(observation.predict(ensemble))
    covariance = observation.covariance
    if covariance.is_diagonal:
        rows = whitened_anomalies(predicted, observation.values, covariance.diagonal())
        return rows[:-1], rows[-1]
    mean, anomalies = scaled_anomalies(predicted)
    return covariance.whiten(anomalies), covariance.whiten(observation.values - mean)


def transform(ensemble: Array, observed: Array, innovation: Array) -> Array:
    """Return the ETKF's analysis members, given the `whitened_departures` of the ensemble."""
    members, size = observed.shape
    observed = np.ascontiguousarray(observed)
    if members > max(32, 2 * size) or not gram_kernels.is_suited(observed, members):
        return SquareRootUpdate(observed).members(ensemble, innovation)
    rows = np.ascontiguousarray(ensemble), observed, np.ascontiguousarray(innovation)
    return gram_kernels.symmetric_transform(*rows)


def update_root(root: Array, observed: Array, innovation: Array) -> tuple[Array, Array]:
    """Return the Kalman change of the mean, and some root of the analysis covariance."""
    rows, size = observed.shape
    root, observed = np.ascontiguousarray(root), np.ascontiguousarray(observed)
    if gram_kernels.is_suited(observed, rows):
        return gram_kernels.triangular_update(root, observed, np.ascontiguousarray(innovation))
    if rows <= 8 * size and np.vdot(observed, observed) < WELL_CONDITIONED:
        columns = np.column_stack((root, observed @ innovation))
        solved = gram_kernels.factor_and_solve(observed, columns)[0]
        return solved[:, -1] @ solved[:, :-1], solved[:, :-1].copy()
    update = SquareRootUpdate(observed)
    return update.weights(innovation) @ root, update.shrink(root)


@kernel
def _keeps_its_digits(factor: Array, covariance: Array) -> bool:
    """Tell whether no variable is so nearly a combination of others that its pivot cancels."""
    smallest = 1.0
    for index in range(len(factor)):
        share = factor[index, index] ** 2 / covariance[index, index]
        smallest = min(smallest, share if share > 0 else 0.0)
    return smallest > 1e-3


def compress(root: Array) -> Array:
    """Return a root of the same covariance that has no more rows than columns.

    That is Cholesky's factor where forming the covariance loses little, and otherwise R of QR.
    """
    if len(root) <= root.shape[1]:
        return root
    covariance = root.T @ root
    factor, failed = lapack.dpotrf(covariance.T, lower=True)
    if not failed and _keeps_its_digits(factor.T, covariance):
        return np.asarray(factor.T)
    factored = lapack.dgeqrf(root, lwork=64 * root.shape[1])[0]
    return np.ascontiguousarray(np.triu(factored[: root.shape[1]]))


class SquareRootUpdate:
    """The update of P = XᵀX, where S holds the whitened observed values of the rows of X.

    With SSᵀ = U Λ Uᵀ, the mean moves by wᵀX with w = (I + SSᵀ)⁻¹ S d, and the symmetric root
    (I + SSᵀ)^(−1/2) X is a root of the analysis covariance (Bishop et al. 2001, Hunt et al. 2007).
    """

    def __init__(self, observed: Array) -> None:
        self._observed = observed
        self._right: Array | None = None
        trace = np.vdot(observed, observed)
        if not np.isfinite(trace):
            raise NumericalError("The spread overflowed; try less inflation or a smaller model.dt.")
        if len(observed) <= 1.5 * observed.shape[1] and trace < WELL_CONDITIONED:
            self.values, self.vectors, _ = lapack.dsyevd(observed @ observed.T)
        else:
            self.vectors, singular, right = scipy.linalg.svd(
                observed, full_matrices=False, check_finite=False, lapack_driver="gesvd"
            )
            # Directions that are only rounding would multiply a huge innovation.
            singular[singular < 1e-15 * len(observed) * singular[0]] = 0.0
            self.values, self._right = singular**2, singular[:, None] * right

    def project(self, innovations: Array) -> Array:
        """Return Uᵀ S d for one whitened innovation d, or for each row."""
        if self._right is None:
            return np.asarray(innovations @ self._observed.T @ self.vectors)
        return innovations @ self._right.T

    def weights(self, innovations: Array) -> Array:
        """Return w for one whitened innovation, or for each row."""
        return np.asarray(self.project(innovations) / (1 + self.values) @ self.vectors.T)

    def shrink(self, root: Array) -> Array:
        """Return the analysis root, given the rows X."""
        change = (1 + self.values) ** -0.5 - 1
        return np.asarray(root + (self.vectors * change) @ (self.vectors.T @ root))

    def members(self, ensemble: Array, innovation: Array) -> Array:
        """Return the analysis members, if S came from `whitened_departures` of this ensemble."""
        mean, root = scaled_anomalies(ensemble)
        centre = mean + self.weights(innovation) @ root
        return np.asarray(centre + (len(root) - 1) ** 0.5 * self.shrink(root))
