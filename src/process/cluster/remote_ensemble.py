"""An ensemble whose states are on the workers."""

import itertools
import math
import tempfile
import weakref
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...assimilation.context import Context
from ...assimilation.estimates import Ensemble, Estimate
from ...observations.observation import Observation
from ...utility.arrays import Array, Indices
from ...utility.errors import DatesError
from . import pooling, worker
from .crew import PIECES_FOR_EACH_THREAD, Crew, Task
from .shipping import pack
from .worker import Leg, Notes, Piece

__all__ = ["Part", "RemoteEnsemble", "equal_shares"]

_NUMBERS_IN_A_STRIP = 1 << 20  # An ensemble no larger than this is scored whole, on one worker.
_STRIPS_FOR_EACH_WORKER = 4
_POOLS_MERGED_AT_ONCE = 8


class Part(NamedTuple):
    """The driver's knowledge of one piece."""

    rows: Indices
    task: Task
    worker: str


def equal_shares(count: int, workers: Mapping[str, int]) -> list[tuple[Indices, str]]:
    """Return the rows and the worker of each piece of an ensemble that has no home yet."""
    slots = [address for address, threads in workers.items() for _ in range(threads)]
    return [
        (rows, address)
        for share, address in zip(np.array_split(np.arange(count), len(slots)), slots, strict=True)
        for rows in np.array_split(share, PIECES_FOR_EACH_THREAD)
        if len(rows)
    ]


class _Spool:
    """States in a file without a name, which the system removes however the process ends."""

    def __init__(self, count: int, size: int) -> None:
        self._file, self.shape = tempfile.TemporaryFile(), (count, size)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def write(self, rows: Indices, members: Array) -> None:
        for row, state in zip(rows.tolist(), members, strict=True):
            self._file.seek(8 * row * self.shape[1])
            self._file.write(state.tobytes())
        self._file.flush()

    def mapped(self) -> Array:
        return np.memmap(self._file, np.float64, "r", shape=self.shape)

    def read(self, rows: Indices) -> Piece:
        return Piece(rows, np.asarray(self.mapped()[rows]))


