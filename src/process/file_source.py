"""The observations of files, as the source of a run."""

import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..observations.files.reading import Reading
from ..observations.files.records import Records
from ..observations.observation import Observation
from ..observations.quality import Status, is_offered
from ..results.columns import Variable
from ..results.ledger import why_nothing_was_used
from ..utility.arrays import Array
from ..utility.errors import ConfigError, DataError, within
from .screening import Screening
from .source import true_states

__all__ = ["FileSource"]

_PREVIEWED = 4
_COLUMNS = ("time", "value", "status", "variance", "index", "field", "location", "truth", "line")


class FileSource(Screening):
    """Each time in the files, from the start on, is a cycle, even if its values are all missing."""

    resolves_lists = True

    def __init__(self, reading: Reading, truth: Any, cycles: int | None, seed: int) -> None:
        self.reading, records, start = reading, reading.records, reading.clock.origin
        self.begin(reading.settings, seed)
        self.time_units = reading.clock.units
        wanted = records.status != Status.EXCLUDED
        early = wanted & (records.time < start)
        records.status[early] = Status.OUTSIDE_TIME
        self._early = int(np.count_nonzero(early))
        times = records.time[wanted & (records.time >= start)]
        times = times[np.flatnonzero(np.diff(times, prepend=-np.inf))]
        if not len(times):
            reason = why_nothing_was_used(records.status, self.remarks())
            raise DataError(f"{reading.paths[0]}: {reason}")
        if cycles is not None and cycles > len(times):
            raise ConfigError(f"exceeds the {len(times)} observation times.", "process.cycles")
        self.times = times[:cycles]
        records.status[wanted & (records.time > self.times[-1])] = Status.OUTSIDE_TIME
        self._given_truths = true_states(truth, (len(times), reading.domain.space.size))
        self._truths = self._own_truths() if self._given_truths is None else self._given_truths
        self.has_truth = self._truths is not None
        self.rewind()

    def _own_truths(self) -> Array | None:
        """Return the true states, if the files have the whole of each."""
        reading, records, size = self.reading, self.reading.records, self.reading.domain.space.size
        if reading.states is not None:
            times, states = reading.states
            rows = times.searchsorted(self.times).clip(max=len(times) - 1)
            return states[rows] if np.array_equal(times[rows], self.times) else None
        if records.truth is None or records.index is None or reading.settings.operator is not None:
            return None
        if len(records) < size * len(self.times):
            return None
        cycles = self.times.searchsorted(records.time).clip(max=len(self.times) - 1)
        rows = (
            (self.times[cycles] == records.time) & (records.index >= 0) & ~np.isnan(records.truth)
        )
        states = np.full((len(self.times), size), np.nan)
        states[cycles[rows], records.index[rows]] = records.truth[rows]
        return None if np.isnan(states).any() else states

    def _rows(self, cycle: int) -> slice:
        times, time = self.reading.records.time, self.times[cycle - 1]
        return slice(times.searchsorted(time), times.searchsorted(time, "right"))

    def offered(self, cycle: int) -> Observation:
        """Return the values of a cycle that are used or withheld."""
        with within("observations"):
            return self.reading.batch(float(self.times[cycle - 1]), self._rows(cycle))

    def offered_records(self, cycle: int) -> Records:
        """Return the rows of those values."""
        own = self.reading.records.take(self._rows(cycle))
        return own.take(is_offered(own.status))

    def preview(self) -> Sequence[Observation]:
        records = self.reading.records
        cycles = set(range(1, min(len(self.times), _PREVIEWED) + 1))
        usable = records.status == Status.USED
        kinds = [usable]
        if records.field is not None:
            kinds += [
                usable & (records.field == one)
                for one in range(len(self.reading.domain.quantities))
            ]
        for rows in filter(np.any, kinds):  # The first time that has each kind of value.
            cycles.add(int(self.times.searchsorted(records.time[np.argmax(rows)])) + 1)
        return [self.offered(cycle) for cycle in sorted(cycles)]

    def next(self, cycle: int) -> tuple[Observation, Array | None]:
        status = self.reading.records.status[self._rows(cycle)]
        withheld = status[is_offered(status)] == Status.WITHHELD
        truth = None if self._truths is None else self._truths[cycle - 1]
        return self.admit(cycle, self.offered(cycle), withheld), truth

    def _checksum(self) -> int:
        records = self.reading.records
        places = records.index, records.field, records.location
        columns = records.value, records.status, records.variance, *places
        return sum(zlib.crc32(one.tobytes()) for one in columns if one is not None)

    def save(self) -> dict[str, Array]:
        return super().save() | {"checksum": np.array(self._checksum())}

    def rewind(self, cycle: int = 0, saved: Mapping[str, Array] | None = None) -> None:
        if saved and saved["checksum"] != self._checksum():
            raise DataError(
                f"The observations in {self.reading.paths[0]} have changed since the run began; "
                "put the file back, or run afresh."
            )
        super().rewind(cycle, saved)

    def describe_values(self, offered: Observation) -> dict[str, Array]:
        if self.reading.records.variance is None and offered.size:
            return {"variance": super().describe_values(offered)["variance"]}
        return {}

    def given_records(self, cycles: int) -> dict[str, Any]:
        records = self.reading.records
        if cycles < len(self.times):
            records = records.take(slice(self._rows(cycles + 1).start))
        return {name: one for name in _COLUMNS if (one := getattr(records, name)) is not None}

    def remarks(self) -> Mapping[Status, str]:
        records, clock, domain = self.reading.records, self.reading.clock, self.reading.domain
        first, last = (clock.describe(end.reduce(records.time)) for end in (np.fmin, np.fmax))
        remarks = {
            Status.OUTSIDE_TIME: f"the file runs from {first} to {last}, and process.start is "
            f"{clock.describe(clock.origin)}"
        }
        outside = records.status == Status.OUTSIDE_DOMAIN
        if records.location is not None and records.field is not None and outside.any():
            places, number = records.location[outside], max(records.field[outside].max(), 0)
            ends = np.fmin.reduce(places), np.fmax.reduce(places), *domain.bounds(int(number))
            remarks[Status.OUTSIDE_DOMAIN] = "; ".join(
                "their {} is {:g} to {:g}, the model's {:g} to {:g}".format(*row)
                for row in zip(domain.space.axes, *ends, strict=True)
            )
        return remarks

    def report(
        self, cycles: int, burn_in: int
    ) -> tuple[dict[str, Variable], dict[str, Any], list[str]]:
        variables, summary, warnings = super().report(cycles, burn_in)
        if "record_field" in variables:
            names = self.reading.domain.quantities
            variables["record_field"].attributes.update(
                flag_values=np.arange(len(names)),
                flag_meanings=" ".join("_".join(name.split()) for name in names),
            )
        if self._early:
            warnings.append(
                f"{self._early:,} values come before the start and were not used: "
                f"{self.remarks()[Status.OUTSIDE_TIME]}."
            )
        return variables, summary, warnings + self.reading.notices

    def to_config(self) -> dict[str, Any]:
        given = self._given_truths
        return {
            "observations": self.reading.settings,
            "truth": None if given is None else {"states": given},
        }
