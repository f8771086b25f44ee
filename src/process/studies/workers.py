"""Spread the runs of a study over this process, local processes or Dask workers."""

import itertools
import math
import os
import signal
import threading
import time
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import contextmanager, suppress
from typing import Any

from pydantic import PositiveFloat, PositiveInt

from ...utility import registry
from ...utility.errors import ConfigError, DatesError, warn, within
from ...utility.settings import Settings
from ...utility.threads import available_cores
from ..cluster.connection import ClusterSettings, connect, import_distributed
from ..cluster.shipping import pack
from .tasks import Row, Task, execute, execute_packed, failure

__all__ = ["Job", "Workers", "open_workers"]

Job = tuple[int, Task, Mapping[str, Any]]
"""A run's number, the function that makes it, and its configuration."""

_PLUG_IN_KEYS = ("name", "method", "model", "function", "operator")
_RUNS_FOR_EACH_THREAD = 3
_DIED = "The run's process died: compiled code crashed, or the memory ran out."


class Workers:
    """Makes the runs one after another in this process, where a debugger can reach them."""

    def start(self, runs: int) -> None:
        """Begin to get ready for so many runs, without waiting."""

    def threads(self, runs: int) -> int:
        """Return how many threads each of so many runs may use."""
        return 1

    def rows(self, jobs: Iterable[Job]) -> Iterator[tuple[int, Row]]:
        """Yield the number and row of each job as it ends."""
        for number, task, config in jobs:
            yield number, execute(task, config)


class _Local(Settings):
    workers: PositiveInt | None = None
    timeout: PositiveFloat | None = None


@contextmanager
def open_workers(resources: Mapping[str, Any]) -> Iterator[Workers]:
    """Yield the workers that the keys executor, scheduler, workers and timeout stand for."""
    local = {key: resources[key] for key in _Local.setting_names() if key in resources}
    with within("process"):
        own = _Local.from_table(local)
        cluster = ClusterSettings.from_table({k: resources[k] for k in resources.keys() - local})
    if cluster.uses_dask:
        with connect(cluster.replace(**local)) as client:
            yield _DaskWorkers(client, own.workers or 1, own.timeout)
    elif own.workers == 1 and own.timeout is None:
        yield Workers()
    else:
        processes = _Processes(own.workers or available_cores(), own.timeout or math.inf)
        try:
            yield processes
        finally:
            processes.close()


