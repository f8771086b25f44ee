"""One run of a study, reduced to a row of scores. This is what a worker does."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

from ...results.result import Result
from ...utility.errors import DatesError, DatesWarning, NumericalError
from ..cluster.shipping import unpack
from ..process import AssimilationProcess

__all__ = ["Row", "Task", "execute", "execute_packed", "failure", "row_of", "score_run"]

Row = dict[str, Any]
"""A run's status (complete, diverged or failed), the reason for it, its warnings and its scores."""

Task = Callable[[Mapping[str, Any]], Row]

_ONLY_THE_FIRST_STATE = {"every": 10**9}


def failure(reason: BaseException | str) -> Row:
    """Return the row of a run that gave no scores."""
    if isinstance(reason, NumericalError):
        return {"status": "diverged", "reason": str(reason), "diverged": True}
    known = isinstance(reason, DatesError | str)
    return {"status": "failed", "reason": f"{reason}" if known else f"{reason!r}"}


def row_of(result: Result) -> Row:
    """Return the row of a run that reached its end."""
    summary, notices = result.summary(), result.notices
    reasons = [notice for notice in notices if summary["diverged"] and "diverged" in notice]
    return {
        **{key: value for key, value in summary.items() if not isinstance(value, list | dict)},
        "status": "diverged" if summary["diverged"] else "complete",
        "reason": " ".join(reasons),
        "warnings": " ".join(notice for notice in notices if notice not in reasons),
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
