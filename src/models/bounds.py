"""Limits that state variables and parameters must keep."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from ..linalg.space import Space
from ..utility.arrays import Array
from ..utility.errors import ConfigError, suggest, within
from ..utility.settings import Settings

__all__ = ["Bounds", "FieldBounds", "limits_over"]


class Bounds(Settings):
    """A range of allowed values, closed at either end or at both."""

    lower: float | None = None
    """The smallest value allowed."""

    upper: float | None = None
    """The largest value allowed."""

    def check_settings(self) -> None:
        lower, upper = self.range
        if lower >= upper:
            raise ConfigError(f"must be above 'lower', which is {lower:g}.", "upper")

    @property
    def range(self) -> tuple[float, float]:
        """(lower, upper), infinite where there is no bound."""
        return (
            -np.inf if self.lower is None else self.lower,
            np.inf if self.upper is None else self.upper,
        )


def _as_bounds(value: Any) -> Bounds | dict[str, Bounds] | None:
    if value is None or value is False:
        return None
    if isinstance(value, Bounds):
        return value
    if not isinstance(value, Mapping):
        raise ConfigError("expected a table such as {lower = 0}, or one such table for each field.")
    if not any(isinstance(entry, Mapping | Bounds | list | tuple) for entry in value.values()):
        return Bounds._from_table(value)
    by_field = {}
    for name, table in value.items():
        with within(str(name)):
            by_field[name] = Bounds._from_table(table)
    return by_field


FieldBounds = Annotated[Bounds | dict[str, Bounds] | None, PlainValidator(_as_bounds)]


def limits_over(bounds: Bounds | Mapping[str, Bounds], space: Space) -> tuple[Array, Array]:
    """Return the lower and the upper limit of every entry of the state."""
    lower, upper = np.full(space.size, -np.inf), np.full(space.size, np.inf)
    by_field = dict.fromkeys(space.fields, bounds) if isinstance(bounds, Bounds) else bounds
    for name, own in by_field.items():
        if name not in space.fields:
            raise ConfigError(f"there is no such field. {suggest(name, space.fields)}", name)
        lower[space.slices[name]], upper[space.slices[name]] = own.range
    return lower, upper
