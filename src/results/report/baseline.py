"""The run without assimilation, kept beside a result so that a report can be made again."""

from pathlib import Path
from typing import Any

from .. import storage
from ..result import Result, load

__all__ = ["experiment_of", "save_baseline", "stored_baseline"]

_FILE = "baseline.nc"
_SPAN = ("start", "cycles", "burn_in")


def experiment_of(result: Result) -> dict[str, Any]:
    """Return the settings that decide the problem and its scoring, whatever the method."""
    config = result.config
    span = {key: config["process"].get(key) for key in _SPAN}
    tables = {key: value for key, value in config.items() if key not in ("method", "output")}
    return tables | {"process": span}


def save_baseline(baseline: Result, folder: Path) -> None:
    """Store the scores of a free run, without its states and observations."""
    bulky = {"stored_time", "observation", "record", "drift_member"}
    variables = {
        name: variable
        for name, variable in baseline._variables.items()
        if not bulky & set(variable.dimensions) and variable.dimensions[:2] != ("time", "state")
    }
    storage.write_result(folder, variables, baseline._attributes, _FILE)


def stored_baseline(result: Result) -> Result | None:
    """Return the free run in a result's folder, if it has one of the same experiment."""
    if result.folder is None or not (result.folder / _FILE).is_file():
        return None
    baseline = load(result.folder / _FILE)
    return baseline if experiment_of(baseline) == experiment_of(result) else None
