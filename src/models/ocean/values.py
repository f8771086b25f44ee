"""Values on the grid, given as a number, an array, a function of position or a file."""

import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from ...utility.arrays import Array, as_floats
from ...utility.errors import ConfigError
from ...utility.settings import Settings, as_function
from .files import read_numbers

__all__ = ["FieldFile", "GridValues", "call_at", "on_grid"]


class FieldFile(Settings):
    """A field kept in a file."""

    file: Path
    """A .npy or text file with one row for each y, from the south, and one column for each x."""

    def read(self, y: Array, x: Array) -> Array:
        """Return the values for the grid with these axes, with or without a leading time axis."""
        return read_numbers(self.file)


def _as_grid_values(value: Any) -> Array | Callable[..., Any] | FieldFile:
    if isinstance(value, str) and ":" in value[2:] and value.rpartition(":")[2].isidentifier():
        return as_function(value)
    if isinstance(value, str | Path):
        return FieldFile(file=Path(value))
    if isinstance(value, Mapping | FieldFile):
        return FieldFile.from_table(value)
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
    array = values.read(y, x) if from_file else np.asarray(values, dtype=np.float64)
    if array.ndim == 0:
        return np.full(shape, array)
    if array.shape == (times,):
        return np.broadcast_to(array[:, None, None], (len(array), *shape))
    if array.shape not in (shape, (times, *shape)):
        source = f"{values.file} " if from_file else ""
        series = f", or one of those for each of the {times} times" if times else ""
        hint = " It looks transposed." if array.shape[-2:] == shape[::-1] != shape else ""
        raise ConfigError(
            f"{source}has shape {array.shape}; give one number or (ny, nx) = {shape}{series}.{hint}"
        )
    return array
