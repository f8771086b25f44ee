"""Write the observations of an experiment to a file."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from ..observations.files.clock import Clock
from ..observations.files.domain import Domain
from ..observations.files.records import Records
from ..observations.files.writing import writer_for
from ..observations.linear_operators import Interpolation, Selection
from ..observations.nonlinear_operators import Elementwise
from ..observations.observation import Observation
from ..observations.ocean.currents import Currents
from ..utility.arrays import Array, Indices
from ..utility.errors import ConfigError
from ..utility.files import atomically
from ..utility.plain import to_plain
from .file_source import FileSource
from .process import AssimilationProcess, resolve
from .recorded import ScreenedTwin
from .twin import Twin

__all__ = ["write_observations"]

_Places = tuple[Indices, Indices, Array]


def write_observations(
    config: Any, path: str | os.PathLike[str], overwrite: bool = False
) -> dict[str, Any]:
    """Write an experiment's observations, and return the `observations` table that reads them.

    The name chooses the format: `.csv`, `.nc`, or `obs_seq` for DART's. Nothing is assimilated.
    Observations that come from a file are converted: those that a run could use are written.
    """
    target = Path(path).expanduser()
    write = writer_for(target)
    if target.exists() and not overwrite:
        raise ConfigError(f"{target} exists; choose another name, or allow it with --overwrite.")
    tables = resolve(config)
    for unused in ("output", "parameters", "drift"):
        tables.pop(unused, None)
    process = AssimilationProcess.from_config(tables | {"method": {"name": "free", "members": 2}})
    source = process._experiment.source
    if isinstance(source, FileSource):
        settings: Any = source.reading.settings
        domain, clock = source.reading.domain, source.reading.clock
        if target.exists() and any(map(target.samefile, source.reading.paths)):
            raise ConfigError(f"{target} is the file being read; choose another name.")
    elif isinstance(source, ScreenedTwin):
        settings, domain, clock = (
            source._settings,
            Domain(process.model.space, process.model),
            Clock(0),
        )
    else:
        raise ConfigError("give a twin experiment, or observations in a file.", "observations")
    source.rewind()
    parts, whole = [], None
    for cycle in range(1, len(source.times) + 1):
        if isinstance(source, FileSource):
            batch, truth = source.offered(cycle), source.next(cycle)[1]
        else:
            batch, truth = Twin.next(source, cycle)
        places = _places(batch.operator, domain)
        if places is None:
            if whole not in (None, batch.operator) or not getattr(settings, "is_fixed", True):
                raise ConfigError(
                    "a file can say which entries or places are observed, or number the outputs "
                    "of one operator; these observations are neither.",
                    "observations",
                )
            whole, places = (
                batch.operator,
                _outputs(batch, domain, getattr(settings, "locations", None)),
            )
        parts.append(_as_records(batch, truth, places))
    target.parent.mkdir(parents=True, exist_ok=True)
    with atomically(target) as temporary:
        keys = write(temporary, Records.join(parts), domain, clock)
    keys |= {key: getattr(settings, key) for key in ("operator", "covariance", "error", "outlier")}
    keys["operator"] = whole or keys["operator"]
    by_name = isinstance(settings.withhold, list) and isinstance(source, FileSource)
    keys["withhold"] = None if by_name else settings.withhold
    return {"file": str(target.resolve())} | {
        key: one if "<" in str(plain := to_plain(one)) else plain
        for key, one in keys.items()
        if one is not None
    }


def _places(operator: Any, domain: Domain) -> _Places | None:
    """Return the index, field and location of each output, if these say all that is linear."""
    size, axes = operator.size or 0, len(domain.space.axes)
    none = np.full(size, -1)
    if isinstance(operator, Selection):
        return operator.entries, none, np.full((size, axes), np.nan)
    if isinstance(operator, Interpolation):
        number = domain.number_of(operator.field) if operator.field else domain.only_field
        return none, np.full(size, number), operator.positions
    if isinstance(operator, Currents) and operator.drifters is None:
        names = ("hu", "hv") if operator.depth is None else ("u", "v")
        return (
            none,
            np.repeat([domain.quantities.index(n) for n in names], size // 2),
            operator.positions,
        )
    if isinstance(operator, Elementwise):
        return _places(operator.inner, domain)
    if hasattr(operator, "kept"):
        inner = _places(operator.inner, domain)
        return inner and (inner[0][operator.kept], inner[1][operator.kept], inner[2][operator.kept])
    parts = [_places(part, domain) for part in getattr(operator, "parts", ())]
    if not parts or any(part is None for part in parts):
        return None
    index, field, location = map(np.concatenate, zip(*parts, strict=True))
    return index, field, location


def _outputs(batch: Observation, domain: Domain, given: Array | None) -> _Places:
    unknown = np.full((batch.size, len(domain.space.axes)), np.nan)
    places = unknown if given is None or batch.locations is None else batch.locations
    return np.arange(batch.size), np.full(batch.size, -1), places


def _as_records(batch: Observation, truth: Array | None, places: _Places) -> Records:
    size, (index, field, location) = batch.size, places
    if not size:  # A row without a value keeps the time as a cycle.
        size, index, field = 1, np.array([-1]), np.array([-1])
        location = np.full((1, location.shape[1]), np.nan)
    blank = np.full(size, np.nan)
    return Records(
        time=np.full(size, batch.time),
        value=batch.values if batch.size else blank,
        status=np.zeros(size, np.int8),
        line=np.zeros(size, np.intp),
        variance=batch.covariance.diagonal() if batch.size and batch.error.has_variance else blank,
        index=index,
        field=field,
        location=location,
        truth=batch.predict(truth) if batch.size and truth is not None else blank,
    )
