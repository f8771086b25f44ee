"""Read the lists of positions that the ocean models are given."""

from pathlib import Path

import numpy as np

from ...linalg.files.arrays import read_labelled
from ...linalg.files.cells import name_key
from ...linalg.files.geography import in_si
from ...utility.arrays import Array
from ...utility.errors import DataError

__all__ = ["read_numbers"]


def read_numbers(path: Path, columns: tuple[str, ...] = ()) -> Array:
    """Return the finite numbers of a .npy file or of a text table.

    If `columns` are named, the table has just those, in that order, unless a header says which.
    """
    numbers, header, lines = read_labelled(path)
    names = [name_key(name.replace("[", "(").partition("(")[0]) for name in header]
    if columns and header:
        if any(names.count(name) != 1 for name in columns):
            raise DataError(f"{path} has the columns {header}; give '{', '.join(columns)}'.")
        places = [names.index(name) for name in columns]
        units = [header[at].replace("[", "(").partition("(")[2].strip(")] ") for at in places]
        numbers = numbers[:, places] * list(map(in_si, units))
    if columns and (numbers.ndim != 2 or numbers.shape[1] != len(columns)):
        raise DataError(
            f"{path} holds a table of shape {numbers.shape}; give '{', '.join(columns)}' a row."
        )
    for row, *_ in np.argwhere(np.isnan(np.atleast_1d(numbers)))[:1]:
        place = f"line {lines[row]}" if lines else f"row {row}"
        raise DataError(f"{path}: {place} lacks a number; mend or remove it.")
    return numbers
