"""Named columns of equal length: the form that every kind of observation file is brought to."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...linalg.files.cells import name_key, plain_text
from ...linalg.files.geography import AXIS_NAMES
from ...utility.arrays import Array, Indices
from ...utility.errors import DataError
from .clock import Clock

__all__ = ["ROLES", "Table"]

ROLES = {
    "time": ("time", "datetime", "date_time", "timestamp", "date"),
    "index": ("index",),
    "value": ("value",),
    "variance": ("variance",),
    "sd": ("sd", "std", "stdev", "sigma", "standard_deviation"),
    "field": ("field", "variable"),
    "truth": ("truth",),
    "order": ("order",),
    "id": ("id", "platform", "trajectory", "drifter", "station"),
    "u": ("u", "ve", "eastward_sea_water_velocity"),
    "v": ("v", "vn", "northward_sea_water_velocity"),
    **AXIS_NAMES,
}
"""What a column can mean, and the names by which it is recognised."""


class Table:
    """Columns of numbers or text. A subclass may make its columns only when they are asked for."""

    position = "line"
    """What `lines` count."""

    is_ordered = True
    """Whether the order of the rows is the file's own, which a user cannot have shuffled."""

    keys_taken: tuple[str, ...] = ()
    """Those of the keys for certain formats alone that this one has a use for."""

    def __init__(
        self, path: Path, columns: Mapping[str, Any], lines: Indices, units: Mapping[str, str] = {}
    ) -> None:
        self.path, self.columns, self.lines, self.units = path, columns, lines, dict(units)
        self.aliases: dict[str, str] = {}
        """Further names of columns, such as their CF standard names."""
        self.where: dict[str, Any] = {}
        """The format's own conditions on rows, which those of the user replace."""
        self.states: tuple[Array, Array] | None = None
        """Times, and the true state at each, if the file has them."""

    def __len__(self) -> int:
        return len(self.lines)

    def place(self, row: int) -> str:
        """Return the file and line of a row."""
        return f"{self.path}, {self.position} {self.lines[row]}"

    def find(self, *names: str) -> str | None:
        """Return the column of the first of these names that there is, however it is spelt."""
        for name in names:
            if name in self.columns:
                return name
            key = name_key(name)
            found = [own for own in self.columns if name_key(own) == key]
            if len(found) > 1:
                raise DataError(
                    f"{self.path} has columns '{found[0]}' and '{found[1]}'; rename one."
                )
            if found or key in self.aliases:
                return found[0] if found else self.aliases[key]
        return None

    def holding(self, name: str) -> "Table":
        """Return the table that has a row for each value of this column."""
        return self

    def is_moving(self, position: str) -> bool:
        """Whether a column of positions may change with time."""
        return True

    def loose_dimensions(self, names: Sequence[str]) -> list[str]:
        """Return the dimensions of the rows along which none of these columns varies."""
        return []

    def bare_shape(self, time: Sequence[str]) -> tuple[int, ...] | None:
        """Return the shape of the values of one time, if they form an array in C order."""
        return None

    def numbers(self, name: str) -> Array:
        """Return a column of numbers, with NaN for those that are missing."""
        return np.asarray(self.columns[name], dtype=np.float64)

    def labels(self, name: str) -> tuple[Indices, list[str]]:
        """Return a column as text: each row's number in the list of its different entries."""
        import pandas as pd

        codes, entries = pd.factorize(self.columns[name], use_na_sentinel=False)
        merged, texts = pd.factorize(np.array([_label(entry) for entry in entries], dtype=object))
        return merged[codes], list(texts)

    def times(self, names: Sequence[str], clock: Clock) -> Array:
        """Return the model time of each row, from one column or from several joined."""
        if len(names) == 1 and "%" not in (clock.format or "") and self.is_numeric(names[0]):
            return self.numeric_times(names[0], clock)
        codes, texts = self.time_labels(names)
        if not texts:
            return np.empty(0)
        times = clock.from_text(
            texts,
            lambda code: self.place(int(np.argmax(codes == code))),
            self.units.get(names[0], ""),
        )
        return times[codes]

    def is_numeric(self, name: str) -> bool:
        """Whether a column is meant to hold numbers."""
        return np.asarray(self.columns[name]).dtype.kind in "fiub"

    def numeric_times(self, name: str, clock: Clock) -> Array:
        """Return the model time of each row from a column of numbers."""
        return clock.from_numbers(self.numbers(name), self.units.get(name, ""), str(self.path))

    def time_labels(self, names: Sequence[str]) -> tuple[Indices, list[str]]:
        """As `labels`, with several columns joined by spaces."""
        import pandas as pd

        columns = [np.array(texts, dtype=object)[codes] for codes, texts in map(self.labels, names)]
        joined = np.array([" ".join(parts) for parts in zip(*columns, strict=True)], dtype=object)
        codes, texts = pd.factorize(joined)
        return codes, list(texts)


def _label(entry: Any) -> str:
    if isinstance(entry, float | np.floating):
        return "" if np.isnan(entry) else f"{entry:.15g}"
    return plain_text(entry.decode(errors="replace") if isinstance(entry, bytes) else str(entry))
