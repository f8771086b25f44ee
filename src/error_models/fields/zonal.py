"""Covariances on a latitude–longitude grid that do not change with longitude."""

import numpy as np

from ...linalg.matrix import Matrix
from ...utility.arrays import Array, Indices

__all__ = ["ZonalMatrix"]


class ZonalMatrix(Matrix):
    """`lags[k, a, b]` is the covariance between latitudes a and b, k longitudes apart.

    The lags go right round the globe, and the grid holds its first `longitudes`. Zonal wavenumbers
    are independent, so the root is one small symmetric matrix for each between two real FFTs.
    """

    def __init__(self, lags: Array, longitudes: int) -> None:
        self._lags = lags
        self._circle, latitudes, _ = lags.shape
        self._shape = (latitudes, longitudes)
        self.size = latitudes * longitudes
        values, vectors = np.linalg.eigh(np.fft.rfft(lags, axis=0).real)
        scaled = vectors * np.sqrt(np.maximum(values, 0.0))[:, None, :]
        self._roots = scaled @ vectors.swapaxes(1, 2)

    @property
    def rank(self) -> int:
        return int(self._shape[0] * self._circle)

    def _smooth(self, vectors: Array, given: int, wanted: int) -> Array:
        """Apply the root of the whole globe to `given` longitudes, and keep the first `wanted`."""
        latitudes = self._shape[0]
        waves = np.fft.rfft(vectors.reshape(-1, latitudes, given), self._circle)
        columns = np.ascontiguousarray(waves.T).view(np.float64)  # Real and imaginary in turn.
        mixed = (self._roots @ columns).view(np.complex128)
        fields = np.fft.irfft(mixed.T, self._circle)[..., :wanted]
        return np.ascontiguousarray(fields).reshape(*vectors.shape[:-1], latitudes * wanted)

    def root(self, vectors: Array) -> Array:
        return self._smooth(vectors, self._circle, self._shape[1])

    def root_adjoint(self, vectors: Array) -> Array:
        return self._smooth(vectors, self._shape[1], self._circle)

    def diagonal(self) -> Array:
        return np.repeat(np.diag(self._lags[0]), self._shape[1])

    def submatrix(self, indices: Indices) -> Array:
        north, east = np.divmod(np.asarray(indices, dtype=np.intp), self._shape[1])
        return np.asarray(self._lags[np.subtract.outer(east, east), north[:, None], north])
