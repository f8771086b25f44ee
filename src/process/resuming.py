"""Go on with a run that was interrupted."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..results.checkpoint import CHECKPOINT, Checkpoint
from ..results.result import Result, load
from ..utility.errors import ConfigError, DataError
from .merging import merge
from .process import AssimilationProcess, resolve

__all__ = ["resume", "resumed_process", "stored_config"]

_DECISIVE = {"process": ("start", "cycles", "burn_in"), "output": ("every", "ensembles")}
"""The only keys of these tables that a resumed run may not change."""


def resume(folder: str | os.PathLike[str], config: Any = None) -> Result:
    """Finish the run in `folder` from its last checkpoint; the result is that of an unbroken run.

    The stored configuration is used, unless the same one is given again as `config`. That is
    needed if it held Python objects, and may change where and on how many threads it runs.
    """
    process = resumed_process(Path(folder), config)
    return load(folder) if process is None else process.run()


def stored_config(folder: Path) -> dict[str, Any]:
    """Return the configuration of a run, finished or not."""
    if (folder / CHECKPOINT).is_file():
        return dict(Checkpoint.read(folder).header["config"])
    return load(folder).config


def resumed_process(folder: Path, config: Any = None) -> AssimilationProcess | None:
    """Return the process that finishes the run in `folder`, or None if it is complete."""
    stored = stored_config(folder)
    if not (folder / CHECKPOINT).is_file():
        if load(folder).status != "complete":
            raise DataError(f"{folder} has no checkpoint; run its config.toml again.")
        return None
    tables = stored if config is None else resolve(config)
    try:
        process = AssimilationProcess.from_config(merge(tables, {"output": {"folder": folder}}))
    except ConfigError as error:
        if config is not None:
            raise
        advice = (
            "If the run was given Python objects, give them again: dates.resume(folder, config)."
        )
        raise ConfigError(f"{error.problem} {advice}", error.key) from None
    old, new = _decisive(stored), _decisive(process._experiment.to_config())
    key = _first_difference(old, new) or (config and _first_difference(new, old))
    if key:
        raise ConfigError(f"differs from the run in {folder}; resume with the same value.", key)
    process._resuming = True
    return process


def _decisive(config: Mapping[str, Any]) -> dict[str, Any]:
    kept = {
        table: {key: config[table].get(key) for key in keys} for table, keys in _DECISIVE.items()
    }
    return {**config, **kept}


def _first_difference(old: Mapping[str, Any], new: Mapping[str, Any]) -> str | None:
    """Return the first key of `old` that has another value in `new`."""
    for key, value in old.items():
        other = new.get(key)
        if isinstance(value, Mapping) and isinstance(other, Mapping):
            if (inner := _first_difference(value, other)) is not None:
                return f"{key}.{inner}"
        elif value != other:
            return key
    return None
