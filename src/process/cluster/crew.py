"""One run's tasks on a Dask cluster: submit them, wait for them, and submit again what was lost.

Dask places, queues, moves and repeats tasks. What it cannot make again is scattered data, and
what depends on that; so every task keeps its recipe here, back to states that the driver can send.
"""

import itertools
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import CancelledError, Future
from concurrent.futures import wait as wait_for
from contextlib import suppress
from typing import Any

from distributed import Client, KilledWorker

from ...utility.errors import ConfigError, DatesError, NumericalError, warn
from .worker import Installation

__all__ = ["PIECES_FOR_EACH_THREAD", "Crew", "Task"]

PIECES_FOR_EACH_THREAD = 8
"""More pieces share the work more evenly, and each costs Dask about two milliseconds."""

_URGENT = 1e9  # Short tasks go ahead of forecasts.
_SECONDS_BETWEEN_LOOKS = 1.0
_SECONDS_TO_END_A_WORKER = 15.0
_MOST_ATTEMPTS = 20


class Task:
    """A call on a worker. Arguments that are tasks stand for their results."""

    def __init__(
        self,
        function: Callable[..., Any],
        *arguments: Any,
        worker: str | None = None,
        priority: float = _URGENT,
    ) -> None:
        self.function, self.arguments = function, arguments
        self.worker = worker
        """Where it had best run. Dask moves it if that worker is gone, or has too much to do."""
        self.priority = priority
        self.is_scattered = False
        self.future: Any = None

    @classmethod
    def scattered(
        cls, function: Callable[..., Any], *arguments: Any, worker: str | None = None
    ) -> "Task":
        """Return a call on the driver, whose result is sent to a worker."""
        task = cls(function)
        task.replace_by(function, *arguments, worker=worker)
        return task

    def replace_by(self, function: Callable[..., Any], *arguments: Any, worker: str | None) -> None:
        """Drop the recipe: if the result is lost, this call on the driver gives it again."""
        self.function, self.arguments, self.worker = function, arguments, worker
        self.is_scattered = True


class _LostError(Exception):
    """Something that a task needs has gone with a worker."""


