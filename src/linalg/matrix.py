"""The interface that every form of covariance matrix shares."""

from abc import ABC, abstractmethod

import numpy as np

from ..utility.arrays import Array, Indices
from ..utility.errors import ConfigError, NumericalError
from ..utility.machine import machine_memory

__all__ = ["Matrix", "check_dense_fits", "has_repeats", "singular_error"]

_BATCH_ENTRIES = 1 << 22
_DENSE_COPIES = 4  # Factorising a dense matrix holds about this many arrays of its size.


class Matrix(ABC):
    """A symmetric positive semi-definite matrix C = L Lᵀ, never changed once made.

    Every product acts on one vector or on each row of an array, as ensembles are laid out. The
    square root L has `rank` columns. `solve`, `whiten` and `log_determinant` need C to be definite.
    """

    size: int
    """The number of rows and of columns."""

    @property
    def rank(self) -> int:
        """The number of columns of the square root: at least the rank of the matrix."""
        return self.size

    @property
    def is_diagonal(self) -> bool:
        """Whether all entries off the diagonal are known to be zero."""
        return False

    @abstractmethod
    def root(self, vectors: Array) -> Array:
        """Return L z for vectors z of length `rank`."""

    @abstractmethod
    def root_adjoint(self, vectors: Array) -> Array:
        """Return Lᵀ x."""

    @abstractmethod
    def diagonal(self) -> Array:
        """Return the diagonal."""

    def apply(self, vectors: Array) -> Array:
        """Return C x."""
        return self.root(self.root_adjoint(vectors))

    def solve(self, vectors: Array) -> Array:
        """Return C⁻¹ x."""
        return self._as_dense().solve(vectors)

    def whiten(self, vectors: Array) -> Array:
        """Return W x, for a square W with W C Wᵀ = I."""
        return self._as_dense().whiten(vectors)

    def log_determinant(self) -> float:
        """Return ln det C."""
        return self._as_dense().log_determinant()

    def subset(self, indices: Indices) -> "Matrix":
        """Return the matrix of the chosen rows and columns."""
        from .forms import DenseMatrix

        check_dense_fits(len(indices))
        return DenseMatrix(self.submatrix(indices))

    def submatrix(self, indices: Indices) -> Array:
        """Return the entries of the chosen rows and columns.

        This default takes one product for each index; forms that can look entries up override it.
        """
        entries = np.empty((len(indices), len(indices)))
        batch = max(1, _BATCH_ENTRIES // max(self.size, self.rank, 1))
        for first in range(0, len(indices), batch):
            chosen = indices[first : first + batch]
            picks = np.zeros((len(chosen), self.size))
            picks[np.arange(len(chosen)), chosen] = 1.0
            entries[first : first + batch] = self.apply(picks)[:, indices]
        return entries

    def to_dense(self) -> Array:
        """Return all entries."""
        check_dense_fits(self.size)
        return self.submatrix(np.arange(self.size))

    def _as_dense(self) -> "Matrix":
        """Give forms with no structure to exploit a dense factorisation, made once."""
        from .forms import DenseMatrix

        if self.rank < self.size:
            raise singular_error()
        if "_dense" not in vars(self):
            self._dense = DenseMatrix(self.to_dense())
        return self._dense

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of size {self.size}>"


def singular_error() -> NumericalError:
    """Return the error for a matrix that must be definite and is not."""
    return NumericalError(
        "A covariance matrix is singular and cannot be inverted; give every variable, and every "
        "combination of variables, a positive variance."
    )


def check_dense_fits(size: int) -> None:
    """Raise `ConfigError` if a dense matrix of this size cannot be worked on in memory."""
    memory = machine_memory()
    if memory and _DENSE_COPIES * 8 * size**2 > memory:
        raise ConfigError(
            f"A dense covariance of {size:,} variables takes {8e-9 * size**2:,.0f} GB, too much "
            "to work on in this machine's memory; choose a method.name that only samples it, "
            "such as letkf, or use fewer variables."
        )


def has_repeats(indices: Indices) -> bool:
    """Whether a variable is chosen twice: its two copies are then fully correlated."""
    return bool(not (np.diff(indices) > 0).all() and len(np.unique(indices)) < len(indices))
