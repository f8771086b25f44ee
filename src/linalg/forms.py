"""Diagonal, dense and sparse covariance matrices."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from ..utility.arrays import Array, Indices, as_floats
from ..utility.errors import ConfigError
from .matrix import Matrix, has_repeats, singular_error

__all__ = ["DenseMatrix", "DiagonalMatrix", "SparseMatrix"]

_ROUNDING = 1e-10  # Asymmetry and negative eigenvalues of the correlations forgiven as rounding.
_LARGEST_WHITENER = 1e7  # Beyond this, the correlations have an eigenvalue near 1e-14 or below.


class DiagonalMatrix(Matrix):
    """C = diag(entries)."""

    def __init__(self, entries: ArrayLike) -> None:
        self._entries = as_floats(entries)
        if self._entries.ndim != 1 or (self._entries < 0).any():
            raise ConfigError("give a flat list of variances, none of them negative.")
        self.size = self._entries.size
        self._roots = np.sqrt(self._entries)

    @property
    def is_diagonal(self) -> bool:
        return True

    @cached_property
    def _inverse_roots(self) -> Array:
        if not self._roots.all():
            raise singular_error()
        return 1 / self._roots

    @cached_property
    def _log_determinant(self) -> float:
        return float(-2 * np.log(self._inverse_roots).sum())

    def apply(self, vectors: Array) -> Array:
        return vectors * self._entries

    @cached_property
    def _is_uniform(self) -> bool:
        """Whether one number can stand for the entries, which multiplies faster."""
        return self.size > 0 and bool((self._entries == self._entries[0]).all())

    def _scaled(self, vectors: Array, factors: Array) -> Array:
        rows = np.asarray(vectors)
        is_uniform = self._is_uniform and rows.shape[-1] == self.size
        return np.asarray(rows * (factors[0] if is_uniform else factors))

    def root(self, vectors: Array) -> Array:
        return self._scaled(vectors, self._roots)

    def root_adjoint(self, vectors: Array) -> Array:
        return vectors * self._roots

    def solve(self, vectors: Array) -> Array:
        return vectors * self._inverse_roots**2

    def whiten(self, vectors: Array) -> Array:
        return self._scaled(vectors, self._inverse_roots)

    def log_determinant(self) -> float:
        return self._log_determinant

    def diagonal(self) -> Array:
        return self._entries.copy()

    def subset(self, indices: Indices) -> Matrix:
        if has_repeats(indices):
            return super().subset(indices)
        return DiagonalMatrix(self._entries[indices])

    def submatrix(self, indices: Indices) -> Array:
        return np.asarray(np.equal.outer(indices, indices) * self._entries[indices])


class DenseMatrix(Matrix):
    """All entries stored. The root is Cholesky's or, for a singular matrix, from eigenvectors."""

    def __init__(self, entries: ArrayLike) -> None:
        entries = as_floats(entries)
        if entries.ndim != 2 or entries.shape[0] != entries.shape[1]:
            raise ConfigError(f"has shape {entries.shape}; a covariance must be square.")
        if (np.diag(entries) < 0).any():
            raise ConfigError("has a negative variance on its diagonal.")
        self.size = len(entries)
        scale = np.sqrt(np.diag(entries))
        scale[scale == 0] = 1.0
        if (np.abs(entries - entries.T) > _ROUNDING * np.outer(scale, scale)).any():
            raise ConfigError("is not symmetric, as a covariance must be.")
        self._entries = (entries + entries.T) / 2
        self._diagonal = np.count_nonzero(entries) == np.count_nonzero(np.diag(entries))
        try:
            self._factor = np.linalg.cholesky(self._entries)
            self._definite = True
        except np.linalg.LinAlgError:
            values, vectors = np.linalg.eigh(self._entries / np.outer(scale, scale))
            if values[0] < -_ROUNDING * max(values[-1], 1.0):
                raise ConfigError(
                    "has a negative eigenvalue, so it is not a covariance; weaken the correlations."
                ) from None
            deviations = np.sqrt(np.diag(entries))  # A variable without variance gets no noise.
            self._factor = deviations[:, None] * vectors * np.sqrt(np.maximum(values, 0.0))
            self._definite = False

    @property
    def is_diagonal(self) -> bool:
        return bool(self._diagonal)

    @cached_property
    def _whitener(self) -> Array:
        if not self._definite:
            raise singular_error()
        inverse = scipy.linalg.solve_triangular(self._factor, np.eye(self.size), lower=True)
        # Rounding can let a singular matrix through Cholesky, and its pivots need not show it.
        if np.linalg.norm(inverse * np.sqrt(self.diagonal())) > _LARGEST_WHITENER:
            raise singular_error()
        return np.asarray(inverse)

    def apply(self, vectors: Array) -> Array:
        return vectors @ self._entries

    def root(self, vectors: Array) -> Array:
        return vectors @ self._factor.T

    def root_adjoint(self, vectors: Array) -> Array:
        return vectors @ self._factor

    def solve(self, vectors: Array) -> Array:
        return self.whiten(vectors) @ self._whitener

    def whiten(self, vectors: Array) -> Array:
        return vectors @ self._whitener.T

    def log_determinant(self) -> float:
        return float(-2 * np.log(np.diag(self._whitener)).sum())

    def diagonal(self) -> Array:
        return np.diag(self._entries).copy()

    def submatrix(self, indices: Indices) -> Array:
        return self._entries[np.ix_(indices, indices)]

    def to_dense(self) -> Array:
        return self._entries.copy()


