"""Write records as CSV, as CF points in NetCDF, or as an obs_seq of DART."""

from collections.abc import Callable, Iterator, Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from ...linalg.files.cells import as_spreadsheet_text
from ...utility.arrays import Array
from ...utility.errors import ConfigError
from .clock import Clock
from .dart import EPOCH, MISSING, unit_circle
from .domain import Domain
from .records import Records

__all__ = ["columns_of", "write_table", "writer_for"]

Writer = Callable[[Path, Records, Domain, Clock], dict[str, Any]]
"""Writes a file, and returns the keys that are needed to read it."""

_MEANINGS = {
    "time": "time of the observation",
    "index": "observed entry of the state, from 0",
    "field": "observed field",
    "value": "observed value",
    "variance": "variance of the error",
    "truth": "value without its error",
}
_DEGREES = {"latitude": "degrees_north", "longitude": "degrees_east"}
_LAST_DAY = 100_000  # Later days would be taken for dates.


def writer_for(path: Path) -> Writer:
    """Return the writer that a file's name asks for."""
    suffix = path.suffix.lower()
    if suffix in (".csv", ".nc"):
        return _write_csv if suffix == ".csv" else _write_netcdf
    if "obs_seq" in path.name.lower() or suffix == ".out":
        return _write_obs_seq
    raise ConfigError(f"{path}: end the name in .csv or .nc, or start it with obs_seq.")


def columns_of(records: Records, domain: Domain) -> dict[str, Any]:
    """Return the columns of a long table, without those that would be empty."""
    columns: dict[str, Any] = {"time": records.time}
    located = records.location is not None and not np.isnan(records.location).all()
    if records.index is not None and (not located or (records.index >= 0).any()):
        columns["index"] = records.index
    if records.location is not None and located:
        if records.field is not None and (records.field >= 0).any():
            names = np.array([*domain.quantities, ""], dtype=object)
            indexed = False if records.index is None else records.index >= 0
            columns["field"] = names[np.where(indexed, -1, records.field)]
        columns |= dict(reversed(list(zip(domain.space.axes, records.location.T, strict=True))))
    columns["value"] = records.value
    for name, values in ("variance", records.variance), ("truth", records.truth):
        if values is not None and not np.isnan(values).all():
            columns[name] = values
    return columns


def write_table(path: Path, columns: Mapping[str, Any]) -> None:
    """Write CSV whose numbers read back exactly, and whose text stays text in a spreadsheet."""
    import pandas as pd

    frame = pd.DataFrame(columns)
    for name, values in columns.items():
        if values.dtype.kind == "O":
            frame[name] = frame[name].map({one: as_spreadsheet_text(one) for one in set(values)})
        elif values.dtype.kind == "i":
            frame[name] = frame[name].astype("Int64").mask(values < 0)
    plain = all(str(one).isascii() for one in (*columns, *set(columns.get("field", ()))))
    frame.to_csv(
        path,
        index=False,
        header=list(map(as_spreadsheet_text, columns)),
        lineterminator="\n",
        encoding="utf-8" if plain else "utf-8-sig",
    )


def _calendar_keys(clock: Clock) -> dict[str, Any]:
    return {"time_unit": clock.unit} if isinstance(clock.start, datetime) else {}


def _write_csv(path: Path, records: Records, domain: Domain, clock: Clock) -> dict[str, Any]:
    columns = columns_of(records, domain)
    if isinstance(clock.start, datetime):
        micro = np.rint(records.time * clock.unit * 1e6).astype("timedelta64[us]")
        unit: Any = "us" if (micro.astype(np.int64) % 10**6).any() else "s"
        moments = np.datetime64(clock.utc_start) + micro
        columns["time"] = np.datetime_as_string(moments, unit, timezone="UTC")
    if records.sorted() is not records:  # Serial and stochastic filters depend on the order.
        columns["order"] = np.arange(len(records)) - records.time.searchsorted(records.time)
    write_table(path, columns)
    return _calendar_keys(clock)


def _write_netcdf(path: Path, records: Records, domain: Domain, clock: Clock) -> dict[str, Any]:
    import xarray

    data = xarray.Dataset(
        attrs={"Conventions": "CF-1.10", "title": "Observations", "history": "Written by DATeS"}
    )
    for name, values in columns_of(records, domain).items():
        attributes = {"long_name": _MEANINGS.get(name, f"{name} of the observation")}
        if name in _DEGREES:
            attributes |= {"standard_name": name, "units": _DEGREES[name]}
        elif name == "time" and isinstance(clock.start, datetime):
            values, units = values * clock.unit, f"seconds since {clock.utc_start.isoformat()}"
            attributes |= {"standard_name": name, "units": units, "calendar": "proleptic_gregorian"}
        data[name] = ("obs", values.astype(str) if name == "field" else values, attributes)
    if "index" in data:
        data["index"].encoding["_FillValue"] = -1
    places = [axis for axis in domain.space.axes if axis in data]
    data.attrs |= {"featureType": "point"} if places else {}
    data.set_coords(["time", *places]).to_netcdf(path, engine="netcdf4")
    return _calendar_keys(clock)


