"""Turn the times of a file, numbers or dates, into model time."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from ...linalg.files.cells import is_missing, plain_text
from ...utility.arrays import Array
from ...utility.errors import ConfigError, DataError

__all__ = ["SECONDS", "Clock", "as_zone", "seconds_in"]

SECONDS = {"seconds": 1.0, "minutes": 60.0, "hours": 3600.0, "days": 86400.0}

_SPELLINGS = (
    SECONDS
    | {name[:-1]: length for name, length in SECONDS.items()}
    | {"s": 1.0, "sec": 1.0, "secs": 1.0, "min": 60.0, "mins": 60.0, "h": 3600.0, "hr": 3600.0}
    | {"hrs": 3600.0, "d": 86400.0, "milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_STAMP = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?([-/. ]) ?(\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?,?[-/. ] ?"
    r"(\d{1,4})(?:(?:t|,? +|_)(\d{1,2})(?::(\d\d?)(?::(\d\d?(?:[.,]\d+)?))?)? ?([ap]m)?)?"
    r" ?(z|utc|gmt|(?:utc|gmt)?[+-]\d\d?(?::?\d\d)?)?",
    re.ASCII,
)
_HAS_ZONE = r"[T ]\d.*(?:Z|[+-]\d\d(?::?\d\d)?)$"
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

Place = Callable[[int], str]
"""Says in which file and line the entry of this number is."""


def seconds_in(units: str) -> float | None:
    """Return the length of a unit of time such as "h", or None if it is no such unit."""
    return _SPELLINGS.get(units.strip().lower())


def as_zone(name: str) -> tzinfo:
    """Return the zone of a name such as Europe/Oslo, or of an offset such as +01:00."""
    match = re.fullmatch(r"(?i)z|utc|gmt|(?:utc|gmt)?([+-])(\d\d?)(?::?(\d\d))?", name)
    try:
        if match is None:
            return ZoneInfo(name)
        offset = timedelta(hours=int(match[2] or 0), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset)
    except (KeyError, ValueError, OSError):
        raise ConfigError(
            f"there is no time zone '{name}'; give one such as Europe/Oslo or +01:00.", "time_zone"
        ) from None


@dataclass(frozen=True)
class Clock:
    """Model time counts units of `unit` seconds from a calendar `start`, or else is as given."""

    start: float | datetime | None
    """None if there is no run, and so any origin will do."""
    unit: float = 1.0
    zone: str | None = None
    format: str | None = None
    converts: bool = False
    """Whether the unit is known for sure, so that a column such as "time (h)" is converted."""

    @property
    def origin(self) -> float:
        """The model time of the start."""
        return 0.0 if self.start is None or isinstance(self.start, datetime) else self.start

    @property
    def units(self) -> str | None:
        """The CF units of model time, if it has a calendar."""
        if not isinstance(self.start, datetime):
            return None
        name = next((name for name, length in SECONDS.items() if length == self.unit), None)
        return name and f"{name} since {self.utc_start.isoformat()}"

    @property
    def utc_start(self) -> datetime:
        """The calendar start in UTC, without a zone."""
        assert isinstance(self.start, datetime)
        return self._utc(self.start).replace(tzinfo=None)

    def _utc(self, moment: datetime) -> datetime:
        zone = moment.tzinfo or as_zone(self.zone or "UTC")
        return moment.replace(tzinfo=zone).astimezone(UTC)

    def _calendar_start(self, example: object, where: str) -> datetime:
        if self.start is None:
            return _EPOCH
        if not isinstance(self.start, datetime):
            raise ConfigError(
                f"{where} has calendar times ({example}); set process.start to a date, such as "
                "2020-01-31T00:00:00Z, and time_unit to the model's unit of time.",
                "time",
            )
        return self._utc(self.start)

    def of(self, moment: float | datetime) -> float:
        """Return the model time of a number or a date in the configuration."""
        if not isinstance(moment, datetime):
            return moment
        start = self._calendar_start(moment, "The configuration")
        return (self._utc(moment) - start).total_seconds() / self.unit

    def describe(self, time: float) -> str:
        """Return a model time as the user would write it."""
        if not isinstance(self.start, datetime) or not abs(time * self.unit) < 1e11:
            return f"{time:.10g}"
        try:
            return (self._utc(self.start) + timedelta(seconds=time * self.unit)).isoformat()
        except OverflowError:
            return f"{time:.10g}"

    def from_numbers(self, numbers: Array, units: str, where: str, calendar: str = "") -> Array:
        """Convert numbers that are model time, or have `units` such as "days since 1950-01-01"."""
        given = self.format if self.format and " since " in self.format else None
        units = given or units
        name, since, reference = (part.strip() for part in units.partition(" since "))
        length = seconds_in(name)
        if np.isnan(numbers).all():
            return numbers
        if not since:
            if isinstance(self.start, datetime):
                raise ConfigError(
                    f"process.start is a date, and the times in {where} are plain numbers; say "
                    'what they count, as in "days since 1899-12-30" or "%Y%m%d".',
                    "time_format",
                )
            return numbers * length / self.unit if length and self.converts else numbers
        if length is None:
            raise DataError(f"{where}: '{name}' have no fixed length; give the times in days.")
        start = self._calendar_start(units, where)
        zoned = re.search(_HAS_ZONE, reference) or reference.endswith(("UTC", "GMT"))
        if given and not zoned and (self.zone is not None or _is_offset(self.start)):
            return self._from_local(numbers * length, reference, where)
        first = _seconds_between(reference, start, calendar.lower() or "standard", where)
        seconds = numbers * length - first
        return np.asarray(np.round(seconds, 6 if length < 60 else 3) / self.unit)

    def _from_local(self, seconds: Array, reference: str, where: str) -> Array:
        """Convert the seconds that a local clock has counted, as a spreadsheet's dates do."""
        seconds = seconds - _seconds_between(reference, _EPOCH, "standard", where)
        different, rows = np.unique(seconds, return_inverse=True)
        moments = np.rint(different.clip(-1e14, 1e14) * 1e3).astype("datetime64[ms]")
        return self.from_text(np.datetime_as_string(moments).tolist(), lambda _: where)[rows]

    def from_text(self, cells: Any, place: Place, units: str = "") -> Array:
        """Convert an array of dates as text. Those that are missing become NaN."""
        import pandas as pd

        zone = self.zone or ("UTC" if units.upper() in ("UTC", "GMT") else None)
        pattern = self.format if self.format and "%" in self.format else None
        stamps = None if pattern else _uniform_iso(cells)
        if stamps is None:
            texts = [None if is_missing(cell) else plain_text(cell) for cell in cells]
            stamps, zoned = _parse(texts, pattern, self.format, place)
        else:
            zoned = np.full(len(cells), bool(re.search(_HAS_ZONE, cells[0])))
        known = np.flatnonzero(stamps.notna())
        if not known.size:
            return np.full(len(cells), np.nan)
        start = self._calendar_start(cells[known[0]], place(known[0]))
        if zone is None and not zoned[known].all() and _is_offset(self.start):
            raise ConfigError(
                f"process.start is not in UTC, and {place(known[~zoned[known]][0])} names no "
                "zone; give the zone of the file's times.",
                "time_zone",
            )
        if zone is not None and not zoned.all():
            local = stamps.tz_localize(as_zone(zone), ambiguous="NaT", nonexistent="NaT")
            stamps = stamps.where(zoned, local.tz_convert(None))
            for row in known[stamps.isna()[known]][:1]:
                raise DataError(
                    f"{place(row)}: in {zone} the clocks skip {cells[row]} or show it twice; add "
                    "its offset, such as +01:00, or give time_zone as a fixed offset."
                )
        elapsed = stamps.as_unit("us") - pd.Timestamp(start.replace(tzinfo=None)).as_unit("us")
        return np.asarray(elapsed.to_numpy() / np.timedelta64(1, "s") / self.unit)


