"""Arrays of numbers in .npy and text files."""

import math
import re
from pathlib import Path

import numpy as np

from ...utility.arrays import Array
from ...utility.errors import DataError
from .cells import decimal_mark, is_missing, parse_number, plain_text
from .content import check_count, kind_of, read_utf8

__all__ = ["read_array", "read_labelled"]

_COMMENT = re.compile(r"#(?!N[/V]).*|^\s*(?:%|//|!).*")
_PLAIN = frozenset("0123456789eE+-. \t")


def read_array(path: Path, decimal: str | None = None, encoding: str | None = None) -> Array:
    """Return a .npy file, or the rows of a text file, with NaN where a value is missing."""
    return read_labelled(path, decimal, encoding)[0]


def read_labelled(
    path: Path, decimal: str | None = None, encoding: str | None = None
) -> tuple[Array, list[str], list[int]]:
    """As `read_array`, with the headings of a text file's columns, if any, and each row's line.

    Cells are separated by semicolons, tabs, commas or spaces. Lines of words before the first row
    are titles, and the last of them is the header.
    """
    kind = kind_of(path)
    if kind == "npy":
        return _read_npy(path), [], []
    if kind == "netcdf":
        raise DataError(
            f"{path} is neither text nor .npy, but NetCDF or HDF5; save it as one of those."
        )
    text = read_utf8(path, encoding).decode()
    lines = [
        (number, line)
        for number, whole in enumerate(text.split("\n"), 1)
        if (line := whole if _PLAIN.issuperset(whole) else _COMMENT.sub("", whole)).strip(' \t,;"')
    ]
    titles = next((at for at, (_, line) in enumerate(lines) if not _is_words(line)), len(lines))
    heading, lines = lines[titles - 1][1] if titles else "", lines[titles:]
    if not lines:
        raise DataError(f"{path} holds no numbers.")
    delimiter = _delimiter([line for _, line in lines[:50]], decimal)
    rows = [_split(line, delimiter) for _, line in lines]
    while all(len(row) > 1 and not row[-1].strip(' "') for row in rows):
        rows = [row[:-1] for row in rows]
    names = [plain_text(cell) for cell in _split(heading, delimiter)]
    while len(names) > len(rows[0]) and not names[-1]:
        names.pop()
    if len(names) == len(rows[0]) > 1 and names[0] in ("", "Unnamed: 0"):  # Row labels of a frame.
        names, rows = names[1:], [row[1:] for row in rows]
    numbers = [number for number, _ in lines]
    if rows[0] == ["", *map(str, range(len(rows[0]) - 1))] and len(rows) > 1:
        rows, numbers = [row[1:] for row in rows[1:]], numbers[1:]
    table = _parse(path, rows, numbers, decimal, delimiter)
    return table, names if len(names) == table.shape[1] else [], numbers


def _read_npy(path: Path) -> Array:
    try:
        stored = np.load(path, allow_pickle=False, mmap_mode="r")
    except (OSError, ValueError, EOFError) as error:
        raise DataError(
            f"{path} is damaged, or holds Python objects, not numbers: {error}"
        ) from None
    if stored.dtype.kind not in "fiub":
        raise DataError(f"{path} holds values of type {stored.dtype}; save real numbers.")
    check_count(math.prod(stored.shape), path)
    values = np.array(stored, dtype=np.float64, order="C")
    if np.isinf(values).any():
        raise DataError(f"{path} holds an infinite number; mend it.")
    return values


def _is_words(line: str) -> bool:
    """Whether a line is a title or header. One that starts with a number is a row, if faulty."""
    cells = [cell for cell in re.split(r"[\s,;]+", line) if not is_missing(cell)]
    return bool(cells) and not re.match(r"(?i)[-+−.]*(\d|inf)", plain_text(cells[0]).strip('"'))


def _delimiter(lines: list[str], decimal: str | None) -> str:
    text = "\n".join(lines)
    if ";" in text:
        return ";"
    if decimal != "," and re.search(
        r"(?<!\d),|,(?!\d)|\.\d*,|,\d+[.,]", re.sub('"[^"]*"', "q", text)
    ):
        return ","
    if "\t" in text and not re.search(r"\d +[-+]?\d|^\t", text, re.MULTILINE):
        return "\t" if "\t\t" not in text or len({line.count("\t") for line in lines}) == 1 else " "
    return "," if decimal != "," and "," in text and not re.search(r"\d\s+\S", lines[0]) else " "


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.split()
    if '"' in line:
        import csv

        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return line.split(delimiter)


def _parse(
    path: Path, rows: list[list[str]], lines: list[int], decimal: str | None, delimiter: str
) -> Array:
    for row, line in zip(rows, lines, strict=True):
        if len(row) != len(rows[0]):
            raise DataError(
                f"{path}: line {line} has {len(row)} numbers, and line {lines[0]} has "
                f"{len(rows[0])}; mend it, or start it with #."
            )
    if decimal != "," and delimiter != ";" and all(_PLAIN.issuperset("".join(row)) for row in rows):
        try:
            if np.isfinite(table := np.array(rows, dtype=np.float64)).all():
                return table
        except ValueError:
            pass  # The careful way finds the line.
    marks = [decimal] if decimal else _marks_in(path, rows, delimiter)
    table = np.empty((len(rows), len(rows[0])))
    for at, row in enumerate(rows):
        numbers = [parse_number(cell, marks[-1] if "," in cell else marks[0]) for cell in row]
        if None in numbers:
            raise DataError(
                f"{path}: line {lines[at]} holds '{row[numbers.index(None)].strip():.40}', which "
                "is not a finite number; mend it, or start the line with #."
            )
        table[at] = numbers
    return table


def _marks_in(path: Path, rows: list[list[str]], delimiter: str) -> list[str]:
    """Return the decimal marks that cells prove. Unless there is just one, 1,234 is refused."""
    doubtful = ",." if delimiter == ";" else ","
    verdicts = [decimal_mark([cell], doubtful) for row in rows for cell in row]
    marks = sorted({mark for mark, _ in verdicts if mark}, reverse=True)
    for _, unclear in verdicts if len(marks) != 1 else ():
        if unclear is not None:
            raise DataError(
                f"{path}: '{unclear}' is ambiguous, since its mark may set off decimals or "
                'thousands; give the decimal mark beside the file\'s name, as decimal = ",".'
            )
    return marks or ["."]
