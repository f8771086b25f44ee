"""The moving strip that a wide-swath altimeter sees."""

import math

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from ...models.ocean.positions import grid_bounds
from ...utility.errors import ConfigError
from ..linear_operators import Selection
from ..networks import Network, Scene
from ..operator import ObservationOperator
from .sampling import FieldNames, gridded_fields

__all__ = ["Swath"]


class Swath(Network):
    """Every grid point in a slanted band that moves across the domain and comes round again.

    The band starts in the east and leans the other way in every second cycle, like ascending and
    descending passes (Ruzayqat and Knio). Lengths are in the unit of the model's coordinates.
    """

    field: FieldNames | None = None
    """The observed field, or a list of them, one after another. The default is the first."""

    width: PositiveFloat | None = None
    """The observed width, measured across the band. The default is 7 cells."""

    gap: NonNegativeFloat = 0.0
    """The width of an unobserved strip that parts the band in two halves, as on SWOT."""

    angle: float = Field(default=70.0, gt=0, lt=180)
    """The degrees between the x axis and the first band; the next has 180 less this."""

    shift: float | None = None
    """How far the band moves east in a cycle. The default is a twentieth of the domain, west."""

    def operator(self, scene: Scene) -> ObservationOperator:
        entries = []
        for field in gridded_fields(scene.space, self.field):
            assert field.axes is not None
            (y, x), ((south, west), (north, east)) = field.axes, grid_bounds(field)
            length = east - west
            width, cell = self.width or 7 * length / len(x), length / len(x)
            angle = math.radians(self.angle if scene.cycle % 2 else 180 - self.angle)
            if width < 0.01 * cell:
                raise ConfigError(f"is far less than a cell, {cell:g}; check its unit.", "width")
            if self.gap >= length * math.sin(angle):
                raise ConfigError("leaves nothing of the domain; check its unit.", "gap")
            shift = -length / 20 if self.shift is None else self.shift
            centre = east - length / 40 + shift * (scene.cycle - 1)
            ahead = x - centre - (y[:, None] - (south + north) / 2) / math.tan(angle)
            ahead += 1e-9 * cell  # Of two points exactly on opposite edges, one is inside.
            across = np.abs((ahead + length / 2) % length - length / 2) * math.sin(angle)
            seen = (across >= self.gap / 2) & (across <= (self.gap + width) / 2)
            entries.append(scene.space.slices[field.name].start + np.flatnonzero(seen))
        return Selection(indices=np.concatenate(entries))
