"""Merge one configuration over another. Neither is changed."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ..assimilation.method import Method
from ..utility.errors import ConfigError, within
from .config_files import read_preset

__all__ = ["merge", "resolve_preset", "with_keys"]

_CARRIED_OVER = ("members", "inflation", "localization")
_DEFAULT_NAMES = {"prior": "distribution", "error": "gaussian", "inflation": "multiplicative"}
_ALTERNATIVES = (
    {"variance", "covariance", "error", "scale", "sd"},
    {"every", "indices", "network", "locations"},
    {"network", "field"},
    {"interval", "times"},
    {"first", "times"},
)
"""Keys of which a new one displaces the others, in the tables of `_WITH_ALTERNATIVES`."""
_WITH_ALTERNATIVES = ("observations", "prior", "error")
_OTHER_SOURCES = {"file", "batches", "ensemble"}
"""Keys with which observations or a prior start afresh."""
_PLACINGS = ({"x", "y"}, {"file"}, {"nx", "ny"})
"""The ways to say where instruments are, of which a new one displaces the old."""
_SHORT_FORMS = {"inflation": "factor", "localization": "radius", "error": "variance"}


def resolve_preset(config: Mapping[str, Any]) -> dict[str, Any]:
    """Return the configuration with its `preset`, if it names one, merged under it."""
    own = dict(config)
    if own.get("preset") is None:
        own.pop("preset", None)
        return own
    return merge(resolve_preset(read_preset(own.pop("preset"))), own)


def with_keys(config: Mapping[str, Any], changes: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """Return a resolved configuration with dotted keys, such as method.members, merged in.

    They are merged as one table, so that none displaces another whatever their order. Only a key
    within a value that is given too, or given again, is merged afterwards.
    """
    table: dict[str, Any] = {}
    placed: list[list[str]] = []
    later = []
    for key, value in sorted(changes, key=lambda change: change[0].count(".")):
        if not all(parts := key.split(".")):
            raise ConfigError("write a key as words joined by dots, such as method.members.", key)
        if any(parts[: len(other)] == other for other in placed):
            later.append((key, value))
        else:
            placed.append(parts)
            inner = table
            for part in parts[:-1]:
                inner = inner.setdefault(part, {})
            inner[parts[-1]] = value
    merged = merge(config, table)
    return with_keys(merged, later) if later else merged


def merge(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Merge whole configurations. The base's length and burn-in give way to another schedule."""
    merged = _merge(base, changes, "")
    old, new = base.get("process"), changes.get("process") or {}
    if not isinstance(old, Mapping) or not isinstance(new, Mapping):
        return dict(merged)
    process = merged["process"] = dict(merged["process"] or {})
    if _schedule(changes.get("observations")) - _schedule(base.get("observations")):
        for key in {"cycles", "burn_in"} - new.keys():
            process.pop(key, None)
    cycles, burn_in = new.get("cycles"), None if "burn_in" in new else process.get("burn_in")
    if isinstance(cycles, int) and isinstance(burn_in, int) and 0 < cycles <= burn_in:
        whole = old.get("cycles")
        whole = whole if isinstance(whole, int) and whole > burn_in else 2 * burn_in
        process["burn_in"] = cycles * burn_in // whole
    return dict(merged)


def _schedule(observations: Any) -> set[str]:
    """Return the keys by which the observations bring times of their own."""
    if isinstance(observations, Mapping):
        return {key for key in ("times", "file", "batches") if observations.get(key) is not None}
    return set() if observations is None else {"batches"}


def _merge(old: Any, new: Any, key: str) -> Any:
    if key in ("method", "model") and isinstance(new, str | type):
        new = {"name": new}
    if not isinstance(new, Mapping):
        return new
    if hasattr(old, "to_config") and isinstance(table := old.to_config(), Mapping):
        old = dict(table) | ({"name": type(old)} if "name" in table and "name" not in new else {})
    elif isinstance(old, str | type):
        old = {} if isinstance(old, str) and Path(old).suffix and ":" not in old else {"name": old}
    elif key in _SHORT_FORMS and isinstance(old, int | float) and not isinstance(old, bool):
        old = {_SHORT_FORMS[key]: old} if key != "inflation" or "name" not in new else {}
    if not isinstance(old, Mapping) or key in ("sweep", "tune", "columns"):
        return dict(new)
    if key in ("where", "names", "fields"):  # Their keys are the file's, and may be any word.
        return {**old, **new}
    if "name" in new and new["name"] != old.get("name", _DEFAULT_NAMES.get(key)):
        old = _carried_over(old, new) if key == "method" else {}
    elif key in ("observations", "prior") and (new.keys() - old.keys()) & _OTHER_SOURCES:
        old = {}
    elif key in ("network", "drifters", "drift") and any(
        new.keys() & (way - old.keys()) for way in _PLACINGS
    ):
        displaced = set().union(*(way for way in _PLACINGS if not way & new.keys()), {"select"})
        old = {name: value for name, value in old.items() if name not in displaced}
    elif key in _WITH_ALTERNATIVES:
        displaced = (
            set().union(*(group for group in _ALTERNATIVES if group & new.keys())) - new.keys()
        )
        old = {name: value for name, value in old.items() if name not in displaced}
    return {**old, **{name: _merge(old.get(name), value, name) for name, value in new.items()}}


def _carried_over(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    with within("method.name"):
        accepted = Method._resolve(new["name"])._setting_names()
    return {key: old[key] for key in _CARRIED_OVER if key in old and key in accepted}
