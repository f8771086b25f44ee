"""Read observation files, and make the batch of each time when it is asked for."""

from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np

from ...error_models.base import ErrorModel, static_error
from ...linalg.files.cells import name_key
from ...linalg.files.content import find_files
from ...linalg.space import Space
from ...utility.arrays import Array, Indices
from ...utility.errors import ConfigError, DataError, suggest, within
from ..composition import compose, is_pointwise
from ..observation import Observation
from ..operator import ObservationOperator
from ..quality import is_offered
from .clock import Clock, seconds_in
from .domain import Domain
from .extraction import Extraction
from .opening import open_table
from .records import Records
from .sheet import Sheet
from .source import ObservationFile, Target
from .table import ROLES, Table
from .velocities import velocities

__all__ = ["Reading"]

_FORMAT_KEYS = ("header", "decimal", "encoding", "interval", "stations", "longest_gap")


class Reading:
    """The sorted `records` of some files. With no `start`, times have any origin."""

    def __init__(
        self, settings: ObservationFile, domain: Domain, start: float | datetime | None
    ) -> None:
        self.settings, self.domain = settings, domain
        unit = settings.time_unit
        seconds = seconds_in(unit) if isinstance(unit, str) else unit
        converts = unit is not None or domain.is_ocean
        self.clock = Clock(
            start, seconds or 1.0, settings.time_zone, settings.time_format, converts
        )
        self.paths = find_files(settings.file)
        self.notices: list[str] = []
        self.states: tuple[Array, Array] | None = None
        """Times, and the true state at each, if the file has them."""
        self._taken: set[str] = set()
        self._matched: set[Any] = set()
        self._last: tuple[Records, Observation] | None = None
        for role in settings.names or ():
            if role not in (roles := {*ROLES, *domain.space.axes}):
                raise ConfigError(f"unknown key. {suggest(role, roles)}", f"names.{role}")
        parts = []
        for number, path in enumerate(self.paths):
            with open_table(path, number, settings, domain, self.clock) as table:
                parts += self._extract(table)
        records = Records.join(parts)
        if not len(records):
            raise DataError(f"{self.paths[0]} holds no observations.")
        self._check_keys_acted()
        if isinstance(settings.time, float):
            records.time = np.full(len(records), settings.time)
        if (step := settings.round_times) is not None:
            origin = self.clock.origin
            records.time = origin + step * np.floor((records.time - origin) / step + 0.5)
        self.records = records.sorted()
        self.notices = list(dict.fromkeys(self.notices))

    @cached_property
    def _whole(self) -> ObservationOperator | None:
        """The operator, if it says what is observed and indices count its outputs."""
        operator = self.settings.operator
        if operator is None or is_pointwise(operator):
            return None
        with within("operator"):
            return operator.on(self.domain.space)

    @cached_property
    def _outputs(self) -> int | None:
        if self._whole is None or self._whole.size is not None:
            return None if self._whole is None else self._whole.size
        with np.errstate(all="ignore"):
            return int(self._whole.apply(np.ones((1, self.domain.space.size))).shape[1])

    def _extract(self, table: Table) -> list[Records]:
        self._taken.update(set(table.keys_taken) - {"first_index"})
        self.states = table.states if len(self.paths) == 1 else None
        settings, sheets, parts = self.settings, dict[Any, Sheet](), []
        whole = Sheet(table, settings, self.domain, self.clock)
        for role in settings.names or ():
            whole.role(role)
        targets = settings.columns or self._own_targets(whole)
        for slot, (label, target) in enumerate(targets.items()):
            column = whole.role("value") if label is None else table.find(label)
            column = column or (whole.role(label) if label in ("u", "v") else None)
            if column is None and label in ("u", "v"):
                if None not in sheets:
                    position = whole.role("longitude") or whole.role("x")
                    fixes = table.holding(position) if position else table
                    sheets[None] = velocities(Sheet(fixes, settings, self.domain, self.clock))
                    self._taken |= {"longest_gap", "time_unit"}
                sheet, column = sheets[None], label
            else:
                column = column or whole.require(label, "columns")
                own = table.holding(column)
                sheet = sheets.setdefault(own, Sheet(own, settings, self.domain, self.clock))
            extraction = Extraction(sheet, column, label, target, self._outputs)
            records = extraction.records(None if label is None else slot)
            if records.order is None and sheet.table.is_ordered and label is None:
                records.order = np.arange(len(records), dtype=np.float64)
            parts.append(records)
            self.notices += extraction.notices
            self._matched |= extraction.matched
            if sheet.role("index") in sheet.consulted and "first_index" in table.keys_taken:
                self._taken.add("first_index")
            if any(seconds_in(table.units.get(one, "")) for one in sheet.time_columns):
                self._taken.add("time_unit")
        return parts

    def _own_targets(self, sheet: Sheet) -> dict[Any, Target]:
        """Return the column 'value'; or those named as fields; or the velocities of drifters."""
        if sheet.role("value"):
            return {None: Target()}
        table, quantities = sheet.table, self.domain.quantities
        names = [self.settings.field] if isinstance(self.settings.field, str) else quantities
        found = [
            name
            for name in names
            if name not in self.domain.space.axes
            and (table.find(name) or (name in ("u", "v") and sheet.role(name)))
        ]
        position = None if found else sheet.role("longitude") or sheet.role("x")
        if position and {"u", "v"} <= set(names) and table.holding(position).is_moving(position):
            found = ["u", "v"]
            self.notices.append(
                f"{table.path} has no column of values, so its positions were taken as the tracks "
                'of drifters. To confirm that, set columns = {u = "u", v = "v"}.'
            )
        if not found:
            raise ConfigError(
                f"{table.path} has no column 'value'; say what its columns observe, as in columns "
                f'= {{level = 0}} or {{level = "{quantities[0]}"}}. '
                f"{suggest('value', map(str, table.columns))}",
                "columns",
            )
        single = {name: 0 for name in found if self.domain.field(quantities.index(name)).size == 1}
        return {name: Target(field=name, index=single.get(name)) for name in found}

    def _check_keys_acted(self) -> None:
        settings, path = self.settings, self.paths[0]
        for key in _FORMAT_KEYS:
            if getattr(settings, key) is not None and key not in self._taken:
                raise ConfigError(f"has no meaning for a file like {path}; remove it.", key)
        if settings.first_index and "first_index" not in self._taken:
            raise ConfigError(f"is for a column 'index', and {path} uses none.", "first_index")
        if isinstance(self.clock.start, int | float):
            for key in ("time_zone", "time_format", "time_unit"):
                if getattr(settings, key) is not None and key not in self._taken:
                    self.notices.append(
                        f"The times in {path} are plain numbers, and so are taken as model time; "
                        f"observations.{key} has no effect on them."
                    )
        if settings.origin is not None and not {"x", "y"} <= set(self.domain.space.axes):
            raise ConfigError("is for a flat model with x and y; remove it.", "origin")
        for key in ("withhold", "variance", "sd"):
            given = getattr(settings, key)
            for name in given if isinstance(given, list if key == "withhold" else dict) else ():
                if (key, name_key(str(name))) not in self._matched:
                    hint = " Write an id in quotes." if not isinstance(name, str) else ""
                    raise ConfigError(f"'{name}' matches no value in {path}.{hint}", key)
        for name in settings.fields or ():
            if ("fields", name_key(name)) not in self._matched:
                self.notices.append(f"observations.fields names '{name}', which {path} lacks.")

    @cached_property
    def _error(self) -> ErrorModel | None:
        """The error that is not given value by value."""
        settings = self.settings
        listed: Any = settings.variance if isinstance(settings.variance, list) else None
        listed = np.square(settings.sd) if isinstance(settings.sd, list) else listed
        variance = None if listed is None else np.multiply(listed, settings.sd_factor**2)
        return static_error(variance, settings.covariance, settings.error)

    def batch(self, time: float, rows: slice) -> Observation:
        """Return the values of these rows, of one time, that are used or withheld."""
        group = self.records.take(rows)
        offered = is_offered(group.status)
        if not offered.any():
            return Observation(time, []).on(self.domain.space)
        if self._last is not None and _same_instruments(self._last[0], group):
            return self._last[1]._with_values(time, group.value[offered])
        own = group if offered.all() else group.take(offered)
        if self._whole is not None:
            assert own.index is not None
            every = np.array_equal(own.index, np.arange(self._outputs or 0))
            operator = self._whole if every else self._whole.subset(own.index)
        else:
            inner = self.domain.operator(own.index, own.field, own.location)
            operator = compose(self.settings.operator, inner)
        error = self._error and self._error_of(group, np.flatnonzero(offered), time)
        variance = None if error else own.variance
        places = own.location if self._whole is not None else None
        batch = Observation(
            time, own.value, operator=operator, locations=places, variance=variance, error=error
        )
        self._last = group, batch.on(self.domain.space)
        return self._last[1]

    def _error_of(self, group: Records, offered: Indices, time: float) -> ErrorModel:
        assert self._error is not None
        size = self._error.implied_size()
        if size is None:
            return self._error
        wide = group.slot is not None and size == len(self.settings.columns or ())
        slots = group.slot[offered] if wide and group.slot is not None else offered
        if (len(np.unique(slots)) < len(slots)) if wide else (len(group) != size):
            raise ConfigError(
                f"is given for {size} values, and time {self.clock.describe(time)} has "
                f"{len(group)}; give every time the same rows, with empty cells for gaps.",
                self.settings.at_most_one("variance", "sd", "covariance", "error") or "",
            )
        return (
            self._error if len(slots) == size else self._error.on(Space.plain(size)).subset(slots)
        )


def _same_instruments(old: Records, new: Records) -> bool:
    return len(old) == len(new) and all(
        getattr(old, name) is None or getattr(old, name).tobytes() == getattr(new, name).tobytes()
        for name in ("status", "index", "field", "location", "variance", "slot")
    )
