"""DART's ASCII observation sequences.

After a header that names the types, copies and quality flags, each observation has: `OBS n`; a
line for each copy and flag; the previous and next observation and a covariance group; `obdef`; a
location; `kind` and its number; any lines of the type's own; seconds and days; the error variance.
"""

import math
import re
from datetime import datetime
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from ...linalg.files.cells import parse_number
from ...utility.arrays import Array
from ...utility.errors import ConfigError, DataError
from .clock import Clock
from .domain import Domain
from .source import Bounds
from .table import Table

__all__ = ["EPOCH", "MISSING", "read_obs_seq", "unit_circle"]

EPOCH = datetime(1601, 1, 1)
"""The start of DART's Gregorian calendar."""

MISSING = -888888.0

_LOCATIONS = {"loc1d": 1, "loc3d": 4, "loc3dxyz": 3}
_WORST_FLAG = 3.0  # DART's own default for input_qc_threshold.
_SURELY_A_DATE = 100_000  # Days; that is the year 1874.
_TEMPLATE = (
    "a template of DART, which says where and when to observe but has no observed values; "
    "run DART's perfect_model_obs on it, and give the obs_seq.out that it writes."
)


class _Sequence(Table):
    keys_taken = ("encoding", "time_unit")

    def numeric_times(self, name: str, clock: Clock) -> Array:
        seconds = self.numbers(name)
        if isinstance(clock.start, datetime):
            return (seconds - (clock.utc_start - EPOCH).total_seconds()) / clock.unit
        if clock.start == 0 and seconds.min() > _SURELY_A_DATE * 86400:
            raise ConfigError(
                f"{self.path} has calendar times, from day {seconds.min() // 86400:.0f} after "
                "1601-01-01; set process.start to a date, and time_unit to the model's unit.",
                "time",
            )
        return seconds / clock.unit


class _Lines:
    """The lines of a file that are not empty, one after another."""

    def __init__(self, path: Path, content: bytes) -> None:
        self.path, self.all = path, [line.strip() for line in content.decode().split("\n")]
        self.number = 0
        """That of the last line taken, from 1."""

    def fail(self, problem: str, number: int | None = None) -> NoReturn:
        raise DataError(f"{self.path}, line {number or self.number}: {problem}")

    def peek(self) -> str | None:
        while self.number < len(self.all) and not self.all[self.number]:
            self.number += 1
        return self.all[self.number] if self.number < len(self.all) else None

    def take(self, what: str) -> str:
        if (line := self.peek()) is None:
            raise DataError(f"{self.path} ends where {what} should be; it is cut short.")
        self.number += 1
        return line

    def match(self, pattern: str, what: str) -> tuple[str, ...]:
        line = self.take(what)
        if (found := re.fullmatch(pattern, line, re.IGNORECASE | re.ASCII)) is None:
            self.fail(f"expected {what}, not '{line:.40}'.")
        return found.groups()

    def real(self, text: str, what: str, number: int | None = None) -> float:
        try:
            value: float | None = float(text) if "_" not in text else None
        except ValueError:
            value = parse_number(text) if re.fullmatch(r"[-+.\d]+[dD]?[-+]?\d+", text) else None
        if value is None or math.isinf(value):
            self.fail(f"expected {what}, a finite number, not '{text:.40}'.", number)
        return math.nan if value == MISSING else value


