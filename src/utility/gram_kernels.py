"""Compiled solves with A = I + SSᵀ, for the small matrices on which LAPACK's overhead dominates.

S holds the whitened observed values of the rows X of a root of the prior covariance, and d is a
whitened innovation. Callers ask `is_suited` first.
"""

import math

import numpy as np
from scipy.linalg import blas, lapack

from .arrays import Array
from .compiled import summing_kernel

__all__ = [
    "WELL_CONDITIONED",
    "factor_and_solve",
    "factorised_scores",
    "gain_increments",
    "gain_members",
    "independent_scores",
    "innovation_moments",
    "is_suited",
    "log_density",
    "symmetric_transform",
    "triangular_update",
]

WELL_CONDITIONED = 1e5
"""The largest tr(SSᵀ) for which I + SSᵀ may be formed: that rounds its identity by 1e-11."""

_LARGEST = 160


@summing_kernel
def is_suited(observed: Array, order: int) -> bool:
    """Tell whether S is well conditioned, and a system of this order small enough."""
    flat, trace = observed.ravel(), 0.0
    for index in range(flat.size if order <= _LARGEST else 0):
        trace += flat[index] ** 2
    return order <= _LARGEST and trace < WELL_CONDITIONED


def factor_and_solve(rows: Array, columns: Array) -> tuple[Array, float]:
    """Return L⁻¹ columns and ln det LLᵀ, where LLᵀ = I + rows rowsᵀ is well conditioned."""
    gram = rows @ rows.T
    gram.flat[:: len(gram) + 1] += 1.0
    factor = lapack.dpotrf(gram.T, overwrite_a=True, clean=False)[0]
    return blas.dtrsm(1.0, factor, columns.T, side=1).T, 2 * float(np.log(factor.diagonal()).sum())


