"""Smooth noise that vanishes on the boundary of a box."""

import math
from functools import reduce

import numpy as np
from pydantic import Field as Bounds

from ...linalg.matrix import Matrix
from ...linalg.space import Field
from ...linalg.structured import LowRankMatrix
from ...utility.arrays import Array, Indices
from ...utility.errors import ConfigError
from ..magnitudes import Magnitude
from .base import RandomField

__all__ = ["SineSeries"]


class SineSeries(RandomField):
    """A short sine series with random coefficients, which is zero on the boundary.

    e(y, x) = Σᵢⱼ εᵢⱼ sin(π i y) sin(π j x) for 0 < i, j < J, with εᵢⱼ ~ N(0, σ²/(max(i, j) + 1))
    and coordinates that run from 0 at the first grid line to 1 at the last (Ruzayqat and Knio
    2024). It leaves prescribed boundary values alone. Any number of axes will do.
    """

    variance: Magnitude
    """σ², which scales the coefficients: one number, or a table with one for each gridded field."""

    modes: int = Bounds(default=8, ge=2)
    """J: the wavenumbers 1 to J − 1 are used along each axis."""

    def _build_pattern(self, field: Field) -> Matrix:
        assert field.axes is not None and self.space.geometry is not None
        if any(self.space.geometry.periods) and self.space.axes[0] != "latitude":
            raise ConfigError("sine_series needs boundaries; use matern if axes wrap.", "name")
        if self.modes >= min(field.shape):
            raise ConfigError(
                f"must be below {min(field.shape)}, the points along the shortest axis of "
                f"'{field.name}'.",
                "modes",
            )
        numbers, bases = np.arange(1, self.modes), []
        for line in field.axes:
            basis = np.sin(np.pi * np.outer(numbers, (line - line[0]) / (line[-1] - line[0])))
            basis[:, -1] = 0.0
            bases.append(basis)
        highest = reduce(np.maximum.outer, [numbers] * len(bases))
        return _SeparableMatrix(bases, 1 / np.sqrt(highest.ravel() + 1))


class _SeparableMatrix(Matrix):
    """The root (B₁ ⊗ B₂ ⊗ …)ᵀ diag(weights), where each B holds one axis's modes as rows."""

    def __init__(self, bases: list[Array], weights: Array) -> None:
        self._bases, self._weights = bases, weights
        self._shape = tuple(basis.shape[1] for basis in bases)
        self.size = math.prod(self._shape)

    @property
    def rank(self) -> int:
        return len(self._weights)

    def root(self, vectors: Array) -> Array:
        return _along_axes(vectors * self._weights, self._bases)

    def root_adjoint(self, vectors: Array) -> Array:
        return _along_axes(vectors, [basis.T for basis in self._bases]) * self._weights

    def diagonal(self) -> Array:
        return _along_axes(self._weights**2, [basis**2 for basis in self._bases])

    def subset(self, indices: Indices) -> Matrix:
        return LowRankMatrix(self._factor(indices))

    def submatrix(self, indices: Indices) -> Array:
        factor = self._factor(indices)
        return factor.T @ factor

    def _factor(self, indices: Indices) -> Array:
        from scipy.linalg import khatri_rao

        if not len(indices):
            return np.zeros((self.rank, 0))
        places = np.unravel_index(indices, self._shape)
        columns = [basis[:, place] for basis, place in zip(self._bases, places, strict=True)]
        return self._weights[:, None] * reduce(khatri_rao, columns)


def _along_axes(vectors: Array, matrices: list[Array]) -> Array:
    """Multiply flattened boxes by one matrix along each axis."""
    boxes = vectors.reshape(-1, *(len(matrix) for matrix in matrices))
    for matrix in matrices:  # Each product moves the axis that it has dealt with to the end.
        boxes = np.tensordot(boxes, matrix, (1, 0))
    return boxes.reshape(*vectors.shape[:-1], math.prod(boxes.shape[1:]))
