"""Arrays that grow row by row, in memory or in a file, and the variables of a result."""

import io
import math
from array import array
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from ..utility.arrays import Array

__all__ = ["Column", "Variable"]


class Column:
    """Rows of float64 of one shape. Rows that were never written read as NaN."""

    dtype = np.dtype(np.float64)

    def __init__(
        self, row_shape: tuple[int, ...], file: BinaryIO | None = None, rows: int = 0
    ) -> None:
        """Start a column; with `rows`, go on from that many rows of an existing file."""
        self.row_shape, self.rows = row_shape, rows
        self._row_bytes = 8 * math.prod(row_shape)
        self.file = file or io.BytesIO()
        self.file.seek(rows * self._row_bytes)

    def extend(self, values: Array, count: int = 1) -> None:
        """Add `count` rows, given as one float64 array."""
        self.file.write(values.tobytes())
        self.rows += count

    def put(self, row: int, values: "Array | array[float]") -> None:
        """Write one row anywhere."""
        while self.rows < row:
            self.extend(np.full(self.row_shape, np.nan))
        if row == self.rows:
            self.file.write(values.tobytes())
            self.rows += 1
            return
        self.file.seek(row * self._row_bytes)
        self.file.write(values.tobytes())
        self.file.seek(self.rows * self._row_bytes)

    def read(self, first: int, stop: int) -> Array:
        """Return a copy of some rows."""
        block = np.full((stop - first, *self.row_shape), np.nan)
        written = block[: max(min(stop, self.rows) - first, 0)]
        if written.size:
            self.file.seek(first * self._row_bytes)
            self.file.readinto(written)  # type: ignore[attr-defined]
            self.file.seek(self.rows * self._row_bytes)
        return block

    def view(self, rows: int) -> "Rows":
        """Return the first `rows` rows, to be read later."""
        return Rows(self, (rows, *self.row_shape))


class Rows(NamedTuple):
    """The start of a column, which reads like an array that is sliced along its first axis."""

    column: Column
    shape: tuple[int, ...]
    dtype: Any = Column.dtype

    def __getitem__(self, rows: Any) -> Array:  # type: ignore[override]
        return self.column.read(*rows.indices(self.shape[0])[:2])


class Variable(NamedTuple):
    """One variable of a result. `values` is an array, or `Rows`."""

    dimensions: tuple[str, ...]
    values: Any
    attributes: dict[str, Any]
