"""Whole states, and ensembles of them, from files."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from ...utility.arrays import Array
from ...utility.errors import ConfigError, DataError, suggest
from ..space import Field, Space
from .cells import mask_missing
from .content import Files, check_count, find_files, kind_of
from .fields import FieldKeys

__all__ = ["StateFile", "StateKeys"]


class StateKeys(FieldKeys):
    """The keys for files of states."""

    file: Files = None
    """A NetCDF, .npy or text file; or a pattern or list, with one member a file."""

    variable: str | dict[str, str] | None = None
    """The NetCDF variable of the state, or a table with that of each field: {eta = "adt"}."""

    members_along: str | None = None
    """The NetCDF dimension of the members. The default takes any but time and height."""

    def read(self, space: Space, default: Callable[[], Array]) -> Array:
        """Return one state a row. Fields that a table of variables omits keep the `default`."""
        paths = find_files(self.file)
        check_count(len(paths) * space.size, "The ensemble")
        states = [self._read_file(path, space, default) for path in paths]
        for path, rows in zip(paths, states, strict=True):
            if len(paths) > 1 and len(rows) > 1:
                raise DataError(f"{path} holds {len(rows)} states; give one file, or one a member.")
        return np.concatenate(states)

    def bare_size(self, several: bool) -> int | None:
        """Return the length of a state in .npy or text files; one file may hold `several`."""
        paths = find_files(self.file)
        if self.extent is not None or kind_of(paths[0]) == "netcdf":
            return None
        values = self.bare_array(paths[0])[0]
        return int(values[:1].size if several and len(paths) == 1 and values.ndim else values.size)

    def _read_file(self, path: Path, space: Space, default: Callable[[], Array]) -> Array:
        fields, netcdf = list(space.fields.values()), kind_of(path) == "netcdf"
        whole = fields[0] if len(fields) == 1 else Field("state", (space.size,))
        if not isinstance(self.variable, dict) and (
            len(fields) == 1 or self.variable or not netcdf
        ):
            if netcdf or self.extent is not None or self.variable or len(fields) == 1:
                values = self.field_values(
                    path, self.variable, whole, space.axes, self.members_along or "member"
                )
            else:
                values = mask_missing(self.bare_array(path)[0], self.missing, path)
                values = self.filled(values, str(path), whole, space.axes)
            return _as_rows(values, path, fields)
        names = self.variable if isinstance(self.variable, dict) else {n: n for n in space.fields}
        parts = {}
        for name, variable in names.items():
            if name not in space.fields:
                choices = suggest(name, space.fields)
                raise ConfigError(f"the model has no field '{name}'. {choices}", "variable")
            field = space.fields[name]
            values = self.field_values(
                path, variable, field, space.axes, self.members_along or "member"
            )
            parts[name] = _as_rows(values, path, [field])
        counts = {len(rows) for rows in parts.values()}
        if len(counts - {1}) > 1 or not counts:
            raise DataError(f"The variables in {path} differ in their number of members.")
        states = np.tile(
            default() if len(parts) < len(fields) else np.zeros(space.size), (max(counts), 1)
        )
        for name, rows in parts.items():
            states[:, space.slices[name]] = rows
        return states


class StateFile(StateKeys):
    """One state in a file."""

    file: Files
    """A NetCDF, .npy or text file."""

    refused_keys = {"members_along": "is for an ensemble; choose one state with 'select'."}

    def read_one(self, space: Space, default: Callable[[], Array]) -> Array:
        """Return the state."""
        states = self.read(space, default)
        if len(states) != 1:
            raise ConfigError(f"holds {len(states)} states of {space.size}; give one.", "file")
        return np.asarray(states[0])


def _as_rows(values: Array, path: Path, fields: list[Field]) -> Array:
    """Return one state, or several along the first axis, as rows. Nothing is ever transposed."""
    size, (first, *others) = sum(field.size for field in fields), fields[0].shape
    shapes: list[tuple[int, ...]] = [(size,)]
    if all(field.shape == fields[0].shape for field in fields):
        shapes += [(len(fields), first, *others), (len(fields) * first, *others)]
    shapes = [_long(shape) for shape in shapes]
    if _long(values.shape) in shapes or _long(values.shape[1:]) in shapes:
        return values.reshape(-1, size)
    flipped = len(values.shape) > 1 and (_long(values.shape[::-1]) in shapes or len(values) == size)
    raise DataError(
        f"{path} has shape {values.shape}; give one row of {size} a member, or fields of shape "
        f"{fields[0].shape}, or say with 'extent' where its points are."
        + (" It looks transposed." if flipped else "")
    )


def _long(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(length for length in shape if length != 1)
