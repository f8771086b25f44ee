"""A table seen through the configuration: which column means what, and which rows count."""

from collections.abc import Mapping
from datetime import date, datetime
from functools import cached_property
from typing import Any

import numpy as np

from ...linalg.files.cells import is_missing, mask_missing, name_key, parse_number
from ...linalg.files.geography import AXIS_NAMES, NEEDS_ORIGIN, in_si
from ...utility.arrays import Array
from ...utility.errors import ConfigError, DataError, suggest, within
from .clock import Clock
from .domain import Domain
from .source import Bounds, ObservationFile, as_limit
from .table import ROLES, Table

__all__ = ["Sheet"]

_DATE_PARTS = ("year", "month", "day", "hour", "minute", "second")


class Sheet:
    """The times, places and selection of the rows of one table."""

    def __init__(
        self, table: Table, settings: ObservationFile, domain: Domain, clock: Clock
    ) -> None:
        self.table, self.settings, self.domain, self.clock = table, settings, domain, clock
        self.consulted: list[str] = []
        """The columns that have been found to say when and where."""

    def require(self, name: str, key: str) -> str:
        """Return the column that a key of the configuration names."""
        found = self.table.find(name)
        if found is None:
            raise ConfigError(
                f"{self.table.path} has no column '{name}'. "
                f"{suggest(name, map(str, self.table.columns))}",
                key,
            )
        return found

    def role(self, role: str) -> str | None:
        """Return the column with this meaning, if there is one."""
        given = (self.settings.names or {}).get(role)
        if given is not None:
            return self.require(given, f"names.{role}") if given else None
        found = self.table.find(*ROLES.get(role, (role,)))
        claimed = [*(self.settings.names or {}).values(), *(self.settings.columns or ())]
        if found and role not in ("u", "v") and any(self._is(one, found) for one in claimed):
            return None
        return found

    def _is(self, name: Any, column: str) -> bool:
        return bool(name) and self.table.find(name) == column

    def refuse(self, wrong: Any, problem: str, values: Any) -> None:
        """Raise an error about the first wrong row, whose value takes the place of {}."""
        if wrong.any():
            row = int(np.argmax(wrong))
            shown = f"{values[row]:.10g}"
            raise DataError(f"{self.table.place(row)}: {problem.replace('{}', shown, 1)}")

    def numbers(self, column: str, measured: bool = False) -> Array:
        """Return a column without its fill values. If it is `measured`, suspect usual ones."""
        values, missing = self.table.numbers(column), self.settings.missing
        if missing is None and not measured:
            return values
        return mask_missing(values, missing, f"{self.table.path}: '{column}'")

    @cached_property
    def time_columns(self) -> list[str]:
        """The columns that hold the time; none if the file has none."""
        given = self.settings.time
        if isinstance(given, str | list):
            return [
                self.require(one, "time") for one in ([given] if isinstance(given, str) else given)
            ]
        found, day = self.role("time"), self.table.find("date")
        if found and day and day != found and not self.table.is_ordered:
            hours = self.table.labels(found)[1][:20]
            if all(len(hour) < 16 and (":" in hour[:3] or is_missing(hour)) for hour in hours):
                return [day, found]
            if self.table.is_numeric(found) and isinstance(self.clock.start, datetime):
                raise ConfigError(
                    f"{self.table.path} has both '{day}' and '{found}'; name the one to use, or "
                    "list both and give time_format.",
                    "time",
                )
        return [found] if found else []

    @cached_property
    def own_times(self) -> Array:
        """The model time of each row, as the file has it."""
        self.consulted += self.time_columns
        if self.time_columns:
            return self.table.times(self.time_columns, self.clock)
        if self.clock.start is None or isinstance(self.settings.time, float):
            return np.zeros(len(self.table))
        parts = [part for part in _DATE_PARTS if self.table.find(part)]
        hint = f' To join several, write time = {parts} and time_format = "%Y %m %d".'
        raise ConfigError(
            f"{self.table.path} has no column 'time'; name the one that holds the times. "
            f"{suggest('time', map(str, self.table.columns))}{hint if len(parts) > 2 else ''}",
            "time",
        )

    @cached_property
    def excluded(self) -> Any:
        """Which rows the key `where`, or the format's own rule, leaves out."""
        conditions = dict(self.table.where)
        for name, condition in (self.settings.where or {}).items():
            column = self.table.find(name) or (self.role(name) if name in ROLES else None)
            conditions[column or self.require(name, "where")] = condition
        excluded = np.zeros(len(self.table), bool)
        for column, condition in conditions.items():
            self.consulted.append(column)
            excluded |= ~self._meets(column, condition)
        return excluded

    def _meets(self, column: str, condition: Bounds | list[Any]) -> Any:
        is_time = column in self.time_columns[:1]
        if isinstance(condition, Bounds):
            values = self.own_times if is_time else self.table.numbers(column)
            low = -np.inf if condition.min is None else self.clock.of(condition.min)
            high = np.inf if condition.max is None else self.clock.of(condition.max)
            return (values >= low) & (values <= high)
        if is_time:
            with within("where"):
                limits = list(map(as_limit, condition))
            times = list(map(self.clock.of, limits))
            return np.isclose(self.own_times[:, None], times, rtol=1e-12, atol=0).any(axis=1)
        return self.has_label(column, condition)

    def has_label(self, column: str, wanted: list[Any]) -> Any:
        """Return which rows hold one of these names or numbers."""
        codes, labels = self.table.labels(column)
        keys = {
            _label_key(one.isoformat() if isinstance(one, date) else str(one)) for one in wanted
        }
        return np.array([_label_key(label) in keys for label in labels], bool)[codes]

    def _coordinate(self, role: str, at: Mapping[str, float] | None) -> Array | None:
        if at is not None:
            names = [name for name in at if name_key(name) in ROLES.get(role, (role,))]
            return np.full(len(self.table), at[names[0]]) if names else None
        column = self.role(role)
        if column is None:
            return None
        self.consulted.append(column)
        metres = self.domain.is_ocean or self.settings.origin is not None
        return self.numbers(column) * (in_si(self.table.units.get(column, "")) if metres else 1)

    def degrees(self, at: Mapping[str, float] | None = None) -> Array | None:
        """Return rows (latitude, longitude), if the table has them."""
        north, east = self._coordinate("latitude", at), self._coordinate("longitude", at)
        if north is None or east is None:
            return None
        advice = "check the order of the columns, or list the number under 'missing'."
        self.refuse(np.abs(north) > 90, "{} is not a latitude; " + advice, north)
        self.refuse(np.abs(east) > 720, "{} is not a longitude; " + advice, east)
        return np.column_stack([north, east])

    def points(self, at: Mapping[str, float] | None = None) -> Array | None:
        """Return the place of each row in the model's coordinates, if the table says it."""
        axes, origin = self.domain.space.axes, self.settings.origin
        if axes == ("latitude", "longitude"):
            return self.degrees(at)
        found = {axis: self._coordinate(axis, at) for axis in axes}
        flat = "x" in found and "y" in found
        if flat and (origin is not None or found["x"] is None or found["y"] is None):
            degrees = self.degrees(at)
            if degrees is not None and origin is None:
                raise ConfigError(f"{self.table.path} {NEEDS_ORIGIN}", "origin")
            if degrees is not None and origin is not None:
                found["y"], found["x"] = origin.to_plane(*degrees.T).T
            elif origin is not None and at is None:
                raise ConfigError(f"{self.table.path} has no longitudes; remove this.", "origin")
        columns = [one for one in found.values() if one is not None]
        return np.column_stack(columns) if axes and len(columns) == len(axes) else None

    def check_nothing_is_flattened(self, values: str, dropped: Any) -> None:
        """Refuse values that differ along a depth, or other axis, that the model does not have."""
        for role in ("z", "y"):
            column = self.role(role)
            if column and column not in (values, *self.consulted) and self.table.is_numeric(column):
                levels = self.table.numbers(column)[~dropped]
                if levels.size and np.fmax.reduce(levels) > np.fmin.reduce(levels):
                    if role == "y" and len(self.domain.space.axes) > 1:
                        continue
                    raise ConfigError(
                        f"the values in {self.table.path} differ in '{column}', and the model has "
                        f"no such axis; choose some, as in where = {{{column} = {{max = 10}}}}, or "
                        f"take all with names = {{{role} = false}}.",
                        "where",
                    )
        waived = [role for role in AXIS_NAMES if (self.settings.names or {}).get(role) is False]
        others = [self.table.find(*ROLES[role]) for role in (*waived, "id")]
        for dimension in self.table.loose_dimensions([*self.consulted, *filter(None, others)]):
            raise ConfigError(
                f"the values in {self.table.path} also run along '{dimension}', which says "
                f"neither when nor where; choose, as in where = {{{dimension} = 0}}.",
                "where",
            )


def _label_key(label: str) -> Any:
    number = None if is_missing(label) else parse_number(label)
    if number is not None and abs(number) < 1e15:
        return float(f"{number:.7g}") if number % 1 else number  # Files hold single precision.
    return label.strip().casefold()
