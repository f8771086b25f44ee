"""What can be observed of a state, where, and by which operator."""

from functools import cached_property
from typing import Any

import numpy as np

from ...linalg.files.cells import name_key
from ...linalg.space import Field, Space
from ...utility.arrays import Array, Indices
from ..composition import stack_operators
from ..linear_operators import Interpolation, Selection, goes_round
from ..operator import ObservationOperator

__all__ = ["Domain"]

_VELOCITIES = ("u", "v")


class Domain:
    """The fields of a space, and for shallow water also the velocities u and v."""

    def __init__(self, space: Space, model: Any = None, land: Any = None) -> None:
        """`land` marks the entries of the state that have no value."""
        self.space, self._land = space, land
        self.is_ocean = hasattr(model, "bathymetry") and "eta" in space.fields
        """Whether the model works in metres and seconds."""
        self._depth = model.bathymetry if self.is_ocean and "hu" in space.fields else None
        self.quantities = [*space.fields, *(_VELOCITIES if self._depth is not None else ())]

    def number_of(self, name: str) -> int | None:
        """Return the number of the quantity of this name, however it is spelt."""
        if name in self.quantities:
            return self.quantities.index(name)
        found = [at for at, own in enumerate(self.quantities) if name_key(own) == name_key(name)]
        return found[0] if len(found) == 1 else None

    @cached_property
    def only_field(self) -> int | None:
        """The number of the one field that has coordinates, or of the one that there is."""
        fields = list(self.space.fields.values())
        located = [at for at, field in enumerate(fields) if field.located or len(fields) == 1]
        return located[0] if len(located) == 1 else None

    def is_velocity(self, number: int) -> bool:
        """Whether a quantity is derived from the state, and so has no indices."""
        return number >= len(self.space.fields)

    def field(self, number: int) -> Field:
        """Return the field on whose points a quantity lives."""
        return self.space.field("eta" if self.is_velocity(number) else self.quantities[number])

    def units(self, number: int) -> str:
        """Return the units of a quantity."""
        return "m/s" if self.is_velocity(number) else self.field(number).units

    def bounds(self, number: int) -> tuple[Array, Array]:
        """Return the lowest and highest coordinates at which a field has values."""
        field = self.field(number)
        if field.axes is None:
            assert field.points is not None
            return field.points.min(axis=0), field.points.max(axis=0)
        low, high = (np.array([end(line) for line in field.axes]) for end in (np.min, np.max))
        cells = (high - low) / (np.array(field.shape) - 1) if self._depth is not None else 0.0
        return low - cells / 2, high + cells / 2

    def _wrapping(self, field: Field) -> Any:
        """Return for each axis whether the grid goes all the way round it."""
        assert self.space.geometry is not None and field.axes is not None
        return np.array(list(map(goes_round, field.axes, self.space.geometry.periods)))

    def inside(self, number: int, points: Array) -> Any:
        """Return which points a quantity can be interpolated to."""
        field, geometry = self.field(number), self.space.geometry
        assert geometry is not None
        if field.points is not None:  # No further from a point than any is from its neighbour.
            tree = geometry.tree(field.points)
            reach = tree.query(geometry.embed(field.points), k=2)[0][:, 1].max()
            inside = tree.query(geometry.embed(points))[0] <= reach
        else:
            inside = np.ones(len(points), bool)
            for axis, (low, high) in enumerate(zip(*self.bounds(number), strict=True)):
                if not self._wrapping(field)[axis]:
                    slack, period = 5e-10 * (high - low), geometry.periods[axis]
                    offset = points[:, axis] - low + slack
                    offset = offset % period if period else offset
                    inside &= (offset >= 0) & (offset <= high - low + 2 * slack)
        if self._land is not None and inside.any():
            inside[inside] = self._located(number, points[inside]).apply(self._land[None])[0] < 1e-9
        return inside

    def owners(self, entries: Indices) -> Indices:
        """Return the number of the field that holds each entry of the state; −1 stays −1."""
        starts = [part.start for part in self.space.slices.values()]
        return np.asarray(np.searchsorted(starts, entries, "right") - 1)

    def on_land(self, entries: Indices) -> Any:
        """Return which entries of the state have no value."""
        return False if self._land is None else self._land[entries] > 0

    def _located(self, number: int, points: Array) -> ObservationOperator:
        field, count = self.field(number), len(points)
        if self.is_velocity(number):
            from ..ocean.currents import Currents

            inner = np.where(self._wrapping(field), points, points.clip(*self.bounds(number)))
            both = Currents(depth=self._depth, locations=inner).on(self.space)
            return both.subset((number - len(self.space.fields)) * count + np.arange(count))
        if self._depth is not None:
            from ..ocean.sampling import sample

            return sample(self.space, [field], points, interpolate=True)
        return Interpolation(locations=points, field=field.name).on(self.space)

    def operator(
        self, index: Indices | None, field: Indices | None, location: Array | None
    ) -> ObservationOperator:
        """Return the placed operator of some `Records`, in their order."""
        if index is not None and (location is None or (index >= 0).all()):
            return Selection(indices=index).on(self.space)
        assert field is not None and location is not None
        kinds = field if index is None else np.where(index >= 0, -1, field)
        groups = [np.flatnonzero(kinds == kind) for kind in np.unique(kinds)]
        parts = [
            Selection(indices=index[rows]).on(self.space)
            if index is not None and kinds[rows[0]] < 0
            else self._located(kinds[rows[0]], location[rows])
            for rows in groups
        ]
        if len(parts) == 1:
            return parts[0]
        stack, rows = stack_operators(parts), np.concatenate(groups)
        return stack if (np.diff(rows) > 0).all() else stack.subset(np.argsort(rows))
