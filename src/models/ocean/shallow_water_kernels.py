"""The compiled finite-volume schemes of the shallow-water model.

Every field is one flat array over the grid and two rings of ghost cells, so a neighbour is 1 away
in x and a row's `width` away in y, and one loop without branches serves both directions. What such
a loop leaves in the ghost cells is overwritten before it is read. Constants are cast to the
fields' type, so that the same code runs in single precision.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...utility.arrays import Array, Indices
from ...utility.compiled import inlined, kernel

__all__ = [
    "MOST_SUB_STEPS",
    "SCHEMES",
    "Basin",
    "add_rates",
    "advance",
    "combine",
    "drift",
    "prepare",
    "work_arrays",
]

Reals = NDArray[Any]

SCHEMES = ("centred", "lax_friedrichs", "central_upwind")
CENTRED, LAX_FRIEDRICHS, CENTRAL_UPWIND = range(3)
MOST_SUB_STEPS = 10_000


class Basin(NamedTuple):
    """All that the kernels know of a model. Pairs are in the order (x, y)."""

    scheme: int
    width: int
    spacing: tuple[float, float]
    wraps: tuple[bool, bool]
    gravity: float
    limiter: float
    courant: float
    turning: float  # A rate that keeps f Δt small.
    bed: Reals  # Rows: the cells' depth; then pairs of faces' depth, ±f and faces' lean.
    copies: Indices  # For each ghost that copies a cell: its index, the cell's, two signs.
    given: Indices  # The ghosts whose values are prescribed.
    rim: Indices  # For each cell that is drawn towards such ghosts: its index, the step outwards.
    pull: Array  # The rate at which it is.


def work_arrays(basin: Basin) -> tuple[Reals, Reals]:
    """Return room for the state, its velocities and its stages, and for a band of fluxes."""
    band = max(16, 4096 // basin.width) * basin.width
    fields = np.empty((5 if basin.scheme == CENTRED else 3, 3, basin.bed.shape[1]), basin.bed.dtype)
    return fields, np.empty((6, band + 2 * basin.width), basin.bed.dtype)


@inlined
def _larger(first: Any, second: Any) -> Any:
    return first if first > second else second


@inlined
def _smaller(first: Any, second: Any) -> Any:
    return first if first < second else second


@kernel
def _minmod(behind: Any, ahead: Any, share: Any, zero: Any) -> Any:
    """Return the smallest of the two and `share` times their sum; 0 if their signs differ."""
    low, high = _smaller(_larger(behind, ahead), zero), _larger(_smaller(behind, ahead), zero)
    return _smaller(_larger(share * (behind + ahead), low), high)


# A flux kernel fills `flux` for the faces between the cells `first + i - step` and `first + i`.
# `across` is the momentum or velocity through the face, and `along` the other one. The pressure
# term g(η²/2 + ηH) leaves out gH²/2, which the bed's slope cancels exactly.


@kernel
def _centred_fluxes(
    eta: Reals, across: Reals, along: Reals, depth: Reals, lean: Reals, g: Any, span: Any,
    flux: Reals,
) -> None:  # fmt: skip
    """Momenta are averaged with a lean to the shallower cell, so that slopes add no energy."""
    first, step, count = span
    half = eta.dtype.type(0.5)
    for face in range(count):
        i, right, left = np.uintp(face), np.uintp(first + face), np.uintp(first + face - step)
        level = half * (eta[left] + eta[right])
        mass = across[right] + lean[right] * (across[left] - across[right])
        speed = mass / (level + depth[right])
        flux[0, i] = mass
        flux[1, i] = mass * speed + g * level * (half * level + depth[right])
        flux[2, i] = speed * (along[right] + lean[right] * (along[left] - along[right]))


@kernel
def _lax_friedrichs_fluxes(
    eta: Reals, across: Reals, along: Reals, depth: Reals, g: Any, span: Any, flux: Reals
) -> None:
    first, step, count = span
    zero, half = eta.dtype.type(0), eta.dtype.type(0.5)
    for face in range(count):
        i, right, left = np.uintp(face), np.uintp(first + face), np.uintp(first + face - step)
        bed, eta_l, eta_r, u_l, u_r = (
            depth[right],
            eta[left],
            eta[right],
            across[left],
            across[right],
        )
        h_l, h_r = _larger(eta_l + bed, zero), _larger(eta_r + bed, zero)
        speed = _larger(abs(u_l) + math.sqrt(g * h_l), abs(u_r) + math.sqrt(g * h_r))
        from_l, from_r = h_l * (u_l + speed), h_r * (u_r - speed)
        pressure = g * (eta_l * (half * eta_l + bed) + eta_r * (half * eta_r + bed))
        flux[0, i] = half * (h_l * u_l + h_r * u_r - speed * (eta_r - eta_l))
        flux[1, i] = half * (from_l * u_l + from_r * u_r + pressure)
        flux[2, i] = half * (from_l * along[left] + from_r * along[right])


@kernel
def _central_upwind_fluxes(
    eta: Reals, across: Reals, along: Reals, depth: Reals, spin: Reals, constants: Any, span: Any,
    flux: Reals,
) -> None:  # fmt: skip
    first, step, count = span
    g, limit, tilt = constants
    real = eta.dtype.type
    zero, half, tiny, share = real(0), real(0.5), real(1e-30), real(0.25) / limit
    # Rows 3 to 5 of `flux` get the changes from each cell's centre to its far face. Only the
    # departure of the surface from its geostrophic tilt is limited.
    for number in range(count + step):
        i, cell = np.uintp(number), first + number
        a, b, c = np.uintp(cell - 2 * step), np.uintp(cell - step), np.uintp(cell)
        turn = spin[b] * along[b]
        behind = eta[b] - eta[a] - tilt * (spin[a] * along[a] + turn)
        ahead = eta[c] - eta[b] - tilt * (turn + spin[c] * along[c])
        flux[3, i] = tilt * turn + limit * _minmod(behind, ahead, share, zero)
        flux[4, i] = limit * _minmod(across[b] - across[a], across[c] - across[b], share, zero)
        flux[5, i] = limit * _minmod(along[b] - along[a], along[c] - along[b], share, zero)
    for face in range(count):
        i, j = np.uintp(face), np.uintp(face + step)
        b, c = np.uintp(first + face - step), np.uintp(first + face)
        eta_l, eta_r = eta[b] + flux[3, i], eta[c] - flux[3, j]
        u_l, u_r = across[b] + flux[4, i], across[c] - flux[4, j]
        v_l, v_r = along[b] + flux[5, i], along[c] - flux[5, j]
        bed = depth[c]
        h_l, h_r = _larger(eta_l + bed, tiny), _larger(eta_r + bed, tiny)
        wave_l, wave_r = math.sqrt(g * h_l), math.sqrt(g * h_r)
        onward = _larger(_larger(u_l + wave_l, u_r + wave_r), zero)
        back = _smaller(_smaller(u_l - wave_l, u_r - wave_r), zero)
        hu_l, hu_r = h_l * u_l, h_r * u_r
        push_l = hu_l * u_l + g * eta_l * (half * eta_l + bed)
        push_r = hu_r * u_r + g * eta_r * (half * eta_r + bed)
        scale, both = real(1) / (onward - back), onward * back
        mass = scale * (onward * hu_l - back * hu_r + both * (eta_r - eta_l))
        flux[0, i] = mass
        flux[1, i] = scale * (onward * push_l - back * push_r + both * (hu_r - hu_l))
        flux[2, i] = mass * (v_l if mass > zero else v_r)


@kernel
def _apply_fluxes(
    flux: Reals, eta: Reals, along: Reals, depth: Reals, spin: Reals, constants: Any, span: Any,
    is_velocity: bool, new_eta: Reals, new_across: Reals, new_along: Reals,
) -> None:  # fmt: skip
    """Add one direction's flux differences, and its bed-slope and Coriolis forces."""
    first, step, count = span
    g, dt, ratio = constants
    half, one = eta.dtype.type(0.5), eta.dtype.type(1)
    for face in range(count - step):
        i, j, cell = np.uintp(face), np.uintp(face + step), np.uintp(first + face)
        new_eta[cell] += ratio * (flux[0, i] - flux[0, j])
        new_along[cell] += ratio * (flux[2, i] - flux[2, j])
    for face in range(count - step):
        i, j, cell = np.uintp(face), np.uintp(face + step), np.uintp(first + face)
        behind, ahead = depth[cell], depth[np.uintp(first + face + step)]
        # The mean depth of the two faces keeps a jet balanced over a sloping bed too.
        column = eta[cell] + half * (behind + ahead) if is_velocity else one
        force = flux[1, i] - flux[1, j] + g * eta[cell] * (ahead - behind)
        new_across[cell] += ratio * force + dt * spin[cell] * along[cell] * column