def read_obs_seq(path: Path, content: bytes, domain: Domain) -> Table:
    """Return a row for each observation, and a column for each copy and quality flag."""
    lines = _Lines(path, content)
    types, copies, flags, count, first = _read_header(lines)
    if not copies:
        raise DataError(f"{path} is {_TEMPLATE}")
    if path.suffix.lower() == ".template":
        raise DataError(
            f"{path} is named as a template of DART, in which any values only hold the "
            "place of observed ones; give the obs_seq.out made from it, or rename it to use them."
        )
    if not count:
        raise DataError(f"{path} holds no observations.")
    rows = [_read_one(lines, key, len(copies + flags), types) for key in range(1, count + 1)]
    if lines.peek() is not None:
        lines.fail(f"there is more than num_obs, {count}, says; mend the header.", lines.number + 1)
    starts, values, following, styles, places, kinds, seconds, variances = zip(*rows, strict=True)
    for style, start in zip(styles, starts, strict=True):
        if style != styles[0]:
            lines.fail(f"this location is {style}, and the first was {styles[0]}.", start)
    columns: dict[str, Any] = {}
    for name, column in zip(copies + flags, np.array(values).T, strict=True):
        columns[name if name and name not in columns else f"{name} {len(columns) + 1}"] = column
    names = list(columns)
    identity = np.array(kinds) < 0
    where = np.where(identity[:, None], np.nan, np.array(places))
    columns |= {
        "time": np.array(seconds, dtype=np.float64),
        "variance": np.array(variances),
        "type": np.array([types.get(kind, "") for kind in kinds], dtype=object),
        "linked": _linked(lines, first, following, starts),
        **({"index": np.where(identity, -1.0 - np.array(kinds), np.nan)} if identity.any() else {}),
        **({} if identity.all() else _coordinates(path, styles[0], where, domain)),
    }
    table = _Sequence(path, columns, np.array(starts))
    table.aliases["field"] = "type"
    _give_roles(table, names[: len(copies)], names[len(copies) :])
    return table


def _read_header(lines: _Lines) -> tuple[dict[int, str], list[str], list[str], int, int]:
    lines.match("obs_sequence", "obs_sequence")
    lines.match("obs_(?:kind|type)_definitions", "obs_type_definitions")
    types: dict[int, str] = {}
    for _ in range(int(lines.match(r"(\d{1,9})", "the number of types")[0])):
        number, name = lines.match(r"(\d{1,9})\s+(\S+)", "the number and name of a type")
        if types.setdefault(int(number), name) != name:
            lines.fail(f"type {number} is defined twice.")
    pair = r"{}:\s*(-?\d{{1,9}})\s+{}:\s*(-?\d{{1,9}})"
    copies, flags = map(int, lines.match(pair.format("num_copies", "num_qc"), "num_copies, num_qc"))
    count = int(lines.match(pair.format("num_obs", "max_num_obs"), "num_obs, max_num_obs")[0])
    if min(copies, flags, count) < 0:
        lines.fail("a count in the header is negative.")
    begin = lines.number
    while not (lines.peek() or "first:").lower().startswith("first:"):
        lines.take("a name")
    names = [" ".join(name.split()) for name in lines.all[begin : lines.number]]
    names = names if len(names) == copies + flags else list(filter(None, names))  # May be blank.
    first = int(lines.match(pair.format("first", "last"), "first: and last:")[0])
    if len(names) != copies + flags:
        lines.fail(f"{len(names)} names come before this, not {copies} copies and {flags} flags.")
    return types, names[:copies], names[copies:], count, first


