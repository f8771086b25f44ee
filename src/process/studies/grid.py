"""The values that a swept key takes, and their names in a table."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from ...utility.component import Component
from ...utility.errors import ConfigError
from ...utility.plain import to_plain
from ...utility.settings import Settings
from .study import check_size

__all__ = ["Range", "cells", "describe", "values_of"]

_LONGEST_LABEL = 120


class Range(Settings):
    """Evenly spaced values of a swept key, both ends included."""

    start: int | float
    """The first value."""

    stop: int | float
    """The last value; with `step`, no value goes beyond it."""

    step: int | float | None = None
    """The difference between neighbours."""

    count: int | None = Field(default=None, ge=2)
    """The number of values, in place of `step`."""

    log: bool = False
    """With `count`: whether neighbours have one ratio, not one difference."""

    def check_settings(self) -> None:
        if self.at_most_one("step", "count") is None:
            raise ConfigError("give this key, or 'count'.", "step")
        if self.step is not None and (not self.step or (self.stop - self.start) * self.step < 0):
            raise ConfigError(f"never leads from {self.start} to {self.stop}; change it.", "step")
        if self.log and (self.count is None or min(self.start, self.stop) <= 0):
            raise ConfigError("needs 'count', and a positive start and stop.", "log")

    def values(self) -> list[int | float]:
        """Return the values as they would be typed: 1.07, not 1.0700000000000001."""
        if self.step is not None:
            start, stop, step = (Decimal(str(one)) for one in (self.start, self.stop, self.step))
            count = int((stop - start) / step + Decimal("1e-9")) + 1
            check_size(count, "step", "take a longer step")
            values = [float(start + index * step) for index in range(count)]
        else:
            assert self.count is not None
            check_size(self.count, "count", "take fewer values")
            spaced = (np.geomspace if self.log else np.linspace)(self.start, self.stop, self.count)
            values = [float(f"{value:.12g}") for value in spaced]
        whole = isinstance(self.start, int) and all(value.is_integer() for value in values)
        return [int(value) if whole else value for value in values]


def values_of(written: Any) -> list[Any]:
    """Return the values of a list, an array, a range table, or one value alone."""
    if isinstance(written, Mapping):
        return Range._from_table(written).values()
    if isinstance(written, range):
        check_size((written.stop - written.start) // written.step, "", "take fewer values")
    elif isinstance(written, set | frozenset) or hasattr(written, "__next__"):
        raise ConfigError("give the values in order, as a list.")
    elif not isinstance(written, list | tuple) and not getattr(written, "ndim", 0):
        written = [written]
    if not len(written):
        raise ConfigError("has no values; give a list such as [10, 20], or remove the key.")
    check_size(len(written), "", "take fewer values")
    return [value.item() if isinstance(value, np.generic) else value for value in written]


def cells(values: Sequence[Any]) -> list[Any]:
    """Return what stands for each value in a table: all numbers, all truth values or all text."""
    plain = [value for value in values if isinstance(value, int | float | str)]
    for (_, value), count in Counter((isinstance(one, bool), one) for one in plain).items():
        if count > 1:
            raise ConfigError(f"holds {value!r} twice; use 'repeats' to repeat runs.")
        if isinstance(value, float) and not np.isfinite(value):
            raise ConfigError(f"holds {value}; give finite numbers.")
    kinds = {type(value) for value in values}
    if kinds <= {int, float} or kinds == {bool}:
        return list(values)
    labels = [_shorten(describe(value)) for value in values]
    counts = Counter(labels)
    return [
        label if counts[label] == 1 else f"{label} #{place}"
        for place, label in enumerate(labels, 1)
    ]


def describe(value: Any) -> str:
    """Return a value as short text, such as etkf(members=24, rotate=true)."""
    if isinstance(value, Component):
        given = {key: one for key, one in value if key in value.model_fields_set}
        value = {"name": value.label, **given}
    if isinstance(value, Mapping):
        name = describe(value["name"]) if "name" in value else ""
        keys = ", ".join(f"{key}={describe(one)}" for key, one in value.items() if key != "name")
        return f"{name}({keys})" if keys or not name else name
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(describe, value))}]"
    if callable(value) and hasattr(value, "__name__"):
        return str(value.__name__)
    if isinstance(value, str | Path):
        text = str(value)
        return text.rpartition(":")[2] if ".py:" in text else text
    return "none" if value is None else json.dumps(to_plain(value)).strip('"')


def _shorten(label: str) -> str:
    half = _LONGEST_LABEL // 2
    return label if len(label) <= _LONGEST_LABEL else f"{label[:half]}…{label[-half:]}"
