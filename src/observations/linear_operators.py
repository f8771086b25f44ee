"""Observation operators that are matrices: selection, interpolation and any given matrix."""

import itertools
from abc import abstractmethod
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator, PositiveInt

from ..linalg.space import Space
from ..utility.arrays import Array, FloatArray, IndexArray, Indices, as_operator_matrix
from ..utility.errors import ConfigError
from .operator import ObservationOperator

__all__ = [
    "Interpolation",
    "LinearOperator",
    "MatrixOperator",
    "Selection",
    "as_positions",
    "goes_round",
]


def as_positions(locations: Array, space: Space) -> Array:
    """Return `locations` as one row of coordinates for each point, checked against `space`."""
    if space.geometry is None:
        raise ConfigError("need a state with coordinates; give the model a space.", "locations")
    axes = len(space.axes)
    if (locations.ndim < 2 and (axes == 1 or locations.size in (0, axes))) or (
        locations.ndim == 2 and locations.shape[1] == axes
    ):
        return locations.reshape(-1, axes)
    order = ", ".join(space.axes)
    raise ConfigError(f"have shape {locations.shape}; give a row ({order}) a point.", "locations")


class LinearOperator(ObservationOperator):
    """Base of the operators H(x) = H x: a subclass defines `build_matrix`."""

    @abstractmethod
    def build_matrix(self) -> Any:
        """Return H, dense or sparse. Read it through `operator_matrix`, which keeps it."""

    @cached_property
    def operator_matrix(self) -> Any:
        """The matrix H, (values, state)."""
        return self.build_matrix()

    def check_space(self) -> None:
        self.operator_matrix  # noqa: B018  (Building it checks the settings.)

    @property
    def is_linear(self) -> bool:
        return True

    @property
    def size(self) -> int:
        return int(self.operator_matrix.shape[0])

    def apply(self, states: Array) -> Array:
        matrix = self.operator_matrix
        if isinstance(matrix, np.ndarray):
            return states @ matrix.T
        # Row by row, because SciPy would copy the whole ensemble to transpose it.
        if states.size > 20_000 * len(states):
            return np.array([matrix @ state for state in states])
        return np.ascontiguousarray((matrix @ states.T).T)

    def adjoint(self, state: Array, covectors: Array) -> Array:
        return np.ascontiguousarray(covectors @ self.operator_matrix)

    def jacobian(self, state: Array) -> Any:
        from scipy import sparse

        return sparse.csr_array(self.operator_matrix)


class Selection(LinearOperator):
    """Observe chosen entries of the state; by default all of them."""

    indices: IndexArray | None = None
    """The entries, counted from 0: within `field` if that is given, else in the whole state."""

    every: PositiveInt | None = None
    """In place of `indices`: the first entry and every so many after it."""

    field: str | None = None
    """The name of the one field that is observed."""

    def check_settings(self) -> None:
        self.at_most_one("indices", "every")

    def check_space(self) -> None:
        self.entries  # noqa: B018  (Finding them checks the settings.)

    @cached_property
    def entries(self) -> Indices:
        space = self.space
        part = space.slices[space.field(self.field).name] if self.field else slice(0, space.size)
        if self.indices is None:
            return np.arange(part.start, part.stop, self.every or 1)
        size = part.stop - part.start
        if self.indices.size and self.indices.max() >= size:
            raise ConfigError(
                f"hold {self.indices.max()}, but there are {size} entries, 0 to {size - 1}.",
                "indices",
            )
        return np.asarray(self.indices + part.start)

    @property
    def size(self) -> int:
        return len(self.entries)

    @cached_property
    def positions(self) -> Array | None:
        return None if self.space.geometry is None else self.space.coordinates[self.entries]

    @cached_property
    def _repeats(self) -> bool:
        return len(np.unique(self.entries)) < self.size

    def build_matrix(self) -> Any:
        from scipy import sparse

        rows = (np.ones(self.size), self.entries, np.arange(self.size + 1))
        return sparse.csr_array(rows, shape=(self.size, self.space.size))

    @cached_property
    def _evenly_spaced(self) -> slice | None:
        """The entries as a slice, which is copied faster, if they form one."""
        entries, gaps = self.entries, np.diff(self.entries)
        if len(entries) < 2 or gaps[0] < 1 or (gaps != gaps[0]).any():
            return None
        return slice(int(entries[0]), int(entries[-1]) + 1, int(gaps[0]))

    def apply(self, states: Array) -> Array:
        part = self._evenly_spaced
        return states.take(self.entries, axis=1) if part is None else states[:, part].copy()

    def adjoint(self, state: Array, covectors: Array) -> Array:
        spread = np.zeros((len(covectors), self.space.size))
        if self._repeats:
            np.add.at(spread.T, self.entries, covectors.T)
        else:
            spread[:, self.entries] = covectors
        return spread

    def subset(self, kept: Indices) -> ObservationOperator:
        return Selection(indices=self.entries[kept]).on(self.space)


