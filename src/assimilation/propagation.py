"""The stochastic forecast of an ensemble, with draws that do not depend on who computes them."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ..error_models.base import ErrorModel
from ..models.base import Model
from ..utility.arrays import Array
from ..utility.streams import Stream
from ..utility.threads import Threads

__all__ = ["Propagator", "member_blocks"]

_BLOCK_NUMBERS = 16_384  # Part of what a seed means: changing it changes every stochastic run.
_SECONDS_WORTH_A_THREAD = 1e-3


def member_blocks(members: int, size: int) -> Iterator[tuple[int, slice]]:
    """Yield (number, rows) of the fixed blocks of members that share one random sequence."""
    height = max(1, _BLOCK_NUMBERS // size)
    for number, first in enumerate(range(0, members, height)):
        yield number, slice(first, min(first + height, members))


class Propagator:
    """Carries members forward in this process, on threads where that pays."""

    def __init__(self, model: Model, noise: Stream, threads: Threads) -> None:
        self.model, self.noise, self.threads = model, noise, threads

    def forecast(self, states: Array, start: float, stop: float, cycle: int) -> Array:
        """Return the rows of `states` at `stop`, with the model error drawn for this cycle."""
        states = np.array(states, dtype=np.float64, order="C")
        for draw, (begin, end, error) in enumerate(self.model.stages(start, stop)):
            states = self._integrate(states, begin, end)
            if error is not None:
                self.add_noise(states, error, cycle, draw)
            self.model._check_finite(states, end)
            states = self.model.confine(states)
        return states

    def advance(self, states: Array, start: float, stop: float) -> Array:
        """Return the rows of `states` at `stop`, without model error."""
        states = self._integrate(np.array(states, dtype=np.float64, order="C"), start, stop)
        self.model._check_finite(states, stop)
        return states

    def add_noise(self, states: Array, error: ErrorModel, cycle: int, draw: int) -> None:
        """Add a draw of `error` to each row, in place."""
        if states.size <= _BLOCK_NUMBERS:
            states += error.sample(self.noise.at(cycle, 0, draw), len(states))
            return

        def add(block: tuple[int, slice]) -> None:
            rows = states[block[1]]
            rows += error.sample(self.noise.generator(cycle, block[0], draw), len(rows))

        self.threads.map(add, member_blocks(*states.shape))

    def _integrate(self, states: Array, start: float, stop: float) -> Array:
        if stop == start:
            return states
        count = min(self.threads.count, len(states))
        if count == 1 or self.model.work(start, stop) * len(states) < _SECONDS_WORTH_A_THREAD:
            return self.model.integrate(states, start, stop)
        self.threads.map(partial(self._in_place, start, stop), np.array_split(states, count))
        return states

    def _in_place(self, start: float, stop: float, rows: Array) -> None:
        advanced = self.model.integrate(rows, start, stop)
        if advanced is not rows:
            rows[...] = advanced
