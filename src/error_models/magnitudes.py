"""Variances and scales, given as one number, one for each field, or one for each variable."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from ..linalg.space import Space
from ..utility.arrays import Array, as_floats, expand
from ..utility.errors import ConfigError, suggest, within

__all__ = ["Magnitude", "as_magnitude", "magnitude_size", "spread_over"]


def as_magnitude(value: Any) -> Array | dict[str, Array]:
    """Check a non-negative number, a list of them, or a table of either by field."""
    if isinstance(value, Mapping):
        by_field = {}
        for name, entry in value.items():
            with within(str(name)):
                by_field[name] = _non_negative(entry)
        return by_field
    return _non_negative(value)


def _non_negative(value: Any) -> Array:
    numbers = as_floats(value)
    if (numbers < 0).any():
        raise ConfigError(f"cannot be negative, but holds {numbers.min():g}.")
    return numbers


Magnitude = Annotated[Array | dict[str, Array], PlainValidator(as_magnitude)]


def magnitude_size(value: Magnitude | None) -> int | None:
    """Return the number of variables, if there is a value for each."""
    return len(value) if isinstance(value, np.ndarray) and value.ndim else None


def spread_over(value: Magnitude, space: Space, key: str) -> Array:
    """Return one value for each entry of `space`."""
    if not isinstance(value, dict):
        return expand(value, space.size, key)
    for name in value:
        if name not in space.fields:
            raise ConfigError(f"there is no field '{name}'. {suggest(name, space.fields)}", key)
    parts = []
    for name, field in space.fields.items():
        if name not in value:
            raise ConfigError(f"gives nothing for the field '{name}'; add it.", key)
        entry = value[name].ravel() if value[name].shape == field.shape else value[name]
        parts.append(expand(entry, field.size, f"{key}.{name}"))
    return np.concatenate(parts)
