"""The interface of a forecast model."""

import inspect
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
from ..utility.errors import ConfigError, DataError, NumericalError, warn, within
from ..utility.functions import directional_derivatives
from ..utility.score_kernels import all_finite
from .bounds import FieldBounds, limits_over
from .linearisation import MEMORY, Checkpointed, DenseJacobian, Linearisation, StepRecord
from .stepping import count_steps, steps

__all__ = ["Model"]

_LARGEST_DENSE_JACOBIAN = 500
_SHORT_CUTS = ("integrate", "integrate_with", "tangent", "_record", "_record_size")


class Model(Component):
    """A forecast model x(t + dt) = M(x(t), t, dt), with optional additive error.

    A subclass defines `step` and says what its state is, either with a field `size` or by
    overriding `build_space`. For an exact adjoint it adds `step_tangent` and `step_adjoint`.
    """

    _kind: ClassVar[str] = "model"

    is_linear: ClassVar[bool] = False
    """Whether M is a matrix, so that the Kalman filter is exact."""

    whole_steps_only: ClassVar[bool] = False
    """Whether a step shorter than dt has no meaning."""

    dt: PositiveFloat = 1.0
    """The time step."""

    error: OptionalError = None
    """Additive model error, such as {variance = 0.01}: one draw in each `interval` of it."""

    bounds: FieldBounds = None
    """Limits of the state: {lower = 0, upper = 1}, or such a table for each of some fields."""

    def __init_subclass__(cls, **options: Any) -> None:
        """Keep a class with its own `step` from inheriting short cuts that would pass it by."""
        super().__init_subclass__(**options)
        for name in _SHORT_CUTS if "step" in vars(cls) else ():
            if name not in vars(cls) and inspect.getattr_static(cls, name) is not vars(Model)[name]:
                setattr(cls, name, vars(Model)[name])

    @classmethod
    def _expand_short_form(cls, value: Any) -> Mapping[str, Any]:
        if callable(value):
            return {"name": "function", "function": value}
        return super()._expand_short_form(value)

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
        self._check_span(start, stop)
        rows = self.integrate(np.array(given, order="C", ndmin=2), float(start), float(stop))
        self._check_finite(rows, stop)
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

    def _check_span(self, start: float, stop: float) -> None:
        """Raise `ConfigError` if the model cannot go from `start` to `stop`."""
        if not start <= stop or not math.isfinite(stop - start):
            raise ConfigError(f"cannot forecast from time {start:g} to {stop:g}; go forwards.")
        if self.whole_steps_only and count_steps(start, stop, self.dt)[1]:
            raise ConfigError(
                f"{self.label} takes only whole steps of {self.dt:g}, and from time {start:g} to "
                f"{stop:g} is {(stop - start) / self.dt:.6g} steps; change dt or the times.",
                "model.dt",
            )

    def _check_finite(self, states: Array, time: float) -> None:
        """Raise `NumericalError`, naming the member, if a forecast holds NaN or infinity."""
        if not all_finite(states):
            member = np.flatnonzero(~np.isfinite(states).all(axis=1))[0]
            which = f"member {member}" if len(states) > 1 else "the state"
            raise NumericalError(
                f"In the forecast to time {time:g}, {which} stopped being finite. "
                "Try a smaller model.dt, or less inflation or spread."
            )

    def integrate_with(
        self, states: Array, parameters: Mapping[str, Array], start: float, stop: float
    ) -> Array:
        """As `integrate`, but each member has its own value of the settings in `parameters`.

        The default makes a model for each member. Override it to run them together.
        """
        for member in range(len(states)):
            own = {name: float(values[member]) for name, values in parameters.items()}
            try:
                model = self.replace(**own)
            except ConfigError as error:
                raise NumericalError(
                    f"At time {start:g} a member's estimate is refused by the model ({error}) "
                    "Give the parameter a 'lower' or 'upper' bound."
                ) from None
            states[member] = model.integrate(states[member : member + 1].copy(), start, stop)
        return states

    # Bounds

    @cached_property
    def _limits(self) -> tuple[Array, Array] | None:
        """The lower and upper limit of every entry of the state, or None if there are none."""
        if self.bounds is None:
            return None
        space = self.space
        with within("bounds"):
            return limits_over(self.bounds, space)

    def confine(self, states: Array) -> Array:
        """Return `states` with every entry that is out of bounds moved onto its bound."""
        return states if self._limits is None else np.clip(states, *self._limits)

    # The linearised forecast

    def step_tangent(self, state: Array, directions: Array, time: float, dt: float) -> Array:
        """Return the Jacobian of `step` at one state times each row of `directions`."""
        raise NotImplementedError

    def step_adjoint(self, state: Array, sensitivities: Array, time: float, dt: float) -> Array:
        """Return the transposed Jacobian of `step` at one state times each row."""
        raise NotImplementedError

    def _record(self, state: Array, start: float, stop: float) -> Linearisation:
        """Forecast one checked state, leaving it untouched, and keep what the derivative needs.

        Override this, and `_record_size`, to keep the stages of a compiled model.
        """
        return StepRecord(self, state, start, stop)

    def _record_size(self) -> int:
        """Return how many numbers `_record` keeps for each step."""
        return self.space.size

    def _record_megabytes(self, start: float, stop: float) -> float:
        """Return the memory that `_record` needs from `start` to `stop`."""
        count, remainder = count_steps(start, stop, self.dt)
        return 8e-6 * self._record_size() * (count + (remainder > 0))

    def _defines(self, *methods: str) -> bool:
        """Tell whether `methods` belong to these dynamics, not to ones that a subclass replaced."""
        missing = set(methods)
        for base in type(self).__mro__:
            if base.__module__ in (__name__, f"{__package__}.ode"):
                continue
            missing -= {
                name for name, own in vars(base).items() if own is not vars(Model).get(name)
            }
            if vars(base).keys() & {"step", "integrate", "tendency"}:
                break
        return not missing

    @cached_property
    def has_adjoint(self) -> bool:
        """Whether `linearise` gives the exact derivative of the discrete forecast."""
        return self._defines("_record") or self._defines("step_tangent", "step_adjoint")

    @property
    def _can_linearise(self) -> bool:
        """Whether the model has an adjoint, or is small enough for finite differences."""
        return self.has_adjoint or self.space.size <= _LARGEST_DENSE_JACOBIAN

    def _adjoint_notice(self) -> str | None:
        """Return the notice that finite differences stand in for the adjoint, if they do."""
        if self.has_adjoint or self.is_linear:
            return None
        return (
            f"There is no adjoint of {self.label} with these settings, so finite differences stand "
            f"in, at {2 * self.space.size} forecasts a gradient."
        )

    def _require_adjoint(self) -> None:
        """Refuse a large model without an adjoint; for a small one, give notice once."""
        if self.has_adjoint or vars(self).get("_noticed"):
            return
        if not self._can_linearise:
            raise ConfigError(
                f"{self.label} has no adjoint with these settings, and its {self.space.size} "
                "variables are too many for finite differences; define step_tangent and "
                "step_adjoint (or tendency_tangent and tendency_adjoint), or choose a method that "
                "needs none: envar, ienks, enks or esmda.",
                "model",
            )
        vars(self)["_noticed"] = True
        if notice := self._adjoint_notice():
            warn(notice)

    def linearise(
        self, state: ArrayLike, start: float, stop: float, memory: float = MEMORY
    ) -> Linearisation:
        """Return the forecast of one state with its derivative, within `memory` megabytes."""
        point = np.array(last_axis(state, self.space.size, "The state"))
        if point.ndim != 1:
            raise DataError(f"The state has shape {point.shape}; linearise one state at a time.")
        self._check_span(start, stop)
        self._require_adjoint()
        if not self.has_adjoint:
            return DenseJacobian(self, point, start, stop)
        if self._record_megabytes(start, stop) > memory:
            return Checkpointed(self, point, start, stop, memory)
        record = self._record(point, float(start), float(stop))
        self._check_finite(np.array(record.end, ndmin=2), stop)
        return record

    def tangent(
        self, state: Array, directions: Array, start: float, stop: float
    ) -> tuple[Array, Array]:
        """Return the forecast of one state, and its derivative along each row of `directions`.

        Exact for linear models and those with an adjoint; otherwise by central differences.
        """
        if self.is_linear:
            return self.advance(state, start, stop), self.advance(directions, start, stop)
        if self.has_adjoint:
            record = self.linearise(state, start, stop)
            rows = last_axis(directions, self.space.size, "The direction")
            return record.end, record.tangent(np.ascontiguousarray(rows))
        return self.advance(state, start, stop), directional_derivatives(
            lambda states: self.advance(states, start, stop), state, directions
        )

    # The stochastic forecast

    def place(self, error: ErrorModel) -> ErrorModel:
        """Return an error of the state in the model's space. A model may lend it its physics."""
        return error.on(self.space)

    @cached_property
    def placed_error(self) -> ErrorModel | None:
        """The model error of one whole interval, in the model's space."""
        with within("error"):
            error = None if self.error is None else self.place(self.error)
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
            yield time, time + length, error._scaled(length / interval)

    def simulate(self, states: Array, start: float, stop: float, rng: np.random.Generator) -> Array:
        """Return rows of states carried to `stop` with model error. Nothing is checked."""
        states = states.copy()
        for begin, end, error in self.stages(start, stop):
            states = self.integrate(states, begin, end)
            if error is not None:
                states = states + error.sample(rng, len(states))
            states = self.confine(states)
        return states
