"""Where instruments stand or are released."""

from functools import cached_property
from pathlib import Path

import numpy as np
from pydantic import PositiveInt

from ...linalg.files.arrays import read_labelled
from ...linalg.files.geography import axis_named, in_si, units_in
from ...linalg.space import Field, Space
from ...utility.arrays import Array, FloatArray, IndexArray
from ...utility.errors import ConfigError, DataError
from ...utility.settings import Settings

__all__ = ["Positions", "grid_bounds", "read_positions"]


class Positions(Settings):
    """Points in the plane: lists `x` and `y`, a `file`, or a lattice of `nx` by `ny`."""

    x: FloatArray | None = None
    """The x of each point, in the unit of the model's coordinates."""

    y: FloatArray | None = None
    """The y of each point."""

    file: Path | None = None
    """A text or .npy file with one 'x, y' a line, such as a station file of ParticleDA."""

    nx: PositiveInt | None = None
    """The number of columns in a lattice that covers the domain evenly."""

    ny: PositiveInt | None = None
    """The number of rows in that lattice. The default is nx."""

    select: IndexArray | None = None
    """Keep only the points with these numbers. A lattice counts from 0 along x, then along y."""

    def check_settings(self) -> None:
        if (self.x is None) != (self.y is None):
            raise ConfigError("give both x and y.", "x" if self.x is None else "y")
        if self.ny is not None and self.nx is None:
            raise ConfigError("give this key too, or leave out ny.", "nx")
        self.at_most_one("x", "file", "nx")
        if self.x is not None and self.y is not None:
            if self.x.ndim > 1 or not self.x.size:
                raise ConfigError("give a flat list with one number for each point.", "x")
            if self.y.shape != self.x.shape:
                raise ConfigError(f"give a list as long as x, which has {self.x.size}.", "y")

    @property
    def has_points(self) -> bool:
        """Whether the keys describe any points."""
        return self.at_most_one("x", "file", "nx") is not None

    @cached_property
    def _listed(self) -> Array | None:
        if self.file is not None:
            return read_positions(self.file)
        return None if self.x is None or self.y is None else np.column_stack([self.y, self.x])

    def points(self, space: Space, field: Field) -> Array:
        """Return rows (y, x), having checked that they lie in the cells of a gridded field."""
        low, high = grid_bounds(field)
        points = self._listed
        if points is None:
            if self.nx is None:
                raise ConfigError("give the positions: x and y, a file, or nx and ny.")
            north, east = ((np.arange(n) + 0.5) / n for n in (self.ny or self.nx, self.nx))
            shares = np.stack(np.meshgrid(north, east, indexing="ij"), axis=-1).reshape(-1, 2)
            points = low + shares * (high - low)
        assert space.geometry is not None
        outside = ((points < low) | (points > high)) & (np.array(space.geometry.periods) == 0)
        for number in np.flatnonzero(outside.any(axis=1)):
            raise ConfigError(
                f"point {number} (x = {points[number, 1]:g}, y = {points[number, 0]:g}) lies "
                f"outside the domain, where x is {low[1]:g} to {high[1]:g} and y is {low[0]:g} to "
                f"{high[0]:g}; check the unit and the order.",
                "file" if self.file else "x" if outside[number, 1] else "y",
            )
        return self.selected(points)

    def selected(self, points: Array) -> Array:
        """Return the rows that `select` keeps."""
        if self.select is None:
            return points
        if not self.select.size or self.select.max() >= len(points):
            raise ConfigError(f"give one or more numbers from 0 to {len(points) - 1}.", "select")
        return points[self.select]


def read_positions(path: Path) -> Array:
    """Return rows (y, x) of a text or .npy table: 'x, y' a line, unless a header says otherwise."""
    numbers, header, lines = read_labelled(path)
    if header:
        names = list(map(axis_named, header))
        if names.count("x") != 1 or names.count("y") != 1:
            raise DataError(f"{path} has the columns {header}; give 'x, y'.")
        places = [names.index(name) for name in "xy"]
        numbers = numbers[:, places] * [in_si(units_in(header[at])) for at in places]
    if numbers.ndim != 2 or numbers.shape[1] != 2:
        raise DataError(f"{path} holds a table of shape {numbers.shape}; give 'x, y' a row.")
    for row in np.flatnonzero(np.isnan(numbers).any(axis=1)):
        place = f"line {lines[row]}" if lines else f"row {row}"
        raise DataError(f"{path}: {place} lacks a number; mend or remove it.")
    return numbers[:, ::-1]


def grid_bounds(field: Field) -> tuple[Array, Array]:
    """Return the lowest and highest (y, x) in the cells of a field on a regular grid."""
    if field.axes is None or len(field.axes) != 2 or min(field.shape) < 2:
        raise ConfigError(f"needs a two-dimensional grid, and the field '{field.name}' has none.")
    first, last = (np.array([axis[end] for axis in field.axes]) for end in (0, -1))
    margin = (last - first) / (np.array(field.shape) - 1) / 2
    return np.minimum(first - margin, last + margin), np.maximum(first - margin, last + margin)
