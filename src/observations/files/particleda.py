"""The HDF5 files of ParticleDA.jl.

The group `observations` has one vector a time, t0001, t0002 and so on, in which stations vary
fastest and then the observed fields. The group `state` has the truth, from t0000.
"""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ...linalg.files.content import check_count
from ...models.ocean.positions import read_positions
from ...utility.arrays import Array
from ...utility.errors import ConfigError, DataError, DatesError
from .clock import Clock
from .domain import Domain
from .source import ObservationFile
from .table import Table

__all__ = ["is_particleda", "read_particleda"]

_FIELDS = {"height": "eta", "vx": "u", "vy": "v"}


class _Gauges(Table):
    position = "value"
    keys_taken = ("interval", "stations", "field")

    def numeric_times(self, name: str, clock: Clock) -> Array:
        return self.numbers(name)


def is_particleda(path: Path) -> bool:
    """Whether this is an HDF5 file with a group of observations, one vector a time."""
    import h5py

    try:
        with h5py.File(path, "r") as file:
            group = file.get("observations")
            return isinstance(group, h5py.Group) and bool(_steps(group))
    except (OSError, RuntimeError, KeyError):
        return False


def _steps(group: Any) -> dict[int, str]:
    return dict(sorted((int(name[1:]), name) for name in group if re.fullmatch(r"t\d{1,9}", name)))


def read_particleda(path: Path, settings: ObservationFile, domain: Domain, clock: Clock) -> Table:
    """Return the values by index: a station reads the grid point at or below it, as there."""
    import h5py

    if settings.interval is None:
        raise ConfigError(
            f"{path} is from ParticleDA and holds no times; give its time_step here.", "interval"
        )
    try:
        with h5py.File(path, "r") as file:
            steps = _steps(file["observations"])
            vectors = _load(path, [file["observations"][name] for name in steps.values()])
            stations = _stations(path, file, settings)
            truth = _truth(path, file, domain)
    except DatesError:
        raise
    except (OSError, RuntimeError, KeyError, ValueError, TypeError, AttributeError) as error:
        raise DataError(f"{path} is damaged, or not laid out as ParticleDA's: {error}") from None
    names = [settings.field] if isinstance(settings.field, str) else settings.field or ["eta"]
    names = [_FIELDS.get(name, name) for name in names]
    if vectors.shape[1:] != (len(stations) * len(names),):
        raise ConfigError(
            f"{path} has {vectors[0].size} values a time, which is not {len(stations)} stations "
            f"times the fields {names}; list the observed fields, and check the stations.",
            "field",
        )
    index = np.concatenate([_cells(domain, name, stations) for name in names])
    times = clock.origin + settings.interval * np.array(list(steps), dtype=np.float64)
    columns = {
        "time": times.repeat(len(index)),
        "value": vectors.ravel(),
        "index": np.tile(index, len(times)),
        "field": np.tile(np.repeat(np.array(names, dtype=object), len(stations)), len(times)),
        "id": np.tile(np.arange(len(stations)), len(names) * len(times)),
    }
    table = _Gauges(path, columns, np.arange(1, vectors.size + 1))
    if truth is not None:
        table.states = clock.origin + settings.interval * truth[0], truth[1]
    return table


def _load(path: Path, datasets: list[Any]) -> Array:
    check_count(sum(one.size for one in datasets), path)
    if len({one.shape for one in datasets}) > 1:
        raise DataError(f"{path}: the arrays in {datasets[0].parent.name} differ in shape.")
    if any(one.external or one.is_virtual or one.file != datasets[0].file for one in datasets):
        raise DataError(f"{path} keeps its values in other files; save them in one.")
    values = np.array([one[()] for one in datasets], dtype=np.float64)
    if np.isinf(values).any():
        raise DataError(f"{path} holds an infinite number; replace it by NaN.")
    return values


def _stations(path: Path, file: Any, settings: ObservationFile) -> Array:
    """Return rows (y, x)."""
    if settings.stations is not None:
        return read_positions(settings.stations)
    if "station_coordinates" not in file:
        raise ConfigError(f"{path} does not hold its stations; give their file.", "stations")
    return _load(path, [file["station_coordinates"][axis] for axis in "yx"]).T


def _cells(domain: Domain, name: str, stations: Array) -> Array:
    field = domain.space.field(name)
    if field.axes is None or len(field.axes) != 2 or min(field.shape) < 2:
        raise ConfigError(f"ParticleDA's stations need a grid, and '{name}' has none.", "field")
    cells = np.floor(stations / [line[1] - line[0] for line in field.axes] + 1e-9)
    for y, x in stations[~((cells >= 0) & (cells < field.shape)).all(axis=1)]:
        raise ConfigError(
            f"x = {x:g}, y = {y:g} lies outside the model; give it the file's grid.", "stations"
        )
    return np.asarray(cells[:, 0] * field.shape[1] + cells[:, 1])


def _truth(path: Path, file: Any, domain: Domain) -> tuple[Array, Array] | None:
    """Return the numbers of the steps and their states, if they are states of this model."""
    steps = _steps(file.get("state", ()))
    if not steps or list(domain.space.fields) != list(_FIELDS.values()):
        return None
    fields = _load(path, [file["state"][step][name] for step in steps.values() for name in _FIELDS])
    shape = domain.space.field("eta").shape
    if fields.shape[1:] != shape:
        raise DataError(
            f"{path} has a grid of (ny, nx) = {fields.shape[1:]}, and the model {shape}; set "
            "model.nx and model.ny to agree."
        )
    return np.array(list(steps), dtype=np.float64), fields.reshape(len(steps), -1)