class SparseMatrix(Matrix):
    """A positive definite SciPy sparse matrix.

    SuperLU with a symmetric ordering P and no pivoting gives P C Pᵀ = F D Fᵀ, so the root
    L = Pᵀ F √D is sparse too.
    """

    def __init__(self, entries: Any) -> None:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        self._entries = sparse.csc_array(entries, dtype=np.float64, copy=True)
        as_floats(self._entries.data)
        self.size = self._entries.shape[0]
        if self._entries.shape != (self.size, self.size):
            raise ConfigError(f"has shape {self._entries.shape}; a covariance must be square.")
        if abs(self._entries - self._entries.T).max() > _ROUNDING * abs(self._entries).max():
            raise ConfigError("is not symmetric, as a covariance must be.")
        indefinite = ConfigError("is not positive definite, as a sparse covariance must be.")
        try:
            self._factors = splu(self._entries, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        except RuntimeError:
            raise indefinite from None
        self._pivots = self._factors.U.diagonal()
        if (self._pivots <= 0).any() or (self._factors.perm_r != self._factors.perm_c).any():
            raise indefinite
        scaled = self._factors.L @ sparse.diags_array(np.sqrt(self._pivots))
        self._root = sparse.csr_array(scaled)[self._factors.perm_r]

    def __reduce__(self) -> tuple[Any, ...]:
        return (SparseMatrix, (self._entries,))

    @cached_property
    def is_diagonal(self) -> bool:
        return bool(self._entries.count_nonzero() == self.size)

    def apply(self, vectors: Array) -> Array:
        return np.ascontiguousarray((self._entries @ vectors.T).T)

    def root(self, vectors: Array) -> Array:
        return np.ascontiguousarray((self._root @ vectors.T).T)

    def root_adjoint(self, vectors: Array) -> Array:
        return np.ascontiguousarray((self._root.T @ vectors.T).T)

    def solve(self, vectors: Array) -> Array:
        return np.ascontiguousarray(self._factors.solve(vectors.T).T)

    def whiten(self, vectors: Array) -> Array:
        return self.root_adjoint(self.solve(vectors))

    def log_determinant(self) -> float:
        return float(np.log(self._pivots).sum())

    def diagonal(self) -> Array:
        return np.asarray(self._entries.diagonal())

    def subset(self, indices: Indices) -> Matrix:
        if not len(indices):
            return DiagonalMatrix([])
        if has_repeats(indices):
            return super().subset(indices)
        return SparseMatrix(self._entries[indices][:, indices])

    def submatrix(self, indices: Indices) -> Array:
        return np.asarray(self._entries[indices][:, indices].toarray())
