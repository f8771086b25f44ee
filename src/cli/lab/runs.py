"""Run one side of the lab, keeping of each cycle what the page can show."""

import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ...assimilation.estimates import Ensemble, Estimate, Moments
from ...linalg.space import Space
from ...observations.observation import Observation
from ...process.process import AssimilationProcess, Cycle
from ...results.result import Result
from ...utility.arrays import Array
from ...utility.explanation import explain

__all__ = ["SMALL_STATE", "Frame", "Replay", "Stage", "record", "shown_size"]

SMALL_STATE = 3
"""Up to this size a state is shown whole; of a larger one, the first field."""

_MOST_NUMBERS_IN_A_STAGE = 2000
_LARGEST = 1e15  # A run that blows up must not overflow the page's single precision.


class Stage(NamedTuple):
    """A forecast or an analysis: moments, and as many members as can usefully be drawn."""

    mean: Array
    deviation: Array
    members: Array
    weights: Array
    """Of the members that are kept, relative to an equal share."""
    covariance: Array | None
    """Of a small state."""


class Frame(NamedTuple):
    """One cycle."""

    time: float
    truth: Array | None
    forecast: Stage
    analysis: Stage
    entries: Any
    """The shown entries that were observed directly; `values` and `noise` go with them."""
    values: Array
    noise: Array
    locations: Array | None
    scores: dict[str, float]


class Replay(NamedTuple):
    """The cycles of a run, as far as it got, and why it stopped if it did."""

    frames: list[Frame]
    result: Result | None = None
    message: str = ""


class _Superseded(Exception):
    """A slider has moved on."""


def shown_size(space: Space) -> int:
    """Return how many of the first entries of the state the page shows."""
    return space.size if space.size <= SMALL_STATE else next(iter(space.slices.values())).stop


def _kept(values: Any) -> Array:
    return np.asarray(np.clip(values, -_LARGEST, _LARGEST).astype(np.float32))


def _stage(estimate: Estimate, size: int) -> Stage:
    variance = estimate.variance
    variance = np.zeros(size) if variance is None else np.maximum(variance[:size], 0.0)
    members, weights, covariance = np.empty((0, size)), np.empty(0), None
    if isinstance(estimate, Ensemble):
        count = 200 if size <= SMALL_STATE else min(_MOST_NUMBERS_IN_A_STAGE // size, 20)
        rows = slice(None, None, -(-estimate.count // count)) if count > 3 else slice(0)
        members = estimate.members[rows, :size]
        own = estimate.weights
        weights = np.ones(len(members)) if own is None else own[rows] * estimate.count
    if size <= SMALL_STATE:
        covariance = np.diag(variance)
        if isinstance(estimate, Moments):
            covariance = estimate.covariance[:size, :size]
        elif isinstance(estimate, Ensemble) and variance.all():
            anomalies = estimate.members[:, :size] - estimate.mean[:size]
            own = estimate.weights
            products = (anomalies.T if own is None else anomalies.T * own) @ anomalies
            scale = np.sqrt(variance / np.diag(products))
            covariance = products * np.outer(scale, scale)
    mean, deviation = _kept(estimate.mean[:size]), _kept(np.sqrt(variance))
    return Stage(mean, deviation, _kept(members), weights, covariance)


def _direct(observation: Observation, size: int) -> tuple[Any, Array, Array]:
    entries = observation.operator.entries
    if not observation.size or entries is None:
        return np.empty(0, int), np.empty(0), np.empty(0)
    noise = np.zeros(observation.size)
    if observation.error.has_variance:
        noise = np.sqrt(observation.covariance.diagonal())
    shown = entries < size
    return entries[shown], observation.values[shown], noise[shown]


def record(
    config: Mapping[str, Any],
    superseded: threading.Event | None = None,
    progress: Callable[[int, int], object] = lambda done, total: None,
) -> Replay:
    """Run a configuration. Whatever goes wrong, a plug-in's own errors too, becomes a message."""
    frames: list[Frame] = []
    process, result, message = None, None, ""

    def keep(cycle: Cycle) -> None:
        if superseded is not None and superseded.is_set():
            raise _Superseded
        entries, values, noise = _direct(cycle.observation, size)
        frames.append(
            Frame(
                cycle.time,
                None if cycle.truth is None else _kept(cycle.truth[:size]),
                _stage(cycle.forecast, size),
                _stage(cycle.analysis, size),
                entries,
                values,
                noise,
                cycle.observation.locations,
                cycle.scores,
            )
        )
        progress(cycle.number, total)

    try:
        process = AssimilationProcess.from_config({**config, "output": {"every": 10**9}})
        size, total = shown_size(process.model.space), len(process)
        result = process.run(keep)
    except _Superseded:
        return Replay([])
    except Exception as error:
        message = explain(error)
        if process is not None and frames:
            with suppress(Exception):
                result = process.result
    return Replay(frames, result, message)
