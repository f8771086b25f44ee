"""Local domains: groups of state entries that share a position, and so one local analysis."""

from typing import NamedTuple

import numpy as np

from ..linalg.space import Field, Space
from ..utility.arrays import Array, Indices

__all__ = ["Domains", "find_domains"]


class Domains(NamedTuple):
    """Domain k is centred on `centres[k]` and holds `entries[starts[k] : starts[k + 1]]`."""

    centres: Array
    starts: Indices
    entries: Indices
    owners: Indices
    """The domain of each entry of the state."""


def find_domains(space: Space, tile: int, share_fields: bool) -> Domains:
    """Group the entries of `space` into tiles of `tile` grid points along each axis.

    With `share_fields`, fields at the same points fall into the same domains. A field without
    coordinates is one domain, centred on NaN.
    """
    owners, centres, count = np.empty(space.size, np.intp), [], 0
    seen: list[Field] = []
    for name, field in space.fields.items():
        twin = next((other for other in seen if share_fields and _same_points(field, other)), None)
        if twin is not None:
            owners[space.slices[name]] = owners[space.slices[twin.name]]
            continue
        numbers, points = _tiles(field, tile, len(space.axes))
        owners[space.slices[name]] = count + numbers
        centres.append(points)
        seen.append(field)
        count += len(points)
    starts = np.concatenate([[0], np.cumsum(np.bincount(owners, minlength=count))])
    return Domains(np.concatenate(centres), starts, np.argsort(owners, kind="stable"), owners)


def _same_points(first: Field, second: Field) -> bool:
    if first.shape != second.shape:
        return False
    if first.axes is not None and second.axes is not None:
        return all(map(np.array_equal, first.axes, second.axes))
    return first.points is not None and first.points is second.points


def _tiles(field: Field, tile: int, dimensions: int) -> tuple[Indices, Array]:
    """Return the tile of each value of a field, and the centre of each tile."""
    if not field.located:
        return np.zeros(field.size, np.intp), np.full((1, dimensions), np.nan)
    if field.axes is None or tile == 1:
        return np.arange(field.size), field.positions(dimensions)
    groups = [np.arange(len(line)) // tile for line in field.axes]
    lines = tuple(
        np.bincount(group, line) / np.bincount(group)
        for group, line in zip(groups, field.axes, strict=True)
    )
    coarse = Field("", tuple(map(len, lines)), axes=lines)
    numbers = np.ravel_multi_index(np.meshgrid(*groups, indexing="ij"), coarse.shape)
    return np.ravel(numbers), coarse.positions(dimensions)
