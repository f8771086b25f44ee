"""What the entries of a state mean: fields, shapes, units, coordinates and distance."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..utility.arrays import Array, as_floats, expand
from ..utility.errors import ConfigError, suggest, within
from .geometry import EARTH_RADIUS, Flat, Geometry, Sphere

__all__ = ["Field", "Space"]

FieldNames = Sequence[str] | Mapping[str, str]
"""The names of the fields, or a mapping from each name to its units."""


@dataclass(frozen=True, eq=False)
class Field:
    """One physical quantity: on a grid (`axes`), at scattered `points`, or without a position."""

    name: str
    shape: tuple[int, ...]
    units: str = ""
    axes: tuple[Array, ...] | None = None
    points: Array | None = None

    @property
    def size(self) -> int:
        """The number of values."""
        return math.prod(self.shape)

    @property
    def located(self) -> bool:
        """Whether the values have positions."""
        return self.axes is not None or self.points is not None

    def positions(self, dimensions: int) -> Array:
        """Return one row of coordinates for each value, in C order; NaN where there are none."""
        if self.axes is not None:
            mesh = np.meshgrid(*self.axes, indexing="ij", copy=False)
            return np.stack(mesh, axis=-1).reshape(self.size, -1)
        return np.full((self.size, dimensions), np.nan) if self.points is None else self.points


class Space:
    """The fields of a state, one after another, each flattened in C order.

    Make one with `plain`, `ring`, `grid`, `sphere`, `points` or `join`. Coordinates, here and in
    the locations of observations, follow the order of `axes`: (y, x) on a two-dimensional grid.
    `size` is the length of the state; `fields` and `slices` hold each field and its entries.
    """

    def __init__(
        self, fields: Sequence[Field], geometry: Geometry | None = None, axes: Sequence[str] = ()
    ) -> None:
        self.fields = {field.name: field for field in fields}
        if not fields or len(self.fields) != len(fields):
            raise ConfigError("give at least one field, and each name once.", "fields")
        self.geometry = geometry
        self.axes = tuple(axes)
        ends = list(itertools.accumulate((field.size for field in fields), initial=0))
        self.slices = dict(zip(self.fields, map(slice, ends, ends[1:]), strict=True))
        self.size = ends[-1]
        self._recipe: dict[str, Any] | None = None

    @classmethod
    def plain(cls, size: int, fields: FieldNames = ("state",)) -> "Space":
        """Return `size` values of each field, without coordinates."""
        return cls(_named(Field("", (_count(size),)), fields))

    @classmethod
    def ring(cls, size: int, spacing: float = 1.0, fields: FieldNames = ("state",)) -> "Space":
        """Return `size` points evenly spaced round a circle."""
        return cls.grid((_count(size),), periodic=True, spacing=spacing, fields=fields)

    @classmethod
    def grid(
        cls,
        shape: Sequence[int],
        periodic: bool | Sequence[bool] = False,
        spacing: ArrayLike = 1.0,
        origin: ArrayLike = 0.0,
        fields: FieldNames = ("state",),
        axes: Sequence[str] | None = None,
    ) -> "Space":
        """Return a regular box in C order. All but `fields` may be given for each axis."""
        with within("shape"):
            counts = np.atleast_1d(as_floats(shape))
            if counts.ndim != 1 or not counts.size or (counts < 1).any() or (counts % 1).any():
                raise ConfigError("give a positive whole number of points for each axis.")
        sizes = tuple(int(count) for count in counts)
        steps = _per_axis(spacing, len(sizes), "spacing")
        if (steps <= 0).any():
            raise ConfigError("must be positive.", "spacing")
        first = _per_axis(origin, len(sizes), "origin")
        flags = np.asarray(periodic, dtype=object)
        if not all(flag in (False, True) for flag in flags.flat):
            raise ConfigError("give true or false, or one of them for each axis.", "periodic")
        wraps = expand(flags.astype(np.float64), len(sizes), "periodic")
        lines = tuple(first[axis] + steps[axis] * np.arange(n) for axis, n in enumerate(sizes))
        geometry = Flat(tuple((wraps * steps * counts).tolist()))
        return cls(_named(Field("", sizes, axes=lines), fields), geometry, _axes(axes, len(sizes)))

    @classmethod
    def sphere(
        cls,
        latitudes: ArrayLike,
        longitudes: ArrayLike,
        radius: float = EARTH_RADIUS,
        fields: FieldNames = ("state",),
        scattered: bool = False,
    ) -> "Space":
        """Return a latitude–longitude grid in degrees or, if `scattered`, a point for each pair.

        Distances follow great circles and have the unit of `radius`.
        """
        north, east = _line(latitudes, "latitudes"), _line(longitudes, "longitudes")
        if (np.abs(north) > 90).any():
            raise ConfigError("must lie between -90 and 90 degrees.", "latitudes")
        if not radius > 0:
            raise ConfigError("must be positive.", "radius")
        if scattered:
            points = np.column_stack([north, expand(east, north.size, "longitudes")])
            field = Field("", north.shape, points=points)
        else:
            field = Field("", (north.size, east.size), axes=(north, east))
        return cls(_named(field, fields), Sphere(radius), ("latitude", "longitude"))

    @classmethod
    def points(
        cls,
        coordinates: ArrayLike,
        periods: ArrayLike = 0.0,
        fields: FieldNames = ("state",),
        axes: Sequence[str] | None = None,
    ) -> "Space":
        """Return scattered points, one row each. An axis with a period above 0 wraps round."""
        with within("coordinates"):
            points = as_floats(coordinates)
        if points.ndim not in (1, 2) or not points.size:
            raise ConfigError("give one number, or one row of numbers, a point.", "coordinates")
        points = points.reshape(len(points), -1)
        lengths = _per_axis(periods, points.shape[1], "periods")
        if (lengths < 0).any():
            raise ConfigError("must be positive, or 0 for an axis that does not wrap.", "periods")
        named = _named(Field("", (len(points),), points=points), fields)
        return cls(named, Flat(tuple(lengths.tolist())), _axes(axes, points.shape[1]))

    @classmethod
    def join(cls, *spaces: "Space") -> "Space":
        """Return the fields of several spaces in turn. Those with coordinates share a geometry."""
        located = [space for space in spaces if space.geometry is not None]
        if len({(space.geometry, space.axes) for space in located}) > 1:
            raise ConfigError("spaces can be joined only if their axes and periods agree.")
        fields = [field for space in spaces for field in space.fields.values()]
        return cls(fields, located[0].geometry, located[0].axes) if located else cls(fields)

    @classmethod
    def from_config(cls, config: Any) -> "Space":
        """Build a space from a table: the `name` of a constructor (default grid) and its keys."""
        if isinstance(config, Space):
            return config
        if not isinstance(config, Mapping):
            raise ConfigError('expected a table such as {name = "ring", size = 40}.')
        table, names = dict(config), ("plain", "ring", "grid", "sphere", "points")
        name = table.pop("name", "grid")
        if name not in names:
            raise ConfigError(f"there is no space '{name}'. {suggest(str(name), names)}", "name")
        try:
            space: Space = getattr(cls, name)(**table)
        except TypeError as error:
            raise ConfigError(f"{error}; see the manual's page on spaces.") from None
        space._recipe = dict(config)
        return space

    def to_config(self) -> dict[str, Any] | str:
        """Return the table that this space was built from, or else a description."""
        return self._recipe or repr(self)

    def field(self, name: str | None = None) -> Field:
        """Return the field of this name; the name may be left out if there is only one."""
        if name is None and len(self.fields) == 1:
            return next(iter(self.fields.values()))
        if name not in self.fields:
            problem = "name one of the fields." if name is None else f"there is no field '{name}'."
            raise ConfigError(f"{problem} {suggest(name or '', self.fields)}", "field")
        return self.fields[name]

    @cached_property
    def coordinates(self) -> Array:
        """The position of every entry, (size, axes); NaN for fields that have none."""
        if self.geometry is None:
            raise ConfigError(
                "the state has no coordinates; give a space such as dates.Space.ring(40), "
                'or in a file space = {name = "ring", size = 40}.'
            )
        return np.concatenate([field.positions(len(self.axes)) for field in self.fields.values()])

    def distance(self, first: ArrayLike, second: ArrayLike) -> Array:
        """Return the distance between entries given by their indices, which broadcast."""
        points = self.coordinates
        assert self.geometry is not None
        return self.geometry.distance(points[np.asarray(first)], points[np.asarray(second)])

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}{list(field.shape)}" for name, field in self.fields.items())
        return f"<Space {fields}>"


def _count(size: Any) -> int:
    if isinstance(size, bool) or not isinstance(size, Real) or size < 0 or size % 1:
        raise ConfigError(f"expected a whole number of points, not {size!r:.60}.", "size")
    return int(float(size))


def _per_axis(value: ArrayLike, count: int, key: str) -> Array:
    with within(key):
        return expand(as_floats(value), count, "")


def _line(value: ArrayLike, key: str) -> Array:
    with within(key):
        line = np.atleast_1d(as_floats(value))
        if line.ndim != 1 or not line.size:
            raise ConfigError("give a flat list of degrees.")
    return line


def _named(template: Field, names: FieldNames) -> list[Field]:
    names = [names] if isinstance(names, str) else names
    if not all(isinstance(name, str) and name for name in names):
        raise ConfigError("give a list of names, or a table of names and units.", "fields")
    units = names if isinstance(names, Mapping) else {}
    return [replace(template, name=name, units=units.get(name, "")) for name in names]


def _axes(names: Sequence[str] | None, count: int) -> tuple[str, ...]:
    if names is None:
        return ("z", "y", "x")[-count:] if count <= 3 else tuple(f"x{k}" for k in range(count))
    if len(names) != count or len(set(names)) != count:
        raise ConfigError(f"give {count} different names, one for each axis.", "axes")
    return tuple(names)
