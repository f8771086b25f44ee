"""Low-rank, block and scaled covariance matrices, and conversion from what users write."""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from ..utility.arrays import Array, Indices, as_floats, expand
from ..utility.errors import ConfigError
from .forms import DenseMatrix, DiagonalMatrix, SparseMatrix
from .matrix import Matrix, has_repeats, singular_error

__all__ = ["BlockMatrix", "LowRankMatrix", "ScaledMatrix", "WeightedMatrix", "as_matrix"]


def as_matrix(value: Any) -> Matrix:
    """Return a `Matrix`, a SciPy sparse matrix or a square array as a `Matrix`."""
    if isinstance(value, Matrix):
        return value
    return SparseMatrix(value) if hasattr(value, "tocsc") else DenseMatrix(value)


class LowRankMatrix(Matrix):
    """C = Fᵀ F + D, where F has a few rows, such as scaled anomalies, and D is diagonal.

    With F D^(−1/2) = U Σ Vᵀ, any power of I + V Σ² Vᵀ is I + V [(1 + Σ²)^p − 1] Vᵀ, so nothing of
    size × size is formed.
    """

    def __init__(self, factor: ArrayLike, diagonal: ArrayLike = 0.0) -> None:
        self._factor = as_floats(factor)
        if self._factor.ndim != 2:
            raise ConfigError("the factor of a low-rank matrix must have shape (rank, size).")
        self.size = self._factor.shape[1]
        self._base = DiagonalMatrix(expand(as_floats(diagonal), self.size, "diagonal"))
        self._has_base = bool(self._base.diagonal().any())
        self._definite_base = bool(self._base.diagonal().all())

    @property
    def rank(self) -> int:
        return len(self._factor) + self.size * self._has_base

    @property
    def is_diagonal(self) -> bool:
        return not len(self._factor)

    @cached_property
    def _spectrum(self) -> tuple[Array, Array]:
        _, values, vectors = scipy.linalg.svd(self._base.whiten(self._factor), full_matrices=False)
        return 1 + values**2, vectors

    def _power(self, vectors: Array, exponent: float) -> Array:
        values, basis = self._spectrum
        return np.asarray(vectors + ((vectors @ basis.T) * (values**exponent - 1)) @ basis)

    def _as_dense(self) -> Matrix:
        if len(self._factor) + np.count_nonzero(self._base.diagonal()) < self.size:
            raise singular_error()
        return super()._as_dense()

    def root(self, vectors: Array) -> Array:
        count = len(self._factor)
        product = vectors[..., :count] @ self._factor
        return product + self._base.root(vectors[..., count:]) if self._has_base else product

    def root_adjoint(self, vectors: Array) -> Array:
        product = vectors @ self._factor.T
        if not self._has_base:
            return product
        return np.concatenate([product, self._base.root_adjoint(vectors)], axis=-1)

    def solve(self, vectors: Array) -> Array:
        if not self._definite_base:
            return super().solve(vectors)
        return self._base.whiten(self._power(self._base.whiten(vectors), -1.0))

    def whiten(self, vectors: Array) -> Array:
        if not self._definite_base:
            return super().whiten(vectors)
        return self._power(self._base.whiten(vectors), -0.5)

    def log_determinant(self) -> float:
        if not self._definite_base:
            return super().log_determinant()
        return self._base.log_determinant() + float(np.log(self._spectrum[0]).sum())

    def diagonal(self) -> Array:
        return np.asarray((self._factor**2).sum(axis=0) + self._base.diagonal())

    def subset(self, indices: Indices) -> Matrix:
        if self._has_base and has_repeats(indices):
            return super().subset(indices)
        return LowRankMatrix(self._factor[:, indices], self._base.diagonal()[indices])

    def submatrix(self, indices: Indices) -> Array:
        columns = self._factor[:, indices]
        return columns.T @ columns + self._base.submatrix(indices)


