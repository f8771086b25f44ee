"""Read the lists of positions that the ocean models are given."""

from pathlib import Path

import numpy as np

from ...linalg.files.arrays import read_labelled
from ...linalg.files.geography import axis_named, in_si, units_in
from ...utility.arrays import Array
from ...utility.errors import DataError

__all__ = ["read_numbers"]


def read_numbers(path: Path, columns: tuple[str, ...] = ()) -> Array:
    """Return the finite numbers of a .npy file or of a text table.

    If the axes of its `columns` are named, it has just those, or a header that says which.
    """
    numbers, header, lines = read_labelled(path)
    names = list(map(axis_named, header))
    if columns and header:
        if any(names.count(name) != 1 for name in columns):
            raise DataError(f"{path} has the columns {header}; give '{', '.join(columns)}'.")
        places = [names.index(name) for name in columns]
        numbers = numbers[:, places] * [in_si(units_in(header[at])) for at in places]
    if columns and (numbers.ndim != 2 or numbers.shape[1] != len(columns)):
        raise DataError(
            f"{path} holds a table of shape {numbers.shape}; give '{', '.join(columns)}' a row."
        )
    for row, *_ in np.argwhere(np.isnan(np.atleast_1d(numbers)))[:1]:
        place = f"line {lines[row]}" if lines else f"row {row}"
        raise DataError(f"{path}: {place} lacks a number; mend or remove it.")
    return numbers
