"""A particle filter whose states stay on the workers."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, TypeGuard

import numpy as np

from ...assimilation.context import Context
from ...assimilation.estimates import Estimate
from ...assimilation.method import Method
from ...assimilation.particle.base import ParticleFilter
from ...models.parameters import AugmentedModel
from ...models.priors import Prior
from ...observations.observation import Observation
from ...utility.arrays import Array, Indices
from . import worker
from .crew import PIECES_FOR_EACH_THREAD, Crew, Task
from .placement import place
from .remote_ensemble import Part, RemoteEnsemble, equal_shares
from .shipping import pack
from .worker import Leg, Notes

__all__ = ["Resident", "can_reside"]

_REPLACED = ("initialise", "windows", "assimilate", "forecast", "prepare", "update")
_OLDEST = 50  # The most cycles that a loss can make the workers repeat.
_PIECES_TO_SCORE_BETWEEN = 4


def can_reside(method: Method, context: Context) -> TypeGuard[ParticleFilter]:
    """Tell whether no step of the method needs all its states in one place."""
    return (
        isinstance(method, ParticleFilter)
        and all(getattr(type(method), name) is getattr(ParticleFilter, name) for name in _REPLACED)
        and not method.jitter
        and context._failed_members == "stop"
        and not isinstance(context.model, AugmentedModel)
    )


class Resident:
    """Stands for a particle filter in the cycle, and has its steps done where the states are.

    The next forecast starts before its observations are known, so the workers are busy while the
    driver keeps the scores and runs the truth.
    """

    def __init__(self, method: ParticleFilter, context: Context, crew: Crew) -> None:
        self._method, self._context, self._crew = method, context, crew
        self._times: Array = np.empty(0)
        self._analysis: RemoteEnsemble | None = None
        self._next: RemoteEnsemble | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._method, name)

    def initialise(self, prior: Prior, context: Context) -> Estimate:
        leg = Leg(self._crew.run, self._method.members, context.time, context.time, 0)
        package = pack(prior, worker.shared_with(context.model))
        shares = equal_shares(leg.members, self._crew.workers())
        # As scattered data, the prior lets Dask forget each task once its successor has run.
        everything = Task(worker.draw, leg, Task.scattered(bytes, package))
        parts = [Part(rows, Task(worker.take, rows, everything), home) for rows, home in shares]
        return RemoteEnsemble(self._crew, context, leg, parts)

    def windows(self, times: Array, start: float) -> Iterator[int]:
        self._times = times
        while True:
            if self._analysis is not None and self._next is None:
                self._next = self._begin(self._analysis, self._context.cycle + 1)
            yield 1

    def assimilate(
        self, estimate: Any, observations: Sequence[Observation], context: Context
    ) -> Sequence[tuple[Estimate, Estimate]]:
        (observation,) = observations
        self._method._needs_resampling(estimate.weights, context)  # This gives its warning.
        forecast, self._next = self._next or self._begin(estimate, context.cycle), None
        self._crew.keep_only(forecast.tasks)
        if context.screen is not None:
            observation = context.screen(forecast, observation, context.cycle)
        if observation.size:
            analysis = self._update(forecast, observation, context)
        else:
            analysis = forecast
            forecast.predicted(observation)  # This waits for the pieces, and finds where they are.
        self._analysis = analysis
        if analysis.age >= _OLDEST:
            analysis.save()
        # With few pieces a worker, scores that wait for a turn between them would come too late.
        threads = sum(self._crew.workers().values())
        is_last = context.cycle == len(self._times)
        if not is_last and len(analysis.parts) >= _PIECES_TO_SCORE_BETWEEN * threads:
            self._next = self._begin(analysis, context.cycle + 1)
        return [(forecast, analysis)]

    def _update(
        self, forecast: RemoteEnsemble, observation: Observation, context: Context
    ) -> RemoteEnsemble:
        scalars, notes = forecast.ask(worker.weigh, observation)
        self._take_notes(notes)
        weighted = forecast.weights is not None
        weights, orders = self._method._reweigh(forecast.in_order(scalars), weighted, context)
        leg, parts = forecast.leg, forecast.parts
        moves = type(self._method).move is not ParticleFilter.move
        if moves:
            package = forecast.package(observation)
            parts = [
                Part(rows, Task(worker.move, leg, package, orders[rows], task), home)
                for rows, task, home in parts
            ]
        analysis = forecast.successor(leg, parts, weights)
        analysis.take_notes = self._take_notes if moves else None
        forecast.companion = analysis
        self._crew.hold(analysis.tasks)
        return analysis

    def _take_notes(self, notes: Sequence[Notes]) -> None:
        for records, notices in notes:
            self._context._records.extend(records)
            for topic, message in notices.items():
                self._context.warn(topic, message)

    def _parents(self, particles: RemoteEnsemble, cycle: int) -> Indices | None:
        """Return the parents that the method will choose in a cycle, which may not have begun."""
        own = self._context
        ahead = Context(own.space, own.model, own.seed, time=self._time_of(cycle - 1))
        ahead._enter(cycle, cycle, self._time_of(cycle))
        ahead.memory, ahead._notices = own.memory, dict.fromkeys(["copies", *own._notices], "")
        if particles.weights is None or not self._method._needs_resampling(
            particles.weights, ahead
        ):
            return None
        return self._method._choose_parents(particles.weights, ahead)

    def _time_of(self, cycle: int) -> float:
        return float(self._times[cycle - 1]) if cycle else self._context.start

    def _begin(self, particles: RemoteEnsemble, cycle: int) -> RemoteEnsemble:
        """Resample if the weights call for it, and submit the forecast of one cycle."""
        count, workers = particles.count, self._crew.workers()
        leg = Leg(self._crew.run, count, self._time_of(cycle - 1), self._time_of(cycle), cycle)
        parents = self._parents(particles, cycle)
        weights = particles.weights if parents is None else None
        parents = np.arange(count) if parents is None else parents
        numbers = {address: number for number, address in enumerate(workers)}
        sources, homes = np.empty((2, count), np.intp)
        for source, part in enumerate(particles.parts):
            sources[part.rows], homes[part.rows] = source, numbers.get(part.worker, -1)
        places = place(parents, homes, list(workers.values()))
        queues = []
        for number, (address, threads) in enumerate(workers.items()):
            children = np.flatnonzero(places == number)
            inputs = _inputs(particles.parts, sources, np.unique(parents[children]), address)
            # Children whose parent has to travel come last, when it has arrived.
            children = children[np.argsort(homes[parents[children]] != number, kind="stable")]
            queue: list[Part] = []
            for rows in filter(len, np.array_split(children, PIECES_FOR_EACH_THREAD * threads)):
                rows = np.sort(rows)
                pieces = [inputs[source] for source in np.unique(sources[parents[rows]])]
                arguments = leg, rows, parents[rows], *pieces
                task = Task(worker.forecast, *arguments, worker=address, priority=-len(queue))
                queue.append(Part(rows, task, address))
            queues.append(queue)
        parts = [part for turn in itertools.zip_longest(*queues) for part in turn if part]
        forecast = particles.successor(leg, parts, weights)
        self._crew.start(forecast.tasks)
        return forecast


def _inputs(
    parts: Sequence[Part], sources: Indices, parents: Indices, address: str
) -> dict[int, Task]:
    """Return, by the piece that they are in, the tasks that give a worker these parents."""
    inputs = {}
    for source in np.unique(sources[parents]).tolist():
        rows, task, home = parts[source]
        wanted = parents[sources[parents] == source]
        is_whole = home == address or len(wanted) == len(rows)
        inputs[source] = task if is_whole else Task(worker.take, wanted, task)
    return inputs
