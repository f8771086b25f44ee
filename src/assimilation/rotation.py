"""Random rotations of the anomalies that keep an ensemble's mean and covariance."""

import math

import numpy as np

from ..utility.arrays import Array
from ..utility.compiled import summing_kernel

__all__ = ["random_rotation", "rotate"]


def random_rotation(members: int, rng: np.random.Generator) -> Array:
    """Return an orthogonal matrix, uniformly distributed among those that fix (1, …, 1)."""
    return _rotation(members, rng.standard_normal(members * (members - 1) // 2))


def rotate(ensemble: Array, rng: np.random.Generator) -> Array:
    """Return the members mixed by a random rotation (Sakov and Oke 2008)."""
    origin: Array = ensemble[0]
    return origin + random_rotation(len(ensemble), rng) @ (ensemble - origin)


@summing_kernel
def _reflect(matrix: Array, normal: Array, first_row: int) -> None:
    """Reflect the last entries of each row from `first_row` on in the plane with this normal."""
    length, offset = 0.0, len(matrix) - normal.size
    for index in range(normal.size):
        length += normal[index] ** 2
    for row in range(first_row, len(matrix)):
        tail, product = matrix[row, offset:], 0.0
        for index in range(normal.size):
            product += tail[index] * normal[index]
        product *= 2 / length
        for index in range(normal.size):
            tail[index] -= product * normal[index]


@summing_kernel
def _rotation(size: int, draws: Array) -> Array:
    """Build diag(1, Q) by Stewart's (1980) reflections, then swap e₀ and the mean direction."""
    matrix, used = np.zeros((size, size)), 0
    matrix[0, 0] = 1.0
    for corner in range(size - 1, 0, -1):
        normal = draws[used : used + size - corner]
        used += normal.size
        length = 0.0
        for index in range(normal.size):
            length += normal[index] ** 2
        sign = math.copysign(1.0, normal[0])
        normal[0] += sign * math.sqrt(length)
        matrix[corner, corner] = -sign
        _reflect(matrix, normal, corner)
    normal = np.empty(size)
    for index in range(size):
        normal[index] = (index == 0) - 1 / math.sqrt(size)
    _reflect(matrix, normal, 0)
    turned = np.empty((size, size))
    for row in range(size):
        for column in range(size):
            turned[row, column] = matrix[column, row]
    _reflect(turned, normal, 0)
    return turned
