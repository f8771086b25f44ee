"""The exact derivative of a forecast by the centred shallow-water scheme, drifters included."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...utility.arrays import Array
from ..linearisation import Linearisation
from ..stepping import steps
from . import shallow_water_kernels as kernels
from .centred_kernels import add_adjoint, add_tangent, fill_ghosts, fold_ghosts

if TYPE_CHECKING:
    from .shallow_water import ShallowWater

__all__ = ["CentredRecord"]

_REACHES = (0.5, 0.5, 1.0)


class _Velocities:
    """The derivative of the drifters' velocities, (2, drifters), in the fields and positions."""

    def __init__(self, basin: kernels.Basin, state: Array, places: Array) -> None:
        width, spacing = basin.width, np.array(basin.spacing)[:, None]
        cells = np.array([[width - 4], [state.shape[1] // width - 4]])
        scaled = places.reshape(2, -1) / spacing
        scaled = np.where(np.array(basin.wraps)[:, None], scaled % cells, scaled)
        inside = scaled.clip(0, cells)
        (east, north), (column, row) = np.modf(inside + 1.5)
        self._cells = (column + width * row + np.c_[[0, 1, width, width + 1]]).astype(np.intp)
        depth = state[0, self._cells] + basin.bed[0, self._cells]
        self._flow = state[1:, self._cells] / depth
        west, south = 1 - east, 1 - north
        self._weights = np.array([west * south, east * south, west * north, east * north]) / depth
        slopes = np.array([[-south, south, -north, north], [-west, -east, west, east]])
        self._shear = np.einsum("vck,ack->vak", self._flow, slopes) * (inside == scaled) / spacing

    def tangent(self, change: Array, moves: Array) -> Array:
        corners = change[1:, self._cells] - self._flow * change[0, self._cells]
        return np.asarray((self._weights * corners).sum(axis=1) + (self._shear * moves).sum(axis=1))

    def adjoint(self, weights: Array, out: Array) -> Array:
        """Add the fields' part to `out`, and return that of the positions."""
        corners = self._weights * weights[:, None]
        for field, part in enumerate([-(self._flow * corners).sum(axis=0), *corners]):
            np.add.at(out[field], self._cells, part)
        return np.asarray((self._shear * weights[:, None]).sum(axis=0))


class _SubStep(NamedTuple):
    dt: float
    stages: Array  # The four states at which the tendency was taken.
    drift: tuple[_Velocities, _Velocities, Array] | None  # Heun's two stages; who is not aground.


class CentredRecord(Linearisation):
    """Every Runge–Kutta stage of one forecast.

    The sub-steps divide a step into a whole number of parts, so their lengths do not change with a
    small change of the state and need no derivative.
    """

    def __init__(self, model: "ShallowWater", state: Array, start: float, stop: float) -> None:
        self._model, self._basin = model, model._basin
        self._sub_steps: list[_SubStep] = []
        basin, (current, moves) = self._basin, self._padded(state)
        places, slopes = moves.ravel(), np.zeros(moves.size)
        (flow, *_), flux = kernels.work_arrays(basin)
        for time, length in steps(start, stop, model.dt):
            edges, left = model._edges_at([time, time + length]), length
            longest = kernels.prepare(basin, current, edges, 0.0, flow, True)
            while left > 0 and longest * kernels.MOST_SUB_STEPS > length:
                dt, stages = left / math.ceil(left / longest), np.stack([current] * 4)
                released = places.copy()
                kernels.drift(basin, flow, places, slopes, dt, False)
                for source, target, reach in zip(stages, stages[1:], _REACHES, strict=False):
                    kernels.add_rates(basin, source, flow, reach * dt, flux, target)
                    share = 1 - (left - reach * dt) / length
                    kernels.prepare(basin, target, edges, share, flow, False)
                kernels.combine(current, stages[1], stages[2], stages[3], 1 / 3)
                kernels.add_rates(basin, stages[3], flow, 1 / 6 * dt, flux, current)
                left -= dt
                longest = kernels.prepare(basin, current, edges, 1 - left / length, flow, True)
                drift = None
                if places.size and longest:
                    both = (
                        _Velocities(basin, stages[0], released),
                        _Velocities(basin, current, places),
                    )
                    kernels.drift(basin, flow, places, slopes, dt, True)
                    afloat = (moves > 0) & (moves < model.extent[::-1, None])
                    drift = (*both, afloat | np.array(basin.wraps)[:, None])
                self._sub_steps.append(_SubStep(dt, stages, drift))
            if left > 0 or not longest:
                model._explain_failure(current, time + length - left, bool(self._sub_steps))
        self.end = self._unpadded(current, moves)

    def _padded(self, row: Array) -> tuple[Array, Array]:
        size, (ny, nx) = self._model.grid.size, self._model.shape
        fields = np.zeros((3, ny + 4, nx + 4))
        fields[:, 2:-2, 2:-2] = row[:size].reshape(3, ny, nx)
        return fields.reshape(3, -1), row[size:].reshape(2, -1).copy()

    def _unpadded(self, fields: Array, moves: Array) -> Array:
        inside = fields.reshape(3, -1, self._basin.width)[:, 2:-2, 2:-2]
        return np.concatenate([inside.ravel(), moves.ravel()])

    def tangent(self, directions: Array) -> Array:
        return np.reshape([self._tangent(row) for row in directions], directions.shape)

    def adjoint(self, sensitivities: Array) -> Array:
        return np.reshape([self._adjoint(row) for row in sensitivities], sensitivities.shape)

    def _tangent(self, row: Array) -> Array:
        basin, (change, moves) = self._basin, self._padded(row)
        flux, inner = np.empty_like(change), np.empty((4, *change.shape))
        fill_ghosts(basin, change)
        for dt, stages, drift in self._sub_steps:
            inner[:] = change
            for stage, reach in enumerate(_REACHES):
                add_tangent(basin, stages[stage], inner[stage], reach * dt, flux, inner[stage + 1])
                fill_ghosts(basin, inner[stage + 1])
            kernels.combine(change, inner[1], inner[2], inner[3], 1 / 3)
            add_tangent(basin, stages[3], inner[3], dt / 6, flux, change)
            fill_ghosts(basin, change)
            if drift:
                before, after, afloat = drift
                first = before.tangent(inner[0], moves)
                last = after.tangent(change, moves + dt * first)
                moves = afloat * (moves + dt / 2 * (first + last))
        return self._unpadded(change, moves)

    def _adjoint(self, row: Array) -> Array:
        basin, (weight, moves) = self._basin, self._padded(row)
        flux = np.empty_like(weight)
        for dt, stages, drift in reversed(self._sub_steps):
            if drift:
                before, after, afloat = drift
                moves = afloat * moves
                last = after.adjoint(dt / 2 * moves, weight)
                fold_ghosts(basin, weight)
            later, total = weight, weight * (-1 / 3)
            for stage, share, reach in ((3, 1 / 3, 1 / 6), (2, 2 / 3, 1.0), (1, 1 / 3, 0.5)):
                earlier = share * weight
                add_adjoint(basin, stages[stage], later, reach * dt, flux, earlier)
                fold_ghosts(basin, earlier)
                total += earlier
                later = earlier
            add_adjoint(basin, stages[0], later, dt / 2, flux, total)
            if drift:
                moves = moves + last + before.adjoint(dt * (moves / 2 + last), total)
            fold_ghosts(basin, total)
            weight = total
        return self._unpadded(weight, moves)
