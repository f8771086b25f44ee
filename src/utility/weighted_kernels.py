"""Compiled statistics of weighted ensembles. They check nothing, and the weights sum to 1."""

import math
from typing import Any

import numpy as np

from .arrays import Array
from .compiled import kernel, summing_kernel

__all__ = ["weighted_anomalies", "weighted_crps", "weighted_moments", "weighted_ranks"]

_STRIP_NUMBERS = 1 << 16  # Sorted together, so that they stay in the cache.
_NARROW = 8  # With fewer variables than this, the inner loop runs over the members.


@summing_kernel
def _mean_and_divisor(members: Array, weights: Array) -> tuple[Array, float]:
    """Return the mean and 1/(1 − Σw²), or 0 for that if one member has all the weight."""
    count, size = members.shape
    mean, rest = np.zeros(size), 1.0
    for member in range(count):
        rest -= weights[member] ** 2
    if size < _NARROW:
        for variable in range(size):
            total = 0.0
            for member in range(count):
                total += weights[member] * members[member, variable]
            mean[variable] = total
    else:
        for member in range(count):
            for variable in range(size):
                mean[variable] += weights[member] * members[member, variable]
    return mean, 1 / rest if rest > 1e-12 else 0.0


@summing_kernel
def weighted_moments(members: Array, weights: Array) -> tuple[Array, Array]:
    """Return the mean, and the variance with divisor 1 − Σw², of each variable."""
    count, size = members.shape
    (mean, factor), variance = _mean_and_divisor(members, weights), np.zeros(size)
    if size < _NARROW:
        for variable in range(size):
            centre, total = mean[variable], 0.0
            for member in range(count):
                total += weights[member] * (members[member, variable] - centre) ** 2
            variance[variable] = factor * total
        return mean, variance
    for member in range(count):
        share = factor * weights[member]
        for variable in range(size):
            variance[variable] += share * (members[member, variable] - mean[variable]) ** 2
    return mean, variance


@summing_kernel
def _short_root(members: Array, weights: Array, mean: Array, factor: float) -> Array:
    """Return Cholesky's factor of the covariance, or no rows if a pivot cancels."""
    count, size = members.shape
    root = np.zeros((size, size))
    for row in range(size):
        for column in range(row, size):
            first, second, total = mean[row], mean[column], 0.0
            for member in range(count):
                weighted = weights[member] * (members[member, row] - first)
                total += weighted * (members[member, column] - second)
            whole = rest = factor * total
            for earlier in range(row):
                rest -= root[earlier, row] * root[earlier, column]
            if column == row and not rest > 1e-6 * whole:
                return np.empty((0, size))
            root[row, column] = math.sqrt(rest) if column == row else rest / root[row, row]
    return root


@kernel
def weighted_anomalies(members: Array, weights: Array) -> tuple[Array, Array]:
    """Return the mean, and rows S whose SᵀS is the covariance with divisor 1 − Σw²."""
    count, size = members.shape
    mean, factor = _mean_and_divisor(members, weights)
    if size < _NARROW < count:
        root = _short_root(members, weights, mean, factor)
        if len(root):
            return mean, root
    rows = np.empty((count, size))
    for member in range(count):
        scale = math.sqrt(factor * weights[member])
        for variable in range(size):
            rows[member, variable] = scale * (members[member, variable] - mean[variable])
    return mean, rows


@summing_kernel
def _weight_below(values: Array, truth: float, weights: Array) -> tuple[float, int]:
    """Return the weight below the truth, with half that of ties, and the number of ties."""
    below, ties = 0.0, 0
    for member in range(values.size):
        tie = values[member] == truth
        below += weights[member] * ((values[member] < truth) + 0.5 * tie)
        ties += tie
    return below, ties


@kernel
def weighted_ranks(members: Array, truth: Array, weights: Array, histogram: Array) -> None:
    """Count N times the weight below the truth, rounded, for each variable on which not all tie."""
    count, size = members.shape
    below, equal = np.zeros(size), np.zeros(size)
    for variable in range(size if size < _NARROW else 0):
        column = members[:, variable]
        below[variable], equal[variable] = _weight_below(column, truth[variable], weights)
    for member in range(0 if size < _NARROW else count):
        for variable in range(size):
            tie = members[member, variable] == truth[variable]
            under = members[member, variable] < truth[variable]
            below[variable] += weights[member] * (under + 0.5 * tie)
            equal[variable] += tie
    for variable in range(size):
        if equal[variable] < count:
            histogram[min(int(np.rint(count * below[variable])), count)] += 1.0


@kernel
def _numbered_errors(members: Array, truth: Array, first: int, mask: int, errors: Array) -> None:
    """Fill rows with the errors of variables from `first` on, each member's number in its bits."""
    bits: Any = errors.view(np.int64)
    for row in range(len(errors)):
        for member in range(len(members)):
            errors[row, member] = members[member, first + row] - truth[first + row]
        for member in range(len(members)):
            bits[row, member] = bits[row, member] & ~mask | member


@kernel
def _sorted_crps(errors: Array, mask: int, weights: Array) -> float:
    bits: Any = errors.view(np.int64)
    total = 0.0
    for row in range(len(errors)):
        below = 0.0
        for place in range(errors.shape[1]):
            error, weight = errors[row, place], weights[bits[row, place] & mask]
            total += error * weight * ((error > 0) - below - weight / 2)
            below += weight
    return 2 * total


def weighted_crps(members: Array, truth: Array, weights: Array) -> float:
    """Return the mean over variables of E|X − y| − ½E|X − X′|.

    Sorting values is several times faster than sorting indices, so each error carries its member's
    number in its last bits. That changes it by less than N × 5e-16 of itself.
    """
    count, size = members.shape
    mask, width = (1 << (count - 1).bit_length()) - 1, max(1, _STRIP_NUMBERS // count)
    total = 0.0
    for first in range(0, size, width):
        errors = np.empty((min(width, size - first), count))
        _numbered_errors(members, truth, first, mask, errors)
        errors.sort()
        total += _sorted_crps(errors, mask, weights)
    return float(total / size)