class Interpolation(LinearOperator):
    """Observe a field between its points.

    On a grid the interpolation is linear along each axis, and wraps round periodic ones. Among
    scattered points it takes the nearest.
    """

    locations: FloatArray
    """One row of coordinates for each point, in the order of the space's axes, such as (y, x)."""

    field: str | None = None
    """The name of the field; it may be left out if only one has coordinates."""

    @cached_property
    def positions(self) -> Array:
        return as_positions(self.locations, self.space)

    def build_matrix(self) -> Any:
        from scipy import sparse

        points, space, geometry = self.positions, self.space, self.space.geometry
        assert geometry is not None
        located = [name for name, field in space.fields.items() if field.located]
        field = space.field(located[0] if len(located) == 1 and not self.field else self.field)
        if field.axes is not None:
            along = map(_bracket, field.axes, geometry.periods, points.T, space.axes)
            corners = list(itertools.product(*along))
            columns = [
                np.ravel_multi_index([at for at, _ in ends], field.shape) for ends in corners
            ]
            weights = [np.prod([share for _, share in ends], axis=0) for ends in corners]
        elif field.points is not None:
            columns = [geometry.tree(field.points).query(geometry.embed(points))[1]]
            weights = [np.ones(len(points))]
        else:
            raise ConfigError(f"'{field.name}' has no coordinates; observe it by index.", "field")
        rows = np.tile(np.arange(len(points)), len(columns))
        places = np.concatenate(columns) + space.slices[field.name].start
        matrix = sparse.csr_array(
            (np.concatenate(weights), (rows, places)), (len(points), space.size)
        )
        matrix.eliminate_zeros()
        return matrix

    def subset(self, kept: Indices) -> ObservationOperator:
        return self.replace(locations=self.positions[kept]).on(self.space)


def goes_round(line: Array, period: float) -> bool:
    """Whether a grid line goes all the way round its axis; a regional one on a sphere does not."""
    widest = np.diff(np.sort(line)).max(initial=period * (len(line) == 1))
    return bool(period > 0 and period - np.ptp(line) <= 1.5 * widest)


def _bracket(line: Array, period: float, wanted: Array, axis: str) -> list[tuple[Indices, Array]]:
    """Return (index, weight) of the grid point below, and of that above, each wanted coordinate."""
    order = np.argsort(line)
    nodes, given = line[order], wanted
    slack = 1e-9 * (nodes[-1] - nodes[0])
    if period:
        wanted = (wanted - nodes[0] + slack) % period + nodes[0] - slack
        if nodes[-1] < nodes[0] + period and goes_round(nodes, period):
            nodes, order = np.append(nodes, nodes[0] + period), np.append(order, order[0])
    outside = (wanted < nodes[0] - slack) | (wanted > nodes[-1] + slack)
    if outside.any():
        raise ConfigError(
            f"{axis} = {given[outside][0]:g} lies outside the grid, which spans {nodes[0]:g} to "
            f"{nodes[-1]:g}; check the order and units of the coordinates.",
            "locations",
        )
    place = np.interp(wanted, nodes, np.arange(len(nodes)))
    below = place.astype(np.intp)
    share = place - below
    return [(order[below], 1 - share), (order[np.minimum(below + 1, len(nodes) - 1)], share)]


class MatrixOperator(LinearOperator):
    """Observe any linear combinations of the state."""

    matrix: Annotated[Any, PlainValidator(as_operator_matrix)]
    """One row for each observed value. Python also takes a SciPy sparse array."""

    def implied_size(self) -> int:
        return int(self.matrix.shape[1])

    def build_matrix(self) -> Any:
        if self.matrix.shape[1] != self.space.size:
            raise ConfigError(
                f"has {self.matrix.shape[1]} columns; give {self.space.size}, one for each entry "
                "of the state.",
                "matrix",
            )
        return self.matrix

    @cached_property
    def entries(self) -> Indices | None:
        rows, columns = self.matrix.nonzero()
        return columns.astype(np.intp) if np.array_equal(rows, np.arange(self.size)) else None

    @cached_property
    def positions(self) -> Array | None:
        if self.entries is None or self.space.geometry is None:
            return None
        return self.space.coordinates[self.entries]

    def subset(self, kept: Indices) -> ObservationOperator:
        return MatrixOperator(matrix=self.matrix[kept]).on(self.space)
