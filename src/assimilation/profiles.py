"""Settings, such as a radius or an inflation factor, that may vary in space and time."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from ..error_models.magnitudes import as_magnitude, spread_over
from ..linalg.space import Space
from ..utility.arrays import Array, as_floats
from ..utility.errors import ConfigError, within
from ..utility.settings import as_function

__all__ = ["Profile", "profile_at", "varies_in_time"]


def _as_profile(value: Any) -> Any:
    if callable(value) or (isinstance(value, str) and ":" in value):
        return as_function(value)
    if isinstance(value, Mapping) and value.keys() == {"times", "values"}:
        times, values = as_floats(value["times"]), value["values"]
        if times.ndim != 1 or not times.size or (np.diff(times) <= 0).any():
            raise ConfigError("give a flat list of increasing times.", "times")
        if not hasattr(values, "__len__") or len(values) != len(times):
            raise ConfigError(f"give {len(times)} values, one for each time.", "values")
        return {"times": times, "values": [as_magnitude(entry) for entry in values]}
    magnitude = as_magnitude(value)
    return magnitude if isinstance(magnitude, dict) or magnitude.ndim else float(magnitude)


Profile = Annotated[Any, PlainValidator(_as_profile)]
"""A number; a list with one for each entry; a table by field; {times, values}, interpolated
linearly and constant beyond the ends; or a function(coordinates, time)."""


def varies_in_time(profile: Profile) -> bool:
    """Tell whether the values can differ from one time to another."""
    return callable(profile) or (
        isinstance(profile, dict) and profile.keys() == {"times", "values"}
    )


def profile_at(
    profile: Profile, space: Space, time: float, key: str, unlocated: float = 0.0
) -> float | Array:
    """Return the one value that holds everywhere at `time`, or one for each entry.

    An entry without a position has NaN coordinates; if a function passes them on, it gets
    `unlocated`.
    """
    if isinstance(profile, float):
        return profile
    if callable(profile):
        points = space.coordinates.copy() if space.geometry else np.arange(space.size)[:, None]
        lost = np.isnan(points[:, 0])
        with within(key):
            values = profile(points, time)
            if isinstance(values, np.ndarray) and values.size == space.size and lost.any():
                values = np.where(lost & np.isnan(values.ravel()), unlocated, values.ravel())
            values = np.squeeze(as_floats(values))
            return profile_at(_as_profile(values), space, time, "")
    if not varies_in_time(profile):
        return spread_over(profile, space, key)
    place = float(np.interp(time, profile["times"], np.arange(len(profile["times"]))))
    below, share = int(place), place % 1
    ends = [
        profile_at(_as_profile(entry), space, time, key)
        for entry in profile["values"][below : below + 2]
    ]
    return (1 - share) * ends[0] + share * ends[-1]