class Crew:
    """The workers of a client, as one run sees them."""

    def __init__(self, client: Client, package: bytes, least: int, timeout: float | None) -> None:
        self.run = f"dates-0{uuid.uuid4().hex}"
        self.was_used = self.is_closed = False
        self._client: Any = client
        self._timeout = timeout
        self._numbers = itertools.count()
        self._held: set[Task] = set()
        self._looked_at = time.monotonic()
        self._is_waiting = False
        self.workers(least)
        try:
            self._watch(self._client.register_plugin, Installation(package), name=self.run)
        except ImportError as error:
            raise ConfigError(
                f"a worker cannot import DATeS ({error}). Install the same version of it where "
                "the scheduler and the workers run.",
                "process.scheduler",
            ) from None

    def workers(self, least: int = 1) -> dict[str, int]:
        """Return the threads of each worker by its address, once there are enough workers."""
        while len(threads := self._threads()) < least:
            self._note_waiting(least)
            time.sleep(0.05)
        self._is_waiting = False
        return dict(sorted(threads.items()))

    def _threads(self) -> dict[str, int]:
        if self._client.status == "running":
            with suppress(OSError, RuntimeError, AttributeError):  # It may close at any moment.
                return dict(self._client.nthreads())
        raise DatesError(
            "The Dask scheduler was lost. If the run has a folder, start another scheduler and "
            "go on with: dates resume FOLDER --scheduler ADDRESS"
        )

    def _note_waiting(self, least: int) -> None:
        if not self._is_waiting:
            self._is_waiting = True
            warn(f"Waiting until the scheduler has {least} worker(s).")

    def start(self, tasks: Iterable[Task]) -> None:
        """Submit tasks without waiting. `results` makes up for any that are lost."""
        with suppress(_LostError):
            self._futures(tasks)

    def results(self, tasks: Sequence[Task]) -> list[Any]:
        """Return the results of tasks, whatever happens to the workers meanwhile."""
        for attempt in range(_MOST_ATTEMPTS):
            try:
                return list(self._watch(self._client.gather, self._futures(tasks)))
            except (_LostError, CancelledError):
                time.sleep(0.02 * attempt)  # Word of the other losses is on its way.
                self.workers()
            except KilledWorker as error:
                raise NumericalError(
                    f"A member's forecast ended {error.allowed_failures + 1} workers in turn: "
                    "compiled code crashed, the memory ran out, or it took longer than "
                    "process.timeout. Try it without workers to see which."
                ) from None
        raise DatesError(
            f"Members were lost with their workers {_MOST_ATTEMPTS} times in one cycle. See the "
            "workers' logs for why they end, and raise process.timeout if it is set."
        )

    def once(self, *tasks: Task) -> list[Any]:
        """Return the results of tasks, and let the workers forget them."""
        try:
            return self.results(tasks)
        finally:
            self.release(tasks)

    def release(self, tasks: Iterable[Task]) -> None:
        """Let the workers forget these results when no submitted task needs them any more."""
        for task in tasks:
            if task.future is not None:
                task.future.release()
                task.future = None
            self._held.discard(task)

    def keep_only(self, tasks: Iterable[Task]) -> None:
        """Release all results but these."""
        self.release(self._held.difference(tasks))

    def _futures(self, tasks: Iterable[Task]) -> list[Any]:
        """Submit tasks. What is computed only for their sake is freed as soon as it is used."""
        needed: list[Task] = []
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                futures = [self._future(task, needed) for task in tasks]
        except (CancelledError, OSError) as error:
            self._threads()
            raise _LostError from error
        finally:
            self.release([task for task in needed if task not in self._held])
        return futures

    def _future(self, task: Task, needed: list[Task], hold: bool = True) -> Any:
        if hold:
            self._held.add(task)
        if task.future is not None and not task.future.cancelled():
            return task.future
        self.was_used = True
        needed.append(task)
        if task.is_scattered:
            task.future = self._scatter(task)
            return task.future
        task.future = self._client.submit(
            task.function,
            *(
                self._future(argument, needed, False) if isinstance(argument, Task) else argument
                for argument in task.arguments
            ),
            key=f"dates-{task.function.__name__}-{self.run[6:]}-{next(self._numbers)}",
            priority=task.priority,
            **({"workers": [task.worker], "allow_other_workers": True} if task.worker else {}),
        )
        return task.future

    def _scatter(self, task: Task) -> Any:
        workers = list(self.workers())
        worker = (
            task.worker if task.worker in workers else workers[hash(task.worker) % len(workers)]
        )
        data = {
            f"dates-stored-{self.run[6:]}-{next(self._numbers)}": task.function(*task.arguments)
        }
        try:
            (future,) = self._watch(self._client.scatter, data, workers=[worker]).values()
        except KeyError as error:  # The worker left while the data were on their way.
            raise _LostError from error
        return future

    def hold(self, tasks: Iterable[Task]) -> None:
        """Keep the results of these tasks, once something that needs them has submitted them."""
        self._held.update(tasks)

    def _watch(self, call: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        """Make a call of the client that may block, and meanwhile look after the workers."""
        outcome: Future[Any] = Future()

        def target() -> None:
            try:
                outcome.set_result(call(*arguments, **options))
            except BaseException as error:
                outcome.set_exception(error)

        threading.Thread(target=target, daemon=True).start()
        pause = min(_SECONDS_BETWEEN_LOOKS, (self._timeout or 4.0) / 4)
        while not wait_for([outcome], pause).done:
            if self._threads():
                self._is_waiting = False
            else:
                self._note_waiting(1)
            self._end_overdue()
        if outcome.exception() is not None:
            self._threads()
        return outcome.result()

    def _end_overdue(self) -> None:
        if self._timeout is None or time.monotonic() - self._looked_at < self._timeout / 4:
            return
        for address in self._client.run_on_scheduler(end_overdue, self.run[6:], self._timeout):
            warn(
                f"The worker {address} was given up after process.timeout, {self._timeout:g} s; "
                "its members are being computed again."
            )
        self._looked_at = time.monotonic()

    def close(self) -> None:
        """Free all that the run has on the workers."""
        self.is_closed = True
        self.keep_only(())
        ending = threading.Thread(target=self._uninstall, daemon=True)
        ending.start()
        ending.join(10.0)

    def _uninstall(self) -> None:
        with suppress(Exception):  # The cluster may be gone, and the run has its own outcome.
            self._client.unregister_worker_plugin(self.run)


async def end_overdue(run: str, seconds: float, dask_scheduler: Any) -> list[str]:
    """On the scheduler: end the workers that are silent, or stuck in one of the run's tasks.

    Those that have a nanny are started again by it.
    """
    from distributed.scheduler import heartbeat_interval

    silence = seconds + heartbeat_interval(len(dask_scheduler.workers))
    overdue = [
        address
        for address, worker in dask_scheduler.workers.items()
        if any(run in str(task.key) and age > seconds for task, age in worker.executing.items())
        or (time.time() - worker.last_seen > silence and _is_ours(run, worker))
    ]
    if overdue:
        await dask_scheduler.restart_workers(
            workers=overdue,
            timeout=_SECONDS_TO_END_A_WORKER,
            wait_for_workers=False,
            on_error="return",
            stimulus_id=f"dates-timeout-{time.time()}",
        )
    return overdue


def _is_ours(run: str, worker: Any) -> bool:
    """Whether a worker has the run's tasks or data, or has started and waits for some."""
    tasks = itertools.chain(worker.processing, worker.has_what)
    is_free = worker.status.name == "running" and not worker.processing
    return is_free or any(run in str(task.key) for task in tasks)
