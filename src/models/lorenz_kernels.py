"""Compiled tendencies of the Lorenz models, their Jacobians, and Runge–Kutta loops over them.

States are transposed to (variables, members), so that every inner loop runs across members and
uses vector instructions. Parameters have the same layout, so each member may have its own.
"""

from collections.abc import Callable

import numpy as np

from ..utility.arrays import Array
from ..utility.compiled import inlined, kernel

__all__ = [
    "lorenz63_steps",
    "lorenz63_sweep",
    "lorenz63_tendency",
    "lorenz96_steps",
    "lorenz96_sweep",
    "lorenz96_tendency",
]

_GROUP = 128


@kernel
def lorenz63_tendency(states: Array, parameters: Array, slopes: Array) -> None:
    """Fill `slopes`, for parameters (sigma, rho, beta)."""
    for member in range(states.shape[1]):
        x, y, z = states[0, member], states[1, member], states[2, member]
        slopes[0, member] = parameters[0, member] * (y - x)
        slopes[1, member] = x * (parameters[1, member] - z) - y
        slopes[2, member] = x * y - parameters[2, member] * z


@kernel
def _lorenz63_product(
    state: Array, parameters: Array, vectors: Array, products: Array, transposed: bool
) -> None:
    sigma, rho, beta = parameters[0, 0], parameters[1, 0], parameters[2, 0]
    x, y, z = state[0], state[1], state[2]
    for row in range(vectors.shape[1]):
        u, v, w = vectors[0, row], vectors[1, row], vectors[2, row]
        if transposed:
            products[0, row] = (rho - z) * v + y * w - sigma * u
            products[1, row] = sigma * u - v + x * w
            products[2, row] = -x * v - beta * w
        else:
            products[0, row] = sigma * (v - u)
            products[1, row] = (rho - z) * u - v - x * w
            products[2, row] = y * u + x * v - beta * w


@kernel
def lorenz96_tendency(states: Array, parameters: Array, slopes: Array) -> None:
    """Fill `slopes`, for parameters (forcing,)."""
    size, members = states.shape
    inside, forcing = max(size - 3, 0), parameters[0, 0]
    for member in range(members):
        inside = inside if parameters[0, member] == forcing else 0
    # With one forcing, all but the ends of the ring are one long loop.
    ring, inner, gap = states.reshape(-1), slopes.reshape(-1), np.uintp(members)
    for back in range(np.uintp(inside * members)):
        middle = back + gap + gap
        advection = (ring[middle + gap] - ring[back]) * ring[back + gap]
        inner[middle] = advection - ring[middle] + forcing
    for turn in range(size - inside):
        here = turn if turn < 2 else turn + inside
        ahead, behind, further = here + 1 - size, here - 1, here - 2  # Negative indices wrap.
        for member in range(members):
            advection = (states[ahead, member] - states[further, member]) * states[behind, member]
            slopes[here, member] = advection - states[here, member] + parameters[0, member]


@kernel
def _lorenz96_product(
    state: Array, parameters: Array, vectors: Array, products: Array, transposed: bool
) -> None:
    size, rows = vectors.shape
    for here in range(size):
        beyond, ahead, behind, further = here + 2 - size, here + 1 - size, here - 1, here - 2
        if transposed:
            first, second, third = behind, beyond, ahead
            a, b, c = state[further], -state[ahead], state[beyond] - state[behind]
        else:
            first, second, third = ahead, further, behind
            a, b, c = state[behind], -state[behind], state[ahead] - state[further]
        for row in range(rows):
            advection = a * vectors[first, row] + b * vectors[second, row] + c * vectors[third, row]
            products[here, row] = advection - vectors[here, row]


