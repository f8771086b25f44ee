"""Models that are ordinary differential equations."""

from abc import abstractmethod
from typing import Annotated

import numpy as np
from pydantic import Field, PlainValidator, PositiveFloat

from ..utility.arrays import Array
from ..utility.errors import ConfigError
from .base import Model
from .integrators import RK4, Integrator, RungeKutta

__all__ = ["ODEModel"]


class ODEModel(Model):
    """A model dx/dt = f(x, t). A subclass defines `tendency` and, if it can, `tendency_tangent`."""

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

    def step(self, states: Array, time: float, dt: float) -> Array:
        return self.integrate(states.copy(), time, time + dt)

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

    def defined_with_tendency(self, method: str) -> bool:
        """Tell whether `method` belongs to this `tendency`, not to one that a subclass replaced."""
        for base in type(self).__mro__:
            if method in vars(base):
                return base is not ODEModel
            if "tendency" in vars(base):
                break
        return False

    def tangent(
        self, state: Array, directions: Array, start: float, stop: float
    ) -> tuple[Array, Array]:
        """Differentiate the discrete forecast exactly, given `tendency_tangent`.

        A Runge–Kutta scheme applied to the state and its variational equation together is the
        derivative of that scheme.
        """
        exact = self.defined_with_tendency("tendency_tangent")
        if not exact or not isinstance(self.integrator, RungeKutta):
            return super().tangent(state, directions, start, stop)

        def together(rows: Array, time: float) -> Array:
            slopes = np.empty_like(rows)
            slopes[:1] = self.tendency(rows[:1], time)
            slopes[1:] = self.tendency_tangent(rows[0], rows[1:], time)
            return slopes

        self.check_span(start, stop)
        rows = self.integrator.solve(together, np.vstack([state, directions]), start, stop, self.dt)
        self.check_finite(rows[:1], stop)
        return rows[0], rows[1:]
