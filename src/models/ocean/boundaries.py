"""The edges of the shallow-water domain, imposed through two rings of ghost cells."""

from collections.abc import Callable
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import PlainValidator

from ...utility.arrays import Array, FloatArray, Indices
from ...utility.errors import ConfigError, suggest, within
from ...utility.settings import Settings
from .grid import OceanModel
from .values import GridValues, call_at, on_grid

__all__ = ["Boundary", "BoundaryValues", "Ghosts", "PrescribedGhosts", "Sides"]

Kind = Literal["wall", "periodic", "prescribed"]
_KINDS = ("wall", "periodic", "prescribed")


class Sides(Settings):
    """The kind of each edge: "wall", "periodic" or "prescribed"."""

    west: Kind = "wall"
    """The edge x = 0."""

    east: Kind = "wall"
    """The edge x = nx dx."""

    south: Kind = "wall"
    """The edge y = 0."""

    north: Kind = "wall"
    """The edge y = ny dy."""

    def check_settings(self) -> None:
        for first, second in (("west", "east"), ("south", "north")):
            for one, other in ((first, second), (second, first)):
                if getattr(self, one) == "periodic" != getattr(self, other):
                    raise ConfigError(f"must be periodic too, as {one} is.", other)

    @property
    def pairs(self) -> tuple[tuple[Kind, Kind], tuple[Kind, Kind]]:
        """The kinds at the two ends of (y, x)."""
        return (self.south, self.north), (self.west, self.east)


def _as_sides(value: Any) -> Sides:
    if isinstance(value, str):
        if value not in _KINDS:
            raise ConfigError(f"there is no boundary '{value}'. {suggest(value, _KINDS)}")
        value = dict.fromkeys(Sides._setting_names(), value)
    return Sides._from_table(value)


Boundary = Annotated[Sides, PlainValidator(_as_sides)]


class BoundaryValues(Settings):
    """The water outside the prescribed edges. What is not given stays as in the initial state.

    Each field is a number, a function of x, y and t, or an array or file (ny, nx) of which the
    cells along the edges are read. With `times` it may hold one number or array for each time.
    """

    eta: GridValues | None = None
    """The elevation of the surface, in metres."""

    u: GridValues | None = None
    """The eastward velocity, in m/s."""

    v: GridValues | None = None
    """The northward velocity, in m/s."""

    hu: GridValues | None = None
    """The eastward transport in m²/s, in place of `u`."""

    hv: GridValues | None = None
    """The northward transport in m²/s, in place of `v`."""

    times: FloatArray | None = None
    """The increasing times of a series of values, which is linear between them."""

    def check_settings(self) -> None:
        self.at_most_one("u", "hu")
        self.at_most_one("v", "hv")
        times = self.times
        if times is not None and (times.ndim != 1 or times.size < 2 or (np.diff(times) <= 0).any()):
            raise ConfigError("give a list of two or more increasing times.", "times")


class Ghosts:
    """Where each cell of the padded grid, (ny + 4, nx + 4), gets its value from."""

    def __init__(self, shape: tuple[int, int], sides: Sides) -> None:
        (self.rows, self.row_signs, open_rows), (self.columns, self.column_signs, open_columns) = (
            _extend(count, kinds) for count, kinds in zip(shape, sides.pairs, strict=True)
        )
        self.prescribed = open_rows[:, None] | open_columns

    def pad(self, field: Array) -> Array:
        """Return a field with ghosts that mirror, wrap or repeat its edge."""
        return field[np.ix_(self.rows, self.columns)]

    def copies(self) -> Indices:
        """Return rows (ghost, source, sign of hu, sign of hv) for all but prescribed ghosts."""
        sources = (self.rows[:, None] + 2) * len(self.columns) + self.columns + 2
        cells = np.arange(sources.size).reshape(sources.shape)
        table = np.broadcast_arrays(cells, sources, self.column_signs, self.row_signs[:, None])
        return np.asarray(np.stack(table, axis=-1)[(cells != sources) & ~self.prescribed])

    def rim(self) -> Indices:
        """Return rows (cell, step to the ghost) for each cell face on a prescribed edge."""
        cells = np.arange(self.prescribed.size).reshape(self.prescribed.shape)[2:-2, 2:-2].ravel()
        width, prescribed = len(self.columns), self.prescribed.ravel()
        pairs = np.stack(np.broadcast_arrays(cells[:, None], [-1, 1, -width, width]), axis=-1)
        return np.asarray(pairs[prescribed[pairs.sum(axis=-1)]])


