"""Models that are ordinary differential equations."""

from abc import abstractmethod
from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import Field, PlainValidator, PositiveFloat

from ..utility.arrays import Array
from ..utility.errors import ConfigError
from .base import Model
from .integrators import RK4, Integrator, RungeKutta
from .linearisation import Linearisation
from .stepping import steps

__all__ = ["ODEModel"]


class ODEModel(Model):
    """A model dx/dt = f(x, t). A subclass defines `tendency`.

    With `tendency_tangent` and `tendency_adjoint` too, any Runge–Kutta scheme has an exact adjoint.
    """

    dt: PositiveFloat = 0.01

    integrator: Annotated[Integrator, PlainValidator(Integrator.from_config)] = Field(
        default_factory=RK4
    )
    """euler, heun, rk4 or adaptive."""

    @abstractmethod
    def tendency(self, states: Array, time: float) -> Array:
        """Return f for each row of `states`."""

    def tendency_tangent(self, state: Array, directions: Array, time: float) -> Array:
        """Return the Jacobian of f at one state times each row of `directions`."""
        raise NotImplementedError

    def tendency_adjoint(self, state: Array, sensitivities: Array, time: float) -> Array:
        """Return the transposed Jacobian of f at one state times each row of `sensitivities`."""
        raise NotImplementedError

    def step(self, states: Array, time: float, dt: float) -> Array:
        return ODEModel.integrate(self, states.copy(), time, time + dt)

    def integrate(self, states: Array, start: float, stop: float) -> Array:
        solved = self.integrator.solve(self._checked_tendency, states, start, stop, self.dt)
        return np.ascontiguousarray(solved)

    def _checked_tendency(self, states: Array, time: float) -> Array:
        slopes = np.asarray(self.tendency(states, time), dtype=np.float64)
        if slopes.shape != states.shape:
            raise ConfigError(
                f"{self.label}.tendency returned shape {slopes.shape} for states of shape "
                f"{states.shape}; return one row for each member, as long as the state.",
                "model",
            )
        return slopes

    @cached_property
    def has_adjoint(self) -> bool:
        if type(self).step is not ODEModel.step:
            return super().has_adjoint
        return isinstance(self.integrator, RungeKutta) and (
            self._defines("_record") or self._defines("tendency_tangent", "tendency_adjoint")
        )

    def _record(self, state: Array, start: float, stop: float) -> Linearisation:
        return _StageRecord(self, state, start, stop)

    @cached_property
    def _integrates_tangents(self) -> bool:
        return self._defines("tendency_tangent") and not self._defines("_record")

    def _record_size(self) -> int:
        scheme = self.integrator
        return self.space.size * (len(scheme.coefficients) if isinstance(scheme, RungeKutta) else 1)

    def tangent(
        self, state: Array, directions: Array, start: float, stop: float
    ) -> tuple[Array, Array]:
        """Differentiate the discrete forecast exactly, given `tendency_tangent`.

        A Runge–Kutta scheme applied to the state and its variational equation together is the
        derivative of that scheme.
        """
        if not self._integrates_tangents or not isinstance(self.integrator, RungeKutta):
            return super().tangent(state, directions, start, stop)

        def together(rows: Array, time: float) -> Array:
            slopes = np.empty_like(rows)
            slopes[:1] = self.tendency(rows[:1], time)
            slopes[1:] = self.tendency_tangent(rows[0], rows[1:], time)
            return slopes

        self._check_span(start, stop)
        rows = self.integrator.solve(together, np.vstack([state, directions]), start, stop, self.dt)
        self._check_finite(rows[:1], stop)
        return rows[0], rows[1:]


class _StageRecord(Linearisation):
    """The point Yᵢ of every stage of a Runge–Kutta forecast.

    A step is reversed from its last stage to its first: μᵢ = h f′(Yᵢ)ᵀ (bᵢ λ + Σⱼ aⱼᵢ μⱼ), and
    then λ becomes λ + Σᵢ μᵢ (Sandu 2006).
    """

    def __init__(self, model: ODEModel, state: Array, start: float, stop: float) -> None:
        assert isinstance(model.integrator, RungeKutta)
        self._model, self._scheme, self._span = model, model.integrator, (start, stop, model.dt)
        self._stages: list[tuple[Array, float]] = []

        def keep(rows: Array, time: float) -> Array:
            self._stages.append((rows[0], time))
            return model._checked_tendency(rows, time)

        self.end = self._scheme.solve(keep, np.array(state, ndmin=2), *self._span)[0]

    def tangent(self, directions: Array) -> Array:
        points = (point for point, _ in self._stages)
        return self._scheme.solve(
            lambda rows, time: self._model.tendency_tangent(next(points), rows, time),
            directions,
            *self._span,
        )

    def adjoint(self, sensitivities: Array) -> Array:
        stages, tableau = reversed(self._stages), self._scheme.coefficients
        for _, length in reversed(list(steps(*self._span))):
            later = [sensitivities]  # In the order of the tableau's rows, from the last upwards.
            for stage in reversed(range(len(tableau))):
                weighted = np.zeros_like(sensitivities)
                for row, part in zip(reversed(tableau), later, strict=False):
                    if row[stage]:
                        weighted += (row[stage] * length) * part
                point, time = next(stages)
                later.append(self._model.tendency_adjoint(point, weighted, time))
            sensitivities = sum(later[1:], sensitivities)
        return sensitivities
