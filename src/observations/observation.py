"""The values observed at one time, with their operator and their error."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..error_models.base import ErrorModel, static_error
from ..error_models.stacked import stack_errors
from ..linalg.matrix import Matrix
from ..linalg.space import Field, Space
from ..linalg.vectors import ObservationVector
from ..utility.arrays import Array, Indices, as_floats, last_axis
from ..utility.errors import ConfigError, DataError, NumericalError, within
from ..utility.score_kernels import all_finite, misfits
from .composition import choose_operator, stack_operators
from .linear_operators import Selection, as_positions
from .operator import ObservationOperator

__all__ = ["Observation", "merge"]


class Observation:
    """A batch y = H(x) + e of any size, observed at one time. NaN marks a missing value.

    What is observed: `indices` of the state, or a `field` interpolated to `locations`, or by
    default the whole state. `operator` (a matrix, a function, a name or a table) then acts on that.
    Beside a matrix or a function, `locations` only place the values for localization.

    The error is Gaussian with `variance` or `covariance`, or any `error` model.
    """

    time: float
    """The model time."""
    values: Array
    """The flat array y."""
    operator: ObservationOperator
    """The whole map H, from the state to the values."""
    error: ErrorModel
    """The distribution of e."""
    locations: Array | None
    """One row of coordinates for each value, if known."""
    space: Space | None
    """The space of the state, once `on` has placed the observation."""

    def __init__(
        self,
        time: float,
        values: ArrayLike,
        *,
        indices: ArrayLike | None = None,
        operator: Any = None,
        locations: ArrayLike | None = None,
        field: str | None = None,
        variance: Any = None,
        covariance: Any = None,
        error: Any = None,
    ) -> None:
        try:
            self.time = float(time)
            self.values = np.atleast_1d(as_floats(values, allow_missing=True))
        except (TypeError, ValueError) as problem:
            raise DataError(f"The observation at time {time!r}: {problem}") from None
        if not math.isfinite(self.time) or self.values.ndim != 1:
            raise DataError(
                f"The observation at time {time!r} has values of shape {self.values.shape}; "
                "give a finite time and a flat list of values."
            )
        self.space = None
        with within("locations"):
            self.locations = None if locations is None else as_floats(locations)
        if not self.size and indices is None and operator is None and locations is None:
            indices = []
        self.operator = choose_operator(indices, operator, self.locations, field)
        with within("error"):
            error = ErrorModel._optional(error)
        chosen = static_error(variance, covariance, error)
        if chosen is None and self.size:
            raise ConfigError("give this key, 'covariance' or 'error'.", "variance")
        self.error = chosen or ErrorModel.from_config(1.0)
        if isinstance(self.operator, Selection) and self.operator.indices is not None:
            self._check_count(len(self.operator.indices), "indices")
        self._check_count(self.error.implied_size(), "variances")

    def _check_count(self, count: int | None, what: str) -> None:
        if count is not None and count != self.size:
            raise DataError(
                f"The observation at time {self.time:g} has {self.size} values but {count} "
                f"{what}; make the two agree."
            )

    @property
    def size(self) -> int:
        """The number of values."""
        return self.values.size

    @property
    def covariance(self) -> Matrix:
        """The covariance R of the error."""
        if self.space is None:
            return self.error.on(Space.plain(self.size)).covariance_matrix
        return self.error.covariance_matrix

    @property
    def vector(self) -> ObservationVector:
        """The values, with their locations as a space."""
        return ObservationVector(self.values, self._own_space())

    def _own_space(self) -> Space:
        if self.locations is None or self.space is None:
            return Space.plain(self.size, fields=("observation",))
        field = Field("observation", (self.size,), points=self.locations)
        return Space([field], self.space.geometry, self.space.axes)

    def _changed(self, **changes: Any) -> "Observation":
        copy = object.__new__(Observation)
        copy.__dict__ = self.__dict__ | changes
        return copy

    def _with_values(self, time: float, values: Array) -> "Observation":
        """Return the same instruments at another time. Nothing is checked."""
        return self._changed(time=time, values=values)

    def _through(self, operator: ObservationOperator) -> "Observation":
        """Return the same values, errors and locations, predicted by another placed operator."""
        return self._changed(operator=operator, space=operator.space)

    def on(self, space: Space) -> "Observation":
        """Return a copy that is checked against the state's `space` and has no missing values."""
        if self.space is space:
            return self
        placed = self._changed(space=space, operator=self.operator.on(space))
        self._check_count(placed.operator.size, "outputs of its operator")
        if self.locations is None:
            placed.locations = placed.operator.positions
        else:
            placed.locations = as_positions(self.locations, space)
            self._check_count(len(placed.locations), "locations")
        placed.error = self.error.on(placed._own_space())
        missing = np.isnan(self.values)
        placed = placed.subset(np.flatnonzero(~missing)) if missing.any() else placed
        if placed.error.has_variance:
            try:
                placed.covariance.log_determinant()
            except NumericalError:
                raise ConfigError(
                    "the error of every observed value, and of every combination of them, needs "
                    "a positive variance; use a tiny one for an exact observation.",
                    "variance",
                ) from None
        return placed

    def subset(self, kept: Indices) -> "Observation":
        """Return the chosen values of a placed observation, with their marginal error."""
        return self._changed(
            values=self.values[kept],
            operator=self.operator.subset(kept),
            error=self.error.subset(kept) if len(kept) else ErrorModel.from_config([]),
            locations=None if self.locations is None else self.locations[kept],
        )

    def _operator_for(self, states: Array) -> ObservationOperator:
        if self.space is None:
            known = vars(self.operator).get("space")
            return self.operator if known else self.operator.on(Space.plain(states.shape[-1]))
        return self.operator

    def predict(self, states: ArrayLike) -> Array:
        """Return H(x) for one state, or for each row of an ensemble."""
        rows = np.asarray(states, dtype=np.float64)
        operator = self._operator_for(rows) if self.space is None else self.operator
        is_single = rows.ndim == 1
        if rows.ndim + is_single != 2 or rows.shape[-1] != operator.space.size:
            last_axis(rows, operator.space.size, "The state")
        predicted = operator.apply(rows[None] if is_single else rows)
        if predicted.shape[1] != self.values.size:
            self._check_count(predicted.shape[1], "outputs of its operator")
        if not operator.is_linear and not all_finite(np.ascontiguousarray(predicted)):
            member = np.flatnonzero(~np.isfinite(predicted).all(axis=1))[0]
            raise NumericalError(
                f"At time {self.time:g} the observation operator is not finite for member "
                f"{member}; make it accept every state that the ensemble can reach."
            )
        return predicted[0] if is_single else predicted

    def tangent(self, state: ArrayLike, directions: ArrayLike) -> Array:
        """Return the derivative of H at one state along one direction, or along each row."""
        point, rows = np.asarray(state, np.float64), np.asarray(directions, np.float64)
        change = self._operator_for(point).tangent(point, np.atleast_2d(rows))
        return change.reshape(*rows.shape[:-1], self.size)

    def adjoint(self, states: ArrayLike, covectors: ArrayLike) -> Array:
        """Return H′(x)ᵀ v. Rows of `states` and of `covectors` pair up; a single one is shared."""
        points = np.asarray(states, dtype=np.float64)
        rows = last_axis(covectors, self.size, "The vector to spread over the state")
        operator = self._operator_for(points)
        if points.ndim == 1:
            spread = operator.adjoint(points, np.atleast_2d(rows))
            return spread.reshape(*rows.shape[:-1], points.size)
        rows = np.broadcast_to(rows, (len(points), self.size))
        if operator.is_linear:
            return operator.adjoint(points[0], rows)
        return np.vstack(list(map(operator.adjoint, points, rows[:, None])))

    def log_likelihood(self, states: ArrayLike) -> Array:
        """Return ln p(y | x) for one state, or for each row of an ensemble."""
        placed = self
        if self.space is None:  # Placing it leaves out the missing values.
            placed = self.on(self._operator_for(np.asarray(states)).space)
        predicted = placed.predict(states)
        if predicted.ndim == 1:
            return placed.error.log_density(placed.values - predicted)
        return placed.error.log_density(misfits(placed.values, np.ascontiguousarray(predicted)))

    def __repr__(self) -> str:
        return f"<Observation of {self.size} values at time {self.time:g}>"


def merge(batches: Sequence[Observation]) -> Observation:
    """Join placed observations of one time, whose errors are independent, into one."""
    filled = [batch for batch in batches if batch.size]
    if len(filled) < 2:
        return (filled or batches)[0]
    known = [batch.locations for batch in filled if batch.locations is not None]
    return filled[0]._changed(
        values=np.concatenate([batch.values for batch in filled]),
        operator=stack_operators([one.operator for one in filled], [one.size for one in filled]),
        error=stack_errors([batch.error for batch in filled]),
        locations=np.concatenate(known) if len(known) == len(filled) else None,
    )