class RemoteEnsemble(Ensemble):
    """Answers what the scores ask with tasks, so that only moments and H(x) reach the driver."""

    def __init__(
        self,
        crew: Crew,
        context: Context,
        leg: Leg,
        parts: Sequence[Part],
        weights: Array | None = None,
    ) -> None:
        self._crew, self._context, self.leg = crew, context, leg
        self.parts, self.weights = list(parts), weights
        self.age = 0
        """How many forecasts it takes to compute these states again."""
        self.companion: RemoteEnsemble | None = None
        """An ensemble whose moments are wanted when these are."""
        self.take_notes: Callable[[Sequence[Notes]], None] | None = None
        self._moments = None
        self._predicted: tuple[Observation, Array] | None = None

    def successor(self, leg: Leg, parts: Sequence[Part], weights: Array | None) -> "RemoteEnsemble":
        """Return an ensemble that is computed from this one."""
        later = RemoteEnsemble(self._crew, self._context, leg, parts, weights)
        later.age = self.age + (leg.cycle != self.leg.cycle)
        return later

    @property
    def tasks(self) -> list[Task]:
        """The tasks whose results are the pieces."""
        return [part.task for part in self.parts]

    @property
    def count(self) -> int:
        return self.leg.members

    @property
    def members(self) -> Array:  # type: ignore[override]
        """All the states, brought to the driver."""
        if self._crew.is_closed:
            raise DatesError(
                "The particles stayed on the workers, and the run has ended. Read `members` "
                "during the cycle, or set output.ensembles = true."
            )
        return worker.rows_from(self._crew.results(self.tasks), np.arange(self.count))

    def package(self, observation: Observation) -> bytes:
        """Return an observation, and the method's memory, as the workers' tasks take them."""
        memory = {key: one for key, one in self._context.memory.items() if key != "log_weights"}
        return pack((observation, memory), worker.shared_with(self._context.model))

    def ask(self, question: Callable[..., Any], observation: Observation) -> list[Any]:
        """Put `worker.predict` or `worker.weigh` to each piece, and return the further answers."""
        package = self.package(observation)
        answers = self._crew.once(*(Task(question, self.leg, package, one) for one in self.tasks))
        places, predicted, *further = zip(*answers, strict=True)
        self.parts = [
            part._replace(worker=place or part.worker)
            for part, place in zip(self.parts, places, strict=True)
        ]
        self._predicted = observation, self.in_order(predicted)
        return further

    def in_order(self, answers: Sequence[Array]) -> Array:
        """Return the rows that the pieces have given, in the order of the particles."""
        order = np.argsort(np.concatenate([part.rows for part in self.parts]))
        return np.ascontiguousarray(np.concatenate(answers)[order])

    def predicted(self, observation: Observation) -> Array:
        if self._predicted is None or self._predicted[0] is not observation:
            self.ask(worker.predict, observation)
        assert self._predicted is not None
        return self._predicted[1]

    def _by_worker(self) -> dict[str, list[Task]]:
        groups: dict[str, list[Task]] = {}
        for part in self.parts:
            groups.setdefault(part.worker, []).append(part.task)
        return groups

    @property
    def _strips(self) -> int:
        return math.ceil(self.count * self._context.space.size / _NUMBERS_IN_A_STRIP)

    def _moment_task(self) -> Task:
        if self._strips == 1:
            return Task(pooling.join, self.weights, *self.tasks)
        weights = np.full(self.count, 1 / self.count) if self.weights is None else self.weights
        pools = [Task(pooling.pool, weights, *tasks) for tasks in self._by_worker().values()]
        while len(pools) > 1:
            firsts = range(0, len(pools), _POOLS_MERGED_AT_ONCE)
            pools = [Task(pooling.merge, *pools[k : k + _POOLS_MERGED_AT_ONCE]) for k in firsts]
        return pools[0]

    def _find_moments(self) -> tuple[Array, Array]:
        if self._moments is None:
            wanted = [one for one in (self, self.companion) if one and one._moments is None]
            answers = self._crew.once(*(one._moment_task() for one in wanted))
            for ensemble, answer in zip(wanted, answers, strict=True):
                ensemble._settle(answer)
        assert self._moments is not None
        return self._moments

    def _settle(self, answer: Any) -> None:
        if isinstance(answer, pooling.Pool):
            divisor = 1 - (1 / self.count if self.weights is None else self.weights @ self.weights)
            scale = 1 / divisor if divisor > 1e-12 else 0.0  # One particle has all the weight.
            answer = answer.mean, scale * answer.squares, answer.notes
        self._moments, self.companion = (np.array(answer[0]), np.array(answer[1])), None
        if self.take_notes is not None:
            self.take_notes(answer[2])

    def _verify(self, truth: Array, histogram: Array | None) -> float:
        """The CRPS needs all values of a variable together, so workers exchange strips of them."""
        groups, bins = self._by_worker(), self.count + 1 if histogram is None else len(histogram)
        count = min(self._strips, _STRIPS_FOR_EACH_WORKER * len(groups), truth.size)
        edges = np.linspace(0, truth.size, count + 1).astype(int)
        tasks = []
        for ends, address in zip(itertools.pairwise(edges.tolist()), itertools.cycle(groups)):
            strip = slice(*ends)
            cuts = [Task(pooling.cut, strip, *own) for own in groups.values()]
            pieces = self.tasks if count == 1 else cuts
            where = None if count == 1 else address
            tasks.append(
                Task(pooling.verify, self.weights, truth[strip], bins, *pieces, worker=where)
            )
        scores, ranks = zip(*self._crew.once(*tasks), strict=True)
        if histogram is not None:
            histogram += sum(ranks)
        return float(np.dot(scores, np.diff(edges) / truth.size))

    def save(self) -> dict[str, Array | None]:
        """Bring the states to the driver's disk, a piece at a time, and forget their history."""
        spool = _Spool(self.count, self._context.space.size)
        self._crew.start(self.tasks)
        for part in self.parts:
            spool.write(part.rows, self._crew.results([part.task])[0].members)
        for part in self.parts:
            part.task.replace_by(spool.read, part.rows, worker=part.worker)
        self.age = 0
        return {"members": spool.mapped(), "weights": self.weights}

    def restored(self, arrays: Mapping[str, Array]) -> Estimate:
        members, parts = arrays["members"], []
        spool = _Spool(*members.shape)
        for rows, address in equal_shares(len(members), self._crew.workers()):
            spool.write(rows, members[rows])
            parts.append(Part(rows, Task.scattered(spool.read, rows, worker=address), address))
        return RemoteEnsemble(self._crew, self._context, self.leg, parts, arrays.get("weights"))
