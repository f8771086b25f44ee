"""Buoys that move with the true current."""

from functools import cached_property
from typing import Literal

import numpy as np

from ...utility.arrays import Array, FloatArray, IndexArray, Indices
from ...utility.errors import ConfigError
from ..linear_operators import Selection
from ..networks import Network, Scene
from ..operator import ObservationOperator
from .currents import Currents
from .sampling import current_operator, known_depth, true_velocities, water_of

__all__ = ["Drifters", "Fixes"]

_FIELDS = ("drifter_y", "drifter_x")


class Drifters(Network):
    """Observe at the drifters of the truth: all eastward values, then all northward ones.

    Release them with `truth.drifters` if their positions are known (Holm et al. 2020), or with
    `model.drifters` to estimate the positions with the flow (Ruzayqat and Knio). A drifter is
    silent while it lies on an edge of the domain.
    """

    quantity: Literal["transport", "velocity", "position"] = "transport"
    """The transports hu and hv, the velocities u and v, or the drifters' x and y themselves."""

    positions: Literal["known", "estimated"] = "known"
    """Whether a member's current is read at the true positions, or where it has the drifters."""

    interpolate: bool = False
    """At known positions: whether to interpolate, instead of reading the drifter's cell."""

    displacement: bool = False
    """Whether, after the first cycle, the current is taken from the distance drifted since the
    last, as with satellite fixes. This adds an error of its own to that of the observations."""

    select: IndexArray | None = None
    """Use only the drifters with these numbers, counted from 0."""

    def check_settings(self) -> None:
        for key in ("displacement", "interpolate"):
            if getattr(self, key) and self.quantity == "position":
                raise ConfigError("applies to currents, not positions; remove it.", key)
        if self.interpolate and self.positions == "estimated":
            raise ConfigError(
                "estimated positions are always interpolated; remove it.", "interpolate"
            )

    def _reporting(self, scene: Scene) -> tuple[Indices, Array]:
        """Return the numbers and the true positions of the drifters that report."""
        model = water_of(scene)
        if model.drifters is None:
            raise ConfigError(
                "there are no drifters; release some with truth.drifters = {nx = 8, ny = 8}, or "
                "with model.drifters to make their positions part of the state."
            )
        points = _places(scene, scene.truth)
        numbers = np.arange(len(points)) if self.select is None else self.select
        if not numbers.size or numbers.max() >= len(points):
            raise ConfigError(f"give one or more numbers from 0 to {len(points) - 1}.", "select")
        afloat = ((points > 0) & (points < model.extent)) | model.periodic
        numbers = numbers[afloat[numbers].all(axis=1)]
        return numbers, np.where(model.periodic, points % model.extent, points)[numbers]

    def operator(self, scene: Scene) -> ObservationOperator:
        numbers, points = self._reporting(scene)
        if self.quantity != "position" and self.positions == "known":
            return current_operator(scene, points, self.quantity, self.interpolate)
        if scene.space.size != scene.truth_model.space.size:
            raise ConfigError(
                "needs the same drifters in the state as in the truth; set model.drifters.",
                "quantity" if self.quantity == "position" else "positions",
            )
        if self.quantity == "position":
            entries = [scene.space.slices[name].start + numbers for name in _FIELDS[::-1]]
            return Fixes(indices=np.concatenate(entries), locations=np.tile(points, (2, 1)))
        depth = known_depth(scene) if self.quantity == "velocity" else None
        return Currents(depth=depth, locations=points, drifters=numbers)

    def measure(self, scene: Scene) -> Array | None:
        if not self.displacement or scene.cycle == 1:
            return true_velocities(self, scene) if self.quantity == "velocity" else None
        model, (numbers, points) = water_of(scene), self._reporting(scene)
        moves = (_places(scene, scene.truth) - _places(scene, scene.previous_truth))[numbers]
        currents = moves[:, ::-1].T / (scene.time - scene.previous_time)
        if self.quantity == "transport":
            rows, columns = np.minimum(points // model.spacing, np.subtract(model.shape, 1)).T
            eta = scene.truth[model.space.slices["eta"]].reshape(model.shape)
            currents *= (model.bathymetry + eta)[rows.astype(int), columns.astype(int)]
        return np.asarray(currents.ravel())


def _places(scene: Scene, truth: Array) -> Array:
    return np.column_stack([truth[scene.truth_model.space.slices[name]] for name in _FIELDS])


class Fixes(Selection):
    """Entries that have no coordinates of their own, placed where the drifters are."""

    locations: FloatArray

    @cached_property
    def positions(self) -> Array:
        return self.locations

    def subset(self, kept: Indices) -> ObservationOperator:
        return Fixes(indices=self.entries[kept], locations=self.locations[kept]).on(self.space)
