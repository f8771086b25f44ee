"""Observe gridded fields at points."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import PlainValidator

from ...linalg.space import Field, Space
from ...models.ocean.positions import grid_bounds
from ...models.ocean.shallow_water import ShallowWater
from ...utility.arrays import Array, Indices
from ...utility.errors import ConfigError
from ..composition import stack_operators
from ..linear_operators import Interpolation, Selection
from ..networks import Network, Scene
from ..operator import ObservationOperator
from .currents import Currents

__all__ = [
    "FieldNames",
    "current_operator",
    "gridded_fields",
    "known_depth",
    "sample",
    "true_velocities",
    "water_of",
]


def _as_names(value: Any) -> tuple[str, ...]:
    names = (value,) if isinstance(value, str) else value
    if not (isinstance(names, list | tuple) and names and all(type(n) is str for n in names)):
        raise ConfigError(f"expected the name of a field or a list of names, not {value!r:.60}.")
    return tuple(names)


FieldNames = Annotated[tuple[str, ...], PlainValidator(_as_names)]


def gridded_fields(space: Space, names: Sequence[str] | None) -> list[Field]:
    """Return the named fields, by default the first, which must be on two-dimensional grids."""
    fields = [space.field(name) for name in names or list(space.fields)[:1]]
    for field in fields:
        grid_bounds(field)
    return fields


def _nearest(space: Space, field: Field, points: Array) -> tuple[Indices, Array]:
    """Return the number and the centre of the cell that holds each point."""
    assert field.axes is not None
    assert space.geometry is not None
    cells = []
    for line, period, wanted in zip(field.axes, space.geometry.periods, points.T, strict=True):
        order = np.argsort(line)
        nodes = line[order]
        if period:
            wanted = (wanted - nodes[0]) % period + nodes[0]
            nodes, order = np.append(nodes, nodes[0] + period), np.append(order, order[0])
        cells.append(order[np.searchsorted((nodes[1:] + nodes[:-1]) / 2, wanted, side="right")])
    centres = np.column_stack([line[cell] for line, cell in zip(field.axes, cells, strict=True)])
    return np.asarray(np.ravel_multi_index(cells, field.shape)), centres


def sample(
    space: Space, fields: Sequence[Field], points: Array, interpolate: bool
) -> ObservationOperator:
    """Return the operator for the first field at all points, then for the next."""
    if not interpolate:
        entries = [space.slices[f.name].start + _nearest(space, f, points)[0] for f in fields]
        return Selection(indices=np.concatenate(entries))
    assert space.geometry is not None
    parts = []
    for field in fields:  # In the outer half of an edge cell, the cell's own value holds.
        low, high = ([end(line) for line in field.axes or ()] for end in (np.min, np.max))
        inside = np.where(space.geometry.periods, points, points.clip(low, high))
        parts.append(Interpolation(locations=inside, field=field.name).on(space))
    return stack_operators(parts)


def water_of(scene: Scene) -> ShallowWater:
    """Return the truth's model, which must be one of shallow water."""
    if not isinstance(scene.truth_model, ShallowWater):
        raise ConfigError(f"needs the shallow_water model, not {scene.truth_model.label}.")
    return scene.truth_model


def known_depth(scene: Scene) -> Array:
    """Return the depth by which a method turns transports into velocities."""
    return (scene.model if isinstance(scene.model, ShallowWater) else water_of(scene)).bathymetry


def true_velocities(network: Network, scene: Scene) -> Array | None:
    """Return what the network measures, if the truth's depth is not the one that is known."""
    if np.array_equal(known_depth(scene), water_of(scene).bathymetry):
        return None
    own = replace(scene, space=scene.truth_model.space, model=scene.truth_model)
    return np.asarray(network.operator(own).on(own.space).apply(scene.truth[None])[0])


def current_operator(
    scene: Scene, points: Array, quantity: Literal["transport", "velocity"], interpolate: bool
) -> ObservationOperator:
    """Return the operator for the eastward current at all points, then for the northward."""
    space = scene.space
    if quantity == "velocity":
        depth = known_depth(scene)
        places = points if interpolate else _nearest(space, space.field("eta"), points)[1]
        return Currents(depth=depth, locations=places)
    for names in (("hu", "hv"), ("u", "v")):
        if space.fields.keys() >= set(names):
            return sample(space, gridded_fields(space, names), points, interpolate)
    raise ConfigError('the state has no fields hu and hv, or u and v; use "stations" instead.')
