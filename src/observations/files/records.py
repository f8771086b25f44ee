"""Every value of a file, in columns, with what it observes and what has become of it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ...utility.arrays import Array, Indices

__all__ = ["Records"]


@dataclass
class Records:
    """Arrays with one row for each value. A column that is None has nothing to say."""

    time: Array
    value: Array
    status: Any
    line: Indices
    """Where the value is in its file."""
    variance: Array | None = None
    index: Indices | None = None
    """The entry of the state, or −1 for a value that has a `location` instead."""
    field: Indices | None = None
    """The number of the observed quantity in its `Domain`, or −1."""
    location: Array | None = None
    truth: Array | None = None
    slot: Indices | None = None
    """The number of the column in a wide table."""
    order: Array | None = None
    """The place among the values of one time, where the file fixes it."""

    def __len__(self) -> int:
        return len(self.time)

    def take(self, rows: Any) -> "Records":
        """Return some rows."""
        columns = vars(self).items()
        return Records(**{name: one[rows] for name, one in columns if one is not None})

    @classmethod
    def join(cls, parts: Sequence["Records"]) -> "Records":
        """Return the rows of several, filling what only some have."""
        if len(parts) == 1:
            return parts[0]
        columns = {}
        for name in (one.name for one in fields(cls)):
            pieces = [getattr(part, name) for part in parts]
            like = next((piece for piece in pieces if piece is not None), None)
            if like is not None:
                blank = np.nan if like.dtype.kind == "f" else -1
                columns[name] = np.concatenate(
                    [
                        np.full((len(part), *like.shape[1:]), blank) if piece is None else piece
                        for part, piece in zip(parts, pieces, strict=True)
                    ]
                )
        return cls(**columns)

    def _keys(self) -> Iterator[Any]:
        places = () if self.location is None else self.location.T
        keys = self.time, self.order, self.slot, self.field, self.index, *places
        return (key for key in (*keys, self.value, self.variance) if key is not None)

    def sorted(self) -> "Records":
        """Return the rows by time, and then in an order that shuffling a file does not change."""
        if self._is_sorted():
            return self
        keys, low_bits = list(self._keys()), len(self).bit_length()
        packed = _rough_order(keys, 2 ** (62 - low_bits)) << low_bits | np.arange(len(self))
        packed.sort()  # Several times quicker than sorting by one key after another.
        rough, rows = packed >> low_bits, packed & (2**low_bits - 1)
        same = rough[1:] == rough[:-1]
        tied = np.append(same, False) | np.append(False, same)
        rows[tied] = rows[tied][np.lexsort([key[rows[tied]] for key in reversed(keys)])]
        columns = {name: _permuted(one, rows) for name, one in vars(self).items() if name != "time"}
        return Records(np.sort(self.time), **columns)

    def _is_sorted(self) -> bool:
        tied = np.ones(max(len(self) - 1, 0), bool)
        for key in self._keys():
            if (tied & ~(key[1:] >= key[:-1])).any():
                return False
            tied &= key[1:] == key[:-1]
            if not tied.any():
                break
        return True


def _permuted(column: Any, rows: Indices) -> Any:
    """Picking at random from memory is slow, so spare columns that are constant or just count."""
    if column is None or (
        (column.flat[:1] == column.flat[-1:]).all() and (column == column[0]).all()
    ):
        return column
    if (
        column.dtype == np.intp
        and column[-1] - column[0] == len(rows) - 1
        and (np.diff(column) == 1).all()
    ):
        return rows + column[0]
    return column.take(rows, axis=0)


def _rough_order(keys: list[Any], room: int) -> Any:
    """Return whole numbers below `room` that never fall where the keys, taken in turn, rise."""
    import pandas as pd

    order: Any = 0
    for number, key in enumerate(keys):
        if not number:  # Times are few, and uneven.
            key = pd.factorize(key, sort=True, use_na_sentinel=False)[0]
        low, high = float(np.fmin.reduce(key)), float(np.fmax.reduce(key))
        if key.dtype.kind != "i" or high - low >= room:
            with np.errstate(all="ignore"):
                share = np.nan_to_num((key - low) / (high - low), nan=1.0)
            share = np.where(np.isnan(key), 1.0, share * (high > low and np.isfinite(high - low)))
            room = min(room, 2**50)
            return order * room + (share * (room - 1)).astype(np.int64)
        span = int(high - low) + 1
        order, room = order * span + (key - int(low)), room // span
    return order