def _read_one(lines: _Lines, key: int, width: int, types: dict[int, str]) -> tuple[Any, ...]:
    lines.match(rf"OBS\s*0*{key}", f"OBS {key}")
    start = lines.number
    values = [lines.real(lines.take("a value"), "a copy or a flag") for _ in range(width)]
    links = lines.match(r"-?\d{1,9}[\s,]+(-?\d{1,9})[\s,]+-?\d+", "previous, next and group")
    lines.match("obdef", "obdef")
    style = lines.take("a location").lower()
    if style not in _LOCATIONS:
        lines.fail(f"expected loc1d, loc3d or loc3Dxyz, not '{style:.40}'.")
    place: list[float] = []
    while len(place) < _LOCATIONS[style]:
        place += [
            lines.real(cell, "a coordinate")
            for cell in re.split(r"[\s,]+", lines.take("a location"))
        ]
    if len(place) > _LOCATIONS[style]:
        lines.fail(f"{style} has {_LOCATIONS[style]} numbers, not {len(place)}.")
    lines.match("kind", "kind")
    kind = int(lines.match(r"(-?\d{1,15})", "the number of a type")[0])
    if kind >= 0 and kind not in types:
        lines.fail(f"the header does not define type {kind}.")
    rest = []
    while (line := lines.peek()) is not None and not re.match(r"(?i)OBS\s*\d", line):
        rest.append((lines.take("a time"), lines.number))
    if len(rest) < 2:
        lines.fail("the time or the error variance is missing; the file may be cut short.")
    plain = kind < 0 or types[kind].upper() == "RAW_STATE_VARIABLE"
    if plain and len(rest) > 2 and not rest[0][0].startswith("external_FO"):
        lines.fail("expected only a time and an error variance after the type.", rest[0][1])
    (text, number), (variance, last) = rest[-2:]
    time = re.fullmatch(r"(\d{1,9})[\s,]+(\d{1,9})", text, re.ASCII)
    if time is None:
        lines.fail(f"expected seconds and days, not '{text:.40}'.", number)
    seconds, error = int(time[1]) + 86400 * int(time[2]), lines.real(variance, "a variance", last)
    return start, values, int(links[0]), style, place, kind, seconds, error


def _linked(lines: _Lines, first: int, following: tuple[int, ...], starts: tuple[int, ...]) -> Any:
    """Return which observations are on the list. DART deletes one by passing over it."""
    linked, key, line = np.zeros(len(following)), first, starts[0] - 1
    while key != -1:
        if not 1 <= key <= len(following) or linked[key - 1]:
            lines.fail(f"the list of observations is broken: it leads on to {key}.", line)
        linked[key - 1], key, line = 1, following[key - 1], starts[key - 1]
    return linked


def unit_circle(domain: Domain) -> tuple[float, float] | None:
    """Return the coordinate of DART's location 0 and the length of its circle, on a line."""
    fields = [field for field in domain.space.fields.values() if field.axes is not None]
    if len(domain.space.axes) != 1 or not fields or domain.space.geometry is None:
        return None
    (line,) = fields[0].axes or ()
    length = domain.space.geometry.periods[0] or np.ptp(line) * len(line) / max(len(line) - 1, 1)
    return float(line.min()), float(length)


def _coordinates(path: Path, style: str, places: Array, domain: Domain) -> dict[str, Array]:
    if style == "loc3dxyz":
        return dict(zip("xyz", places.T, strict=True))
    if style == "loc3d":
        east, north = np.degrees(places[:, :2].clip(-1e9, 1e9)).T
        north = np.where(np.abs(north) < 90.0001, north.clip(-90, 90), north)
        level = np.where(places[:, 3] < 0, np.nan, places[:, 2])  # At the surface, or at no level.
        return {"longitude": east, "latitude": north, "z": level, "vertical_type": places[:, 3]}
    circle = unit_circle(domain)
    if circle is None:
        raise DataError(
            f"{path} has locations on DART's unit circle, and the model's state, {domain.space}, "
            "does not lie along one line; use a model such as lorenz96."
        )
    return {domain.space.axes[0]: circle[0] + circle[1] * places[:, 0]}


def _give_roles(table: Table, copies: list[str], flags: list[str]) -> None:
    """Choose the observed and the true copy, and keep to the file's own list and flags."""
    others = [name for name in copies if not re.search("(?i)truth|ensemble", name)]
    observed = [name for name in others if "obs" in name.lower()] or others
    if observed:
        table.aliases["value"] = observed[0]
    if observed and np.isnan(table.columns[observed[0]]).all():
        raise DataError(f"{table.path} is {_TEMPLATE}")
    table.where["linked"] = Bounds(min=1)
    for name in [name for name in flags if not name.lower().startswith("dart")][:1]:
        table.columns[name][np.isnan(table.columns[name])] = 0
        table.where[name] = Bounds(max=_WORST_FLAG)
