"""One analysis from files to files, for a model that runs elsewhere."""

import json
import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from ..assimilation.context import Context
from ..assimilation.estimates import Ensemble
from ..linalg.space import Space
from ..observations.files.domain import Domain
from ..observations.files.reading import Reading
from ..observations.files.source import ObservationFile
from ..observations.files.writing import columns_of, write_table
from ..observations.quality import Status, is_offered
from ..utility.arrays import Array, as_ensemble
from ..utility.errors import ConfigError, suggest, warn, within
from ..utility.files import atomically
from ..utility.settings import Settings
from .experiment import check_seed
from .file_source import FileSource
from .offline_files import EnsembleFiles, Members
from .shortcuts import analyse, ensemble_method

__all__ = ["analyse_files"]

_TABLES = ("ensemble", "observations", "method", "space", "seed", "output")
_REPORTS = ("observation_status.csv", "summary.json")


class _Output(Settings):
    folder: Path
    overwrite: bool = False


def analyse_files(config: Mapping[str, Any], protected: Sequence[Path] = ()) -> dict[str, Any]:
    """Write the analysis files, all or none, and return the summary. No input is ever replaced."""
    for key in config:
        if key not in _TABLES:
            raise ConfigError(f"unknown key. {suggest(str(key), _TABLES)}", str(key))
    for key, flag in ("ensemble", "the members' files"), ("observations", "--observations FILE"):
        if not config.get(key):
            raise ConfigError(f"give {flag}, or this table in a configuration.", key)
    seed = check_seed(config.get("seed", 0))
    with within("output"):
        output = _Output._from_table(config.get("output") or {})
    with within("ensemble"):
        members = Members(EnsembleFiles._from_table(config["ensemble"]))
    with within("space"):
        space = Space.from_config(config.get("space") or members.space)
        _check_space(space, members.space)
    land = np.isnan(members.states[0])
    forecast = as_ensemble(np.nan_to_num(members.states))
    method = ensemble_method(config.get("method") or "etkf", len(forecast))
    with within("observations"):
        settings = ObservationFile._from_table(config["observations"])
        reading = Reading(settings, Domain(space, land=land * 1.0 if land.any() else None), None)
        _make_simultaneous(reading)
    inputs = [*members.paths, *reading.paths, *protected, *filter(None, [settings.stations])]
    targets = _targets(members.paths, output, inputs)
    source = FileSource(reading, None, None, seed)
    context = Context(space, seed=seed, localization=getattr(method, "localization", None))
    source.attend(method, context)
    batch = source.next(1)[0]
    if source.screen is not None:
        batch = source.screen(Ensemble(forecast), batch, 1)
    analysis = analyse(forecast, batch, method, space=space, seed=seed)
    source.review(1, batch, Ensemble(forecast), Ensemble(analysis))
    _, counts, warnings = source.report(1, 0)
    for message in warnings:
        warn(message)
    records = source.records(1)
    summary = {"members": len(forecast), **_scores(records, forecast, analysis, land), **counts}
    analysis = np.where(land, np.nan, analysis)
    with ExitStack() as stack:
        for target in targets:
            target.parent.mkdir(parents=True, exist_ok=True)
        *files, table, scores = (stack.enter_context(atomically(target)) for target in targets)
        for number, file in enumerate(files):
            members.write(number, analysis, file)
        write_table(table, _status_table(reading, records))
        scores.write_text(json.dumps(summary, indent=1) + "\n", encoding="utf-8")
    return summary


def _check_space(given: Space, implied: Space) -> None:
    if given.size != implied.size:
        raise ConfigError(f"has {given.size} entries, and a member has {implied.size}.")
    shapes = [next(iter(space.fields.values())).shape for space in (given, implied)]
    if shapes[0] == shapes[1][::-1] != shapes[1]:
        raise ConfigError(f"has shape {shapes[0]}, and the files {shapes[1]}: rows come first.")


def _make_simultaneous(reading: Reading) -> None:
    records = reading.records
    times = np.unique(records.time[is_offered(records.status)])
    if len(times) > 1:
        raise ConfigError(
            f"{reading.paths[0]} has {len(times)} times, and one analysis takes one. Choose, as in "
            "where = {time = {min = ..., max = ...}}, and take all that remain together with "
            "time = 0.",
            "time",
        )
    records.time = np.zeros(len(records))


def _targets(members: list[Path], output: _Output, inputs: list[Path]) -> list[Path]:
    """Return the files to write: the members under their own names, then the reports."""
    whole = [Path(os.path.normpath(path.absolute())) for path in members]
    common = os.path.commonpath([path.parent for path in whole])
    names = [*(path.relative_to(common) for path in whole), *map(Path, _REPORTS)]
    if len(set(names)) < len(names):
        raise ConfigError(f"a member cannot be named {' or '.join(_REPORTS)}.", "ensemble.file")
    targets = [output.folder.expanduser() / name for name in names]
    sources = {(stat.st_dev, stat.st_ino) for stat in map(Path.stat, inputs)}
    existing = [target for target in targets if target.exists()]
    for target in existing:
        if (target.stat().st_dev, target.stat().st_ino) in sources:
            raise ConfigError(f"{target} is an input; choose another folder.", "output.folder")
    if existing and not output.overwrite:
        raise ConfigError(
            f"{existing[0]} exists; choose another folder, or allow replacing it with --overwrite.",
            "output.folder",
        )
    return targets


def _scores(records: dict[str, Any], forecast: Array, analysis: Array, land: Any) -> dict[str, Any]:
    """Return the misfit of the mean to the values used, and the spread of the state."""
    scores: dict[str, Any] = {}
    used = records["status"] == Status.USED
    for stage, states in ("forecast", forecast), ("analysis", analysis):
        misses = records[stage][used] - records["value"][used] if used.any() else None
        scores[f"rmse_{stage}"] = None if misses is None else float(np.sqrt(np.mean(misses**2)))
        variances = states.var(axis=0, ddof=1)[~land]
        scores[f"spread_{stage}"] = float(np.sqrt(variances.mean())) if variances.size else None
    return scores


def _status_table(reading: Reading, records: dict[str, Any]) -> dict[str, Any]:
    columns = {"line": records["line"], **columns_of(reading.records, reading.domain)}
    del columns["time"]
    columns |= {name: records[name] for name in ("forecast", "analysis") if name in records}
    names = np.array([status.name.lower() for status in Status], dtype=object)
    return columns | {"status": names[records["status"]]}
