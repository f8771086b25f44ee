"""Slanted tracks with a new offset in each cycle."""

import numpy as np
from pydantic import PositiveInt

from ...utility.errors import ConfigError
from ..linear_operators import Interpolation, Selection
from ..networks import Network, Scene
from ..operator import ObservationOperator

__all__ = ["Tracks"]


class Tracks(Network):
    """Points evenly spaced along the rows of a grid laid end to end (Sakov and Oke 2008).

    The spacing does not divide a row, so the points line up in slanted tracks, like a satellite
    altimeter's. All move by one random offset in each cycle, so in time they cover the grid.
    """

    count: PositiveInt = 300
    """The number of points observed in a cycle."""

    field: str | None = None
    """The name of the field; it may be left out if only one is on a two-dimensional grid."""

    interpolate: bool = False
    """Whether the points fall between grid points, and are interpolated bilinearly."""

    def operator(self, scene: Scene) -> ObservationOperator:
        space = scene.space
        planes = [name for name, field in space.fields.items() if len(field.axes or ()) == 2]
        if not planes or (self.field in space.fields and self.field not in planes):
            raise ConfigError(
                "tracks need a field on a two-dimensional grid; elsewhere choose 'shifting'.",
                "field" if planes else "name",
            )
        field = space.field(planes[0] if self.field is None and len(planes) == 1 else self.field)
        shares = (np.arange(self.count) + scene.rng.random()) / self.count
        if not self.interpolate:
            if self.count > field.size:
                raise ConfigError(
                    f"exceeds the {field.size} points of the grid; lower it.", "count"
                )
            entries = np.minimum(np.floor(shares * field.size), field.size - 1)
            return Selection(indices=entries, field=field.name)
        rows, columns = (points - 1 for points in field.shape)
        places = shares * rows, shares * rows % 1 * columns
        locations = [
            np.interp(place, np.arange(len(axis)), axis)
            for place, axis in zip(places, field.axes or (), strict=True)
        ]
        return Interpolation(locations=np.column_stack(locations), field=field.name)