class _Processes(Workers):
    """Each process has a pool to itself, so that a crash or a time-out costs only its own run."""

    def __init__(self, count: int, timeout: float) -> None:
        self._count, self._timeout = count, timeout
        self._idle: list[Any] = []
        self._busy: dict[Future[Any], tuple[Any, int | None, float]] = {}
        """The pool, run and deadline of each future; a pool that is starting has no run."""

    def start(self, runs: int) -> None:
        for _ in range(min(runs, self._count) - len(self._idle) - len(self._busy)):
            self._add_process()

    def threads(self, runs: int) -> int:
        return max(available_cores() // min(runs, self._count), 1)

    def _add_process(self) -> None:
        from loky import ProcessPoolExecutor

        pool = ProcessPoolExecutor(1, initializer=_settle_in, initargs=(os.getpid(),))
        self._busy[pool.submit(os.getpid)] = pool, None, math.inf

    def rows(self, jobs: Iterable[Job]) -> Iterator[tuple[int, Row]]:
        jobs, ended = iter(jobs), list[tuple[int, Row]]()
        job = next(jobs, None)
        while True:
            while job is not None and self._idle:
                package = _package(job)
                pool, deadline = self._idle.pop(), time.monotonic() + self._timeout
                self._busy[pool.submit(execute_packed, package)] = pool, job[0], deadline
                job = next(jobs, None)
            yield from ended  # The workers have new runs while these are being saved.
            if job is None and all(run is None for _, run, _ in self._busy.values()):
                return
            ended = list(self._collect())

    def _collect(self) -> Iterator[tuple[int, Row]]:
        """Wait a moment, and yield the runs that have ended, crashed or run out of time."""
        wait(self._busy, timeout=0.1, return_when=FIRST_COMPLETED)
        for future, (pool, number, deadline) in list(self._busy.items()):
            done = future.done()
            if not done and time.monotonic() < deadline:
                continue
            del self._busy[future]
            if done and future.exception() is None:
                self._idle.append(pool)
                if number is not None:
                    yield number, future.result()
                continue
            pool.shutdown(kill_workers=True)
            if number is None:
                raise DatesError(
                    f"A worker process could not start ({future.exception()}). Set "
                    "process.workers = 1 to make the runs in this process."
                )
            self._add_process()
            yield number, failure(_cause(future) if done else _too_long(self._timeout))

    def close(self) -> None:
        """End the processes, and any runs that they are making."""
        for pool in self._idle:
            pool.shutdown(wait=False)
        for pool, _, _ in self._busy.values():
            pool.shutdown(kill_workers=True)


def _cause(future: Future[Any]) -> BaseException | str:
    error = future.exception()
    if error is None or isinstance(error, BrokenExecutor):
        return _DIED
    return error


def _too_long(seconds: float | None) -> str:
    return f"The run was given up after {seconds:g} s; raise process.timeout."


def _settle_in(parent: int) -> None:
    """Leave Ctrl-C and standard output to the parent, and end when it does."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)
    if os.getppid() == parent or os.name == "posix":  # Windows may put a launcher in between.
        threading.Thread(target=watch, daemon=True).start()


class _DaskWorkers(Workers):
    """Keeps a few runs for each worker at the scheduler, however many workers come and go."""

    def __init__(self, client: Any, workers: int, timeout: float | None) -> None:
        self._client, self._workers, self._timeout = client, workers, timeout

    def rows(self, jobs: Iterable[Job]) -> Iterator[tuple[int, Row]]:
        if len(self._client.nthreads()) < self._workers:
            warn(f"Waiting until the scheduler has {self._workers} worker(s).")
            self._client.wait_for_workers(self._workers)
        suspects = []
        for job, row in self._attempts(iter(jobs)):
            if row is None:
                suspects.append(job)
            else:
                yield job[0], row
        for job in suspects:  # It may only have been queued behind the run that killed workers.
            ((_, row),) = self._attempts(iter([job]))
            yield job[0], row or failure(_DIED)

    def _attempts(self, jobs: Iterator[Job]) -> Iterator[tuple[Job, Row | None]]:
        """Yield each job with its row, or with None if Dask blames it for the death of workers."""
        distributed, client = import_distributed(), self._client
        pending: dict[Any, Job] = {}
        try:
            while True:
                room = _RUNS_FOR_EACH_THREAD * max(sum(client.nthreads().values()), 1)
                for job in itertools.islice(jobs, max(room - len(pending), 0)):
                    arguments = _package(job), self._timeout
                    pending[client.submit(_execute_within, *arguments, pure=False)] = job
                if not pending:
                    return
                with suppress(TimeoutError), client.as_current():
                    distributed.wait(list(pending), 1.0, return_when="FIRST_COMPLETED")
                for future in [future for future in pending if future.done()]:
                    try:
                        row = future.result()
                    except distributed.KilledWorker:
                        row = None
                    yield pending.pop(future), row
        except (CancelledError, OSError, RuntimeError) as error:
            raise DatesError(
                f"The Dask scheduler was lost ({error}). Runs that were saved in a folder are "
                "kept; repeat the command for the rest."
            ) from None
        finally:
            for future in pending:
                future.release()


def _execute_within(package: bytes, seconds: float | None) -> Row:
    """Make a run on a Dask worker, which cannot kill it, but can stop waiting for it."""
    if seconds is None:
        return execute_packed(package)
    rows: list[Row] = []
    thread = threading.Thread(target=lambda: rows.append(execute_packed(package)), daemon=True)
    thread.start()
    thread.join(seconds)
    return rows[0] if rows else failure(_too_long(seconds))


def _package(job: Job) -> bytes:
    _, task, config = job
    with suppress(ConfigError):  # The run will fail with this error.
        config = _with_plug_ins(config)
    return pack((task, config))


def _with_plug_ins(value: Any, key: str = "") -> Any:
    """Put objects in the place of 'file.py:name', so that their source travels with them."""
    if isinstance(value, Mapping):
        return {name: _with_plug_ins(entry, name) for name, entry in value.items()}
    if key in _PLUG_IN_KEYS and isinstance(value, str) and ".py:" in value:
        return registry.import_object(value)
    return value
