"""Velocities from the positions of drifters."""

import numpy as np

from ...linalg.files.geography import METRES_A_DEGREE
from ...utility.arrays import Array, Indices
from ...utility.errors import ConfigError
from .clock import Clock
from .sheet import Sheet
from .table import Table

__all__ = ["velocities"]

_TYPICAL_GAPS = 10


class _Velocities(Table):
    def numeric_times(self, name: str, clock: Clock) -> Array:
        return self.numbers(name)


def velocities(sheet: Sheet) -> Sheet:
    """Return the mean velocity between each two fixes of a drifter, halfway in time and place.

    Degrees give m/s on the sphere; x and y give the model's length over its unit of time.
    """
    table, settings = sheet.table, sheet.settings
    time, degrees = sheet.own_times, sheet.degrees()
    places = sheet.points() if degrees is None else degrees
    if places is None or places.shape[1] != 2 or not sheet.time_columns:
        raise ConfigError(f"{table.path} has neither velocities nor positions in time.", "columns")
    column = sheet.role("id")
    codes, labels = table.labels(column) if column else (np.zeros(len(table), np.intp), [""])
    rows = np.flatnonzero(~sheet.excluded & ~np.isnan(time) & ~np.isnan(places).any(axis=1))
    rows = rows[np.lexsort((*places[rows].T, time[rows], codes[rows]))]
    if column is None and (np.diff(time[rows]) == 0).any():
        raise ConfigError(
            f"{table.path} has two positions at one time; name the column that tells the "
            'drifters apart, as in names = {id = "buoy"}.',
            "names",
        )
    pairs = (np.diff(codes[rows]) == 0) & (np.diff(time[rows]) > 0)
    first, second = rows[:-1][pairs], rows[1:][pairs]
    gap, shift = time[second] - time[first], places[second] - places[first]
    for axis, period in enumerate(
        (0, 360) if degrees is not None else getattr(sheet.domain.space.geometry, "periods", ())
    ):
        if period:
            shift[:, axis] = (shift[:, axis] + period / 2) % period - period / 2
    middle, speed = places[first] + shift / 2, shift / gap[:, None]
    if degrees is not None:
        speed *= METRES_A_DEGREE / sheet.clock.unit
        speed[:, 1] *= np.cos(np.radians(middle[:, 0]))
    if len(gap):
        speed[gap > (settings.longest_gap or _TYPICAL_GAPS * _typical(gap, codes[first]))] = np.nan
    axes = sheet.domain.space.axes if degrees is None else ("latitude", "longitude")
    columns = {"time": time[first] + gap / 2, "u": speed[:, 1], "v": speed[:, 0]}
    columns |= dict(zip(axes, middle.T, strict=True))
    columns["id"] = np.array(labels, dtype=object)[codes[first]]
    derived = _Velocities(table.path, columns, table.lines[second])
    derived.position = table.position
    time_key = settings.time if isinstance(settings.time, float) else None
    plain = settings.replace(names=None, missing=[], time=time_key, where=None)
    return Sheet(derived, plain, sheet.domain, Clock(sheet.clock.start, sheet.clock.unit))


def _typical(gap: Array, drifter: Indices) -> Array:
    """Return the median gap of each pair's drifter."""
    import pandas as pd

    return np.asarray(pd.Series(gap).groupby(drifter).transform("median"))
