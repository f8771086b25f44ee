"""Compiled tendencies of the Lorenz models, and a Runge–Kutta loop over them.

States are transposed to (variables, members), so that every inner loop runs across members and
uses vector instructions.
"""

from collections.abc import Callable

import numpy as np

from ..utility.arrays import Array
from ..utility.compiled import inlined, kernel

__all__ = ["lorenz63_steps", "lorenz63_tendency", "lorenz96_steps", "lorenz96_tendency"]


@kernel
def lorenz63_tendency(states: Array, parameters: Array, slopes: Array) -> None:
    """Fill `slopes`, for parameters (sigma, rho, beta)."""
    sigma, rho, beta = parameters[0], parameters[1], parameters[2]
    for member in range(states.shape[1]):
        x, y, z = states[0, member], states[1, member], states[2, member]
        slopes[0, member] = sigma * (y - x)
        slopes[1, member] = x * (rho - z) - y
        slopes[2, member] = x * y - beta * z


@kernel
def lorenz96_tendency(states: Array, parameters: Array, slopes: Array) -> None:
    """Fill `slopes`, for parameters (forcing,)."""
    size, members = states.shape
    forcing = parameters[0]
    for here in range(size):
        ahead, behind, further = (here + 1) % size, (here - 1) % size, (here - 2) % size
        for member in range(members):
            advection = (states[ahead, member] - states[further, member]) * states[behind, member]
            slopes[here, member] = advection - states[here, member] + forcing


@inlined
def _runge_kutta(
    tendency: Callable[[Array, Array, Array], None],
    states: Array,
    parameters: Array,
    tableau: Array,
    dt: float,
    count: int,
    remainder: float,
) -> None:
    """Overwrite rows of `states` by `count` steps of `dt`, then any `remainder`."""
    members, size = states.shape
    stages = len(tableau)
    point, slopes = np.empty((size, members)), np.empty((stages, size, members))
    moving, flat_slopes = point.reshape(-1), slopes.reshape(stages, -1)
    origin = np.empty(moving.size)
    for member in range(members):
        for variable in range(size):
            point[variable, member] = states[member, variable]
    for number in range(count + (remainder > 0)):
        length = dt if number < count else remainder
        for index in range(moving.size):
            origin[index] = moving[index]
        for stage in range(stages):
            tendency(point, parameters, slopes[stage])
            for index in range(moving.size):
                moving[index] = origin[index]
            for earlier in range(stage + 1):
                weight = tableau[stage, earlier] * length
                if weight:
                    for index in range(moving.size):
                        moving[index] += weight * flat_slopes[earlier, index]
    for member in range(members):
        for variable in range(size):
            states[member, variable] = point[variable, member]


@kernel
def lorenz63_steps(
    states: Array, parameters: Array, tableau: Array, dt: float, count: int, remainder: float
) -> None:
    """Advance Lorenz-63 states in place."""
    _runge_kutta(lorenz63_tendency, states, parameters, tableau, dt, count, remainder)


@kernel
def lorenz96_steps(
    states: Array, parameters: Array, tableau: Array, dt: float, count: int, remainder: float
) -> None:
    """Advance Lorenz-96 states in place."""
    _runge_kutta(lorenz96_tendency, states, parameters, tableau, dt, count, remainder)