@kernel
def add_rates(basin: Basin, state: Reals, flow: Reals, dt: float, flux: Reals, out: Reals) -> None:
    """Add `dt` times the tendency of a prepared `state` to `out`, in bands that stay in cache."""
    real, width = state.dtype.type, basin.width
    g, eta, band = real(basin.gravity), state[0], flux.shape[1] - 2 * width
    stop, is_velocity = len(eta) - 2 * width, basin.scheme != CENTRED
    carried = flow if is_velocity else state
    for k in range(len(basin.pull)):
        cell, outwards = basin.rim[k, 0], basin.rim[k, 1]
        for field in range(3):
            wanted = 2 * state[field, cell + outwards] - state[field, cell + 2 * outwards]
            out[field, cell] += dt * basin.pull[k] * (wanted - state[field, cell])
    for first in range(2 * width, stop, band):
        for axis in range(2):
            step, spacing = width if axis else 1, basin.spacing[axis]
            span = (first, step, min(band, stop - first) + step)
            across, along = carried[1 + axis], carried[2 - axis]
            depth, spin = basin.bed[1 + axis], basin.bed[3 + axis]
            if basin.scheme == CENTRED:
                _centred_fluxes(eta, across, along, depth, basin.bed[5 + axis], g, span, flux)
            elif basin.scheme == LAX_FRIEDRICHS:
                _lax_friedrichs_fluxes(eta, across, along, depth, g, span, flux)
            else:
                constants = (g, real(basin.limiter / 2), real(spacing / (2 * basin.gravity)))
                _central_upwind_fluxes(eta, across, along, depth, spin, constants, span, flux)
            _apply_fluxes(
                flux, eta, along, depth, spin, (g, real(dt), real(dt / spacing)), span,
                is_velocity, out[0], out[1 + axis], out[2 - axis],
            )  # fmt: skip


