"""Read the files that the ocean models are given."""

import codecs
import re
from pathlib import Path

import numpy as np

from ...utility.arrays import Array, as_floats
from ...utility.errors import ConfigError, DataError

__all__ = ["read_numbers"]


def read_numbers(path: Path, columns: tuple[str, ...] = ()) -> Array:
    """Return the finite numbers of a .npy file or of a text table.

    Text has one row a line, separated by spaces, commas or semicolons; # starts a comment. If
    `columns` are named, the table has just those, in that order unless a header gives another.
    """
    try:
        if path.suffix.lower() == ".npy":
            numbers = as_floats(np.load(path, allow_pickle=False))
        else:
            numbers = _parse_table(_decode(path.read_bytes()), columns)
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror or error}.") from None
    except (ValueError, EOFError) as error:
        raise DataError(f"Cannot read {path}: {error}") from None
    if columns and (numbers.ndim != 2 or numbers.shape[1] != len(columns)):
        raise DataError(
            f"{path} holds a table of shape {numbers.shape}; give '{', '.join(columns)}' a row."
        )
    return numbers


def _decode(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16")
    if b"\0" in content:
        raise ValueError("it is neither text nor a .npy file; save it as one of those.")
    return content.decode("utf-8-sig", errors="replace")  # Numbers are ASCII in every code page.


def _parse_table(text: str, columns: tuple[str, ...]) -> Array:
    rows: list[Array] = []
    header: list[str] = []
    for number, line in enumerate(text.splitlines(), start=1):
        cells = _split(line.partition("#")[0])
        if not any(cells):
            continue
        if not rows and sorted(cells) == sorted(columns):
            header = cells
            continue
        try:
            rows.append(as_floats([cell.replace("d", "e") for cell in cells]))
        except ConfigError:
            raise ValueError(
                f"line {number} holds something other than finite numbers ({line.strip():.40}); "
                "mend it, or start it with #."
            ) from None
        if len(cells) != len(rows[0]):
            raise ValueError(f"line {number} has {len(cells)} numbers, the first {len(rows[0])}.")
    if not rows:
        raise ValueError("it holds no numbers.")
    table = np.array(rows)
    if len(header) == table.shape[1]:
        return table[:, [header.index(name) for name in columns]]
    return table


def _split(line: str) -> list[str]:
    """Return the cells of a line. Between semicolons or tabs, a comma is a decimal mark."""
    line = line.strip().lower().replace('"', "")
    if ";" in line or ("\t" in line and not re.search(r",\s|\s,", line)):
        return re.split(r"\s*;\s*|\s+", line.replace(",", "."))
    return re.split(r"\s*,\s*", line) if "," in line else line.split()
