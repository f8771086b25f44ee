"""Arrays of numbers in .npy and text files."""

import math
import re
from pathlib import Path

import numpy as np

from ...utility.arrays import Array
from ...utility.errors import DataError
from .cells import decimal_mark, is_missing, parse_number, plain_text
from .content import check_count, kind_of, read_utf8
from .geography import axis_named, in_si

__all__ = ["read_array", "read_labelled"]

_COMMENT = re.compile(r"#(?!N[/V]|[A-Z/0]+[!?]).*|^\s*(?:%|//|!).*")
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
    every = read_utf8(path, encoding).decode().split("\n")
    lines = [
        (number, line)
        for number, whole in enumerate(every, 1)
        if (line := whole if _PLAIN.issuperset(whole) else _COMMENT.sub("", whole)).strip(' \t,;"')
    ]
    titles = next((at for at, (_, line) in enumerate(lines) if not _is_words(line)), len(lines))
    if titles == len(lines):
        raise DataError(f"{path} holds no numbers.")
    delimiter = _delimiter([line for _, line in lines[titles:][:50]], decimal)
    width = len(_split(lines[titles][1], delimiter))
    while titles and _is_faulty_row(_split(lines[titles - 1][1], delimiter), width):
        titles -= 1
    numbers = [number for number, _ in lines[titles:]]
    rows = [_split(line, delimiter) for _, line in lines[titles:]]
    while all(len(row) > 1 and not row[-1].strip(' "') for row in rows):
        rows = [row[:-1] for row in rows]
    names = _header(every[: numbers[0] - 1], delimiter, len(rows[0]))
    if names and len(rows) > 1 and all(plain_text(cell) == "-" for cell in rows[0]):  # No units.
        rows, numbers = rows[1:], numbers[1:]
    if rows[0] == ["", *map(str, range(len(rows[0]) - 1))] and len(rows) > 1:  # A pandas frame.
        rows, numbers = [row[1:] for row in rows[1:]], numbers[1:]
    if names and {len(row) for row in rows} == {len(names)}:  # Drop row labels, and remarks.
        kept = [
            at
            for at, name in enumerate(names)
            if name not in ("", "Unnamed: 0") and not all(_is_remark(row[at]) for row in rows)
        ]
        names, rows = [names[at] for at in kept], [[row[at] for at in kept] for row in rows]
    return _parse(path, rows, numbers, decimal, delimiter), names, numbers


def _header(lines: list[str], delimiter: str, width: int) -> list[str]:
    """Return the line that names axes, with any units under it; or else the last of this width."""
    found: list[str] = []
    for at, line in enumerate(lines):
        names = _headings(line, delimiter, width)
        if len(names) == width and sum(axis_named(name) is not None for name in names) > 1:
            below = re.sub(r"[][()]", "", "".join(lines[at + 1 : at + 2]))
            units = _headings(below, delimiter, width)
            if len(units) != width or all(in_si(one) == 1 for one in units):
                return names
            return [f"{a} ({b})" if b else a for a, b in zip(names, units, strict=True)]
        if len(names) == width and all(names[1:]) and any(names) and not _COMMENT.match(line):
            found = names
    return found if width > 1 else []


def _headings(line: str, delimiter: str, width: int) -> list[str]:
    line = re.sub(r"\s+(?=[(\[])", "", line)
    names = [plain_text(cell).lstrip("#% ") for cell in _split(line.lstrip("#% "), delimiter)]
    while len(names) > width and not names[-1]:
        names.pop()
    return names


def _is_faulty_row(cells: list[str], width: int) -> bool:
    """Whether what looked like a title is the first row, with words in a cell."""
    numeric = sum(not is_missing(cell) and not _is_remark(cell) for cell in cells)
    return len(cells) == width and (2 * numeric >= width or cells[0].startswith("#"))


def _is_remark(cell: str) -> bool:
    return not re.match(r"(?i)[-+−.,]*(\d|inf)", plain_text(cell)) and not is_missing(cell)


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
    """Whether a line is a title or header, and not a row."""
    cells = [cell for cell in re.split(r"[\s,;]+", line) if not is_missing(cell)]
    return bool(cells) and _is_remark(cells[0].strip('"')) and not _has_numbers(line)


def _has_numbers(line: str) -> bool:
    """Whether two or more cells between commas, semicolons or tabs are numbers."""
    cells = [cell for cell in re.split(r"[\t,;]", line) if not is_missing(cell)]
    return sum(parse_number(cell) is not None for cell in cells) > 1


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
                'thousands; remove marks of thousands, or give decimal = "," beside the name.'
            )
    return marks or ["."]
