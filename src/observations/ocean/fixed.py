"""Instruments that stay where they are."""

from typing import Literal

from ...models.ocean.positions import Positions
from ...utility.arrays import Array
from ..networks import Network, Scene
from ..operator import ObservationOperator
from .sampling import FieldNames, current_operator, gridded_fields, sample, true_velocities

__all__ = ["Moorings", "Stations"]


class _Fixed(Positions, Network):
    is_fixed = True

    interpolate: bool = False
    """Whether to interpolate bilinearly, instead of reading the nearest grid point."""


class Stations(_Fixed):
    """Gauges at fixed points of any two-dimensional grid."""

    field: FieldNames | None = None
    """The observed field, or a list of them, one after another. The default is the first."""

    def operator(self, scene: Scene) -> ObservationOperator:
        fields = gridded_fields(scene.space, self.field)
        return sample(scene.space, fields, self.points(scene.space, fields[0]), self.interpolate)


class Moorings(_Fixed):
    """Current meters at fixed points: all eastward components, then all northward ones."""

    quantity: Literal["transport", "velocity"] = "transport"
    """The transports hu and hv, which are linear in the state, or the velocities u and v."""

    def operator(self, scene: Scene) -> ObservationOperator:
        points = self.points(scene.space, gridded_fields(scene.space, None)[0])
        return current_operator(scene, points, self.quantity, self.interpolate)

    def measure(self, scene: Scene) -> Array | None:
        return true_velocities(self, scene) if self.quantity == "velocity" else None
