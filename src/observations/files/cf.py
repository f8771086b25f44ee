"""NetCDF variables as a table: CF points, time series, trajectories, profiles and grids.

All of them are one case: a variable has a row for each value, and every other variable along its
dimensions, or along those that a ragged array ties to them, is a column (CF 1.10, chapter 9).
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ...linalg.files.cells import name_key
from ...linalg.files.content import check_count
from ...linalg.files.netcdf import axis_of, load_numbers, open_netcdf, units_of
from ...utility.arrays import Array, Indices
from ...utility.errors import DataError
from .clock import Clock
from .table import Table

__all__ = ["open_variables"]

_BYTES_A_ROW = 160


@contextmanager
def open_variables(path: Path) -> Iterator[Table]:
    """Yield a file's variables. They are read when `holding` has said along what."""
    with open_netcdf(path) as data:
        yield _Variables(path, data, None, {})


class _Columns(Mapping[str, Any]):
    """Names whose arrays are made when they are asked for."""

    def __init__(self, names: list[str], load: Any) -> None:
        self._names, self._load = dict.fromkeys(names), load

    def __getitem__(self, name: str) -> Any:
        return self._load(name)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


class _Variables(Table):
    position = "value"
    keys_taken = ("first_index",)

    def __init__(self, path: Path, data: Any, main: str | None, made: dict[Any, Table]) -> None:
        self._data, self._made = data, made
        self._own: tuple[str, ...] = () if main is None else data[main].dims
        self._shape = tuple(data.sizes[name] for name in self._own)
        check_count(math.prod(self._shape), f"{path}: '{main}'", _BYTES_A_ROW)
        self._ties = self._find_ties()
        reach = set(data.dims) if main is None else {*self._own, *self._ties}
        names = [str(name) for name, one in data.variables.items() if reach >= set(one.dims)]
        counters = [name for name in self._own if name not in data.variables]
        units = {name: units_of(data.variables[name]) for name in names}
        lines = np.arange(1, math.prod(self._shape) + 1)
        super().__init__(path, _Columns(names + counters, self._load), lines, units)
        listed = "" if main is None else str(data[main].encoding.get("coordinates", ""))
        for name in sorted(names, key=lambda name: name not in (*listed.split(), *self._own)):
            variable = data.variables[name]
            role = "id" if "cf_role" in variable.attrs else axis_of(name, variable)
            for alias in filter(None, (role, variable.attrs.get("standard_name"))):
                self.aliases.setdefault(name_key(str(alias)), name)
        self._counters = counters
        position = self.aliases.get("longitude") or self.aliases.get("x")
        if len(self._own) == 2 and position and self.is_moving(position):
            for name in counters[:1] if self._own[:1] == tuple(counters[:1]) else ():
                self.aliases.setdefault("id", name)  # Trajectories without names, one a row.

    def is_moving(self, position: str) -> bool:
        time = self.aliases.get("time")
        timed = self._dimensions_of([time]) if time else set()
        return bool(timed) and timed <= self._dimensions_of([position]) == set(self._own)

    def _find_ties(self) -> dict[str, tuple[str, str]]:
        """Map each instance dimension to its sample dimension and its count or index variable."""
        ties: dict[str, tuple[str, str]] = {}
        for _ in range(2):  # Profiles may in turn belong to stations or trajectories.
            for name, variable in self._data.variables.items():
                if variable.ndim == 1:
                    sample = variable.attrs.get("sample_dimension", variable.dims[0])
                    instance = variable.attrs.get("instance_dimension", variable.dims[0])
                    if sample != instance and sample in (*self._own, *ties):
                        ties.setdefault(instance, (sample, name))
        return ties

    def find(self, *names: str) -> str | None:
        for name in names:
            found = super().find(name)
            if found in self._counters and name_key(name) in ("index", "x", "y", "z", "time"):
                found = self.aliases.get(name_key(name))  # A bare dimension says nothing.
            if found is not None:
                return found
        return None

    def holding(self, name: str) -> Table:
        variable = self._data[name]
        key = variable.dims, variable.encoding.get("coordinates")
        if key not in self._made:
            self._made[key] = _Variables(self.path, self._data, name, self._made)
        return self._made[key]

    @cached_property
    def _indices(self) -> dict[str, Indices]:
        """For each dimension, the index of each row along it; −1 in a ragged array's padding."""
        indices: dict[str, Any] = dict(
            zip(self._own, np.indices(self._shape, sparse=True), strict=True)
        )
        for instance, (sample, name) in self._ties.items():
            variable, what = self._data.variables[name], f"{self.path}: '{name}'"
            numbers, length = load_numbers(variable, what), self._data.sizes[sample]
            if "sample_dimension" in variable.attrs:
                counts = np.nan_to_num(numbers)
                if (counts < 0).any() or counts.sum() > length:
                    raise DataError(
                        f"{what} counts more values than '{sample}' has, or is damaged."
                    )
                owners = np.repeat(np.arange(len(counts)), counts.astype(np.intp))
            else:
                owners = np.nan_to_num(numbers, nan=-1).astype(np.intp)
                if (owners >= self._data.sizes.get(instance, 0)).any():
                    raise DataError(f"{what} points beyond '{instance}'; CF counts from 0.")
            padded = np.append(owners.clip(-1), np.full(length + 1 - len(owners), -1))
            indices[instance] = padded[indices[sample]]
        return indices

    def _load(self, name: str) -> Any:
        if name in self._counters:
            return np.broadcast_to(self._indices[name], self._shape).ravel()
        variable, what = self._data.variables[name], f"{self.path}: '{name}'"
        if variable.dtype.kind in "fiub" and not (
            variable.dtype.kind in "iu" and "cf_role" in variable.attrs
        ):
            values, blank = load_numbers(variable, what), np.nan
        else:
            check_count(variable.size, what)
            values, blank = np.asarray(variable.to_numpy()).astype(object), ""  # type: ignore[assignment]
        if variable.dims == self._own:
            return values.ravel()
        picks = tuple(self._indices[dimension] for dimension in variable.dims)
        values = np.asarray(values[picks])
        for dimension in self._ties.keys() & set(variable.dims):
            values = np.where(self._indices[dimension] < 0, blank, values)
        return np.broadcast_to(values, self._shape).ravel()

    def is_numeric(self, name: str) -> bool:
        return name in self._counters or self._data.variables[name].dtype.kind in "fiub"

    def numbers(self, name: str) -> Array:
        if not self.is_numeric(name):
            raise DataError(f"{self.path}: '{name}' holds text, not numbers.")
        return super().numbers(name)

    def labels(self, name: str) -> tuple[Indices, list[str]]:
        codes, labels = super().labels(name)
        attributes = {} if name in self._counters else self._data.variables[name].attrs
        if name_key(name) == "field" and "flag_meanings" in attributes:
            flags = map(str, np.ravel(attributes.get("flag_values", ())))
            meanings = dict(zip(flags, str(attributes["flag_meanings"]).split(), strict=False))
            labels = [meanings.get(label, label) for label in labels]
        return codes, labels

    def numeric_times(self, name: str, clock: Clock) -> Array:
        calendar = str(self._data.variables[name].attrs.get("calendar", ""))
        return clock.from_numbers(self.numbers(name), self.units[name], str(self.path), calendar)

    def _dimensions_of(self, names: Sequence[str]) -> set[str]:
        variables = self._data.variables
        return {
            one for name in names for one in (variables[name].dims if name in variables else [name])
        }

    def loose_dimensions(self, names: Sequence[str]) -> list[str]:
        covered = self._dimensions_of(names)
        for instance in reversed(self._ties):
            covered |= {self._ties[instance][0]} if instance in covered else set()
        sizes = zip(self._own, self._shape, strict=True)
        return [name for name, size in sizes if size > 1 and name not in covered]

    def bare_shape(self, time: Sequence[str]) -> tuple[int, ...] | None:
        timed = self._dimensions_of(time)
        if set(self._own[: len(timed)]) != timed:
            return None
        return self._shape[len(timed) :]
