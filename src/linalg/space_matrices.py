"""Matrices of any form that know their space."""

from typing import Any, ClassVar

import numpy as np

from ..utility.arrays import Array, Indices, as_floats, expand, last_axis
from ..utility.errors import ConfigError
from .forms import DiagonalMatrix
from .matrix import Matrix
from .space import Space
from .structured import as_matrix
from .vectors import ObservationVector, StateVector, Vector

__all__ = ["ObservationMatrix", "StateMatrix"]


class _SpaceMatrix(Matrix):
    """A form, or what stands for one, with a space: products are checked and come back as vectors.

    `form` is a `Matrix`, a square or sparse array, a vector of variances, or one variance.
    """

    _vector: ClassVar[type[Vector]]

    def __init__(self, form: Any, space: Space | None = None) -> None:
        if not isinstance(form, Matrix) and not hasattr(form, "tocsc"):
            form = as_floats(form)
            if form.ndim < 2:
                form = DiagonalMatrix(expand(form, space.size if space else form.size, "form"))
        self.form = as_matrix(form)
        self.size = self.form.size
        self.space = space or Space.plain(self.size)
        if self.space.size != self.size:
            raise ConfigError(f"a matrix of size {self.size} does not fit {self.space}.")

    def _checked(self, vectors: Array) -> Array:
        return last_axis(vectors, self.size, "The vector")

    def __getitem__(self, field: str) -> Matrix:
        """Return the block of one field."""
        return self.subset(np.arange(self.size)[self.space.slices[self.space.field(field).name]])

    @property
    def rank(self) -> int:
        return self.form.rank

    @property
    def is_diagonal(self) -> bool:
        return self.form.is_diagonal

    def apply(self, vectors: Array) -> Array:
        return self._vector(self.form.apply(self._checked(vectors)), self.space)

    def root(self, vectors: Array) -> Array:
        return self._vector(self.form.root(last_axis(vectors, self.rank, "The draw")), self.space)

    def root_adjoint(self, vectors: Array) -> Array:
        return self.form.root_adjoint(self._checked(vectors))

    def solve(self, vectors: Array) -> Array:
        return self._vector(self.form.solve(self._checked(vectors)), self.space)

    def whiten(self, vectors: Array) -> Array:
        return self.form.whiten(self._checked(vectors))

    def log_determinant(self) -> float:
        return self.form.log_determinant()

    def diagonal(self) -> Array:
        return self._vector(self.form.diagonal(), self.space)

    def subset(self, indices: Indices) -> Matrix:
        return self.form.subset(indices)

    def submatrix(self, indices: Indices) -> Array:
        return self.form.submatrix(indices)

    def to_dense(self) -> Array:
        return self.form.to_dense()


class StateMatrix(_SpaceMatrix):
    """A covariance of model states, such as B or Q, in any form."""

    _vector = StateVector


class ObservationMatrix(_SpaceMatrix):
    """A covariance of observed values, such as R, in any form."""

    _vector = ObservationVector
