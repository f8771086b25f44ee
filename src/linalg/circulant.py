"""Stationary covariances on regular grids, through the fast Fourier transform."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..utility.arrays import Array, Indices, as_floats
from ..utility.errors import ConfigError
from .matrix import Matrix, singular_error

__all__ = ["CirculantMatrix"]

_NEGLIGIBLE = 1e-8  # The most that dropping negative eigenvalues may change an entry, relatively.


class CirculantMatrix(Matrix):
    """A covariance that depends only on the offset between points of a periodic grid.

    `lags[i, j, ...]` is the covariance at the offset (i, j, ...). With `shape`, the matrix is that
    of a corner of the grid: the circulant embedding of Dietrich and Newsam (1997).

    The orthogonal Hartley transform T = (Re F − Im F)/√M diagonalises the matrix, so the root
    T √Λ and its adjoint take one real FFT each. Inverting a corner needs a dense factorisation.
    """

    def __init__(self, lags: ArrayLike, shape: Sequence[int] | None = None) -> None:
        import scipy.fft

        lags = np.atleast_1d(as_floats(lags))
        self._torus = lags.shape
        self._shape = self._torus if shape is None else tuple(shape)
        if len(self._shape) != lags.ndim or not all(
            0 < part <= whole for part, whole in zip(self._shape, self._torus, strict=True)
        ):
            raise ConfigError(f"a grid of shape {self._shape} does not fit in {self._torus}.")
        self.size = math.prod(self._shape)
        spectrum = scipy.fft.fftn(lags).ravel()
        tolerance = _NEGLIGIBLE * np.abs(lags).max()
        if np.abs(spectrum.imag).mean() > tolerance:
            raise ConfigError("is not symmetric: opposite offsets must have the same covariance.")
        if -np.minimum(spectrum.real, 0.0).mean() > tolerance:
            raise ConfigError(
                "has a negative eigenvalue, so it is not a covariance; weaken the correlations."
            )
        self._values = np.maximum(spectrum.real, 0.0)
        self._roots = np.sqrt(self._values)
        self._lags = np.asarray(scipy.fft.ifftn(self._values.reshape(self._torus)).real.copy())
        self._whole = self._half_spectrum(self._torus)
        self._corner = self._half_spectrum(self._shape)

    @property
    def rank(self) -> int:
        return int(self._values.size)

    def _half_spectrum(self, shape: tuple[int, ...]) -> tuple[Indices, Array]:
        """Return where a real FFT keeps each wavenumber, and −1 where it keeps the conjugate."""
        waves = np.indices(shape).reshape(len(shape), -1)
        kept = self._torus[-1] // 2 + 1
        signs = np.where(waves[-1] < kept, 1, -1)
        mirrored = signs * waves % np.array(self._torus)[:, None]
        places = np.ravel_multi_index(tuple(mirrored), (*self._torus[:-1], kept))
        return np.asarray(places), signs.astype(np.float64)

    def _hartley(self, vectors: Array, shape: tuple[int, ...], out: tuple[Indices, Array]) -> Array:
        """Transform vectors that fill `shape`, padded with zeros, and return the entries `out`."""
        import scipy.fft

        leading, (places, signs) = vectors.shape[:-1], out
        half = scipy.fft.rfftn(vectors.reshape(*leading, *shape), s=self._torus, norm="ortho")
        chosen = half.reshape(*leading, math.prod(half.shape[len(leading) :])).take(places, axis=-1)
        return np.asarray(chosen.real - signs * chosen.imag)

    def root(self, vectors: Array) -> Array:
        return self._hartley(vectors * self._roots, self._torus, self._corner)

    def root_adjoint(self, vectors: Array) -> Array:
        return np.asarray(self._hartley(vectors, self._shape, self._whole) * self._roots)

    @cached_property
    def _inverse_roots(self) -> Array:
        if self._values.min() <= 1e-14 * self._values.max():
            raise singular_error()
        return np.asarray(1 / self._roots)

    def solve(self, vectors: Array) -> Array:
        if self.size < self.rank:
            return super().solve(vectors)
        return self._hartley(self.whiten(vectors) * self._inverse_roots, self._torus, self._whole)

    def whiten(self, vectors: Array) -> Array:
        if self.size < self.rank:
            return super().whiten(vectors)
        return self._hartley(vectors, self._torus, self._whole) * self._inverse_roots

    def log_determinant(self) -> float:
        if self.size < self.rank:
            return super().log_determinant()
        return float(-2 * np.log(self._inverse_roots).sum())

    def diagonal(self) -> Array:
        return np.full(self.size, self._lags.flat[0])

    def submatrix(self, indices: Indices) -> Array:
        places = np.unravel_index(np.asarray(indices, dtype=np.intp), self._shape)
        # A negative offset counts from the far end, which is where the grid keeps it.
        return np.asarray(self._lags[tuple(np.subtract.outer(line, line) for line in places)])