@kernel
def prepare(
    basin: Basin, state: Reals, edges: Array, share: float, flow: Reals, measure: bool
) -> float:
    """Fill the ghosts, `share` of the way from `edges[0]` to `edges[1]`, and the velocities.

    With `measure`, return the longest stable step, or 0 if a cell is dry or not finite.
    """
    for k in range(len(basin.copies)):
        ghost, cell = basin.copies[k, 0], basin.copies[k, 1]
        state[0, ghost] = state[0, cell]
        state[1, ghost] = basin.copies[k, 2] * state[1, cell]
        state[2, ghost] = basin.copies[k, 3] * state[2, cell]
    for field in range(3):
        for k in range(len(basin.given)):
            before, after = edges[0, field, k], edges[1, field, k]
            state[field, basin.given[k]] = before + share * (after - before)
    if basin.scheme == CENTRED and not measure:
        return 0.0
    real, width = state.dtype.type, basin.width
    eta, depth, u, v, peak = state[0], basin.bed[0], flow[1], flow[2], flow[0]
    for i in range(len(eta)):
        inverse = real(1) / (eta[i] + depth[i])
        u[i], v[i] = inverse * state[1, i], inverse * state[2, i]
    if not measure:
        return 0.0
    g, east, north = real(basin.gravity), real(1 / basin.spacing[0]), real(1 / basin.spacing[1])
    endless, rate = real(np.inf), 0.0
    for i in range(width):
        peak[i] = 0
    for row in range(0, len(eta), width):
        for i in range(width):
            cell = np.uintp(row + i)
            wave = math.sqrt(g * (eta[cell] + depth[cell]))
            here = east * (abs(u[cell]) + wave) + north * (abs(v[cell]) + wave)
            peak[i] = _larger(peak[i], _smaller(here, endless))  # NaN becomes infinity.
    for i in range(width):
        rate = max(rate, peak[i])
    return basin.courant / (rate + basin.turning)


@kernel
def _copy(source: Reals, target: Reals) -> None:
    for field in range(3):
        for i in range(source.shape[1]):
            target[field, i] = source[field, i]


