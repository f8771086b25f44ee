"""Choose the source of a run; and observations that are given in Python."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any

import numpy as np

from ..linalg.space import Space
from ..models.base import Model
from ..models.priors import Prior
from ..observations.observation import Observation, merge
from ..observations.quality import QualityControl, Status
from ..utility.arrays import Array
from ..utility.errors import ConfigError, DataError, warn, within
from .screening import Screening
from .source import true_states
from .twin import Twin

__all__ = ["Recorded", "ScreenedTwin", "open_source", "place_batches"]

_LONG_FORECAST = 1e6


def open_source(
    model: Model,
    prior: Prior,
    truth: Any,
    observations: Any,
    start: float | datetime,
    cycles: int | None,
    seed: int,
) -> Screening:
    """Return the source that the `observations` table, or list, stands for."""
    if isinstance(observations, Mapping) and "file" in observations:
        from ..observations.files.domain import Domain
        from ..observations.files.reading import Reading
        from ..observations.files.source import ObservationFile
        from .file_source import FileSource

        with within("observations"):
            settings = ObservationFile._from_table(observations)
            reading = Reading(settings, Domain(model.space, model), start)
        source = FileSource(reading, truth, cycles, seed)
        lead, span = source.times[0] - reading.clock.origin, np.ptp(source.times)
        if lead > _LONG_FORECAST * model.dt and lead > 10 * span:
            warn(
                f"The first observation comes {lead / model.dt:.3g} model steps after the start; "
                "if that is not meant, set process.start, or observations.time_unit."
            )
        return source
    if isinstance(start, datetime):
        raise ConfigError(
            "is a date, which only observations in a file can use; give a number.", "process.start"
        )
    keys: dict[str, Any] = {}
    if isinstance(observations, Mapping) and "batches" in observations:
        keys = dict(observations)
        observations = keys.pop("batches")
        if isinstance(observations, Mapping | str) or not isinstance(
            observations, Iterable | Observation
        ):
            raise ConfigError("expected a list of dates.Observation.", "observations.batches")
    if isinstance(observations, Observation):
        observations = [observations]
    if isinstance(observations, Iterable) and not isinstance(observations, Mapping | str):
        with within("observations"):
            quality = QualityControl._from_table(keys)
        return Recorded(list(observations), model.space, truth, start, cycles, quality, seed)
    return ScreenedTwin(
        model, prior, truth, {} if observations is None else observations, start, cycles, seed
    )


def place_batches(observations: Sequence[Any], space: Space) -> list[Observation]:
    """Return the observations placed in `space`, sorted by time, with those of one time joined."""
    placed = []
    for number, observation in enumerate(observations):
        with within(f"observations.{number}"):
            if not isinstance(observation, Observation):
                raise ConfigError(f"expected a dates.Observation, not {observation!r:.60}.")
            placed.append(observation.on(space))
    placed.sort(key=lambda batch: batch.time)
    return [merge(list(group)) for _, group in itertools.groupby(placed, lambda batch: batch.time)]


class ScreenedTwin(Screening, Twin):
    """A twin experiment under quality control."""

    def __init__(
        self,
        model: Model,
        prior: Prior,
        truth: Any,
        observations: Any,
        start: float,
        cycles: int | None,
        seed: int,
    ) -> None:
        super().__init__(model, prior, truth, observations, start, cycles, seed)
        self.begin(self._settings, seed, detailed=False)

    def next(self, cycle: int) -> tuple[Observation, Array]:
        offered, truth = Twin.next(self, cycle)
        return self.admit(cycle, offered), truth


class Recorded(Screening):
    """Given observations. `truth` may be a table whose `states` has a row for each time."""

    def __init__(
        self,
        observations: Sequence[Any],
        space: Space,
        truth: Any,
        start: float,
        cycles: int | None,
        quality: QualityControl,
        seed: int,
    ) -> None:
        batches = place_batches(observations, space)
        if not batches:
            raise DataError("There are no observations; give at least one, even if it is empty.")
        if batches[0].time < start:
            raise ConfigError(
                f"is {start:g}, after the first observation at {batches[0].time:g}; lower it.",
                "process.start",
            )
        if cycles is not None and cycles > len(batches):
            raise ConfigError(f"exceeds the {len(batches)} observation times.", "process.cycles")
        self._given = sorted(observations, key=lambda batch: batch.time)
        self._truths = true_states(truth, (len(batches), space.size))
        self._batches = batches[:cycles]
        self.has_truth = self._truths is not None
        self.times = np.array([batch.time for batch in self._batches])
        self.begin(quality, seed)
        self.rewind()

    def preview(self) -> Sequence[Observation]:
        return self._batches

    def next(self, cycle: int) -> tuple[Observation, Array | None]:
        truth = None if self._truths is None else self._truths[cycle - 1]
        return self.admit(cycle, self._batches[cycle - 1]), truth

    def given_records(self, cycles: int) -> dict[str, Any]:
        value = np.concatenate([batch.values for batch in self._given])
        time = np.repeat([one.time for one in self._given], [one.size for one in self._given])
        status = np.where(np.isnan(value), Status.MISSING, Status.USED).astype(np.int8)
        status[time > self.times[-1]] = Status.OUTSIDE_TIME
        end = time.searchsorted(self.times[cycles]) if cycles < len(self.times) else None
        return {"time": time[:end], "value": value[:end], "status": status[:end]}

    def to_config(self) -> dict[str, Any]:
        given, keys = (
            f"<{len(self._given)} observations given in Python>",
            self._quality.to_config(),
        )
        return {
            "observations": {"batches": given, **keys} if keys else given,
            "truth": {"states": self._truths} if self.has_truth else None,
        }
