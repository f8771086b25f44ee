"""Many small ETKF analyses at once, one in each vector lane.

A domain needs only A⁻¹b and A^(−1/2)x for its few entries x, where A = I + Σⱼ ρⱼ sⱼ sⱼᵀ. So A is
reduced to a tridiagonal T by Householder reflections, and T^(−1/2) is the quadrature
Σₖ cₖ (T + tₖ²)⁻¹ of Hale, Higham and Trefethen (2008, method 3), exact to rounding. Unlike an
eigensolver this has no branches, so every inner loop runs across domains.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from ...utility.arrays import Array, Indices
from ...utility.compiled import summing_kernel
from ...utility.gram_kernels import WELL_CONDITIONED

__all__ = ["transform_domains"]

_LANES = 64
_MOST_MEMBERS = 128  # Beyond these, one factorisation for each domain is faster.
_MOST_ENTRIES = 256


def transform_domains(
    ensemble: Array, by_value: Array, starts: Indices, entries: Indices, weights: Any
) -> Indices:
    """Analyse domains in place, and return those that are too large or ill-conditioned for this.

    Row j of `by_value` is sⱼ followed by the whitened innovation dⱼ.
    """
    rows = weights.indptr, weights.indices, weights.data
    bound = WELL_CONDITIONED if len(ensemble) <= _MOST_MEMBERS else 0.0
    chosen, left, largest = _sort_domains(by_value, starts, *rows, bound)
    if len(chosen):
        shifts, shares = _quadrature(math.ceil(math.log2(1 + largest) + 0.01))
        _transform(ensemble, by_value, chosen, starts, entries, *rows, shifts, shares)
    return left


@cache
def _quadrature(exponent: int) -> tuple[Array, Array]:
    """Return tₖ² and cₖ for a spectrum within [1, κ], where κ = 2^exponent.

    x^(−1/2) = (2/π) ∫ dt / (t² + x), by the midpoint rule in u, where t = sc(u | 1 − 1/κ). The
    upper half of the nodes follows from the symmetry t → √κ / t, which keeps them accurate.
    """
    from scipy.special import ellipj, ellipk

    condition = 2.0**exponent
    half = math.ceil(0.95 * (math.log(condition) + 3))
    step = ellipk(1 - 1 / condition) / (2 * half)
    sine, cosine, delta, _ = ellipj(step * (np.arange(half) + 0.5), 1 - 1 / condition)
    shifts, shares = (sine / cosine) ** 2, 2 / math.pi * step * delta / cosine**2
    mirrored = shares * math.sqrt(condition) / shifts
    return np.append(shifts, condition / shifts), np.append(shares, mirrored)


@summing_kernel
def _sort_domains(
    by_value: Array,
    starts: Indices,
    pointers: Indices,
    columns: Indices,
    weights: Array,
    bound: float,
) -> tuple[Indices, Indices, float]:
    """Return the small domains with 0 < tr(A − I) < bound, the others, and the largest such trace.

    A domain that nothing reaches is in neither.
    """
    squares, total = np.zeros(len(by_value)), starts.size - 1
    order, chosen, left, largest = np.empty(total, np.intp), 0, total, 0.0
    for domain in range(total):
        trace = 0.0
        for at in range(pointers[domain], pointers[domain + 1]):
            column = columns[at]
            if squares[column] == 0:
                square = 0.0
                for member in range(by_value.shape[1] - 1):
                    square += by_value[column, member] ** 2
                squares[column] = square
            trace += weights[at] * squares[column]
        if 0 < trace < bound and starts[domain + 1] - starts[domain] <= _MOST_ENTRIES:
            order[chosen] = domain
            chosen, largest = chosen + 1, max(largest, trace)
        elif trace != 0:
            left -= 1
            order[left] = domain
    return order[:chosen], order[left:], largest


@summing_kernel
def _gram(
    by_value: Array,
    domains: Indices,
    pointers: Indices,
    columns: Indices,
    weights: Array,
    slots: Indices,
    lanes: int,
) -> Array:
    """Return the rows of the lower triangle of A − I, then b = Σⱼ ρⱼ dⱼ sⱼ, a column a domain.

    Neighbouring domains see much the same observations, so this is one matrix product.
    """
    members, count, most = by_value.shape[1] - 1, 0, 0
    for domain in domains:
        most += pointers[domain + 1] - pointers[domain]
    seen = np.empty(most, np.intp)
    for domain in domains:
        for at in range(pointers[domain], pointers[domain + 1]):
            if slots[columns[at]] == 0:
                seen[count] = columns[at]
                count += 1
                slots[columns[at]] = count
    tapers = np.zeros((count, lanes))
    for lane in range(domains.size):
        for at in range(pointers[domains[lane]], pointers[domains[lane] + 1]):
            tapers[slots[columns[at]] - 1, lane] = weights[at]
    values = np.empty((members + 1, count))
    for slot in range(count):
        slots[seen[slot]] = 0
        for member in range(members + 1):
            values[member, slot] = by_value[seen[slot], member]
    products = np.empty((members * (members + 3) // 2, count))
    for row in range(members + 1):
        for column in range(min(row + 1, members)):
            target = row * (row + 1) // 2 + column
            for slot in range(count):
                products[target, slot] = values[row, slot] * values[column, slot]
    return np.dot(products, tapers)  # type: ignore[no-any-return]


@summing_kernel
def _tridiagonalise(packed: Array, diagonal: Array, below: Array, work: Array) -> None:
    """Reduce each lane's matrix from its last row up; row r keeps its reflection I − vvᵀ."""
    size, lanes = diagonal.shape
    total = np.empty(lanes)
    for last in range(size - 1, 0, -1):
        vector = packed[last * (last + 1) // 2 :]
        for lane in range(lanes):
            total[lane] = 0.0
        for row in range(last):
            for lane in range(lanes):
                total[lane] += vector[row, lane] ** 2
                work[row, lane] = 0.0
        for lane in range(lanes):
            length = math.copysign(math.sqrt(total[lane]), vector[last - 1, lane])
            diagonal[last, lane], below[last, lane] = vector[last, lane], -length
            vector[last - 1, lane] += length
            square = length * vector[last - 1, lane]
            total[lane] = 1 / math.sqrt(square) if square > 1e-280 else 0.0
        for row in range(last):
            for lane in range(lanes):
                vector[row, lane] *= total[lane]
        for row in range(last):  # work = A v
            first = row * (row + 1) // 2
            for lane in range(lanes):
                total[lane] = packed[first + row, lane] * vector[row, lane]
            for column in range(row):
                for lane in range(lanes):
                    entry = packed[first + column, lane]
                    total[lane] += entry * vector[column, lane]
                    work[column, lane] += entry * vector[row, lane]
            for lane in range(lanes):
                work[row, lane] += total[lane]
        for lane in range(lanes):
            total[lane] = 0.0
        for row in range(last):
            for lane in range(lanes):
                total[lane] += 0.5 * vector[row, lane] * work[row, lane]
        for row in range(last):
            for lane in range(lanes):
                work[row, lane] -= total[lane] * vector[row, lane]
            first = row * (row + 1) // 2
            for column in range(row + 1):
                for lane in range(lanes):
                    packed[first + column, lane] -= (
                        vector[row, lane] * work[column, lane]
                        + work[row, lane] * vector[column, lane]
                    )
    for lane in range(lanes):
        diagonal[0, lane] = packed[0, lane]


@summing_kernel
def _reflect(packed: Array, values: Array, back: np.bool_) -> None:
    """Carry each lane's vector into the basis in which its matrix is tridiagonal, or back."""
    size, lanes = values.shape
    total = np.empty(lanes)
    for turn in range(1, size):
        last = turn if back else size - turn
        first = last * (last + 1) // 2
        for lane in range(lanes):
            total[lane] = 0.0
        for row in range(last):
            for lane in range(lanes):
                total[lane] += packed[first + row, lane] * values[row, lane]
        for row in range(last):
            for lane in range(lanes):
                values[row, lane] -= total[lane] * packed[first + row, lane]


@summing_kernel
def _resolve(diagonal: Array, below: Array, shifts: Array, shares: Array, values: Array) -> Array:
    """Return Σₖ sharesₖ (I + T + shiftsₖ)⁻¹ values, by Thomas's algorithm."""
    size, lanes = values.shape
    pivots, partial = np.empty((size, lanes)), np.empty((size, lanes))
    total, inverse, carried = np.zeros((size, lanes)), np.empty(lanes), np.empty(lanes)
    for node in range(shifts.size):
        shift, share = 1 + shifts[node], shares[node]
        for lane in range(lanes):
            inverse[lane] = carried[lane] = 0.0
        for row in range(size):
            for lane in range(lanes):
                link = below[row, lane]
                pivots[row, lane] = ratio = link * inverse[lane]
                inverse[lane] = 1 / (diagonal[row, lane] + shift - ratio * link)
                carried[lane] = (values[row, lane] - link * carried[lane]) * inverse[lane]
                partial[row, lane] = carried[lane]
        for lane in range(lanes):
            carried[lane] = 0.0
        for row in range(size - 1, -1, -1):
            for lane in range(lanes):
                solution = partial[row, lane] - carried[lane]
                total[row, lane] += share * solution
                carried[lane] = pivots[row, lane] * solution
    return total


@summing_kernel
def _transform(
    ensemble: Array,
    by_value: Array,
    chosen: Indices,
    starts: Indices,
    entries: Indices,
    pointers: Indices,
    columns: Indices,
    weights: Array,
    shifts: Array,
    shares: Array,
) -> None:
    members = len(ensemble)
    slots = np.zeros(len(by_value), np.intp)
    forth, back = np.bool_(False), np.bool_(True)  # Literals would each compile a kernel.
    for begin in range(0, chosen.size, _LANES):
        domains = chosen[begin : begin + _LANES]
        lanes = (domains.size + 15) // 16 * 16  # Whole passes of the unrolled vector loops.
        packed = _gram(by_value, domains, pointers, columns, weights, slots, lanes)
        diagonal, below = np.empty((members, lanes)), np.zeros((members, lanes))
        _tridiagonalise(packed, diagonal, below, np.empty((members, lanes)))
        pull = packed[members * (members + 1) // 2 :]
        _reflect(packed, pull, forth)
        pull = _resolve(diagonal, below, np.zeros(1), np.ones(1), pull)
        depth = 0
        for domain in domains:
            depth = max(depth, starts[domain + 1] - starts[domain])
        own = np.empty(domains.size, np.intp)
        for turn in range(depth):
            for lane in range(domains.size):
                place = starts[domains[lane]] + turn
                own[lane] = entries[place] if place < starts[domains[lane] + 1] else -1
            values, centre = np.zeros((members, lanes)), np.zeros(lanes)
            for member in range(members):
                for lane in range(domains.size):
                    if own[lane] >= 0:
                        values[member, lane] = ensemble[member, own[lane]]
                        centre[lane] += values[member, lane]
            for lane in range(lanes):
                centre[lane] /= members
            for member in range(members):
                for lane in range(lanes):
                    values[member, lane] -= centre[lane]
            _reflect(packed, values, forth)
            for member in range(members):
                for lane in range(lanes):
                    centre[lane] += (
                        values[member, lane] * pull[member, lane] / math.sqrt(members - 1)
                    )
            values = _resolve(diagonal, below, shifts, shares, values)
            _reflect(packed, values, back)
            for member in range(members):
                for lane in range(domains.size):
                    if own[lane] >= 0:
                        ensemble[member, own[lane]] = centre[lane] + values[member, lane]