@summing_kernel
def _eliminate(gram: Array, first: Array, second: Array) -> tuple[Array, Array, float]:
    """Return L⁻¹ first, L⁻¹ second and ln det LLᵀ, where LLᵀ = I + gram by Cholesky's method.

    The three are joined in long rows, from which four earlier rows are taken at a time.
    """
    order, middle = len(gram), len(gram) + first.shape[1]
    width = (middle + second.shape[1] + 7) // 8 * 8
    done, row = np.empty((order, width)), np.zeros(width)
    solved_first, solved_second = np.empty(first.shape), np.empty(second.shape)
    log_determinant, product = 0.0, 1.0
    for here in range(order):
        _copy(gram[here], row)
        _copy(first[here], row[order:])
        _copy(second[here], row[middle:])
        row[here] += 1.0
        columns = range(np.uintp(here // 8 * 8), np.uintp(width))  # Unsigned: no wrapping.
        for earlier in range(0, here - 3, 4):
            a, b = done[earlier, here], done[earlier + 1, here]
            c, d = done[earlier + 2, here], done[earlier + 3, here]
            for column in columns:
                row[column] -= (a * done[earlier, column] + b * done[earlier + 1, column]) + (
                    c * done[earlier + 2, column] + d * done[earlier + 3, column]
                )
        for earlier in range(here // 4 * 4, here):
            a = done[earlier, here]
            for column in columns:
                row[column] -= a * done[earlier, column]
        product *= row[here]
        if product > 1e200:
            log_determinant, product = log_determinant + math.log(product), 1.0
        scale = 1 / math.sqrt(row[here])
        for column in columns:
            done[here, column] = scale * row[column]
        _copy(done[here, order:middle], solved_first[here])
        _copy(done[here, middle : middle + second.shape[1]], solved_second[here])
    return solved_first, solved_second, log_determinant + math.log(product)


@summing_kernel
def _copy(source: Array, target: Array) -> None:
    for index in range(source.size):
        target[index] = source[index]


@summing_kernel
def _transposed(matrix: Array) -> Array:
    turned = np.empty((matrix.shape[1], len(matrix)))
    for row in range(len(turned)):
        for column in range(len(matrix)):
            turned[row, column] = matrix[column, row]
    return turned


@summing_kernel
def _product(left: Array, right: Array) -> Array:
    """Multiply C-ordered matrices. One signature keeps the compilation short."""
    return np.dot(left, right)  # type: ignore[no-any-return]


@summing_kernel
def log_density(observed: Array, innovation: Array) -> float:
    """Return ln N(d; 0, I + SᵀS), working in the smaller of the two dimensions of S."""
    rows, size = observed.shape
    turned, column = _transposed(observed), innovation.reshape(size, 1)
    square, sign = 0.0, 1.0
    if size <= rows:
        gram = _product(turned, observed)
    else:
        for index in range(size):
            square += innovation[index] ** 2
        gram, column, sign = _product(observed, turned), _product(observed, column), -1.0
    solved, _, log_determinant = _eliminate(gram, column, np.empty((len(gram), 0)))
    for index in range(len(solved)):
        square += sign * solved[index, 0] ** 2
    return float(-(square + log_determinant + size * math.log(2 * math.pi)) / 2)


@summing_kernel
def innovation_moments(innovation: Array, root: Array, noise: Array) -> tuple[float, float, float]:
    """Return mean(d), √mean(d²) and mean(d² / v), where v = diag(rootᵀ root) + noise."""
    size = innovation.size
    variance = noise.copy()
    for row in range(len(root)):
        for index in range(size):
            variance[index] += root[row, index] ** 2
    total = square = ratio = 0.0
    for index in range(size):
        total += innovation[index]
        square += innovation[index] ** 2
        ratio += innovation[index] ** 2 / variance[index]
    return total / size, math.sqrt(square / size), ratio / size


@summing_kernel
def independent_scores(values: Array, mean: Array, root: Array, noise: Array) -> tuple[float, ...]:
    """Return `innovation_moments` and ln N(y; mean, rootᵀ root + diag(noise)), or NaN for that.

    The density is left to the caller where the problem is not suited.
    """
    rows, size = root.shape
    innovation, scales, observed = np.empty(size), np.empty(size), np.empty((rows, size))
    density = 0.0
    for index in range(size):
        innovation[index], scales[index] = values[index] - mean[index], 1 / math.sqrt(noise[index])
        density += math.log(scales[index])
    average, typical, ratio = innovation_moments(innovation, root, noise)
    for index in range(size):
        innovation[index] *= scales[index]
    for row in range(rows):
        for index in range(size):
            observed[row, index] = root[row, index] * scales[index]
    density += log_density(observed, innovation) if is_suited(observed, min(rows, size)) else np.nan
    return average, typical, ratio, density


@summing_kernel
def factorised_scores(
    values: Array, mean: Array, whitener: Array, constant: float, variances: Array
) -> tuple[float, ...]:
    """As `independent_scores`, given the variances and W with WWᵀ the inverse covariance."""
    size = values.size
    innovation, white, square = np.empty(size), np.zeros(size), 0.0
    for index in range(size):
        innovation[index] = departure = values[index] - mean[index]
        for column in range(size):
            white[column] += departure * whitener[index, column]
    for index in range(size):
        square += white[index] ** 2
    average, typical, ratio = innovation_moments(innovation, np.empty((0, size)), variances)
    return average, typical, ratio, constant - square / 2


@summing_kernel
def gain_increments(root: Array, observed: Array, innovations: Array) -> Array:
    """Return (A⁻¹ S d)ᵀ X for each row d, working in the smaller of the two dimensions of S."""
    rows, size = observed.shape
    turned, columns = _transposed(observed), _transposed(innovations)
    if size <= rows:
        left, right, _ = _eliminate(_product(turned, observed), columns, turned)
        return _product(_transposed(left), _product(right, root))
    identity = np.zeros((rows, rows))
    for index in range(rows):
        identity[index, index] = 1.0
    left, right, _ = _eliminate(_product(observed, turned), _product(observed, columns), identity)
    return _product(_product(_transposed(left), right), root)


@summing_kernel
def triangular_update(root: Array, observed: Array, innovation: Array) -> tuple[Array, Array]:
    """Return the change (A⁻¹ S d)ᵀ X of the mean, and the analysis root L⁻¹X, where LLᵀ = A."""
    pull = _product(observed, innovation.reshape(innovation.size, 1))
    updated, weights, _ = _eliminate(_product(observed, _transposed(observed)), root, pull)
    return _product(weights.reshape(1, len(root)), updated)[0], updated


@summing_kernel
def _inverse_root(gram: Array) -> Array:
    """Return (I + gram)^(−1/2) by the coupled Newton–Schulz iteration (Higham 2008, chapter 6).

    Each step is scaled for the known lower bound of the spectrum, which also says when to stop.
    """
    order, square = len(gram), 0.0
    for row in range(order):
        for column in range(order):
            square += gram[row, column] ** 2
    largest = 1 + math.sqrt(square)
    root = np.empty((order, order))
    for row in range(order):
        for column in range(order):
            root[row, column] = (gram[row, column] + (row == column)) / largest
    lowest, step = 1 / math.sqrt(largest), root.copy()
    inverse, last = step, False
    for turn in range(64):
        if turn:
            step = _product(inverse, root)
        scale, last = math.sqrt(3 / (1 + lowest + lowest**2)), lowest > 1 - 1e-8
        finish = 1 / math.sqrt(largest) if last else 1.0
        for row in range(order):
            for column in range(order):
                step[row, column] *= -0.5 * scale**3 * finish
            step[row, row] += 1.5 * scale * finish
        inverse = _product(step, inverse) if turn else step
        if last:
            break
        root, lowest = _product(root, step), scale * lowest * (3 - (scale * lowest) ** 2) / 2
    return inverse


@summing_kernel
def symmetric_transform(ensemble: Array, observed: Array, innovation: Array) -> Array:
    """Return the ETKF's members, mean + (A⁻¹ S d)ᵀ X + √(N − 1) A^(−1/2) X."""
    count = len(ensemble)
    transform = _inverse_root(_product(observed, _transposed(observed)))
    weights = _product(observed, innovation.reshape(innovation.size, 1))
    weights = _product(transform, _product(transform, weights))
    scale = 1 / math.sqrt(count - 1)
    for row in range(count):
        for column in range(count):
            change = transform[row, column] - (row == column)
            transform[row, column] = change + scale * weights[column, 0]
    return _added(_product(transform, _anomalies(ensemble)), 1.0, ensemble)


@summing_kernel
def gain_members(ensemble: Array, observed: Array, innovations: Array) -> Array:
    """Return each member plus `gain_increments` for its own row of `innovations`."""
    increments = gain_increments(_anomalies(ensemble), observed, innovations)
    return _added(increments, 1 / math.sqrt(len(ensemble) - 1), ensemble)


@summing_kernel
def _anomalies(ensemble: Array) -> Array:
    count, size = ensemble.shape
    mean, anomalies = np.zeros(size), np.empty((count, size))
    for row in range(count):
        for column in range(size):
            mean[column] += ensemble[row, column]
    for column in range(size):
        mean[column] /= count
    for row in range(count):
        for column in range(size):
            anomalies[row, column] = ensemble[row, column] - mean[column]
    return anomalies


@summing_kernel
def _added(increments: Array, scale: float, ensemble: Array) -> Array:
    """Return ensemble + scale × increments, in the memory of `increments`."""
    for row in range(len(ensemble)):
        for column in range(ensemble.shape[1]):
            increments[row, column] = ensemble[row, column] + scale * increments[row, column]
    return increments
