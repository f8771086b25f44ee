"""Values on the grid, given as a number, an array, a function of position or a file."""

import inspect
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from ...linalg.files.content import kind_of
from ...linalg.files.fields import FieldKeys
from ...linalg.files.netcdf import axis_of, find_variable, load_numbers, open_netcdf, units_of
from ...linalg.space import Field
from ...utility.arrays import Array, as_floats
from ...utility.errors import ConfigError
from ...utility.settings import as_function

__all__ = ["FieldFile", "GridValues", "call_at", "on_grid"]

_SECONDS = {"s": 1, "sec": 1, "second": 1, "min": 60, "minute": 60}
_SECONDS |= {"h": 3600, "hr": 3600, "hour": 3600, "d": 86_400, "day": 86_400}


class FieldFile(FieldKeys):
    """A field in a file. If the file has coordinates, it is interpolated to the model's grid."""

    file: Path
    """NetCDF; or .npy or text, with a row for each y from the south, or columns x, y and value."""

    variable: str | None = None
    """The NetCDF variable, or the column of values, if there are several."""

    scale: float = 1.0
    """Multiplies the values; -1 turns an elevation into a depth."""

    offset: float = 0.0
    """Is added after that."""

    minimum: float | None = None
    """Lower values are then raised to this, as to give land a depth."""

    @cached_property
    def _known(self) -> dict[bytes, Array]:
        return {}

    def read(self, y: Array, x: Array, series: bool = False) -> Array:
        """Return the values on the grid of these axes; a `series` may have an axis of time."""
        key = y.tobytes() + b"," + x.tobytes() + bytes(series)
        if key not in self._known:
            field = Field("", (len(y), len(x)), "m", (y, x))
            along = "time" if series else None
            values = self.field_values(
                self.file.expanduser(), self.variable, field, ("y", "x"), along
            )
            values = values * self.scale + self.offset
            self._known[key] = values if self.minimum is None else np.maximum(values, self.minimum)
        return self._known[key].copy()

    def check_times(self, times: Array) -> None:
        """Refuse `times` that are not spaced as the file's records are, if the file says how."""
        path = self.file.expanduser()
        if kind_of(path) != "netcdf":
            return
        with open_netcdf(path) as data:
            array = data[find_variable(data, path, self.variable, "")]
            array = array.isel(self.select or {}, missing_dims="ignore")
            clocks = [
                (load_numbers(line, f"{path}: '{name}'"), units_of(line).lower().partition(" ")[0])
                for name, line in array.coords.items()
                if axis_of(name, line) == "time"
                and line.shape == times.shape
                and line.dtype.kind in "fiu"
            ]
        for clock, unit in clocks[:1]:
            gaps, wanted = np.diff(clock), np.diff(times)
            if not (gaps > 0).all():
                raise ConfigError(f"the times of {path} do not increase; order them.", "select")
            # Without a known unit, only the proportions can be compared.
            seconds = _SECONDS.get(unit) or _SECONDS.get(unit.removesuffix("s"))
            gaps *= seconds or wanted[0] / gaps[0]
            if not np.allclose(wanted, gaps, rtol=1e-2, atol=0):
                due = ", ".join(f"{time:.10g}" for time in times[0] + np.cumsum([0, *gaps[:5]]))
                raise ConfigError(
                    f"the records of {path} are not spaced as 'times' are; from its own times, "
                    f"these would begin {due}. Change them, or 'select' other records."
                )


def _as_grid_values(value: Any) -> Array | Callable[..., Any] | FieldFile:
    if isinstance(value, str) and ":" in value[2:] and value.rpartition(":")[2].isidentifier():
        return as_function(value)
    if isinstance(value, str | Path):
        return FieldFile(file=Path(value))
    if isinstance(value, Mapping | FieldFile):
        return FieldFile._from_table(value)
    return as_function(value) if callable(value) else as_floats(value)


GridValues = Annotated[Any, PlainValidator(_as_grid_values)]
"""A number, an array (ny, nx), a function of x and y or its 'file.py:name', or a file."""


def call_at(function: Callable[..., Any], y: Array, x: Array, **time: float) -> Array:
    """Return the function's values at points. Arguments go by name, so no order can be wrong."""
    arguments = {"x": x.copy(), "y": y.copy(), **time}
    try:
        inspect.signature(function).bind(**arguments)
    except (TypeError, ValueError):
        raise ConfigError(f"name the function's arguments ({', '.join(arguments)}).") from None
    values = as_floats(function(**arguments))
    if values.ndim and values.shape != x.shape:
        raise ConfigError(f"the function returned shape {values.shape} for x of shape {x.shape}.")
    return np.broadcast_to(values, x.shape).copy()


def on_grid(values: Any, y: Array, x: Array, times: Array | None = None) -> Array:
    """Return `GridValues` as an array (ny, nx) or, if it has one for each of `times`, as those."""
    shape, count = (len(y), len(x)), None if times is None else len(times)
    if callable(values):
        north, east = np.meshgrid(y, x, indexing="ij")
        return call_at(values, north, east)
    from_file = isinstance(values, FieldFile)
    array = (
        values.read(y, x, times is not None) if from_file else np.asarray(values, dtype=np.float64)
    )
    if from_file and times is not None:
        values.check_times(times)
    if array.ndim == 0:
        return np.full(shape, array)
    if array.shape == (count,):
        return np.broadcast_to(array[:, None, None], (len(array), *shape))
    if array.shape not in (shape, (count, *shape)):
        source = f"{values.file} " if from_file else ""
        series = f", or one of those for each of the {count} times" if count else ""
        hint = " It looks transposed." if array.shape[-2:] == shape[::-1] != shape else ""
        hint = hint or (" To interpolate it, give its 'extent'." if from_file else "")
        raise ConfigError(
            f"{source}has shape {array.shape}; give one number or (ny, nx) = {shape}{series}.{hint}"
        )
    return array
