"""Particles in fixed blocks, each of which can be worked on alone."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...error_models.base import ErrorModel
from ...utility.arrays import Array
from ..context import Context
from ..estimates import Ensemble
from ..propagation import member_blocks

__all__ = ["Block", "SplitForecast", "map_blocks", "split_forecast"]


class Block(NamedTuple):
    """Some rows of the forecast: all that a proposal may know of the states."""

    number: int
    rows: slice
    """Which particles these are."""
    members: Array
    """The forecast with all its model error."""
    centres: Array
    """The forecast before its last draw of model error."""
    error: ErrorModel | None
    """The distribution of that last draw, or None if `centres` are the `members`."""

    def rng(self, context: Context) -> np.random.Generator:
        """Return a generator that starts the same sequence whenever this cycle's block asks."""
        return context.stream("proposal").generator(context.cycle, self.number)


class SplitForecast(Ensemble):
    """A forecast that also remembers where each particle was before its last model error."""

    def __init__(
        self, members: Array, weights: Array | None, centres: Array, error: ErrorModel
    ) -> None:
        super().__init__(members, weights)
        self.centres, self.error = centres, error


def split_forecast(particles: Ensemble, start: float, stop: float, context: Context) -> Ensemble:
    """Return the forecast that `context.forecast` gives, draw for draw, with its last leg apart."""
    stages = list(context.model.stages(start, stop))
    if not stages or (error := stages[-1][2]) is None:
        return Ensemble(context.forecast(particles.members, start, stop), particles.weights)
    centres, last = particles.members, stages[-1][0]
    if len(stages) > 1:
        centres = context.forecast(centres, start, last)
    centres = context.advance(centres, last, stop)
    members = centres.copy()
    context._propagator.add_noise(members, error, context.cycle, len(stages) - 1)
    return SplitForecast(context.confine(members), particles.weights, centres, error)


def map_blocks(task: Callable[[Block], Array], forecast: Ensemble, context: Context) -> Array:
    """Return the rows that `task` gives for each block, joined in order."""
    members = forecast.members
    split = forecast if isinstance(forecast, SplitForecast) else None
    centres, error = (split.centres, split.error) if split else (members, None)
    first, *others = (
        Block(number, rows, members[rows], centres[rows], error)
        for number, rows in member_blocks(*members.shape)
    )
    head = np.asarray(task(first), dtype=np.float64)  # Alone, so that caches are filled once.
    if not others:
        return np.ascontiguousarray(head)
    joined = np.empty((len(members), *head.shape[1:]))
    joined[first.rows] = head

    def fill(block: Block) -> None:
        joined[block.rows] = task(block)

    context.threads.map(fill, others)
    return joined
