"""The interface of a forecast model."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PositiveFloat

from ..error_models.base import ErrorModel, OptionalError
from ..linalg.space import Space
from ..utility.arrays import Array, last_axis
from ..utility.component import Component
from ..utility.errors import ConfigError, NumericalError, within
from ..utility.functions import directional_derivatives
from ..utility.score_kernels import all_finite
from .stepping import count_steps, steps

__all__ = ["Model"]


class Model(Component):
    """A forecast model x(t + dt) = M(x(t), t, dt), with optional additive error.

    A subclass defines `step` and says what its state is, either with a field `size` or by
    overriding `build_space`.
    """

    kind = "model"

    is_linear: ClassVar[bool] = False
    """Whether M is a matrix, so that the Kalman filter is exact."""

    whole_steps_only: ClassVar[bool] = False
    """Whether a step shorter than dt has no meaning."""

    dt: PositiveFloat = 1.0
    """The time step."""

    error: OptionalError = None
    """Additive model error, such as {variance = 0.01}: one draw for each of its `interval`s."""

    @classmethod
    def expand_short_form(cls, value: Any) -> Mapping[str, Any]:
        if callable(value):
            return {"name": "function", "function": value}
        return super().expand_short_form(value)

    @abstractmethod
    def step(self, states: Array, time: float, dt: float) -> Array:
        """Return the rows of `states` after one step from `time`; `dt` is at most `self.dt`."""

    def build_space(self) -> Space:
        """Return the space of the state. Read it through `space`, which keeps it."""
        size = getattr(self, "size", None)
        if size is None:
            raise ConfigError(f"give {self.label} a field `size: int`, or define build_space.")
        return Space.plain(size)

    @cached_property
    def space(self) -> Space:
        """The fields and coordinates of the state."""
        return self.build_space()

    def initial_state(self) -> Array:
        """Return a typical state, which is the mean of the prior unless one is given."""
        return np.zeros(self.space.size)

    def default_prior(self) -> Mapping[str, Any]:
        """Return the `prior` table used when the configuration has none."""
        return {"variance": 1.0}

    def work(self, start: float, stop: float) -> float:
        """Estimate the seconds that one member's `integrate` spends with the GIL released.

        Members are shared among threads when there is enough such work. The default, 0, keeps a
        model on one thread.
        """
        return 0.0

    # The deterministic forecast

    def advance(self, states: ArrayLike, start: float, stop: float) -> Array:
        """Return one state, or rows of states, carried from `start` to `stop` without error."""
        given = last_axis(states, self.space.size, "The state")
        self.check_span(start, stop)
        rows = self.integrate(np.array(given, order="C", ndmin=2), float(start), float(stop))
        self.check_finite(rows, stop)
        return rows.reshape(given.shape)

    def integrate(self, states: Array, start: float, stop: float) -> Array:
        """Do the work of `advance` on checked, C-ordered rows, which it may overwrite.

        Override this to take many steps in one compiled call.
        """
        shape = states.shape
        for time, dt in steps(start, stop, self.dt):
            states = np.ascontiguousarray(self.step(states, time, dt), dtype=np.float64)
            if states.shape != shape:
                raise ConfigError(
                    f"{self.label} returned shape {states.shape} for states of shape {shape}; "
                    "return one row for each member, as long as the state.",
                    "model",
                )
        return states

    def check_span(self, start: float, stop: float) -> None:
        """Raise `ConfigError` if the model cannot go from `start` to `stop`."""
        if not start <= stop or not math.isfinite(stop - start):
            raise ConfigError(f"cannot forecast from time {start:g} to {stop:g}; go forwards.")
        if self.whole_steps_only and count_steps(start, stop, self.dt)[1]:
            raise ConfigError(
                f"{self.label} takes only whole steps of {self.dt:g}, and from time {start:g} to "
                f"{stop:g} is {(stop - start) / self.dt:.6g} steps; change dt or the times.",
                "model.dt",
            )

    def check_finite(self, states: Array, time: float) -> None:
        """Raise `NumericalError`, naming the member, if a forecast holds NaN or infinity."""
        if not all_finite(states):
            member = np.flatnonzero(~np.isfinite(states).all(axis=1))[0]
            which = f"member {member}" if len(states) > 1 else "the state"
            raise NumericalError(
                f"In the forecast to time {time:g}, {which} stopped being finite. "
                "Try a smaller model.dt, or less inflation or spread."
            )

    # The linearised forecast

    def tangent(
        self, state: Array, directions: Array, start: float, stop: float
    ) -> tuple[Array, Array]:
        """Return the forecast of one state, and its derivative along each row of `directions`.

        Exact for linear models; otherwise by central differences, unless overridden.
        """
        end = self.advance(state, start, stop)
        if self.is_linear:
            return end, self.advance(directions, start, stop)
        return end, directional_derivatives(
            lambda states: self.advance(states, start, stop), state, directions
        )

    # The stochastic forecast

    @cached_property
    def placed_error(self) -> ErrorModel | None:
        """The model error of one whole interval, in the model's space."""
        with within("error"):
            error = None if self.error is None else self.error.on(self.space)
            interval = self.dt if error is None else error.interval or self.dt
            if self.whole_steps_only and count_steps(0.0, interval, self.dt)[1]:
                raise ConfigError(f"must be a whole number of steps of {self.dt:g}.", "interval")
        return error

    def stages(self, start: float, stop: float) -> Iterator[tuple[float, float, ErrorModel | None]]:
        """Yield (from, to, error added on arrival) for each leg of a stochastic forecast.

        A last leg shorter than the error's interval gets that share of the covariance.
        """
        error = self.placed_error
        if error is None:
            yield start, stop, None
            return
        interval = error.interval or self.dt
        for time, length in steps(start, stop, interval):
            yield time, time + length, error.scaled(length / interval)

    def simulate(self, states: Array, start: float, stop: float, rng: np.random.Generator) -> Array:
        """Return rows of states carried to `stop` with model error. Nothing is checked."""
        states = states.copy()
        for begin, end, error in self.stages(start, stop):
            states = self.integrate(states, begin, end)
            if error is not None:
                states = states + error.sample(rng, len(states))
        return states
