"""Fields in NetCDF, .npy and text files, brought to the points of a model."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ...utility.arrays import Array
from ...utility.errors import ConfigError, DataError, suggest
from ..space import Field
from .arrays import read_labelled
from .cells import NumberKeys, mask_missing, name_key, without_units
from .content import kind_of
from .geography import NEEDS_ORIGIN, OptionalOrigin, axis_named, in_si, units_in
from .netcdf import axis_of, find_variable, load_numbers, open_netcdf, spatial_axes, units_of
from .raster import Raster

__all__ = ["FieldKeys"]

_DEGREES = {"latitude", "longitude"}


class FieldKeys(NumberKeys):
    """The keys that every table for a file of fields takes."""

    origin: OptionalOrigin = None
    """Where a flat model lies on the Earth, as in {longitude = -140, latitude = 45}."""

    select: dict[str, int | list[int]] | None = None
    """For NetCDF: the index to take along further dimensions, as in {time = 0, depth = 0}."""

    extent: dict[str, tuple[float, float]] | None = None
    """For .npy and text: each axis's first and last coordinate, as in {y = [0, 9], x = [0, 9]}."""

    fill: float | Literal["nearest"] | None = None
    """What to put where the file has no value, as on land: a number, or the nearest value."""

    def bare_array(self, path: Path) -> tuple[Array, list[str]]:
        """Return the numbers of a .npy or text file, and the names in its header."""
        if self.select is not None:
            raise ConfigError(f"is for NetCDF files, and {path} is none; remove it.", "select")
        values, names, _ = read_labelled(path, self.decimal, self.encoding)
        return (values if self.missing is None else mask_missing(values, self.missing, path)), names

    def field_values(
        self, path: Path, variable: str | None, field: Field, axes: Sequence[str], along: str | None
    ) -> Array:
        """Return a field in its shape; or, if `along` is "time" or "member", perhaps several.

        Without coordinates the file's array is returned as it is, for the caller to check.
        """
        if kind_of(path) != "netcdf":
            return self._on(field, axes, self._bare_raster(path, variable, axes, bool(field.units)))
        for key in ("extent", "decimal", "encoding"):
            if getattr(self, key) is not None:
                raise ConfigError(f"is not for NetCDF files such as {path}; remove it.", key)
        with open_netcdf(path) as data:
            name = find_variable(data, path, variable, field.name)
            raster = self._raster(data, name, f"{path}: '{name}'", field, axes, along)
            factor = in_si(units_of(data[name])) if field.units in ("m", "m s-1") else 1.0
            return self._on(field, axes, raster) * factor

    def _bare_raster(
        self, path: Path, variable: str | None, axes: Sequence[str], metric: bool
    ) -> Raster:
        values, names = self.bare_array(path)
        roles = [axis_named(name) for name in names]
        for pair in (("y", "x"), ("latitude", "longitude")):
            if set(pair) <= set(roles) and self.extent is None and len(names) > 2:
                return self._listed_points(path, variable, values, names, pair, metric)
        if variable is not None:
            raise ConfigError(f"is for NetCDF files and lists of points, not {path}.", "variable")
        lines = {}
        if self.extent is not None:
            order = ("latitude", "longitude") if self.extent.keys() == _DEGREES else axes
            if self.extent.keys() != set(order) or values.ndim < len(order):
                raise ConfigError(f"give {' and '.join(order)}, for the last axes.", "extent")
            sizes = values.shape[-len(order) :]
            lines = {a: np.linspace(*self.extent[a], n) for a, n in zip(order, sizes, strict=True)}
        values = mask_missing(values, self.missing, path)
        return Raster(str(path), values.shape, lambda parts: _cut(values, parts), lines)

    def _listed_points(
        self,
        path: Path,
        variable: str | None,
        table: Array,
        names: list[str],
        pair: Sequence[str],
        metric: bool,
    ) -> Raster:
        """Return rows of two coordinates and a value: as a grid, if they form one."""
        roles = [axis_named(name) for name in names]
        others = [name for name, role in zip(names, roles, strict=True) if role not in pair]
        chosen = [
            one
            for one in others
            if variable is None
            or name_key(variable) in (name_key(one), name_key(without_units(one)[0]))
        ]
        if len(chosen) != 1:
            raise ConfigError(f"name a column of {path}. {suggest('', others)}", "variable")
        mask_missing(table[:, names.index(chosen[0])], self.missing, path)  # Before any conversion.
        table = table * [in_si(units_in(name)) if metric else 1.0 for name in names]
        values = table[:, names.index(chosen[0])]
        columns = [table[:, roles.index(axis)] for axis in pair]
        (rows, row), (lines, line) = (np.unique(one, return_inverse=True) for one in columns)
        if len(rows) * len(lines) == len(values) == len(np.unique(row * len(lines) + line)):
            grid = np.empty((len(rows), len(lines)))
            grid[row, line] = values
            coordinates = dict(zip(pair, (rows, lines), strict=True))
            return Raster(str(path), grid.shape, lambda parts: _cut(grid, parts), coordinates)
        order = np.lexsort(columns)
        coordinates = {axis: one[order] for axis, one in zip(pair, columns, strict=True)}
        return Raster(str(path), values.shape, lambda _: values[order], coordinates, True)

    def _raster(
        self, data: Any, name: str, what: str, field: Field, axes: Sequence[str], along: str | None
    ) -> Raster:
        array = data[name]
        for dimension, index in (self.select or {}).items():
            if dimension not in data.dims:
                choices = suggest(dimension, map(str, data.dims))
                raise ConfigError(f"the file has no dimension '{dimension}'. {choices}", "select")
            size = data.sizes[dimension]
            if not all(-size <= one < size for one in np.ravel(index)):
                raise ConfigError(f"'{dimension}' has the indices 0 to {size - 1}.", "select")
            array = array.isel({dimension: index}, missing_dims="ignore")
        found = spatial_axes(data, array, axes) if field.located else {}
        geographic = found.keys() >= _DEGREES and (self.origin or not found.keys() >= set(axes))
        order = [{"y": "latitude", "x": "longitude"}.get(a, a) if geographic else a for a in axes]
        found = {axis: found[axis] for axis in order} if found.keys() >= set(order) else {}
        own = list(dict.fromkeys(one for line in found.values() for one in line.dims))
        if not found:
            named = set(axes) <= set(array.dims) and field.axes is not None
            long = [one for one in array.dims if array.sizes[one] > 1]
            flat = bool(long) and array.sizes[long[-1]] == field.size
            own = list(axes) if named else long[-1 if flat else -len(field.shape) :]
        rest = [one for one in array.dims if one not in own]
        array = array.isel({one: 0 for one in rest if array.sizes[one] == 1})
        rest = [one for one in rest if one in array.dims]
        for one in rest:
            role = axis_of(one, data[one])
            if len(rest) > 1 or along not in (one, role, "member" if role is None else one):
                raise ConfigError(
                    f"{what} also runs along '{one}'; choose, as in select = {{{one} = 0}}.",
                    "select",
                )
        array = array.transpose(*rest, *own)
        scattered = bool(found) and [line.dims for line in found.values()] != [(o,) for o in own]
        coordinates = {
            axis: load_numbers(
                line.set_dims({o: array.sizes[o] for o in own}) if scattered else line, what
            )
            * (in_si(units_of(line)) if field.units else 1.0)
            for axis, line in found.items()
        }

        def load(parts: Sequence[Any]) -> Array:
            part = array.isel(dict(zip(own, parts, strict=False)))
            return mask_missing(load_numbers(part, what), self.missing, what)

        return Raster(what, array.shape, load, coordinates, scattered)

    def _on(self, field: Field, axes: Sequence[str], raster: Raster) -> Array:
        degrees = raster.coordinates.keys() >= _DEGREES and not set(axes) >= _DEGREES
        if self.origin is not None and not degrees:
            raise ConfigError(
                f"{raster.what} has no longitudes and latitudes for it to place.", "origin"
            )
        if not raster.coordinates:
            return self.filled(raster.load([]), raster.what, field, axes)
        if not field.located:
            raise ConfigError("needs a model with coordinates; remove it.", "extent")
        wanted = dict(zip(axes, field.positions(len(axes)).T, strict=True))
        if degrees:
            if self.origin is None or not {"x", "y"} <= wanted.keys():
                raise ConfigError(f"{raster.what} {NEEDS_ORIGIN}", "origin")
            places = self.origin.to_sphere(wanted["y"], wanted["x"])
            wanted |= dict(zip(("latitude", "longitude"), places.T, strict=True))
        if not raster.coordinates.keys() <= wanted.keys():
            raise DataError(f"{raster.what} has x and y, and the model has {' and '.join(axes)}.")
        values = raster.at(wanted)
        return self.filled(
            values.reshape(*values.shape[:-1], *field.shape), raster.what, field, axes
        )

    def filled(self, values: Array, what: str, field: Field, axes: Sequence[str]) -> Array:
        """Return the values with their gaps filled, or refuse them."""
        gaps = np.isnan(values)
        if not gaps.any():
            return values
        if isinstance(self.fill, float):
            return np.where(gaps, self.fill, values)
        if self.fill is None or not field.located or values.size % field.size:
            raise DataError(
                f"{what} has no value at {np.count_nonzero(gaps):,} of the model's points, the "
                f"first at index {np.argwhere(gaps)[0].tolist()}; set fill to a number or to "
                '"nearest" beside the file\'s name.'
            )
        from scipy.spatial import cKDTree

        rows, points = values.reshape(-1, field.size).copy(), field.positions(len(axes))
        for row, gap in zip(rows, gaps.reshape(rows.shape), strict=True):
            if gap.all():
                raise DataError(f"{what} has no value anywhere in the model's domain.")
            row[gap] = row[~gap][cKDTree(points[~gap]).query(points[gap])[1]]
        return rows.reshape(values.shape)


def _cut(values: Array, parts: Sequence[Any]) -> Array:
    for axis, part in enumerate(parts, values.ndim - len(parts)):
        values = values[(slice(None),) * axis + (part,)]
    return values
