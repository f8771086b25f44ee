"""Find the header, the delimiter and the units of a text table among its first lines."""

import csv
import re
from collections.abc import Collection
from typing import NamedTuple

from ...linalg.files.cells import is_missing, name_key, parse_number, plain_text, without_units

__all__ = ["COMMENT", "SPACES", "Layout", "find_layout", "is_units_row", "split"]

SPACES = " "
"""The delimiter that stands for any run of spaces and tabs."""

COMMENT = r"(?!\"?#(?:N[/V]|[A-Z/0]+[!?]))\"?(?:#|%|//)"

_DELIMITERS = (SPACES, "|", ",", ";", "\t")  # Of two that fit equally well, the later is chosen.


class Layout(NamedTuple):
    """How a table is written. `line` is that of the header, from 0, or -1 if it has none."""

    line: int
    delimiter: str
    names: list[str]


def split(line: str, delimiter: str) -> list[str]:
    """Return the cells of one line."""
    if delimiter == SPACES:
        return [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|(\S+)', line)]
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _starts_as_number(cell: str) -> bool:
    return bool(re.match(r"[-+−.,]*\d", plain_text(cell)))


def find_layout(
    lines: list[str], known: Collection[str], header: list[str] | None
) -> Layout | None:
    """Return the layout whose header has most of the `known` names, or None if none has any.

    Titles and comments may come before the header. The search ends at the first row of numbers.
    """
    if header is not None:
        for line in lines:
            for delimiter in reversed(_DELIMITERS):
                if len(split(line, delimiter)) >= len(header) and not re.match(COMMENT, line):
                    return Layout(-1, delimiter, header)
        return None
    keys = set(map(name_key, known))
    best: Layout | None = None
    most, wanted = (0, False), list[int]()
    for number, line in enumerate(lines):
        commented = bool(re.match(COMMENT, line.lstrip()))
        if best is not None and not commented:
            cells = split(line, best.delimiter)
            filled = [cells[at] for at in wanted if at < len(cells) and not is_missing(cells[at])]
            if 2 * sum(map(_starts_as_number, filled)) > max(len(filled), min(len(wanted) - 1, 2)):
                break
        for delimiter in _DELIMITERS:
            if delimiter != SPACES and delimiter not in line:
                continue
            names = [plain_text(cell) for cell in split(line.lstrip("#%/ "), delimiter)]
            if delimiter == SPACES:
                names = _attach_units(names)
            found = [
                at
                for at, name in enumerate(names)
                if name_key(name) in keys or name_key(without_units(name)[0]) in keys
            ]
            if found and (len(found), not commented) >= most:
                best, most, wanted = (
                    Layout(number, delimiter, names),
                    (len(found), not commented),
                    found,
                )
    return best


def _attach_units(words: list[str]) -> list[str]:
    names: list[str] = []
    for word in words:
        if names and word.startswith(("(", "[")):
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names


def is_units_row(cells: list[str]) -> bool:
    """Whether the wanted cells of the row under the header are units, as ERDDAP writes them."""
    texts = [plain_text(cell).strip("()[]") for cell in cells if not is_missing(cell)]
    if any(text.upper() in ("UTC", "GMT") or " since " in text for text in texts):
        return True
    words = [text for text in texts if parse_number(text) is None and not _starts_as_number(text)]
    numbers = [text for text in texts if text not in words]
    if numbers and (len(words) <= len(numbers) + 1 or not set(numbers) <= {"1", "1e-3"}):
        return False  # These two are the units of a pure number, but may as well be data.
    return bool(words)
