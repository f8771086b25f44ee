"""The ensemble files of a model that runs elsewhere: read them, and write their like."""

import itertools
import shutil
from pathlib import Path
from typing import Any

import numpy as np

from ..linalg.files.arrays import read_labelled
from ..linalg.files.cells import NumberKeys, as_spreadsheet_text, mask_missing
from ..linalg.files.content import Files, check_count, find_files, kind_of
from ..linalg.files.geography import axis_named
from ..linalg.files.netcdf import (
    axis_of,
    data_names,
    find_variable,
    load_numbers,
    open_netcdf,
    spatial_axes,
    units_of,
)
from ..linalg.geometry import Flat, Sphere
from ..linalg.space import Field, Space
from ..utility.arrays import Array
from ..utility.errors import ConfigError, DataError

__all__ = ["EnsembleFiles", "Members"]

_MEMBER_NAMES = ("member", "members", "ensemble", "ens", "realization", "number", "sample")
_DEGREES = ("latitude", "longitude")


class EnsembleFiles(NumberKeys):
    """The forecast ensemble of `dates analyse`."""

    file: Files
    """NetCDF, .npy or text: a pattern or list with one member a file, or one file with all."""

    variable: str | list[str] | None = None
    """The NetCDF variables to analyse. The default is all that hold real numbers."""

    members_along: str | None = None
    """The dimension of the members in one NetCDF file. The default is member, or the like."""


class Members:
    """`states` (members, state), with NaN on land, and the `space` that the files imply."""

    def __init__(self, settings: EnsembleFiles) -> None:
        self._settings, self.paths = settings, find_files(settings.file)
        self._kind = kind_of(self.paths[0])
        for key in (
            ("decimal", "encoding") if self._kind == "netcdf" else ("variable", "members_along")
        ):
            if getattr(settings, key) is not None:
                raise ConfigError(f"has no meaning for a file like {self.paths[0]}.", key)
        self._dimensions: dict[str, tuple[str, ...]] = {}
        """Those of each variable, in the order in which the state holds it."""
        self._header: list[str] = []
        blocks: list[Array] = []
        for path in self.paths:
            if kind_of(path) != self._kind:
                raise DataError(f"{path} and {self.paths[0]} are different kinds of file.")
            block, space = (self._read_netcdf if self._kind == "netcdf" else self._read_array)(path)
            if not blocks:
                self.space = space
                check_count(len(self.paths) * block.size, "The ensemble", bytes_each=48)
            elif not _same_grid(space, self.space):
                raise DataError(f"{path} has {space}, or other coordinates than {self.paths[0]}.")
            blocks.append(block)
        self.states = np.concatenate(blocks)
        gaps = np.isnan(self.states)
        for member, entry in np.argwhere(gaps & ~gaps.all(axis=0))[:1]:
            raise DataError(
                f"{self.paths[member % len(self.paths)]}: member {member + 1} has no value in "
                f"entry {entry} of the state, where others have one; mend or remove it."
            )

    def _read_array(self, path: Path) -> tuple[Array, Space]:
        settings = self._settings
        values, self._header, _ = read_labelled(path, settings.decimal, settings.encoding)
        if not values.size or not values.ndim:
            raise DataError(f"{path} holds no array of numbers.")
        axes = sum(axis_named(one) is not None for one in self._header)
        if len(self.paths) > 1 and len(values) > 1 and axes > 1:
            raise DataError(
                f"{path} is a list of points ({', '.join(self._header)}); give each member's "
                "values alone, in the shape of the grid, or as NetCDF with their coordinates."
            )
        values = mask_missing(values, settings.missing, path)
        rows = values if len(self.paths) == 1 else values[None]
        shape = [length for length in rows.shape[1:] if length > 1] or [1]
        return rows.reshape(len(rows), -1), Space.grid(shape)

    def _member_dimension(self, data: Any, path: Path) -> str | None:
        given = self._settings.members_along
        if len(self.paths) > 1 and given is None:
            return None
        found = [
            str(one)
            for one in data.dims
            if one == given or (not given and str(one).lower() in _MEMBER_NAMES)
        ]
        if len(found) != 1 or len(self.paths) > 1:
            raise ConfigError(
                f"give one file a member, or one file with the dimension of the members named "
                f"here; {path} has {', '.join(map(str, data.dims))}.",
                "members_along",
            )
        return found[0]

    def _read_netcdf(self, path: Path) -> tuple[Array, Space]:
        given, blocks, fields, layouts = self._settings.variable, [], [], set()
        with open_netcdf(path) as data:
            along = self._member_dimension(data, path)
            names = [
                find_variable(data, path, name, name)
                for name in ([given] if isinstance(given, str) else given or ())
            ] or [
                name
                for name in data_names(data)
                if _is_real(data[name]) and along in (None, *data[name].dims)
            ]
            if not names:
                raise ConfigError(f"{path} has no variable of real numbers to analyse.", "variable")
            found = {name: _axes_of(data, data[name], along) for name in names}
            level = all("z" in axes and "x" in axes for axes in found.values())
            for name, axes in found.items():
                array, what = data[name], f"{path}: '{name}'"
                if along not in (None, *array.dims) or not _is_real(array):
                    raise ConfigError(f"{what} has no real number for each member.", "variable")
                axes = {
                    axis: line
                    for axis, line in axes.items()
                    if axis != "z" or level or len(axes) == 1
                }
                own = tuple(dict.fromkeys(one for line in axes.values() for one in line.dims))
                rest = tuple(str(one) for one in array.dims if one not in (along, *own))
                self._dimensions[name] = (*([along] if along else []), *rest, *own)
                values = load_numbers(array.transpose(*self._dimensions[name]), what)
                values = mask_missing(values, self._settings.missing, what)
                blocks.append(values.reshape(data.sizes[along] if along else 1, -1))
                fields += _fields_of(array, axes, own, rest, what)
                layouts.add(tuple(axes))
        if len(layouts - {()}) > 1:
            raise ConfigError(
                f"the variables in {path} have different axes, {sorted(layouts - {()})}; list "
                "some that share theirs.",
                "variable",
            )
        order = max(layouts)
        geometry = Sphere() if order == _DEGREES else Flat((0.0,) * len(order)) if order else None
        return np.hstack(blocks), Space(fields, geometry, order)

    def write(self, number: int, analysis: Array, target: Path) -> None:
        """Write the like of one of the files. Whatever is not analysed stays as it was."""
        path, rows = self.paths[number], analysis if len(self.paths) == 1 else analysis[[number]]
        if self._kind == "netcdf":
            shutil.copyfile(path, target)
            return self._write_netcdf(path, rows, target)
        settings = self._settings
        old = read_labelled(path, settings.decimal, settings.encoding)[0]
        values = np.where(np.isnan(rows).reshape(old.shape), old, rows.reshape(old.shape))
        if self._kind == "npy":
            stored = np.load(path, mmap_mode="r").dtype
            with target.open("wb") as file:
                return np.save(file, values.astype(stored) if stored.kind == "f" else values)
        delimiter = {".csv": ",", ".tsv": "\t"}.get(path.suffix.lower(), " ")
        header = delimiter.join(map(as_spreadsheet_text, self._header))
        return np.savetxt(
            target, values, "%.17g", delimiter, header=header, comments="", encoding="utf-8"
        )

    def _write_netcdf(self, path: Path, rows: Array, target: Path) -> None:
        import netCDF4

        first = 0
        with netCDF4.Dataset(target, "r+") as file:
            for name, dimensions in self._dimensions.items():
                variable = file[name]
                variable.set_auto_maskandscale(False)
                shape = [len(file.dimensions[one]) for one in dimensions]
                width = int(np.prod(shape)) // len(rows)
                values = rows[:, first : first + width].reshape(shape)
                values = values.transpose([dimensions.index(one) for one in variable.dimensions])
                first += width
                values = (values - getattr(variable, "add_offset", 0)) / getattr(
                    variable, "scale_factor", 1
                )
                stored, known = np.array(variable[...]), ~np.isnan(values)
                if stored.dtype.kind != "f":
                    values, limits = np.rint(values), np.iinfo(stored.dtype)
                    fills = [getattr(variable, key, []) for key in ("_FillValue", "missing_value")]
                    lost = np.isin(values, np.concatenate([np.ravel(one) for one in fills]))
                    if (lost | (values < limits.min) | (values > limits.max)).any():
                        raise DataError(
                            f"The analysis of '{name}' does not fit the packed integers of {path}; "
                            "unpack the files first, as with ncpdq -U."
                        )
                stored[known] = values[known]
                variable[...] = stored


