"""The cells of a text table: names and numbers as people and programs spell them."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import PlainValidator

from ...utility.arrays import Array, as_floats
from ...utility.errors import DataError
from ...utility.settings import Settings
from .content import Encoding

__all__ = [
    "MISSING_WORDS",
    "NumberKeys",
    "as_spreadsheet_text",
    "decimal_mark",
    "is_missing",
    "mask_missing",
    "name_key",
    "parse_number",
    "plain_text",
    "without_units",
]

MISSING_WORDS = ("", "NA", "N/A", "#N/A", "#NV", "<NA>", "NaN", "-NaN", "NaT", "NULL", "None")
_MISSING = {word.lower() for word in MISSING_WORDS} | {"-", "--", ".", "n.a.", "missing", "\\n"}
_SENTINELS = (-999.0, -999.9, -999.99, -9999.0, -9999.9, -99999.0, -888888.0, 9999.0, 99999.0)
_HUGE_FILL = 9.99e19
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n", "'")
_SIGNS = str.maketrans("−–—’", "---'")
_NUMBER = {
    mark: re.compile(
        rf"([+-]?)([1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|\d*)(?:[{mark}](\d*))?"
        r"(?:[edq]([+-]?\d+)|(?<=\d{4})([+-]\d{3}))?",  # Fortran drops the E before three digits.
        re.ASCII | re.IGNORECASE,
    )
    for mark, group in (".,", ",.")
}


class NumberKeys(Settings):
    """How a file writes its numbers: the keys that every table for a data file takes."""

    missing: Annotated[Array, PlainValidator(lambda value: as_floats(value).ravel())] | None = None
    """A number, or list of numbers, that stands for no value, such as -999."""

    decimal: Literal[".", ","] | None = None
    """The decimal mark of a text file, if its numbers leave that open."""

    encoding: Encoding | None = None
    """The code page of a text file that is not Unicode or Windows-1252, such as cp1250."""


def plain_text(cell: str) -> str:
    """Return a cell without the spaces round it, or the apostrophe that marks it as text."""
    text = unicodedata.normalize("NFKC", cell).replace("\u200b", "").strip()
    if len(text) > 1 and text[0] == text[-1] and text[0] in "\"'":
        return text[1:-1].strip()
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text.removeprefix("'")


def as_spreadsheet_text(text: str) -> str:
    """Return text for a CSV file, marked so that no spreadsheet makes it a formula or number."""
    risky = text.lstrip(" ").startswith(_FORMULA_STARTS) or re.fullmatch(r"[\d.,:/eE+\- ]*\d", text)
    return f"'{text}" if risky and re.search(r"\A[^eE]", text) else text


def name_key(name: str) -> str:
    """Return what is left of a name when letter case, spacing and joining marks do not count."""
    return re.sub(r"[\s_.\-]+", "_", plain_text(name).casefold()).strip("_#%")


def without_units(heading: str) -> tuple[str, str]:
    """Split a heading such as "depth (m)" into its name and its units."""
    match = re.fullmatch(r"([^(\[]+)[(\[]([^(\[]*)[)\]]", heading)
    return (match[1].strip(), match[2].strip()) if match else (heading, "")


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or holds a word for nothing."""
    return plain_text(cell).translate(_SIGNS).lower() in _MISSING


def parse_number(cell: str, decimal: str = ".") -> float | None:
    """Return a cell's finite number, NaN if it is missing, or None if it is anything else."""
    text = plain_text(cell).translate(_SIGNS)
    if text.lower() in _MISSING:
        return math.nan
    match = _NUMBER[decimal].fullmatch(text)
    if match is None or not (match[2] or match[3]):
        return None
    whole = re.sub(r"\D", "", match[2])
    number = float(f"{match[1]}0{whole}.{match[3] or 0}e{match[4] or match[5] or 0}")
    return number if math.isfinite(number) else None


def decimal_mark(cells: Iterable[str], doubtful: str = ",") -> tuple[str | None, str | None]:
    """Return the mark that the cells prove, or else a cell such as 1,234 that reads two ways.

    Only a cell with one of the `doubtful` marks counts as reading two ways.
    """
    unclear = None
    for cell in cells:
        if "," in cell or "." in cell:
            point, comma = parse_number(cell, "."), parse_number(cell, ",")
            if (point is None) != (comma is None):
                return "," if point is None else ".", None
            if point is not None and not math.isnan(point) and set(doubtful) & set(cell):
                unclear = unclear or cell
    return None, unclear


def mask_missing(values: Array, missing: Array | None, what: Any) -> Array:
    """Return the values with NaN for those listed. With no list, refuse customary fill values."""
    if missing is not None:
        single = missing.clip(-3e38, 3e38).astype(np.float32)  # As a file of floats stores them.
        return np.where(np.isin(values, np.append(missing, single)), np.nan, values)
    if values.size:
        for extreme in (np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)):
            if extreme in _SENTINELS or abs(extreme) > _HUGE_FILL:
                raise DataError(
                    f"{what} holds {extreme:.10g}, which usually stands for no value; set "
                    f"missing = {float(extreme)!r} beside the file's name, or missing = [] if it "
                    "is real."
                )
    return values