def _is_offset(start: Any) -> bool:
    return isinstance(start, datetime) and bool(start.utcoffset())


def _seconds_between(reference: str, start: datetime, calendar: str, where: str) -> float:
    import cftime

    try:
        moment = cftime.datetime(*start.timetuple()[:6], start.microsecond, calendar=calendar)
        return int(cftime.date2num(moment, f"microseconds since {reference}", calendar)) / 1e6
    except (ValueError, TypeError, OverflowError) as error:
        raise DataError(f"{where}: cannot count time since '{reference}': {error}") from None


def _uniform_iso(cells: Any) -> Any:
    """Return the UTC or local times of ISO 8601 dates that are all written alike, else None."""
    import pandas as pd

    if not re.match(r"\d{4}-\d\d-\d\d", cells[0]) or len(set(map(len, cells))) > 1:
        return None
    try:
        if cells[0].endswith("Z") and all(cell[-1] == "Z" for cell in cells):
            return pd.DatetimeIndex(pd.to_datetime([cell[:-1] for cell in cells], format="ISO8601"))
        stamps = pd.DatetimeIndex(pd.to_datetime(cells, format="ISO8601"))
    except (ValueError, TypeError):
        return None
    return stamps if stamps.tz is None else stamps.tz_convert(None)


def _parse(texts: list[Any], pattern: str | None, order: str | None, place: Place) -> Any:
    """Return the times, in UTC where they name a zone, and whether each does."""
    import pandas as pd

    written = pd.Series(texts if pattern else _as_iso(texts, order, place), dtype=object)
    zoned = np.full(len(texts), "%z" in (pattern or "").lower())
    if pattern is None:
        zoned = np.array([bool(re.search(_HAS_ZONE, text or "")) for text in written])
        written[~zoned] = [text and f"{text}Z" for text in written[~zoned]]
    try:
        stamps = pd.to_datetime(written, format=pattern or "ISO8601", errors="coerce", utc=True)
    except (ValueError, re.error) as error:
        raise ConfigError(f"is not a valid pattern: {error}", "time_format") from None
    for row in np.flatnonzero(stamps.isna()):
        if texts[row] is not None:
            advice = f"it does not fit time_format = '{pattern}'"
            advice = advice if pattern else "write it as 2020-01-31T12:00Z, or give time_format"
            raise DataError(f"{place(int(row))}: '{texts[row]:.60}' is not a time; {advice}.")
    return pd.DatetimeIndex(stamps).tz_convert(None), zoned


