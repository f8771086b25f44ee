"""The Jacobian of the centred shallow-water tendency, and its transpose.

Fields are laid out as in `shallow_water_kernels`. With a face's values η, m and n of the elevation
and the momenta across and along it, h = η + H and w = m/h, the fluxes change by

    δm,   2 w δm + (g h − w²) δη,   (n/h) (δm − w δη) + w δn.
"""

import numpy as np

from ...utility.arrays import Array
from ...utility.compiled import kernel
from .shallow_water_kernels import Basin

__all__ = ["add_adjoint", "add_tangent", "fill_ghosts", "fold_ghosts"]


@kernel
def fill_ghosts(basin: Basin, change: Array) -> None:
    """Give the ghosts their share of a change; prescribed ones have none."""
    for k in range(len(basin.copies)):
        ghost, cell = basin.copies[k, 0], basin.copies[k, 1]
        for field in range(3):
            change[field, ghost] = (basin.copies[k, 1 + field] if field else 1) * change[
                field, cell
            ]
    for ghost in basin.given:
        for field in range(3):
            change[field, ghost] = 0.0


@kernel
def fold_ghosts(basin: Basin, weight: Array) -> None:
    """Apply the transpose of `fill_ghosts`, which leaves zeros in the ghosts."""
    for k in range(len(basin.copies)):
        ghost, cell = basin.copies[k, 0], basin.copies[k, 1]
        for field in range(3):
            weight[field, cell] += (basin.copies[k, 1 + field] if field else 1) * weight[
                field, ghost
            ]
            weight[field, ghost] = 0.0
    for ghost in basin.given:
        for field in range(3):
            weight[field, ghost] = 0.0


@kernel
def _add_pull(basin: Basin, change: Array, dt: float, out: Array) -> None:
    """Add the damping at prescribed edges, which is its own transpose."""
    for k in range(len(basin.pull)):
        for field in range(3):
            out[field, basin.rim[k, 0]] -= dt * basin.pull[k] * change[field, basin.rim[k, 0]]


@kernel
def add_tangent(
    basin: Basin, state: Array, change: Array, dt: float, flux: Array, out: Array
) -> None:
    """Add Δt J δ to `out`. The ghosts of `state` and `change` are filled."""
    g, size = basin.gravity, state.shape[1]
    _add_pull(basin, change, dt, out)
    for axis in range(2):
        step, ratio = basin.width if axis else 1, dt / basin.spacing[axis]
        across, along = 1 + axis, 2 - axis
        depth, spin, lean = basin.bed[1 + axis], basin.bed[3 + axis], basin.bed[5 + axis]
        for left in range(size - step):
            right = np.uintp(left + step)
            h = (state[0, left] + state[0, right]) / 2 + depth[right]
            near, far, inverse = lean[right], 1 - lean[right], 1 / h
            speed = inverse * (near * state[across, left] + far * state[across, right])
            side = inverse * (near * state[along, left] + far * state[along, right])
            level = (change[0, left] + change[0, right]) / 2
            mass = near * change[across, left] + far * change[across, right]
            carried = near * change[along, left] + far * change[along, right]
            flux[0, right] = mass
            flux[1, right] = 2 * speed * mass + (g * h - speed * speed) * level
            flux[2, right] = side * (mass - speed * level) + speed * carried
        for number in range(size - 2 * step):
            i, j = np.uintp(number + step), np.uintp(number + 2 * step)
            force = flux[1, i] - flux[1, j] + g * change[0, i] * (depth[j] - depth[i])
            out[0, i] += ratio * (flux[0, i] - flux[0, j])
            out[across, i] += ratio * force + dt * spin[i] * change[along, i]
            out[along, i] += ratio * (flux[2, i] - flux[2, j])


@kernel
def add_adjoint(
    basin: Basin, state: Array, weight: Array, dt: float, flux: Array, out: Array
) -> None:
    """Add Δt Jᵀ s to `out`, ghosts included. The ghosts of `weight` are zero."""
    g, size = basin.gravity, state.shape[1]
    _add_pull(basin, weight, dt, out)
    for axis in range(2):
        step, ratio = basin.width if axis else 1, dt / basin.spacing[axis]
        across, along = 1 + axis, 2 - axis
        depth, spin, lean = basin.bed[1 + axis], basin.bed[3 + axis], basin.bed[5 + axis]
        for left in range(size - step):
            right = np.uintp(left + step)
            h = (state[0, left] + state[0, right]) / 2 + depth[right]
            near, far, inverse = lean[right], 1 - lean[right], 1 / h
            speed = inverse * (near * state[across, left] + far * state[across, right])
            side = inverse * (near * state[along, left] + far * state[along, right])
            mass = weight[0, right] - weight[0, left]
            push = weight[across, right] - weight[across, left]
            carried = weight[along, right] - weight[along, left]
            flux[0, right] = (g * h - speed * speed) * push - side * speed * carried
            flux[1, right] = mass + 2 * speed * push + side * carried
            flux[2, right] = speed * carried
        for number in range(size - 2 * step):
            i, j = np.uintp(number + step), np.uintp(number + 2 * step)
            slope = g * (depth[j] - depth[i]) * weight[across, i]
            out[0, i] += ratio * ((flux[0, i] + flux[0, j]) / 2 + slope)
            behind, ahead = ratio * (1 - lean[i]), ratio * lean[j]
            turn = dt * spin[i] * weight[across, i]
            out[across, i] += behind * flux[1, i] + ahead * flux[1, j]
            out[along, i] += behind * flux[2, i] + ahead * flux[2, j] + turn
