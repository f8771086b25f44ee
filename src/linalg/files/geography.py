"""Place longitudes and latitudes on a flat model, and tell what a coordinate's name means."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field, PlainValidator

from ...utility.arrays import Array
from ...utility.settings import Settings
from ..geometry import EARTH_RADIUS
from .cells import name_key, without_units

__all__ = [
    "AXIS_NAMES",
    "METRES_A_DEGREE",
    "NEEDS_ORIGIN",
    "OptionalOrigin",
    "Origin",
    "axis_named",
    "in_si",
    "units_in",
]

METRES_A_DEGREE = EARTH_RADIUS * math.pi / 180

AXIS_NAMES = {
    "longitude": ("longitude", "lon", "long", "lng", "nav_lon", "lon_rho"),
    "latitude": ("latitude", "lat", "nav_lat", "lat_rho"),
    "x": ("x", "easting", "projection_x_coordinate"),
    "y": ("y", "northing", "projection_y_coordinate"),
    "z": ("z", "depth", "level", "lev", "altitude"),
}
"""The names under which files hold each coordinate."""

NEEDS_ORIGIN = (
    "has longitudes and latitudes, and the model has x and y; say where the model lies, as in "
    "origin = {longitude = -140, latitude = 45}."
)

_LENGTHS = {"mm": 1e-3, "cm": 1e-2, "km": 1e3, "ft": 0.3048, "feet": 0.3048} | {
    f"{prefix}{metre}{plural}": factor
    for prefix, factor in (("milli", 1e-3), ("centi", 1e-2), ("kilo", 1e3))
    for metre in ("metre", "meter")
    for plural in ("", "s")
}
_FACTORS = (
    _LENGTHS
    | {
        f"{length}{per}": factor
        for length, factor in _LENGTHS.items()
        for per in ("/s", "s-1", "/sec", "/second", "persecond")
    }
    | dict.fromkeys(("kn", "kt", "knot", "knots"), 1852 / 3600)
    | {"km/h": 1 / 3.6, "kmh-1": 1 / 3.6}
)


def axis_named(heading: str) -> str | None:
    """Return the axis that a heading such as "Lon (deg)" stands for."""
    key = name_key(without_units(heading)[0])
    return next((axis for axis, names in AXIS_NAMES.items() if key in names), None)


def units_in(heading: str) -> str:
    """Return what a heading has in brackets."""
    return without_units(heading)[1]


def in_si(units: str) -> float:
    """Return the factor that turns a length or speed into m or m/s; 1 for any other units."""
    return _FACTORS.get("".join(mark for mark in units.lower() if mark not in " .^*"), 1.0)


class Origin(Settings):
    """One point of a flat model, in metres, and its place on the Earth.

    The map is equirectangular: x runs east and y north everywhere, and distances are true at the
    origin's latitude. For a large domain, choose a point in its middle.
    """

    longitude: float = Field(ge=-360, le=360)
    """In degrees east, by either convention."""

    latitude: float = Field(gt=-90, lt=90)
    """In degrees north."""

    x: float = 0.0
    """The model's x at that place."""

    y: float = 0.0
    """The model's y at that place."""

    @property
    def _metres_east(self) -> float:
        return METRES_A_DEGREE * math.cos(math.radians(self.latitude))

    def to_plane(self, latitude: Array, longitude: Array) -> Array:
        """Return rows (y, x)."""
        east = (longitude - self.longitude + 180) % 360 - 180
        north = latitude - self.latitude
        return np.column_stack(
            [self.y + north * METRES_A_DEGREE, self.x + east * self._metres_east]
        )

    def to_sphere(self, y: Array, x: Array) -> Array:
        """Return rows (latitude, longitude)."""
        north, east = (y - self.y) / METRES_A_DEGREE, (x - self.x) / self._metres_east
        return np.column_stack([self.latitude + north, self.longitude + east])


OptionalOrigin = Annotated[
    Origin | None,
    PlainValidator(lambda value: None if value is None else Origin._from_table(value)),
]