def _extend(count: int, kinds: tuple[Kind, Kind]) -> tuple[Indices, Indices, Any]:
    """Along an axis, return each cell's source, sign of normal flow, and if it is prescribed."""
    cells = np.arange(-2, count + 2)
    sources, signs, prescribed = cells.clip(0, count - 1), np.ones_like(cells), cells < -2
    for kind, outside in zip(kinds, (cells < 0, cells >= count), strict=True):
        if kind == "periodic":
            sources[outside] = cells[outside] % count
        elif kind == "wall":
            sources[outside], signs[outside] = (-1 - cells[outside]) % count, -1
        else:
            prescribed |= outside
    return sources, signs, prescribed


class PrescribedGhosts:
    """The values of the prescribed ghosts at any time."""

    def __init__(
        self, model: OceanModel, ghosts: Ghosts, values: BoundaryValues, initial: Array
    ) -> None:
        self._model, self._mask, self._times = model, ghosts.prescribed, values.times
        self._depth = ghosts.pad(model.bathymetry)[self._mask]
        self._points = [
            (index - 1.5) * step
            for index, step in zip(np.nonzero(self._mask), model.spacing, strict=True)
        ]
        self._sources: dict[str, Array | Callable[..., Any]] = {}
        for number, names in enumerate((("eta",), ("u", "hu"), ("v", "hv"))):
            name = values.at_most_one(*names) or names[-1]
            given = getattr(values, name)
            with within(name):
                if callable(given):
                    self._sources[name] = given
                else:
                    given = initial[number] if given is None else given
                    grid = on_grid(given, *model.axes, values.times)
                    self._sources[name] = self._extrapolate(grid, transport=name[0] == "h")
        self._series = any(np.ndim(source) == 2 for source in self._sources.values())  # type: ignore[arg-type]
        if values.times is not None and not self._series:
            raise ConfigError("no field has a value for each of these; remove them.", "times")

    def _extrapolate(self, grid: Array, transport: bool) -> Array:
        """Continue fields linearly; a transport goes as a velocity, since the bed may be steep."""
        if grid.ndim == 3:
            return np.array([self._extrapolate(one, transport) for one in grid])
        smooth = grid / self._model.bathymetry if transport else grid
        outside = np.pad(smooth, 2, mode="reflect", reflect_type="odd")[self._mask]
        return np.asarray(outside * self._depth if transport else outside)

    def check_span(self, start: float, stop: float) -> None:
        """Raise `ConfigError` unless a series of values covers these times."""
        if self._times is not None:
            first, last = self._times[[0, -1]]
            slack = 1e-9 * (last - first)
            if start < first - slack or stop > last + slack:
                raise ConfigError(
                    f"cover {first:g} to {last:g}, and the forecast needs {start:g} to {stop:g}; "
                    "extend the series or shorten the run.",
                    "times",
                )

    def at(self, time: float) -> Array:
        """Return (eta, hu, hv) of the ghosts."""
        fields: list[Array] = []
        for name, source in self._sources.items():
            if callable(source):
                with within(name):
                    value = call_at(source, *self._points, t=time)
            elif source.ndim == 2 and self._times is not None:
                place = float(np.interp(time, self._times, np.arange(len(source))))
                before = min(int(place), len(source) - 2)
                value = source[before] + (place - before) * (source[before + 1] - source[before])
            else:
                value = source
            fields.append(value * (self._depth + fields[0]) if name in ("u", "v") else value)
        if (fields[0] + self._depth <= 0).any():
            raise ConfigError(f"lies below the sea bed at time {time:g}; raise it.", "eta")
        return np.array(fields)
