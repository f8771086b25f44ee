"""Distances and neighbour search in a flat, possibly periodic, domain and on a sphere."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..utility.arrays import Array, Indices

__all__ = ["EARTH_RADIUS", "Flat", "Geometry", "Sphere"]

EARTH_RADIUS = 6_371_000.0


class Geometry(ABC):
    """A way to measure the distance between points, which are rows of coordinates."""

    periods: tuple[float, ...]
    """For each axis, the length after which it repeats, or 0."""

    @abstractmethod
    def distance(self, first: Array, second: Array) -> Array:
        """Return the distances between points; leading axes broadcast."""

    @abstractmethod
    def embed(self, points: Array) -> Array:
        """Return the points in the Euclidean space in which trees are built."""

    @abstractmethod
    def tree(self, points: Array) -> Any:
        """Return a k-d tree of the embedded points."""

    @abstractmethod
    def pairs(self, points: Array, tree: Any, reach: float) -> tuple[Indices, Indices, Array]:
        """Return (index in `points`, index in `tree`, distance) of all pairs within `reach`."""


@dataclass(frozen=True)
class Flat(Geometry):
    """Euclidean distance, taken the short way round each periodic axis."""

    periods: tuple[float, ...]

    def distance(self, first: Array, second: Array) -> Array:
        gap = np.abs(self.embed(first) - self.embed(second))
        periods = np.array(self.periods)
        gap = np.where(periods > 0, np.minimum(gap, periods - gap), gap)
        return np.asarray(np.sqrt((gap**2).sum(axis=-1)))

    def embed(self, points: Array) -> Array:
        wrapped = np.array(points, dtype=np.float64)
        for axis, period in enumerate(self.periods):
            if period:  # A tiny negative number rounds to the period itself, so wrap twice.
                wrapped[..., axis] = wrapped[..., axis] % period % period
        return wrapped

    def tree(self, points: Array) -> Any:
        from scipy.spatial import cKDTree

        boxsize = self.periods if any(self.periods) else None
        return cKDTree(self.embed(points), boxsize=boxsize, balanced_tree=False)

    def pairs(self, points: Array, tree: Any, reach: float) -> tuple[Indices, Indices, Array]:
        found = self.tree(points).sparse_distance_matrix(tree, reach, output_type="ndarray")
        return found["i"], found["j"], found["v"]


@dataclass(frozen=True)
class Sphere(Geometry):
    """Great-circle distance between points given as (latitude, longitude) in degrees."""

    radius: float = EARTH_RADIUS
    periods: tuple[float, ...] = (0.0, 360.0)

    def distance(self, first: Array, second: Array) -> Array:
        return self._arc(np.linalg.norm(self.embed(first) - self.embed(second), axis=-1))

    def embed(self, points: Array) -> Array:
        latitude, longitude = np.radians(points[..., 0]), np.radians(points[..., 1] % 360)
        ring = np.cos(latitude)
        return np.stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)], -1)

    def tree(self, points: Array) -> Any:
        from scipy.spatial import cKDTree

        return cKDTree(self.embed(points), balanced_tree=False)

    def pairs(self, points: Array, tree: Any, reach: float) -> tuple[Indices, Indices, Array]:
        angle = reach / self.radius
        chord = 2 * np.sin(angle / 2) if angle < np.pi else np.inf
        found = self.tree(points).sparse_distance_matrix(tree, chord, output_type="ndarray")
        return found["i"], found["j"], self._arc(found["v"])

    def _arc(self, chord: Array) -> Array:
        return np.asarray(2 * self.radius * np.arcsin(np.minimum(chord / 2, 1.0)))
