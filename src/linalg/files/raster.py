"""Values at known coordinates, and their linear interpolation to other points."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...utility.arrays import Array, Indices
from ...utility.errors import DataError

__all__ = ["Raster"]

_ALWAYS_READ_WHOLE = 4096


class Raster(NamedTuple):
    """An array that is read when needed. Its last axes are those that `coordinates` describe."""

    what: str
    """The file and variable, for messages."""
    shape: tuple[int, ...]
    load: Callable[[Sequence[Any]], Array]
    """Returns the part that an index for each of the last axes picks, with NaN for gaps."""
    coordinates: Mapping[str, Array]
    """A line for each of the last axes, in their order; or else arrays over all of those."""
    scattered: bool = False

    def at(self, wanted: Mapping[str, Array]) -> Array:
        """Return the values at points. Neighbours without a value give their weight to the rest."""
        if self.scattered:
            return self._among_points(wanted)
        parts, ends = [], []
        for axis, line in self.coordinates.items():
            below, above, share = self._bracket(axis, line, wanted[axis])
            needed = np.unique([below, above])
            if needed[-1] - needed[0] < max(4 * len(needed), _ALWAYS_READ_WHOLE):
                needed = np.arange(needed[0], needed[-1] + 1)
                parts.append(slice(needed[0], needed[-1] + 1))
            else:
                parts.append(needed)  # type: ignore[arg-type]
            ends.append(
                [(needed.searchsorted(below), 1 - share), (needed.searchsorted(above), share)]
            )
        values: Any = self.load(parts)
        total: Any = 0.0
        weight: Any = 0.0
        for corner in itertools.product(*ends):
            picked = values[(..., *(index for index, _ in corner))]
            own = np.prod([share for _, share in corner], axis=0) * ~np.isnan(picked)
            total, weight = total + own * np.nan_to_num(picked), weight + own
        return np.asarray(total / np.where(weight > 0, weight, np.nan))

    def _bracket(self, axis: str, line: Array, wanted: Array) -> tuple[Indices, Indices, Array]:
        """Return the points either side, and the share of the second. A point has half a cell."""
        given = wanted
        line = np.unwrap(line, period=360) if axis == "longitude" else line
        steps = np.diff(line)
        if np.isnan(line).any() or not ((steps > 0).all() or (steps < 0).all()):
            raise DataError(f"{self.what}: its {axis} neither rises nor falls steadily; sort it.")
        order = np.argsort(line)
        nodes = line[order]
        margins = np.diff(nodes)[[0, -1]] / 2 if len(nodes) > 1 else np.zeros(2)
        slack = 1e-6 * max(np.abs(nodes).max(), 1e-300)
        if axis == "longitude" and nodes[0] + 360 - nodes[-1] <= 3 * margins.max():
            wanted = (wanted - nodes[0]) % 360 + nodes[0]
            if nodes[-1] < nodes[0] + 360:
                nodes, order = np.append(nodes, nodes[0] + 360), np.append(order, order[0])
        elif axis == "longitude":
            low = nodes[0] - margins[0] - slack
            wanted = (wanted - low) % 360 + low
        if (
            (wanted < nodes[0] - margins[0] - slack) | (wanted > nodes[-1] + margins[1] + slack)
        ).any():
            raise DataError(
                f"{self.what} covers {axis} {nodes[0]:g} to {nodes[-1]:g}, and the model needs "
                f"{given.min():g} to {given.max():g}; check the units and the origin, or give a "
                "larger field."
            )
        place = np.interp(wanted, nodes, np.arange(len(nodes)))
        place = np.where(np.abs(place - place.round()) < 1e-9, place.round(), place)
        below = place.astype(np.intp)
        return order[below], order[np.minimum(below + 1, len(nodes) - 1)], place - below

    def _among_points(self, wanted: Mapping[str, Array]) -> Array:
        """Interpolate in the triangles between the points that have a value."""
        from scipy.interpolate import LinearNDInterpolator
        from scipy.spatial import QhullError

        lines = {axis: one.ravel() for axis, one in self.coordinates.items()}
        targets = dict(wanted)
        if "longitude" in lines:
            middle, shrink = targets["longitude"][0], np.cos(np.radians(targets["latitude"].mean()))
            for table in lines, targets:
                table["longitude"] = ((table["longitude"] - middle + 180) % 360 - 180) * shrink
        points = np.column_stack(list(lines.values()))
        places = np.column_stack([targets[axis] for axis in lines])
        leading = self.shape[: len(self.shape) - next(iter(self.coordinates.values())).ndim]
        values = self.load([]).reshape(-1, len(points))
        known = ~np.isnan(values).any(axis=0) & ~np.isnan(points).any(axis=1)
        try:
            found = LinearNDInterpolator(points[known], values[:, known].T)(places)
        except (QhullError, ValueError):
            raise DataError(f"{self.what}: its points span no area; give more.") from None
        return np.asarray(found.T.reshape(*leading, len(places)))