def _is_real(array: Any) -> bool:
    return np.dtype(array.encoding["dtype"]).kind == "f" or "scale_factor" in array.encoding


def _axes_of(data: Any, array: Any, along: str | None) -> dict[str, Any]:
    """Return an array's coordinates; where it has none, its indices serve."""
    import xarray

    found = {a: line for a, line in spatial_axes(data, array).items() if along not in line.dims}
    if found.keys() >= set(_DEGREES):
        return {axis: found[axis] for axis in _DEGREES}
    bare = [
        one
        for one in array.dims
        if one != along and array.sizes[one] > 1 and axis_of(one, data[one]) != "time"
    ]
    found = {axis: found[axis] for axis in "zyx" if axis in found and found[axis].size > 1}
    if {one for line in found.values() for one in line.dims} == set(bare):
        return found
    names = [axis_of(one, data[one]) for one in bare[-3:]]
    order = (
        names
        if set(names) <= {"z", "y", "x"} and len(set(names)) == len(names)
        else "zyx"[-len(names) :]
    )
    lines = (xarray.Variable(one, np.arange(array.sizes[one])) for one in bare[-3:])
    return dict(
        sorted(zip(map(str, order), lines, strict=False), key=lambda pair: pair[0], reverse=True)
    )


def _fields_of(
    array: Any, axes: dict[str, Any], own: tuple[str, ...], rest: tuple[str, ...], what: str
) -> list[Field]:
    """Return a field for the variable; or for each level, named as in T_0, if it has levels."""
    shape, units = tuple(array.sizes[one] for one in own), units_of(array)
    gridded = [line.dims for line in axes.values()] == [(one,) for one in own]
    sizes = dict(zip(own, shape, strict=True))
    lines = [
        load_numbers(line if gridded else line.set_dims(sizes), what) for line in axes.values()
    ]
    if any(np.isnan(line).any() for line in lines):
        raise DataError(f"{what} has gaps in its coordinates; fill them.")
    levels = itertools.product(*(range(array.sizes[one]) for one in rest if array.sizes[one] > 1))
    names = ["_".join(map(str, (array.name, *level))) for level in levels]
    if not axes:
        return [Field(name, (1,), units) for name in names]
    if gridded:
        return [Field(name, shape, units, axes=tuple(lines)) for name in names]
    points = np.column_stack([line.ravel() for line in lines])
    return [Field(name, (len(points),), units, points=points) for name in names]


def _same_grid(first: Space, second: Space) -> bool:
    if repr(first) != repr(second) or first.axes != second.axes:
        return False
    for ours, theirs in zip(first.fields.values(), second.fields.values(), strict=True):
        lines = (one.axes or ([] if one.points is None else [one.points]) for one in (ours, theirs))
        if not all(map(np.array_equal, *lines)):
            return False
    return True
