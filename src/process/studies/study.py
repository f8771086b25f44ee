"""What a sweep and a tuning share: an experiment, and a table of the keys that vary."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from ...results.recorder import Output
from ...utility.errors import ConfigError, suggest, warn, within
from ...utility.plain import to_plain
from ...utility.settings import Settings
from ..cluster.connection import ClusterSettings
from ..config_files import read_config
from ..experiment import check_seed
from ..merging import with_keys
from ..process import resolve

__all__ = ["Changes", "Study", "check_size"]

_MOST_RUNS = 100_000

Changes = Iterable[tuple[str, Any]]
"""Dotted keys with their values, as `--set` gives them."""

_VARIABLE = (
    *("model", "method", "observations", "prior", "truth"),
    *("parameters", "drift", "process", "seed", "preset"),
)
_NOT_OF_A_RUN = ("sweep", "tune", "output")
_MARKS_OF_A_RANGE = {"stop", "step", "lower", "upper"}


def check_size(runs: int, key: str, remedy: str) -> None:
    """Refuse a study that is too large, before anything is built for it."""
    if runs > _MOST_RUNS:
        count = f"{runs:,}" if runs < 10**15 else "far too many"
        raise ConfigError(f"asks for {count} runs, and the limit is {_MOST_RUNS:,}; {remedy}.", key)


class Study:
    """A configuration taken apart for a sweep or a tuning, which `kind` names.

    A key that the user fixes, beside a preset's table or with `--set`, no longer varies.
    """

    def __init__(self, kind: str, settings: type[Settings], config: Any, changes: Changes) -> None:
        self.kind = kind
        resolved = resolve(config)
        self._own = dict(config) if isinstance(config, Mapping) else read_config(config)
        if isinstance(self._own.get("observations"), Iterator):  # Every run reads them again.
            self._own["observations"] = list(self._own["observations"])
        reserved, changes = settings._setting_names(), list(changes)
        table = self._table(resolved, reserved)
        self._changes = [pair for pair in changes if pair[0].partition(".")[0] != kind]
        table = _without(table, _leaves(dict(self._changes)))
        for key, value in changes:
            if key.partition(".")[0] == kind:
                given = _flatten(value, key.partition(".")[2].replace('"', ""), kind)
                kept = _without(table, given)
                table = {key: old for key, old in table.items() if key in kept or key in given}
                table |= given
        self.settings = {key: value for key, value in table.items() if key in reserved}
        self.keys = {key: _absolute(table[key], key) for key in table if key not in reserved}
        """Each varied key, with its values or bounds as they were written."""
        for key in self.keys:
            _check_key(key, kind, reserved)
        self._bases: dict[Any, dict[str, Any]] = {}
        whole = self._whole(self._own)
        self.seed = check_seed(whole.get("seed", 0))
        with within("output"):
            self.output = Output._from_table(whole.get("output") or {})
        if self.output.ensembles:
            warn(f"dates.{kind} keeps scores alone, so output.ensembles has no effect.")
        process = _process_table(whole)
        self.resources = {k: process[k] for k in ClusterSettings._setting_names() if k in process}
        """The keys of `process` that say where the runs are made."""

    def _table(self, resolved: Mapping[str, Any], reserved: list[str]) -> dict[str, Any]:
        """Return the user's table, over the preset's unless it has varied keys of its own."""
        own = _flatten(self._own.get(self.kind) or {}, "", self.kind)
        if own.keys() - reserved or self._own.get("preset") is None:
            return own
        preset = resolve({"preset": self._own["preset"]}).get(self.kind) or {}
        fixed = {key: value for key, value in self._own.items() if key in resolved}
        return _without(_flatten(preset, "", self.kind), _leaves(fixed)) | own

    def _whole(self, own: Mapping[str, Any]) -> dict[str, Any]:
        return resolve(with_keys(resolve(own), self._changes))

    def base(self, preset: Any = None) -> dict[str, Any]:
        """Return the configuration of a run before any key is varied, on another preset perhaps."""
        if repr(preset) not in self._bases:
            whole = self._whole(self._own if preset is None else self._own | {"preset": preset})
            process = _process_table(whole)
            whole["process"] = {key: process[key] for key in process if key not in self.resources}
            self._bases[repr(preset)] = {
                key: _absolute(value, key)
                for key, value in whole.items()
                if key not in _NOT_OF_A_RUN
            }
        return self._bases[repr(preset)]

    def run_config(self, values: Mapping[str, Any], seed: int) -> dict[str, Any]:
        """Return the configuration of one run."""
        changes = dict(values)
        return with_keys(self.base(changes.pop("preset", None)), changes.items()) | {"seed": seed}

    def to_config(self, table: Mapping[str, Any]) -> dict[str, Any]:
        """Return the plain configuration that repeats the study, given its own table."""
        base = self.base()
        if "preset" in self.keys:
            own = {key: value for key, value in self._own.items() if key != "preset"}
            own = with_keys(own, self._changes)
            process = _process_table(own)
            own["process"] = {key: process[key] for key in process if key not in self.resources}
            base = {key: value for key, value in own.items() if key not in _NOT_OF_A_RUN}
            base["seed"] = self.seed
        return dict(to_plain(base | {self.kind: table}))


def _process_table(config: Mapping[str, Any]) -> dict[str, Any]:
    process = config.get("process") or {}
    if isinstance(process, Settings):
        return process.to_config()
    if not isinstance(process, Mapping):
        raise ConfigError(f"expected a table of keys and values, not {process!r:.60}.", "process")
    return dict(process)


def _check_key(key: str, kind: str, reserved: list[str]) -> None:
    table, _, rest = key.partition(".")
    if table == "output" or (table == "process" and rest in ClusterSettings._setting_names()):
        raise ConfigError("changes no score, so it cannot be varied; remove it.", f"{kind}.{key}")
    if table not in _VARIABLE or (rest and table in ("seed", "preset")):
        advice = suggest(table, [*_VARIABLE, *reserved])
        raise ConfigError(
            f'unknown key; write a varied key in full, such as "method.members". {advice}',
            f"{kind}.{key}",
        )


def _flatten(value: Any, path: str, kind: str) -> dict[str, Any]:
    """Return a table with dotted keys, as TOML nests those that are written without quotes."""
    if not isinstance(value, Mapping):
        if not path:
            raise ConfigError(f"expected a table of keys and values, not {value!r:.60}.", kind)
        return {path: value}
    marks = value.keys() & _MARKS_OF_A_RANGE
    if path and (not value or any(not isinstance(value[key], list | Mapping) for key in marks)):
        return {path: value}
    flat: dict[str, Any] = {}
    for name, entry in value.items():
        inner = _flatten(entry, f"{path}.{name}" if path else str(name), kind)
        if twice := inner.keys() & flat.keys():
            raise ConfigError("is given twice; keep one.", f"{kind}.{twice.pop()}")
        flat |= inner
    return flat


def _leaves(table: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    """Yield the dotted key of every value that a table sets."""
    for name, value in table.items():
        if isinstance(value, Settings):
            value = dict.fromkeys(["name", *value.model_fields_set])
        if isinstance(value, Mapping):
            yield from _leaves(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}"


def _without(table: Mapping[str, Any], fixed: Iterable[str]) -> dict[str, Any]:
    """Drop the keys that `fixed` sets. The name of a method or model leaves its keys free."""

    def names(key: str) -> str:
        return f"{key}.name." if key in ("method", "model") else f"{key}."

    prefixes = tuple(map(names, fixed))
    return {key: value for key, value in table.items() if not names(key).startswith(prefixes)}


def _absolute(value: Any, key: str) -> Any:
    """Make the paths of plug-ins and input files absolute, as workers may start elsewhere."""
    if isinstance(value, Mapping):
        return {name: _absolute(entry, str(name)) for name, entry in value.items()}
    if isinstance(value, list) and value and not isinstance(value[0], int | float):
        return [_absolute(entry, key) for entry in value]
    if isinstance(value, str | Path) and (
        key.rpartition(".")[2] in ("file", "files") or re.search(r"\.py:[\w.]+$", str(value))
    ):
        return os.fspath(Path(value).expanduser().absolute())
    return value
