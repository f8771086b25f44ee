"""Forecasts on workers for a method that holds its members on the driver."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...assimilation.context import Context
from ...assimilation.ensemble_filter import EnsembleFilter
from ...assimilation.estimates import Ensemble, Estimate
from ...assimilation.method import Method
from ...assimilation.propagation import Propagator
from ...observations.observation import Observation
from ...utility.arrays import Array
from . import worker
from .crew import PIECES_FOR_EACH_THREAD, Crew, Task
from .worker import Leg

__all__ = ["Gathering", "RemotePropagator"]


class RemotePropagator(Propagator):
    """Sends members to the workers in pieces, and brings their forecasts back."""

    def __init__(self, local: Propagator, crew: Crew) -> None:
        super().__init__(local.model, local.noise, local.threads)
        self._crew = crew
        self._begun: tuple[Array, Leg, list[Task]] | None = None
        self._seconds: list[float] = []

    def forecast(self, states: Array, start: float, stop: float, cycle: int) -> Array:
        return self._finish(states, Leg(self._crew.run, len(states), start, stop, cycle))

    def advance(self, states: Array, start: float, stop: float) -> Array:
        return self._finish(states, Leg(self._crew.run, len(states), start, stop, None))

    def begin(self, states: Array, start: float, stop: float, cycle: int) -> None:
        """Start a forecast that is about to be asked for."""
        if stop > start:
            leg = Leg(self._crew.run, len(states), start, stop, cycle)
            self._begun = states, leg, self._submit(states, leg)

    def _submit(self, states: Array, leg: Leg) -> list[Task]:
        """Submit the pieces, the slowest of last time first, so that the workers end together."""
        count = min(len(states), PIECES_FOR_EACH_THREAD * sum(self._crew.workers().values()))
        seconds = self._seconds if len(self._seconds) == count else [0.0] * count
        tasks = [
            Task(worker.carry, leg, rows, np.asarray(states)[rows], priority=priority)
            for rows, priority in zip(
                np.array_split(np.arange(len(states)), count), seconds, strict=True
            )
        ]
        self._crew.start(sorted(tasks, key=lambda task: -task.priority))
        return tasks

    def _finish(self, states: Array, leg: Leg) -> Array:
        begun, self._begun = self._begun, None
        if begun is not None and begun[0] is states and begun[1] == leg:
            tasks = begun[2]
        else:
            self._crew.keep_only(())
            if leg.stop == leg.start or not len(states):
                return self._in_no_time(states, leg)
            tasks = self._submit(states, leg)
        parts, seconds = zip(*self._crew.once(*tasks), strict=True)
        self._seconds = list(seconds)
        return np.concatenate(parts)

    def _in_no_time(self, states: Array, leg: Leg) -> Array:
        if leg.cycle is None:
            return super().advance(states, leg.start, leg.stop)
        return super().forecast(states, leg.start, leg.stop, leg.cycle)


class Gathering:
    """Stands for a method in the cycle, and starts a filter's next forecast as early as it can.

    The workers are then busy while the driver reads observations, or runs the truth.
    """

    def __init__(self, method: Method, context: Context, propagator: RemotePropagator) -> None:
        self._method, self._context, self._propagator = method, context, propagator
        self._analysis: Estimate | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._method, name)

    def assimilate(
        self, estimate: Estimate, observations: Sequence[Observation], context: Context
    ) -> Sequence[tuple[Estimate, Estimate]]:
        steps = self._method.assimilate(estimate, observations, context)
        self._analysis = steps[-1][1]
        return steps

    def windows(self, times: Array, start: float) -> Iterator[int]:
        method, context = self._method, self._context
        # Such a filter begins each window with the plain forecast of its last analysis.
        is_plain_filter = isinstance(method, EnsembleFilter) and method._survives_failures
        for size in method.windows(times, start):
            if is_plain_filter and isinstance(self._analysis, Ensemble):
                stop, cycle = float(times[context.cycle]), context.cycle + 1
                self._propagator.begin(self._analysis.members, context.time, stop, cycle)
            yield size
