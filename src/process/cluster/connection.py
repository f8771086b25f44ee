"""The keys that say where work is done, and the Dask client that they stand for."""

import logging
import multiprocessing
import os
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import PlainValidator, PositiveFloat, PositiveInt

from ...utility.errors import ConfigError, install_line
from ...utility.machine import available_cores
from ...utility.settings import Settings

if TYPE_CHECKING:
    from distributed import Client

__all__ = ["ClusterSettings", "connect", "import_distributed"]

_SECONDS_TO_CONNECT = 10
_PROMPT = {
    "distributed.scheduler.worker-saturation": 1.0,
    "distributed.scheduler.work-stealing-interval": "20ms",
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
}
"""No task waits at a busy worker while another is idle, and nothing is sampled for a dashboard."""


def _as_scheduler(value: Any) -> Any:
    is_client = any(
        (base.__module__, base.__name__) == ("distributed.client", "Client")
        for base in type(value).__mro__
    )
    if value is None or is_client or (isinstance(value, str) and value.strip()):
        return value
    raise ConfigError(
        f"expected an address such as tcp://127.0.0.1:8786, or a Dask Client, not {value!r:.60}."
    )


class ClusterSettings(Settings):
    """Where the work is done. It never changes the random draws."""

    executor: Literal["local", "dask"] | None = None
    """With "dask", work goes to worker processes. The default is "local" without a scheduler."""

    scheduler: Annotated[Any, PlainValidator(_as_scheduler)] = None
    """The address of a running Dask scheduler, or in Python a `Client`. It is not stored."""

    workers: PositiveInt | None = None
    """How many workers to start (default: one a core), or with a scheduler, to wait for (1)."""

    timeout: PositiveFloat | None = None
    """Seconds after which a worker that has not answered is given up. The default is never."""

    def check_settings(self) -> None:
        super().check_settings()
        if self.executor == "local" and self.scheduler is not None:
            raise ConfigError('cannot be given with executor = "local"; keep one.', "scheduler")
        for key in ("workers", "timeout"):
            if getattr(self, key) is not None and not self.uses_dask:
                raise ConfigError('needs executor = "dask" or a scheduler; add one.', key)

    @property
    def uses_dask(self) -> bool:
        """Whether work goes to Dask workers."""
        return self.executor == "dask" or self.scheduler is not None


def import_distributed() -> ModuleType:
    """Return the package `distributed`, or say how to install it."""
    try:
        import distributed
    except ImportError:
        line = install_line("dask-jobqueue>=0.9", "distributed>=2024.8")
        raise ConfigError(f"Dask, the extra 'cluster', is not installed. Run: {line}") from None
    return distributed


@contextmanager
def connect(settings: ClusterSettings) -> Iterator["Client | None"]:
    """Yield the client that the settings stand for, or None for work in this process.

    What is started here is closed afterwards; a client that was given stays open.
    """
    if not settings.uses_dask:
        yield None
        return
    distributed, scheduler = import_distributed(), settings.scheduler
    if scheduler is None:
        with (
            _local_cluster(settings.workers or available_cores()) as cluster,
            distributed.Client(cluster, set_as_default=False) as client,
        ):
            yield client
    elif isinstance(scheduler, str):
        try:
            client = distributed.Client(
                scheduler, timeout=_SECONDS_TO_CONNECT, set_as_default=False
            )
        except (OSError, ValueError) as error:
            raise ConfigError(
                f"no Dask scheduler answers at '{scheduler}' ({error}). Start one with "
                "`dask scheduler`, and give the address that it prints.",
                "process.scheduler",
            ) from None
        with client:
            yield client
    elif scheduler.status != "running" or scheduler.asynchronous:
        raise ConfigError("give a Client that is open and not asynchronous.", "process.scheduler")
    else:
        yield scheduler


@contextmanager
def _local_cluster(workers: int) -> Iterator[Any]:
    """Start worker processes of one thread each, which only this machine can reach."""
    import dask

    if getattr(multiprocessing.current_process(), "_inheriting", False):
        os._exit(1)  # This is a worker that runs the script again. Its driver says what to do.
    try:
        with dask.config.set(_PROMPT):
            cluster = import_distributed().LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",  # With None, a status page would claim port 8787.
                scheduler_kwargs={"dashboard": False},
                memory_limit=0,
                silence_logs=logging.CRITICAL,
            )
    except RuntimeError as error:
        raise ConfigError(
            f"the workers did not start ({error}). Each imports the script that starts it, so put "
            'the run under `if __name__ == "__main__":`.',
            "process.executor",
        ) from None
    # Dask would close a worker for good that takes over 15 s to start again.
    with dask.config.set({"distributed.deploy.lost-worker-timeout": "10 minutes"}), cluster:
        yield cluster