def _as_iso(texts: list[Any], order: str | None, place: Place) -> list[str | None]:
    matches = [text and _STAMP.fullmatch(" ".join(text.lower().split())) for text in texts]
    if order not in ("day_first", "month_first"):
        order = _order_of(matches, place)
    written: list[str | None] = []
    for row, (text, match) in enumerate(zip(texts, matches, strict=True)):
        if not match:
            written.append(text if re.match(r"\d{8}T\d", text or "") else None)
            continue
        first, _, second, third, hour, minute, seconds, half, zone = match.groups()
        if len(first) == 4 and first.isdigit():
            year, month, day = first, second, third
        elif len(third) < 4:
            raise DataError(
                f"{place(row)}: '{text}' has a year of two digits, and so is ambiguous; give "
                'time_format as a pattern, such as "%d/%m/%y %H:%M".'
            )
        elif first.isalpha() or (second.isdigit() and order == "month_first"):
            year, month, day = third, first, second
        else:
            year, month, day = third, second, first
        month = str(_MONTHS.index(month[:3]) + 1) if month[:3] in _MONTHS else month
        hours = int(hour or 0) % 12 + 12 * (half == "pm") if half else int(hour or 0)
        whole, _, fraction = (seconds or "0").replace(",", ".").partition(".")
        try:
            offset = datetime.min.replace(tzinfo=as_zone(zone)).strftime("%z") if zone else ""
        except ConfigError:
            offset = "?"
        written.append(
            f"{year}-{month:0>2}-{day:0>2}T{hours:02}:{minute or 0:0>2}:{whole:0>2}"
            f".{fraction:0<6.6}{offset}"
        )
    return written


def _order_of(matches: list[Any], place: Place) -> str:
    """Return whether the day or the month comes first in dates such as 03/04/2020."""
    pairs = [
        (row, int(match[1]), int(match[3]), match[2])
        for row, match in enumerate(matches)
        if match and len(match[1]) < 3 and (match[1] + match[3]).isdigit()
    ]
    if any(first > 12 for _, first, _, _ in pairs):
        return "day_first"
    if any(second > 12 for _, _, second, _ in pairs):
        return "month_first"
    for row, first, second, mark in pairs:
        if first != second and mark != "." and len(matches[row][4]) == 4:
            raise DataError(
                f"{place(row)}: the date '{matches[row][0]}' is ambiguous, since the day or the "
                'month may come first; set time_format = "day_first" or "month_first".'
            )
    return "day_first"
