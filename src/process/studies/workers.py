"""Spread the runs of a study over this process, local processes or Dask workers."""

import logging
import math
import os
import signal
import threading
import time
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager
from typing import Any

from pydantic import PositiveFloat, PositiveInt

from ...utility.errors import DatesError, within
from ...utility.machine import available_cores
from ...utility.settings import Settings
from ..cluster.connection import ClusterSettings, connect
from .dask_workers import DaskWorkers
from .tasks import Job, Row, Workers, execute_packed, failure, package_of, too_long

__all__ = ["open_workers"]

_DIED = "The run's process died: compiled code crashed, or the memory ran out."


class _Local(Settings):
    workers: PositiveInt | None = None
    timeout: PositiveFloat | None = None


@contextmanager
def open_workers(resources: Mapping[str, Any]) -> Iterator[Workers]:
    """Yield the workers that the keys executor, scheduler, workers and timeout stand for."""
    local = {key: resources[key] for key in _Local._setting_names() if key in resources}
    with within("process"):
        own = _Local._from_table(local)
        cluster = ClusterSettings._from_table({k: resources[k] for k in resources.keys() - local})
    if cluster.uses_dask:
        with _without_tracebacks(), connect(cluster.replace(**local)) as client:
            yield DaskWorkers(client, own.workers or 1, own.timeout)
    elif own.workers == 1 and own.timeout is None:
        yield Workers()
    else:
        processes = _Processes(own.workers or available_cores(), own.timeout or math.inf)
        try:
            yield processes
        finally:
            processes.close()


@contextmanager
def _without_tracebacks() -> Iterator[None]:
    """Drop the tracebacks that a Dask client logs on losing its scheduler, which we report."""

    def keep(record: logging.LogRecord) -> bool:
        return not record.exc_info

    logger = logging.getLogger("distributed.client")
    logger.addFilter(keep)
    try:
        yield
    finally:
        logger.removeFilter(keep)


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
                package = package_of(job)
                pool, deadline = self._idle.pop(), time.monotonic() + self._timeout
                try:
                    self._busy[pool.submit(execute_packed, package)] = pool, job[0], deadline
                except BrokenExecutor:  # The process has died between two runs.
                    self._add_process()
                else:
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
            yield number, failure(_cause(future)) if done else too_long(self._timeout)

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
