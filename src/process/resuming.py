"""Go on with a run that was interrupted."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ..results.checkpoint import CHECKPOINT, Checkpoint
from ..results.result import Result, load
from ..utility.errors import ConfigError, DataError
from ..utility.settings import Settings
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
    if (path := folder.expanduser()).joinpath(CHECKPOINT).is_file():
        return dict(Checkpoint.read(path).header["config"])
    return load(path).config


def resumed_process(folder: Path, config: Any = None) -> AssimilationProcess | None:
    """Return the process that finishes the run in `folder`, or None if it is complete."""
    stored = stored_config(folder)
    is_complete = not (folder.expanduser() / CHECKPOINT).is_file()
    if is_complete and load(folder).status != "complete":
        raise DataError(f"{folder} has no checkpoint; run its config.toml again.")
    if is_complete and config is None:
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
    if key := next(_differences(old, new, tables), None):
        raise ConfigError(f"differs from the run in {folder}; resume with the same value.", key)
    process._resuming = True
    return None if is_complete else process


def _decisive(config: Mapping[str, Any]) -> dict[str, Any]:
    kept = {
        table: {key: config[table].get(key) for key in keys} for table, keys in _DECISIVE.items()
    }
    return {**config, **kept}


def _differences(old: Mapping[str, Any], new: Mapping[str, Any], given: Any) -> Iterator[str]:
    """Yield the keys that differ. One that only `new` has counts if it was `given`.

    Otherwise it is the default of a key that a later release, or a plug-in, has gained since.
    """
    if isinstance(given, Settings):
        fields = type(given).model_fields
        given = {fields[key].alias or key: getattr(given, key) for key in given.model_fields_set}
    given = given if isinstance(given, Mapping) else {}
    for key in {**old, **new}:
        value, other = old.get(key), new.get(key)
        if isinstance(value, Mapping) and isinstance(other, Mapping):
            yield from (f"{key}.{inner}" for inner in _differences(value, other, given.get(key)))
        elif value != other and (key in old or key in given):
            yield key
