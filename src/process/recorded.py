"""Observations that exist before the run: a list, or a file."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any

import numpy as np

from ..linalg.space import Space
from ..models.base import Model
from ..models.priors import Prior
from ..observations.files.source import ObservationFile
from ..observations.observation import Observation, merge
from ..utility.arrays import Array, as_floats
from ..utility.errors import ConfigError, DataError, within
from .source import Source
from .twin import Twin

__all__ = ["Recorded", "open_source", "place_batches"]


def open_source(
    model: Model,
    prior: Prior,
    truth: Any,
    observations: Any,
    start: float | datetime,
    cycles: int | None,
    seed: int,
) -> Source:
    """Return the source that the `observations` table, or list, stands for."""
    origin = 0.0 if isinstance(start, datetime) else start
    if isinstance(observations, Mapping) and "file" in observations:
        with within("observations"):
            settings = ObservationFile.from_table(observations)
            return Recorded(
                settings.read(model.space, start), model.space, truth, origin, cycles, settings
            )
    if isinstance(start, datetime):
        raise ConfigError(
            "is a date, which only observations in a file can use; give a number.", "process.start"
        )
    if isinstance(observations, Observation):
        observations = [observations]
    if isinstance(observations, Iterable) and not isinstance(observations, Mapping | str):
        given = list(observations)
        return Recorded(
            given, model.space, truth, start, cycles, f"<{len(given)} observations given in Python>"
        )
    return Twin(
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


class Recorded(Source):
    """Given observations. `truth` may be a table whose `states` has a row for each time."""

    def __init__(
        self,
        observations: Sequence[Any],
        space: Space,
        truth: Any,
        start: float,
        cycles: int | None,
        config: Any,
    ) -> None:
        batches, self._config = place_batches(observations, space), config
        if not batches:
            raise DataError("There are no observations; give at least one, even if it is empty.")
        if batches[0].time < start:
            raise ConfigError(
                f"is {start:g}, after the first observation at {batches[0].time:g}; lower it.",
                "process.start",
            )
        if cycles is not None and cycles > len(batches):
            raise ConfigError(f"exceeds the {len(batches)} observation times.", "process.cycles")
        self._truths = _true_states(truth, (len(batches), space.size))
        self._batches = batches[:cycles]
        self.has_truth = self._truths is not None
        self.times = np.array([batch.time for batch in self._batches])

    def preview(self) -> Sequence[Observation]:
        return self._batches

    def next(self, cycle: int) -> tuple[Observation, Array | None]:
        return self._batches[cycle - 1], None if self._truths is None else self._truths[cycle - 1]

    def to_config(self) -> dict[str, Any]:
        return {
            "observations": self._config,
            "truth": {"states": self._truths} if self.has_truth else None,
        }


def _true_states(truth: Any, shape: tuple[int, int]) -> Array | None:
    if truth is None or truth is False or (isinstance(truth, Mapping) and not truth):
        return None
    if not isinstance(truth, Mapping) or truth.keys() != {"states"}:
        raise ConfigError(
            "given observations have no reference run: set truth = false, or give only 'states', "
            "one row for each observation time.",
            "truth",
        )
    with within("truth.states"):
        states = as_floats(truth["states"])
        if states.shape != shape:
            raise ConfigError(f"has shape {states.shape}; give {shape}, a row for each time.")
    return states
