"""The current of a shallow-water state at given points or at its own drifters."""

from functools import cached_property
from typing import Any

import numpy as np

from ...models.ocean.positions import grid_bounds
from ...models.ocean.values import GridValues, on_grid
from ...utility.arrays import Array, FloatArray, IndexArray, Indices
from ...utility.errors import ConfigError, within
from ..linear_operators import as_positions
from ..operator import ObservationOperator

__all__ = ["Currents"]


class Currents(ObservationOperator):
    """The velocity (hu, hv)/(H + η), bilinear between cell centres: every u, then every v.

    At drifters of the state, each member is read where it has them, so that an analysis corrects
    the positions together with the flow.
    """

    depth: GridValues | None = None
    """The model's depth at rest H. Without it the transports are observed instead."""

    locations: FloatArray | None = None
    """Rows (y, x). With `drifters` they only place the values for localization, if given."""

    drifters: IndexArray | None = None
    """The numbers of the drifters in the state at which to observe."""

    def check_settings(self) -> None:
        if self.locations is None and self.drifters is None:
            raise ConfigError("give this key, or 'drifters'.", "locations")

    def check_space(self) -> None:
        space = self.space
        needed = ["eta", "hu", "hv"] + ["drifter_x", "drifter_y"] * (self.drifters is not None)
        for name in needed:
            if name not in space.fields:
                raise ConfigError(f"needs a shallow-water state with the field '{name}'.")
        low, high = grid_bounds(space.field("eta"))
        outside = (self._points < low) | (self._points > high)
        for y, x in self._points[(outside & ~self._wraps).any(axis=1)]:
            raise ConfigError(f"(y, x) = ({y:g}, {x:g}) lies outside the domain.", "locations")
        if self.drifters is not None:
            count = space.field("drifter_x").size
            placed = self.locations is None or len(self.drifters) == len(self._points)
            if not placed or (self.drifters >= count).any():
                raise ConfigError(f"give one number below {count} for each location.", "drifters")
        self._depth  # noqa: B018  (Reading it checks it.)

    @cached_property
    def _points(self) -> Array:
        return as_positions(np.empty(0) if self.locations is None else self.locations, self.space)

    @cached_property
    def _wraps(self) -> Any:
        assert self.space.geometry is not None
        return np.array(self.space.geometry.periods) > 0

    @cached_property
    def _depth(self) -> Array | None:
        axes = self.space.field("eta").axes
        assert axes is not None
        with within("depth"):
            return None if self.depth is None else on_grid(self.depth, axes[0], axes[1]).ravel()

    @property
    def size(self) -> int:
        return 2 * len(self._points if self.drifters is None else self.drifters)

    @cached_property
    def positions(self) -> Array | None:
        return None if self.locations is None else np.tile(self._points, (2, 1))

    def _entries(self, name: str, within_field: Any) -> Indices:
        return np.asarray(self.space.slices[name].start + within_field)

    def _stencil(self, states: Array) -> tuple[Indices, Array, Array]:
        """Return the four cells round each point, their weights and the weights' (y, x) slopes.

        Each ends in the axes (corner, member, point).
        """
        field, sides = self.space.field("eta"), []
        for axis, line in enumerate(field.axes or ()):
            if self.drifters is None:
                wanted = self._points[None, :, axis]
            else:
                wanted = states[:, self._entries(f"drifter_{'yx'[axis]}", self.drifters)]
            spacing = line[1] - line[0]
            free = (wanted - line[0]) / spacing
            place = free if self._wraps[axis] else free.clip(0, len(line) - 1)
            below = np.floor(place)
            cells = np.array([below, below + 1]).astype(np.intp) % len(line)
            slope = (place == free) / spacing
            sides.append(
                (cells, np.array([below + 1 - place, place - below]), np.array([-slope, slope]))
            )
        (rows, north, north_slope), (columns, east, east_slope) = sides

        def corners(table: Any) -> Any:
            return table.reshape(4, *table.shape[2:])

        slopes = [corners(north_slope[:, None] * east), corners(north[:, None] * east_slope)]
        cells = corners(rows[:, None] * field.shape[1] + columns)
        return cells, corners(north[:, None] * east), np.array(slopes)

    def _flow(self, states: Array, cells: Indices) -> tuple[Array, Array]:
        """Return the two components in these cells, and what the transports were divided by."""
        members = np.arange(len(states))[:, None]
        eta, hu, hv = (states[members, self._entries(name, cells)] for name in ("eta", "hu", "hv"))
        column = np.ones_like(eta) if self._depth is None else self._depth[cells] + eta
        return np.array([hu, hv]) / column, column

    def apply(self, states: Array) -> Array:
        cells, weights, _ = self._stencil(states)
        return np.hstack(list((weights * self._flow(states, cells)[0]).sum(axis=1)))

    def jacobian(self, state: Array) -> Any:
        from scipy import sparse

        cells, weights, slopes = self._stencil(state[None])
        flow, column = self._flow(state[None], cells)
        terms: list[Any] = []
        for component, name in enumerate(("hu", "hv")):
            rows = np.arange(self.size).reshape(2, -1)[component]
            terms.append((weights / column, rows, self._entries(name, cells)))
            if self._depth is not None:
                terms.append(
                    (-weights * flow[component] / column, rows, self._entries("eta", cells))
                )
            if self.drifters is not None:
                for slope, moved in zip(slopes, ("drifter_y", "drifter_x"), strict=True):
                    terms.append(
                        (slope * flow[component], rows, self._entries(moved, self.drifters))
                    )
        values, rows, columns = map(
            np.ravel, zip(*(np.broadcast_arrays(*t) for t in terms), strict=True)
        )
        return sparse.csr_array((values, (rows, columns)), (self.size, state.size))

    def tangent(self, state: Array, directions: Array) -> Array:
        return np.ascontiguousarray((self.jacobian(state) @ directions.T).T)

    def adjoint(self, state: Array, covectors: Array) -> Array:
        return np.ascontiguousarray(covectors @ self.jacobian(state))