@inlined
def _runge_kutta(
    tendency: Callable[[Array, Array, Array], None],
    states: Array,
    parameters: Array,
    tableau: Array,
    dt: float,
    count: int,
    remainder: float,
    points: Array,
) -> None:
    """Overwrite rows of `states` by `count` steps of `dt`, then any `remainder`.

    `points` has no rows, or one for each stage, which receives the first member's point.
    """
    members, size = states.shape
    stages = len(tableau)
    point, slopes = np.empty((size, members)), np.empty((stages, size, members))
    moving, flat_slopes = point.reshape(-1), slopes.reshape(stages, -1)
    origin = np.empty(moving.size)
    own = np.empty((len(parameters), members))
    for member in range(members):
        for index in range(len(own)):
            own[index, member] = parameters[index, min(member, parameters.shape[1] - 1)]
        for variable in range(size):
            point[variable, member] = states[member, variable]
    for number in range(count + (remainder > 0)):
        length = dt if number < count else remainder
        for index in range(moving.size):
            origin[index] = moving[index]
        for stage in range(stages):
            if len(points):
                for variable in range(size):
                    points[number * stages + stage, variable] = point[variable, 0]
            tendency(point, own, slopes[stage])
            begun = False
            for earlier in range(stage + 1):
                weight = tableau[stage, earlier] * length
                if begun and weight:
                    for index in range(moving.size):
                        moving[index] += weight * flat_slopes[earlier, index]
                elif weight or (earlier == stage and not begun):
                    begun = True
                    for index in range(moving.size):
                        moving[index] = origin[index] + weight * flat_slopes[earlier, index]
    for member in range(members):
        for variable in range(size):
            states[member, variable] = point[variable, member]


@inlined
def _sweep(
    product: Callable[[Array, Array, Array, Array, bool], None],
    vectors: Array,
    parameters: Array,
    tableau: Array,
    dt: float,
    count: int,
    remainder: float,
    points: Array,
    backwards: bool,
) -> None:
    """Overwrite rows of `vectors` by the tangent-linear or, `backwards`, the adjoint forecast."""
    rows, size = vectors.shape
    stages, total = len(tableau), count + (remainder > 0)
    argument, products = np.empty((size, rows)), np.empty((stages, size, rows))
    moving, flat_products = argument.reshape(-1), products.reshape(stages, -1)
    origin = np.empty(moving.size)
    for row in range(rows):
        for variable in range(size):
            origin[variable * rows + row] = vectors[row, variable]
    for done in range(total):
        number = total - 1 - done if backwards else done
        length = dt if number < count else remainder
        for turn in range(stages):
            stage = stages - 1 - turn if backwards else turn
            share = tableau[stages - 1, stage] * length if backwards else 1.0
            for index in range(moving.size):
                moving[index] = share * origin[index]
            for other in range(stage + 1 if backwards else 0, stages if backwards else stage):
                weight = tableau[max(stage, other) - 1, min(stage, other)] * length
                if weight:
                    for index in range(moving.size):
                        moving[index] += weight * flat_products[other, index]
            point = points[number * stages + stage]
            product(point, parameters, argument, products[stage], backwards)
        for stage in range(stages):
            weight = 1.0 if backwards else tableau[stages - 1, stage] * length
            for index in range(moving.size):
                origin[index] += weight * flat_products[stage, index]
    for row in range(rows):
        for variable in range(size):
            vectors[row, variable] = origin[variable * rows + row]


@kernel
def lorenz63_steps(
    states: Array,
    parameters: Array,
    tableau: Array,
    dt: float,
    count: int,
    remainder: float,
    points: Array,
) -> None:
    """Advance Lorenz-63 states in place, in groups whose stages stay in the fastest cache."""
    for first in range(0, len(states), _GROUP):
        rows, own = (
            states[first : first + _GROUP],
            parameters[:, min(first, parameters.shape[1] - 1) :],
        )
        kept = points[: 0 if first else len(points)]
        _runge_kutta(lorenz63_tendency, rows, own, tableau, dt, count, remainder, kept)


@kernel
def lorenz63_sweep(
    vectors: Array,
    parameters: Array,
    tableau: Array,
    dt: float,
    count: int,
    remainder: float,
    points: Array,
    backwards: bool,
) -> None:
    """Apply the derivative of a Lorenz-63 forecast, or its transpose, in place."""
    _sweep(_lorenz63_product, vectors, parameters, tableau, dt, count, remainder, points, backwards)


@kernel
def lorenz96_steps(
    states: Array,
    parameters: Array,
    tableau: Array,
    dt: float,
    count: int,
    remainder: float,
    points: Array,
) -> None:
    """Advance Lorenz-96 states in place."""
    _runge_kutta(lorenz96_tendency, states, parameters, tableau, dt, count, remainder, points)


@kernel
def lorenz96_sweep(
    vectors: Array,
    parameters: Array,
    tableau: Array,
    dt: float,
    count: int,
    remainder: float,
    points: Array,
    backwards: bool,
) -> None:
    """Apply the derivative of a Lorenz-96 forecast, or its transpose, in place."""
    _sweep(_lorenz96_product, vectors, parameters, tableau, dt, count, remainder, points, backwards)
