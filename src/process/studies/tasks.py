"""One run of a study, reduced to a row of scores. This is what a worker does."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any

from ...results.result import Result
from ...utility import registry
from ...utility.errors import ConfigError, DatesError, DatesWarning, NumericalError
from ..cluster.shipping import pack, unpack
from ..process import AssimilationProcess

__all__ = [
    "Job",
    "Row",
    "Task",
    "Workers",
    "execute",
    "execute_packed",
    "failure",
    "package_of",
    "row_of",
    "score_run",
    "too_long",
]

Row = dict[str, Any]
"""A run's status (complete, diverged or failed), the reason for it, its notices and its scores."""

Task = Callable[[Mapping[str, Any]], Row]

Job = tuple[int, Task, Mapping[str, Any]]
"""A run's number, the function that makes it, and its configuration."""

_PLUG_IN_KEYS = ("name", "method", "model", "function", "operator")
_ONLY_THE_FIRST_STATE = {"every": 10**9}


def failure(reason: BaseException | str) -> Row:
    """Return the row of a run that gave no scores."""
    if isinstance(reason, NumericalError):
        return {"status": "diverged", "reason": str(reason), "diverged": True}
    known = isinstance(reason, DatesError | str)
    return {"status": "failed", "reason": f"{reason}" if known else f"{reason!r}"}


def too_long(seconds: float) -> Row:
    """Return the row of a run that has timed out."""
    return failure(f"The run was given up after {seconds:g} s; raise process.timeout.")


def row_of(result: Result) -> Row:
    """Return the row of a run that reached its end."""
    summary, notices = result.summary(), result.notices
    reasons = [notice for notice in notices if summary["diverged"] and "diverged" in notice]
    return {
        **{key: value for key, value in summary.items() if not isinstance(value, list | dict)},
        "status": "diverged" if summary["diverged"] else "complete",
        "reason": " ".join(reasons),
        "notices": " ".join(notice for notice in notices if notice not in reasons),
    }


def score_run(config: Mapping[str, Any]) -> Row:
    """Make one run, keeping its scores alone."""
    return row_of(
        AssimilationProcess.from_config({**config, "output": _ONLY_THE_FIRST_STATE}).run()
    )


def execute(task: Task, config: Mapping[str, Any]) -> Row:
    """Return the row of a run, whatever becomes of it."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DatesWarning)  # They are in the row.
            return task(config)
    except (Exception, SystemExit) as error:
        return failure(error)


def execute_packed(package: bytes) -> Row:
    """As `execute`, for arguments that have come from another process."""
    try:
        task, config = unpack(package)
    except Exception as error:
        return failure(error)
    return execute(task, config)


def package_of(job: Job) -> bytes:
    """Return what `execute_packed` needs to make a run in another process."""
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