@kernel
def combine(state: Reals, first: Reals, second: Reals, third: Reals, share: float) -> None:
    """Add `share` times (y₁ − y) + 2 (y₂ − y) + (y₃ − y) to the state y."""
    factor = state.dtype.type(share)
    for field in range(3):
        for i in range(state.shape[1]):
            old = state[field, i]
            middle = second[field, i] - old
            change = (first[field, i] - old) + (middle + middle) + (third[field, i] - old)
            state[field, i] = old + factor * change


@kernel
def drift(basin: Basin, flow: Reals, places: Array, slopes: Array, dt: float, last: bool) -> None:
    """Take the first or last half of a Heun step for drifters at `places`: all x, then all y.

    Velocities are bilinear between cell centres. Positions are not wrapped round periodic axes,
    so that their mean over an ensemble has a meaning; other edges stop them.
    """
    width = basin.width
    cells = (width - 4, flow.shape[1] // width - 4)
    count = len(places) // 2
    for k in range(count):
        corner, east, north = 0, 0.0, 0.0
        for axis in range(2):
            place = places[axis * count + k] / basin.spacing[axis]
            place = place % cells[axis] if basin.wraps[axis] else place
            place = _smaller(_larger(place, 0.0), 1.0 * cells[axis]) + 1.5
            corner += int(place) * (width if axis else 1)
            east, north = north, place - int(place)
        for axis in range(2):
            field = flow[1 + axis]
            below = (1 - east) * field[corner] + east * field[corner + 1]
            above = (1 - east) * field[corner + width] + east * field[corner + width + 1]
            speed = (1 - north) * below + north * above
            entry = axis * count + k
            place = places[entry] + (dt / 2 * (speed - slopes[entry]) if last else dt * speed)
            if last and not basin.wraps[axis]:
                place = min(max(place, 0.0), cells[axis] * basin.spacing[axis])
            places[entry], slopes[entry] = place, speed


@kernel
def advance(
    basin: Basin, rows: Array, lengths: Array, edges: Array, fields: Reals, flux: Reals,
    slopes: Array,
) -> float:  # fmt: skip
    """Carry each of `rows` through steps of these `lengths`, each in CFL sub-steps, in place.

    `edges` holds the prescribed ghosts at the start and after each step. Return −1 or, if a member
    fails, the time it had run; its state is then left in `fields[0]`.

    Each stage is yₖ = y + cₖ Δt f(yₖ₋₁). Heun's method ends with y + (y₁ − y)/2 + Δt f(y₁)/2, and
    classical Runge–Kutta, for the centred scheme, with `combine` of share ⅓ plus Δt f(y₃)/6.
    """
    state, flow, width = fields[0], fields[1], basin.width
    nx, ny = width - 4, state.shape[1] // width - 4
    stages, share, weight = (3, 1 / 3, 1 / 6) if basin.scheme == CENTRED else (1, 1 / 8, 1 / 2)
    yes, no = width > 0, width < 0  # A literal would compile a kernel once for each value.
    for member in range(len(rows)):
        row = rows[member]
        for line in range(3 * ny):
            inside, cells = state[line // ny, (line % ny + 2) * width + 2 :], row[line * nx :]
            for i in range(nx):
                inside[i] = cells[i]
        places, elapsed = row[3 * ny * nx :], 0.0
        longest = prepare(basin, state, edges[0:2], 0.0, flow, yes)
        for number in range(len(lengths)):
            ends, length = edges[number : number + 2], lengths[number]
            left = length
            while left > 0:
                if not longest * MOST_SUB_STEPS > length:
                    return elapsed
                dt, source = left / math.ceil(left / longest), state
                drift(basin, flow, places, slopes, dt, no)
                for stage in range(stages):
                    reach, target = dt if stage == stages - 1 else dt / 2, fields[2 + stage]
                    _copy(state, target)
                    add_rates(basin, source, flow, reach, flux, target)
                    prepare(basin, target, ends, 1 - (left - reach) / length, flow, no)
                    source = target
                combine(state, fields[2], fields[2 + stages // 2], source, share)
                add_rates(basin, source, flow, weight * dt, flux, state)
                left, elapsed = left - dt, elapsed + dt
                longest = prepare(basin, state, ends, 1 - left / length, flow, yes)
                drift(basin, flow, places, slopes, dt, yes)
        if not longest > 0:
            return elapsed
        for line in range(3 * ny):
            inside, cells = state[line // ny, (line % ny + 2) * width + 2 :], row[line * nx :]
            for i in range(nx):
                cells[i] = inside[i]
    return -1.0
