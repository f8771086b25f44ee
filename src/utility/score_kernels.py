"""Compiled statistics of ensembles. They check nothing; `scores.py` is the checked interface."""

import math

import numpy as np

from .arrays import Array, Indices
from .compiled import kernel, summing_kernel

__all__ = [
    "all_finite",
    "column_squares",
    "ensemble_crps",
    "ensemble_moments",
    "ensemble_ranks",
    "errors_and_spreads",
    "misfits",
    "normal_crps",
    "part_errors",
    "root_mean",
    "root_mean_square_difference",
    "scaled_anomalies",
    "stretch_anomalies",
    "whitened_anomalies",
]

_STRIP = 256  # Variables handled together, so that a strip of all members stays in the cache.


@summing_kernel
def all_finite(values: Array) -> bool:
    """Tell whether a C-ordered array is free of NaN and infinity."""
    flat = values.ravel()
    total = 0.0
    for index in range(flat.size):
        total += flat[index] * 0.0
    return total == 0.0


@kernel
def ensemble_moments(members: Array) -> tuple[Array, Array]:
    """Return the mean, and the variance with divisor N − 1, of each variable."""
    count, size = members.shape
    mean, variance = _ensemble_mean(members), np.zeros(size)
    share = 1.0 / (count - 1)
    for member in range(count):
        for variable in range(size):
            variance[variable] += share * (members[member, variable] - mean[variable]) ** 2
    return mean, variance


@kernel
def column_squares(root: Array) -> Array:
    """Return the diagonal of rootᵀ root."""
    squares = np.zeros(root.shape[1])
    for row in range(len(root)):
        for column in range(squares.size):
            squares[column] += root[row, column] ** 2
    return squares


@kernel
def misfits(values: Array, predicted: Array) -> Array:
    """Return `values` less each row. NumPy takes several times as long if the rows are short."""
    rows = np.empty(predicted.shape)
    for row in range(len(rows)):
        for column in range(values.size):
            rows[row, column] = values[column] - predicted[row, column]
    return rows


@kernel
def _ensemble_mean(members: Array) -> Array:
    count, size = members.shape
    mean = np.zeros(size)
    for member in range(count):
        for variable in range(size):
            mean[variable] += members[member, variable]
    for variable in range(size):
        mean[variable] /= count
    return mean


@kernel
def scaled_anomalies(members: Array) -> tuple[Array, Array]:
    """Return the mean, and the departures from it divided by √(N − 1)."""
    count, size = members.shape
    mean, anomalies = _ensemble_mean(members), np.empty((count, size))
    scale = 1.0 / math.sqrt(count - 1)
    for member in range(count):
        for variable in range(size):
            anomalies[member, variable] = scale * (members[member, variable] - mean[variable])
    return mean, anomalies


@kernel
def whitened_anomalies(predicted: Array, values: Array, variances: Array) -> Array:
    """Return the `scaled_anomalies` and a last row, values − mean, in standard deviations."""
    count, size = predicted.shape
    mean, rows, scales = _ensemble_mean(predicted), np.empty((count + 1, size)), np.empty(size)
    for variable in range(size):
        inverse = 1 / math.sqrt(variances[variable])
        rows[count, variable] = (values[variable] - mean[variable]) * inverse
        scales[variable] = inverse / math.sqrt(count - 1)
    for member in range(count):
        for variable in range(size):
            anomaly = predicted[member, variable] - mean[variable]
            rows[member, variable] = scales[variable] * anomaly
    return rows


@kernel
def stretch_anomalies(members: Array, factors: Array) -> Array:
    """Return the members with their anomalies times one factor, or one for each variable."""
    count, size = members.shape
    mean, stretched, extra = _ensemble_mean(members), np.empty((count, size)), np.empty(size)
    for variable in range(size):
        extra[variable] = factors[min(variable, factors.size - 1)] - 1.0
    for member in range(count):
        for variable in range(size):
            value = members[member, variable]
            stretched[member, variable] = value + extra[variable] * (value - mean[variable])
    return stretched


@summing_kernel
def root_mean(values: Array) -> float:
    """Return √mean(values)."""
    total = 0.0
    for index in range(values.size):
        total += values[index]
    return math.sqrt(total / values.size)


@summing_kernel
def root_mean_square_difference(first: Array, second: Array) -> float:
    """Return √mean((first − second)²)."""
    total = 0.0
    for index in range(first.size):
        total += (first[index] - second[index]) ** 2
    return math.sqrt(total / first.size)


@summing_kernel
def part_errors(mean: Array, truth: Array, ends: Indices) -> Array:
    """Return the RMSE of each of the consecutive parts that stop at `ends`."""
    errors, begin = np.empty(ends.size), 0
    for part in range(ends.size):
        end = ends[part]
        errors[part], begin = root_mean_square_difference(mean[begin:end], truth[begin:end]), end
    return errors


@summing_kernel
def errors_and_spreads(
    forecast: Array,
    analysis: Array,
    truth: Array,
    forecast_variance: Array,
    analysis_variance: Array,
) -> tuple[float, float, float, float]:
    """Return the RMSE of two means and the roots of two mean variances, in one call."""
    return (
        root_mean_square_difference(forecast, truth),
        root_mean_square_difference(analysis, truth),
        root_mean(forecast_variance),
        root_mean(analysis_variance),
    )


@summing_kernel
def ensemble_crps(members: Array, truth: Array) -> float:
    """Return the mean over variables of E|X − y| − ½E|X − X′|, by visiting all pairs."""
    count, size = members.shape
    strip = np.empty(count * min(size, _STRIP))
    error = spread = 0.0
    for begin in range(0, size, _STRIP):
        width = min(_STRIP, size - begin)
        for member in range(count):
            row, source = strip[member * width :], members[member, begin:]
            centre = truth[begin:]
            for variable in range(width):
                row[variable] = source[variable] - centre[variable]
                error += abs(row[variable])
        for lag in range(1, count):  # All pairs of members that are `lag` apart, in one loop.
            later = strip[lag * width :]
            for index in range((count - lag) * width):
                spread += abs(strip[index] - later[index])
    return float((error / count - spread / count**2) / size)


@kernel
def ensemble_ranks(members: Array, truth: Array, histogram: Array) -> None:
    """Add each variable's rank of the truth among the members to `histogram`.

    Ties are shared evenly among their ranks. A variable on which all agree, such as a fixed
    boundary value, says nothing about the spread and is left out.
    """
    count, size = members.shape
    below, equal = np.zeros(size), np.zeros(size)
    for member in range(count):
        for variable in range(size):
            below[variable] += members[member, variable] < truth[variable]
            equal[variable] += members[member, variable] == truth[variable]
    for variable in range(size):
        lowest, ties = int(below[variable]), int(equal[variable])
        if ties < count:
            for rank in range(lowest, lowest + ties + 1):
                histogram[rank] += 1.0 / (ties + 1)


@kernel
def normal_crps(mean: Array, variances: Array, truth: Array) -> float:
    """Return the mean CRPS of Gaussians."""
    total = 0.0
    for index in range(mean.size):
        error, deviation = truth[index] - mean[index], math.sqrt(variances[index])
        z = error / max(math.sqrt(2) * deviation, 1e-300)
        bell = (math.sqrt(2) * math.exp(-(z**2)) - 1) / math.sqrt(math.pi)
        total += error * math.erf(z) + deviation * bell
    return total / mean.size
