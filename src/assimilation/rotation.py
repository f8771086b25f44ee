"""Random rotations of the anomalies that keep an ensemble's mean and covariance."""

import math

import numpy as np

from ..utility.arrays import Array
from ..utility.compiled import summing_kernel

__all__ = ["rotate"]


def rotate(ensemble: Array, rng: np.random.Generator) -> Array:
    """Return the members mixed by a random rotation (Sakov and Oke 2008).

    The matrix is uniformly distributed among the orthogonal ones that fix (1, …, 1).
    """
    members, size = ensemble.shape
    draws = rng.standard_normal(members * (members - 1) // 2)
    if size <= 2 * members + 64:
        return _rotated(np.ascontiguousarray(ensemble), draws)
    origin: Array = ensemble[0]
    return origin + _rotated(np.eye(members), draws) @ (ensemble - origin)


@summing_kernel
def _reflect(rows: Array, normal: Array, products: Array) -> None:
    """Reflect the last entries of each column in the plane with this normal."""
    length, offset, size = 0.0, len(rows) - normal.size, rows.shape[1]
    for column in range(size):
        products[column] = 0.0
    for index in range(normal.size):
        weight, row = normal[index], np.uintp(offset + index)
        length += weight**2
        for column in range(size):
            products[column] += weight * rows[row, column]
    for index in range(normal.size):
        weight, row = normal[index] * (2 / length), np.uintp(offset + index)
        for column in range(size):
            rows[row, column] -= weight * products[column]


@summing_kernel
def _rotated(ensemble: Array, draws: Array) -> Array:
    """Apply G diag(1, Q) G: G swaps e₀ and the mean direction, and Q is Stewart's (1980)."""
    members, size = ensemble.shape
    rows, products, swap = np.empty((members, size)), np.empty(size), np.empty(members)
    for member in range(members):
        swap[member] = (member == 0) - 1 / math.sqrt(members)
        for column in range(size):
            rows[member, column] = ensemble[member, column] - ensemble[0, column]
    _reflect(rows, swap, products)
    used = 0
    for corner in range(members - 1, 0, -1):
        normal, length = draws[used : used + members - corner], 0.0
        used += normal.size
        for index in range(normal.size):
            length += normal[index] ** 2
        sign = math.copysign(1.0, normal[0])
        normal[0] += sign * math.sqrt(length)
        for column in range(size):
            rows[corner, column] *= -sign
        _reflect(rows, normal, products)
    _reflect(rows, swap, products)
    for member in range(members):
        for column in range(size):
            rows[member, column] += ensemble[0, column]
    return rows
