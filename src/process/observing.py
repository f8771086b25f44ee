"""Write the observations of an experiment to a file."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from ..observations.composition import compose, is_pointwise
from ..observations.files.clock import Clock
from ..observations.files.domain import Domain
from ..observations.files.records import Records
from ..observations.files.writing import writer_for
from ..observations.linear_operators import Interpolation, Selection
from ..observations.observation import Observation
from ..observations.ocean.currents import Currents
from ..observations.ocean.drifters import Fixes
from ..observations.operator import ObservationOperator, Wrapper
from ..observations.synthetic import SyntheticObservations
from ..utility.arrays import Array, Indices
from ..utility.errors import ConfigError, warn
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
    parts, operator = [], settings.operator
    for cycle in range(1, len(source.times) + 1):
        if isinstance(source, FileSource):
            batch, truth = source.offered(cycle), source.next(cycle)[1]
            places = _file_places(source.offered_records(cycle), is_pointwise(operator), domain)
        else:
            batch, truth = Twin.next(source, cycle)
            places, whole = _twin_places(batch, settings, domain)
            operator = whole or operator
        parts.append(_as_records(batch, truth, places))
    target.parent.mkdir(parents=True, exist_ok=True)
    with atomically(target) as temporary:
        keys = write(temporary, Records.join(parts), domain, clock)
    keys |= {key: getattr(settings, key) for key in ("covariance", "error", "outlier", "withhold")}
    keys["operator"] = operator
    if isinstance(source, FileSource) and isinstance(settings.withhold, list):
        keys["withhold"] = None
        warn("The values that observations.withhold lists are written like the others.")
    return {"file": str(target.resolve())} | {
        key: one if "<" in str(plain := to_plain(one)) else plain
        for key, one in keys.items()
        if one is not None
    }


def _file_places(own: Records, pointwise: bool, domain: Domain) -> _Places:
    index = np.full(len(own), -1) if own.index is None else own.index
    _, field, location = places = _indexed(index, own.location, domain)
    if not pointwise or own.field is None:
        return places
    located = index < 0
    return index, np.where(located, own.field, field), np.where(located[:, None], location, np.nan)


def _twin_places(
    batch: Observation, settings: SyntheticObservations, domain: Domain
) -> tuple[_Places, ObservationOperator | None]:
    """Return the places; and, if their indices number the outputs of an operator, that one."""
    outer, inner = settings.operator, batch.operator
    given = None if settings.locations is None else batch.locations
    if not batch.size:
        return _indexed(np.empty(0, np.intp), None, domain), None
    if is_pointwise(outer) and (given is None or inner.entries is None):
        inner = inner.inner if outer and isinstance(inner, Wrapper) else inner
        if isinstance(inner, Fixes):
            return _indexed(inner.entries, inner.positions, domain), compose(outer, Selection())
        if isinstance(inner, Currents) and inner.drifters is not None:
            count, depth = domain.space.field("drifter_x").size, inner.depth
            if isinstance(depth, np.ndarray) and not np.ptp(depth):
                depth = float(depth.flat[0])
            every = Currents(depth=depth, drifters=np.arange(count))
            index = np.append(inner.drifters, count + inner.drifters)
            return _indexed(index, inner.positions, domain), compose(outer, every)
        if places := _places(inner, domain):
            return places, None
    if not settings.is_fixed:
        raise ConfigError(
            "a file can say which entries or places are observed, or number the outputs of one "
            "operator; these observations are neither.",
            "observations",
        )
    return _indexed(np.arange(batch.size), given, domain), batch.operator


def _places(operator: Any, domain: Domain) -> _Places | None:
    """Return the index, or the field and location, of each output, if these say it all."""
    none = np.full(operator.size or 0, -1)
    if isinstance(operator, Selection):
        return _indexed(operator.entries, None, domain)
    if isinstance(operator, Interpolation):
        number = domain.number_of(operator.field) if operator.field else domain.only_field
        return none, np.full_like(none, number), operator.positions
    if isinstance(operator, Currents) and operator.drifters is None:
        assert operator.positions is not None
        names = ("hu", "hv") if operator.depth is None else ("u", "v")
        numbers = [domain.quantities.index(name) for name in names]
        return none, np.repeat(numbers, len(none) // 2), operator.positions
    parts = [_places(part, domain) for part in getattr(operator, "parts", ())]
    if not parts or any(part is None for part in parts):
        return None
    index, field, location = map(np.concatenate, zip(*parts, strict=True))
    return index, field, location


def _indexed(index: Indices, locations: Array | None, domain: Domain) -> _Places:
    unknown = np.full((len(index), len(domain.space.axes)), np.nan)
    return index, np.full(len(index), -1), unknown if locations is None else locations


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
