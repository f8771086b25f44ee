"""The localization weights among the entries of a state, as a matrix with a square root."""

import math
from typing import Any

import numpy as np

from ...linalg.circulant import CirculantMatrix
from ...linalg.geometry import Flat
from ...linalg.matrix import Matrix
from ...linalg.structured import LowRankMatrix
from ...utility.arrays import Array
from ..localization import Localization

__all__ = ["TaperMatrix"]

_LARGEST_DENSE = 1500


class TaperMatrix(Matrix):
    """The taper as a correlation matrix. Fields at the same points are fully correlated.

    The root comes from eigenvectors for few points, from the FFT on a regular grid, and otherwise
    from a convolution that is exact for the Gaussian taper. Negative eigenvalues are dropped.
    Entries without a position, such as parameters, follow the normalised sum over all points.
    """

    def __init__(self, localization: Localization, time: float) -> None:
        domains, radii = localization._domains(time)
        located = ~np.isnan(domains.centres[:, 0])
        points = domains.centres[located]
        radii = radii if isinstance(radii, float) else radii[located]
        self.size, self._count = localization.space.size, len(points)
        self._owners = np.where(located, np.cumsum(located) - 1, self._count)[domains.owners]
        if self._count <= _LARGEST_DENSE:
            self._among = _from_eigenvectors(localization._between(points, radii, points).toarray())
        else:
            self._among = _on_grid(localization, radii, self._count) or _Convolution(
                localization._between(points, radii / math.sqrt(2), points)
            )
        total = self._among.root_adjoint(np.ones(self._count))
        self._everywhere = total / np.linalg.norm(total)
        self._plain = np.array_equal(self._owners, np.arange(self._count))

    @property
    def rank(self) -> int:
        return self._among.rank

    def root(self, vectors: Array) -> Array:
        values = self._among.root(vectors)
        if self._plain:
            return values
        values = np.concatenate([values, (vectors @ self._everywhere)[..., None]], axis=-1)
        return values.take(self._owners, axis=-1)

    def root_adjoint(self, vectors: Array) -> Array:
        if self._plain:
            return self._among.root_adjoint(vectors)
        rows = [np.bincount(self._owners, row, self._count + 1) for row in np.atleast_2d(vectors)]
        sums = np.array(rows, dtype=np.float64).reshape(*vectors.shape[:-1], -1)
        return self._among.root_adjoint(sums[..., :-1]) + sums[..., -1:] * self._everywhere

    def diagonal(self) -> Array:
        return np.ones(self.size)


def _from_eigenvectors(weights: Array) -> Matrix:
    values, vectors = np.linalg.eigh((weights + weights.T) / 2)
    kept = values > 1e-10 * values[-1]
    factor = (vectors[:, kept] * np.sqrt(values[kept])).T
    return LowRankMatrix(factor / np.linalg.norm(factor, axis=0))


def _on_grid(localization: Localization, radius: float | Array, count: int) -> Matrix | None:
    """Return the circulant embedding, if all points make one evenly spaced flat grid."""
    import scipy.fft

    space = localization.space
    field = next(field for field in space.fields.values() if field.located)
    flat = isinstance(space.geometry, Flat)
    if not isinstance(radius, float) or not flat or field.axes is None or field.size != count:
        return None
    assert space.geometry is not None
    offsets = []
    for line, period in zip(field.axes, space.geometry.periods, strict=True):
        length, gaps = len(line), np.abs(np.diff(line))
        gap = float(gaps[0]) if length > 1 else period or 1.0
        if not np.allclose(gaps, gap) or (period and not math.isclose(period, length * gap)):
            return None
        if not period:
            felt = np.count_nonzero(
                localization._weigh(gap * np.arange(length, dtype=float), radius) > 1e-9
            )
            length = scipy.fft.next_fast_len(length + int(felt), real=True)
        offsets.append(gap * np.minimum(np.arange(length), length - np.arange(length)))
    distances = np.linalg.norm(np.meshgrid(*offsets, indexing="ij"), axis=0)
    lags = localization._weigh(distances.ravel(), radius).reshape(distances.shape)
    lags = scipy.fft.ifftn(np.maximum(scipy.fft.fftn(lags).real, 0.0)).real
    return CirculantMatrix(lags / lags.flat[0], field.shape)


class _Convolution(Matrix):
    """The matrix whose root is a sparse array of weights, with each row scaled to length 1."""

    def __init__(self, weights: Any) -> None:
        self.size = weights.shape[0]
        lengths = np.sqrt(weights.multiply(weights).sum(axis=1))
        self._root = weights.multiply(1 / lengths[:, None]).tocsr()

    def root(self, vectors: Array) -> Array:
        return np.ascontiguousarray((self._root @ vectors.T).T)

    def root_adjoint(self, vectors: Array) -> Array:
        return np.ascontiguousarray((self._root.T @ vectors.T).T)

    def diagonal(self) -> Array:
        return np.ones(self.size)
