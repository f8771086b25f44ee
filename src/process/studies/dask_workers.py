"""Make the runs of a study on the workers of a Dask scheduler, which may come and go."""

import itertools
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

from ...utility.errors import DatesError, warn
from ..cluster.connection import import_distributed
from .tasks import Job, Row, Workers, execute_packed, failure, package_of, too_long

__all__ = ["DaskWorkers"]

_RUNS_FOR_EACH_THREAD = 3
_LEAST_SILENCE = 5.0  # Seconds: ten of a worker's heartbeats.
_LOST = (
    "The run's worker died or stopped answering, also when it was tried alone: compiled code "
    "crashed or hung, or the memory ran out."
)


class DaskWorkers(Workers):
    """Keeps a few runs for each worker at the scheduler, so that its history stays short."""

    def __init__(self, client: Any, workers: int, timeout: float | None) -> None:
        self._client, self._awaited, self._timeout = client, workers, timeout

    def rows(self, jobs: Iterable[Job]) -> Iterator[tuple[int, Row]]:
        try:
            if len(self._client.nthreads()) < self._awaited:
                warn(f"Waiting until the scheduler has {self._awaited} worker(s).")
                self._client.wait_for_workers(self._awaited)
            self._awaited, suspects = 0, []
            for job, row in self._attempts(iter(jobs)):
                if row is None:
                    suspects.append(job)
                else:
                    yield job[0], row
            for job in suspects:  # It may only have been queued behind the run at fault.
                ((_, row),) = self._attempts(iter([job]))
                yield job[0], row or failure(_LOST)
        except (CancelledError, OSError, RuntimeError) as error:
            raise DatesError(
                "The Dask scheduler was lost. Runs that were saved in a folder are kept; repeat "
                "the command for the rest."
            ) from error

    def _attempts(self, jobs: Iterator[Job]) -> Iterator[tuple[Job, Row | None]]:
        """Yield each job with its row, or with None if it may have killed or hung a worker."""
        distributed, client = import_distributed(), self._client
        pending: dict[Any, Job] = {}
        idle_waits = 0
        try:
            while True:
                threads = sum(client.nthreads().values())
                room = _RUNS_FOR_EACH_THREAD * max(threads, 1)
                for job in itertools.islice(jobs, max(room - len(pending), 0)):
                    arguments = package_of(job), self._timeout
                    pending[client.submit(_execute_within, *arguments, pure=False)] = job
                if not pending:
                    return
                idle_waits = 0 if threads else idle_waits + 1
                if idle_waits == 10:
                    warn("The scheduler has no worker left; the runs go on when one joins.")
                with suppress(TimeoutError), client.as_current():
                    distributed.wait(list(pending), 1.0, return_when="FIRST_COMPLETED")
                for future in [future for future in pending if future.done()]:
                    try:
                        row = future.result()
                    except distributed.KilledWorker:
                        row = None
                    future.release()
                    yield pending.pop(future), row
                for job in self._take_from_silent_workers(pending):
                    yield job, None
        finally:
            for future in pending:
                future.release()

    def _take_from_silent_workers(self, pending: dict[Any, Job]) -> list[Job]:
        """Restart the workers that hold our runs and have stopped answering; return those runs."""
        if self._timeout is None:
            return []
        limit = max(self._timeout, _LEAST_SILENCE)

        # These two are sent by value, so the scheduler needs no DATeS.
        def silent(dask_scheduler: Any) -> dict[str, list[Any]]:
            from distributed.metrics import time

            return {
                address: [task.key for task in worker.processing]
                for address, worker in dask_scheduler.workers.items()
                if time() - worker.last_seen > limit
            }

        async def restart(address: str, dask_scheduler: Any) -> None:
            await dask_scheduler.restart_workers(
                [address], wait_for_workers=False, on_error="return", stimulus_id="dates-timeout"
            )

        taken = []
        for address, keys in self._client.run_on_scheduler(silent).items():
            if own := [future for future in pending if future.key in keys]:
                warn(f"The worker {address} has not answered for {limit:g} s and is given up.")
                for future in own:
                    taken.append(pending.pop(future))
                    future.release()
                self._client.run_on_scheduler(restart, address)
        return taken


def _execute_within(package: bytes, seconds: float | None) -> Row:
    """Make a run on a Dask worker, which cannot kill it, but can stop waiting for it."""
    if seconds is None:
        return execute_packed(package)
    rows: list[Row] = []
    thread = threading.Thread(target=lambda: rows.append(execute_packed(package)), daemon=True)
    thread.start()
    thread.join(seconds)
    return rows[0] if rows else too_long(seconds)
