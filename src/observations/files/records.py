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
        return Records(
            **{name: one if one is None else one[rows] for name, one in vars(self).items()}
        )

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
        rank, count = np.zeros(len(self), np.intp), 1
        for key in self._keys():
            codes, kinds = _ranks(key)
            rank, count = (codes, kinds) if count == 1 else _ranks(rank * kinds + codes)
            if count >= len(self) and np.bincount(rank).max() == 1:
                break
        places = np.full(count, -1)
        places[rank] = np.arange(len(self))
        rows = places[places >= 0]
        return self.take(rows if len(rows) == len(self) else np.argsort(rank, kind="stable"))

    def _is_sorted(self) -> bool:
        tied = np.ones(max(len(self) - 1, 0), bool)
        for key in self._keys():
            if (tied & ~(key[1:] >= key[:-1])).any():
                return False
            tied &= key[1:] == key[:-1]
            if not tied.any():
                break
        return True


def _ranks(key: Any) -> tuple[Indices, int]:
    """Return whole numbers from 0 in the order of `key`, NaN last, and a bound on them."""
    import pandas as pd

    if key.dtype.kind == "i" and (span := int(key.max() - key.min()) + 1) <= 2 * len(key):
        return key - key.min(), span
    sample = key[:: len(key) // 2000 + 1]
    if len(np.unique(sample)) < 0.99 * len(sample):  # Few different ones: hashing is quicker.
        codes, entries = pd.factorize(key, sort=True, use_na_sentinel=False)
    else:
        entries, codes = np.unique(key, return_inverse=True)
    return codes, len(entries)