class BlockMatrix(Matrix):
    """Blocks of any form along the diagonal, for example one for each field or instrument."""

    def __init__(self, blocks: Sequence[Any]) -> None:
        self._blocks = [as_matrix(block) for block in blocks]
        if not self._blocks:
            raise ConfigError("a block matrix needs at least one block.")
        self._ends = np.cumsum([0, *(block.size for block in self._blocks)])
        self._root_ends = np.cumsum([0, *(block.rank for block in self._blocks)])
        self.size = int(self._ends[-1])

    @property
    def rank(self) -> int:
        return int(self._root_ends[-1])

    @property
    def is_diagonal(self) -> bool:
        return all(block.is_diagonal for block in self._blocks)

    def _each(self, product: str, vectors: Array) -> Array:
        ends = self._root_ends if product == "root" else self._ends
        parts = zip(self._blocks, np.split(vectors, ends[1:-1], axis=-1), strict=True)
        return np.concatenate([getattr(block, product)(part) for block, part in parts], axis=-1)

    def apply(self, vectors: Array) -> Array:
        return self._each("apply", vectors)

    def root(self, vectors: Array) -> Array:
        return self._each("root", vectors)

    def root_adjoint(self, vectors: Array) -> Array:
        return self._each("root_adjoint", vectors)

    def solve(self, vectors: Array) -> Array:
        return self._each("solve", vectors)

    def whiten(self, vectors: Array) -> Array:
        return self._each("whiten", vectors)

    def log_determinant(self) -> float:
        return sum(block.log_determinant() for block in self._blocks)

    def diagonal(self) -> Array:
        return np.concatenate([block.diagonal() for block in self._blocks])

    def subset(self, indices: Indices) -> Matrix:
        indices = np.asarray(indices, dtype=np.intp)
        owners = np.searchsorted(self._ends, indices, side="right") - 1
        if not len(indices) or (np.diff(owners) < 0).any():  # The order mixes the blocks.
            return super().subset(indices)
        return BlockMatrix(
            [
                self._blocks[owner].subset(indices[owners == owner] - self._ends[owner])
                for owner, _ in itertools.groupby(owners)
            ]
        )

    def submatrix(self, indices: Indices) -> Array:
        indices = np.asarray(indices, dtype=np.intp)
        owners = np.searchsorted(self._ends, indices, side="right") - 1
        entries = np.zeros((len(indices), len(indices)))
        for owner in np.unique(owners):
            places = np.flatnonzero(owners == owner)
            block = self._blocks[owner].submatrix(indices[places] - self._ends[owner])
            entries[np.ix_(places, places)] = block
        return entries


class ScaledMatrix(Matrix):
    """A positive multiple of another matrix, sharing its factorisation."""

    def __init__(self, matrix: Matrix, factor: float) -> None:
        self.matrix, self.factor, self._root = matrix, factor, math.sqrt(factor)
        self.size = matrix.size

    @property
    def rank(self) -> int:
        return self.matrix.rank

    @property
    def is_diagonal(self) -> bool:
        return self.matrix.is_diagonal

    def apply(self, vectors: Array) -> Array:
        return self.factor * self.matrix.apply(vectors)

    def root(self, vectors: Array) -> Array:
        return self._root * self.matrix.root(vectors)

    def root_adjoint(self, vectors: Array) -> Array:
        return self._root * self.matrix.root_adjoint(vectors)

    def solve(self, vectors: Array) -> Array:
        return self.matrix.solve(vectors) / self.factor

    def whiten(self, vectors: Array) -> Array:
        return self.matrix.whiten(vectors) / self._root

    def log_determinant(self) -> float:
        return self.matrix.log_determinant() + self.size * math.log(self.factor)

    def diagonal(self) -> Array:
        return self.factor * self.matrix.diagonal()

    def subset(self, indices: Indices) -> Matrix:
        return ScaledMatrix(self.matrix.subset(indices), self.factor)

    def submatrix(self, indices: Indices) -> Array:
        return self.factor * self.matrix.submatrix(indices)


class WeightedMatrix(Matrix):
    """D C D for D = diag(deviations): a correlation matrix given a variance at each point."""

    def __init__(self, matrix: Matrix, deviations: Array) -> None:
        self._matrix, self._deviations = matrix, deviations
        self._variances = DiagonalMatrix(deviations**2)
        self.size = matrix.size

    @property
    def rank(self) -> int:
        return self._matrix.rank

    def apply(self, vectors: Array) -> Array:
        return self._deviations * self._matrix.apply(vectors * self._deviations)

    def root(self, vectors: Array) -> Array:
        return self._deviations * self._matrix.root(vectors)

    def root_adjoint(self, vectors: Array) -> Array:
        return self._matrix.root_adjoint(vectors * self._deviations)

    def solve(self, vectors: Array) -> Array:
        return self._variances.whiten(self._matrix.solve(self._variances.whiten(vectors)))

    def whiten(self, vectors: Array) -> Array:
        return self._matrix.whiten(self._variances.whiten(vectors))

    def log_determinant(self) -> float:
        return self._matrix.log_determinant() + self._variances.log_determinant()

    def diagonal(self) -> Array:
        return self._deviations**2 * self._matrix.diagonal()

    def subset(self, indices: Indices) -> Matrix:
        return WeightedMatrix(self._matrix.subset(indices), self._deviations[indices])

    def submatrix(self, indices: Indices) -> Array:
        deviations = self._deviations[indices]
        return self._matrix.submatrix(indices) * np.outer(deviations, deviations)
