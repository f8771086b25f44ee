"""Values on the grid, given as a number, an array, a function of position or a file."""

import inspect
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from ...linalg.files.fields import FieldKeys
from ...linalg.space import Field
from ...utility.arrays import Array, as_floats
from ...utility.errors import ConfigError
from ...utility.settings import as_function

__all__ = ["FieldFile", "GridValues", "call_at", "on_grid"]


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


def on_grid(values: Any, y: Array, x: Array, times: int | None = None) -> Array:
    """Return `GridValues` as an array (ny, nx) or, if it has that many `times`, (times, ny, nx)."""
    shape = (len(y), len(x))
    if callable(values):
        north, east = np.meshgrid(y, x, indexing="ij")
        return call_at(values, north, east)
    from_file = isinstance(values, FieldFile)
    array = (
        values.read(y, x, times is not None) if from_file else np.asarray(values, dtype=np.float64)
    )
    if array.ndim == 0:
        return np.full(shape, array)
    if array.shape == (times,):
        return np.broadcast_to(array[:, None, None], (len(array), *shape))
    if array.shape not in (shape, (times, *shape)):
        source = f"{values.file} " if from_file else ""
        series = f", or one of those for each of the {times} times" if times else ""
        hint = " It looks transposed." if array.shape[-2:] == shape[::-1] != shape else ""
        hint = hint or (" To interpolate it, give its 'extent'." if from_file else "")
        raise ConfigError(
            f"{source}has shape {array.shape}; give one number or (ny, nx) = {shape}{series}.{hint}"
        )
    return array