def _whole_seconds(times: Array, clock: Clock) -> tuple[Any, float]:
    """Return DART's times, which are whole seconds, and the seconds in a unit of model time."""
    calendar = isinstance(clock.start, datetime)
    offset = (clock.utc_start - EPOCH).total_seconds() if calendar else 0.0
    if calendar:  # A second is DART's resolution, and nothing to the ocean or the weather.
        return np.rint(times * clock.unit + offset).astype(np.int64), clock.unit
    for unit in (factor * 10**power for power in range(10) for factor in (1, 3600)):
        seconds = times * unit
        exact = np.allclose(seconds, np.rint(seconds), rtol=1e-13, atol=0)
        if exact and 0 <= seconds.min() <= _LAST_DAY * 86400 and seconds.max() < 86400e9:
            return np.rint(seconds).astype(np.int64), unit
    raise ConfigError(
        "an obs_seq counts whole seconds from 0, and these times are negative or have no common "
        "step; write CSV or NetCDF instead."
    )


def _dart_places(records: Records, domain: Domain) -> tuple[str, list[str]]:
    """Return the style of location, and the line of each value."""
    space, axes = domain.space, domain.space.axes
    assert records.index is not None and records.location is not None
    indexed = records.index >= 0
    if axes and (indexed & ~np.isnan(records.location).all(axis=1)).any():
        raise ConfigError("an obs_seq cannot place an operator's outputs; write CSV or NetCDF.")
    points = records.location.copy()
    if axes:
        points[indexed] = space.coordinates[records.index[indexed] % space.size]
    points = np.nan_to_num(points)
    if axes == ("latitude", "longitude"):
        angles = np.radians(points)
        return "loc3d", [
            f"{east % (2 * np.pi)!r} {north!r} 0.0 -2" for north, east in angles.tolist()
        ]
    if axes in (("y", "x"), ("z", "y", "x")):
        return "loc3Dxyz", [" ".join(map(repr, [*row[::-1], 0.0][:3])) for row in points.tolist()]
    if (circle := unit_circle(domain)) is not None:
        return "loc1d", list(map(repr, ((points[:, 0] - circle[0]) / circle[1] % 1).tolist()))
    if not (indexed | np.isnan(records.value)).all():
        raise ConfigError(f"an obs_seq has no locations along {axes}; write CSV or NetCDF.")
    return "loc1d", list(map(repr, (records.index.clip(0) / space.size % 1).tolist()))


def _write_obs_seq(path: Path, records: Records, domain: Domain, clock: Clock) -> dict[str, Any]:
    assert records.index is not None and records.field is not None and records.truth is not None
    assert records.variance is not None
    seconds, unit = _whole_seconds(records.time, clock)
    style, places = _dart_places(records, domain)
    located = (records.index < 0) & (records.field >= 0)
    kinds = np.where(located, records.field + 1, -1 - records.index.clip(0)).tolist()
    names = {"observations": records.value, "truth": records.truth}
    copies = {name: one for name, one in names.items() if not np.isnan(one).all()}
    rows = np.nan_to_num(np.column_stack([*copies.values(), records.variance]), nan=MISSING)
    count, types = len(records), sorted({kind for kind in kinds if kind > 0})

    def lines() -> Iterator[str]:
        yield from (" obs_sequence", "obs_type_definitions", f"{len(types):12}")
        for kind in types:
            name = "_".join(domain.quantities[kind - 1].upper().split())
            alone = style == "loc1d" and kind - 1 == domain.only_field
            yield f"{kind:12} {'RAW_STATE_VARIABLE' if alone else name}"
        yield f"  num_copies: {len(copies):12}  num_qc: {1:12}"
        yield f"  num_obs: {count:12}  max_num_obs: {count:12}"
        yield from (*copies, "Quality Control", f"  first: {1:12}  last: {count:12}")
        for key, (*values, variance) in enumerate(rows.tolist(), 1):
            days, rest = divmod(int(seconds[key - 1]), 86400)
            yield from (f" OBS {key:12}", *map(repr, values), "0.0")
            yield f"{key - 1 or -1:12}{key + 1 if key < count else -1:12}{-1:12}"
            yield from ("obdef", style, places[key - 1], "kind", f"{kinds[key - 1]:12}")
            yield from (f"{rest:6} {days:10}", repr(variance))

    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(f"{line}\n" for line in lines())
    return {"time_unit": unit}
