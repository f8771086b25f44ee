"""The grid and the sea bed, which the ocean models share."""

from functools import cached_property
from typing import ClassVar

import numpy as np
from pydantic import Field, PositiveFloat

from ...linalg.space import Space
from ...utility.arrays import Array
from ...utility.errors import within
from ..base import Model
from .values import GridValues, on_grid

__all__ = ["OceanModel"]


class OceanModel(Model):
    """A layer of water over a rectangle; x runs east and y north from 0, in metres."""

    _field_units: ClassVar[dict[str, str]]
    """The three gridded fields of the state."""

    _first_point: ClassVar[float]
    """The position of the first grid point, in cells."""

    nx: int = Field(default=64, ge=2)
    """The number of cells from west to east."""

    ny: int | None = Field(default=None, ge=2)
    """The number of cells from south to north. The default is nx."""

    dx: PositiveFloat = 1.0
    """The width of a cell from west to east, in metres."""

    dy: PositiveFloat | None = None
    """The width of a cell from south to north, in metres. The default is dx."""

    gravity: PositiveFloat = 9.81
    """The acceleration g, in m/s²."""

    depth: GridValues = 1.0
    """The depth at rest in metres: a number, an array (ny, nx), a function of x and y or a file."""

    @property
    def shape(self) -> tuple[int, int]:
        """The number of cells along (y, x)."""
        return self.ny or self.nx, self.nx

    @property
    def spacing(self) -> tuple[float, float]:
        """The width of a cell along (y, x)."""
        return self.dy or self.dx, self.dx

    @property
    def extent(self) -> Array:
        """The size of the domain along (y, x)."""
        return np.asarray(np.multiply(self.shape, self.spacing))

    @property
    def periodic(self) -> tuple[bool, bool]:
        """Whether y and x wrap round."""
        return False, False

    @cached_property
    def grid(self) -> Space:
        """The space of the gridded fields."""
        origin = self._first_point * np.array(self.spacing)
        return Space.grid(self.shape, self.periodic, self.spacing, origin, self._field_units)

    @property
    def axes(self) -> tuple[Array, Array]:
        """The coordinates of the grid lines, (y, x)."""
        axes = self.grid.field("eta").axes
        assert axes is not None
        return axes[0], axes[1]

    @cached_property
    def bathymetry(self) -> Array:
        """The depth at rest of every cell, (ny, nx)."""
        with within("depth"):
            return on_grid(self.depth, *self.axes)

    def _coriolis_at(self, y: Array) -> Array:
        """Return the Coriolis parameter at these distances north."""
        return np.zeros_like(y)

    def build_space(self) -> Space:
        return self.grid
