"""The interface that every form of covariance matrix shares."""

from abc import ABC, abstractmethod

import numpy as np

from ..utility.arrays import Array, Indices
from ..utility.errors import NumericalError

__all__ = ["Matrix", "singular_error"]


class Matrix(ABC):
    """A symmetric positive semi-definite matrix C = L Lᵀ, never changed once made.

    Every product acts on one vector or on each row of an array, as ensembles are laid out. The
    square root L has `rank` columns. `solve`, `whiten` and `log_determinant` need C to be definite.
    """

    size: int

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

        picks = np.zeros((len(indices), self.size))
        picks[np.arange(len(indices)), indices] = 1.0
        return DenseMatrix(self.apply(picks)[:, indices])

    def to_dense(self) -> Array:
        """Return all entries."""
        return self.apply(np.eye(self.size))

    def _as_dense(self) -> "Matrix":
        """Give forms with no structure to exploit a dense factorisation, made once."""
        from .forms import DenseMatrix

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
