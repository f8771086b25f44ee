"""Time integrators for ordinary differential equations."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np
from pydantic import PositiveFloat

from ..utility.arrays import Array
from ..utility.component import Component
from .stepping import steps

__all__ = ["RK4", "Adaptive", "Euler", "Heun", "Integrator", "RungeKutta", "Tendency"]

Tendency = Callable[[Array, float], Array]


class Integrator(Component):
    """A scheme that solves dx/dt = f(x, t) for rows of states."""

    _kind: ClassVar[str] = "integrator"
    _default_name: ClassVar[str | None] = "rk4"

    @abstractmethod
    def solve(
        self, tendency: Tendency, states: Array, start: float, stop: float, dt: float
    ) -> Array:
        """Return the states at `stop`, given them at `start` and the model's time step."""


class RungeKutta(Integrator):
    """An explicit Runge–Kutta scheme; a subclass gives its Butcher tableau.

    kᵢ = f(x + h Σⱼ aᵢⱼ kⱼ, t + h Σⱼ aᵢⱼ), and the step is x + h Σᵢ bᵢ kᵢ.
    """

    coefficients: ClassVar[tuple[tuple[float, ...], ...]]
    """The rows of a below its diagonal, from the second stage on, and last the weights b."""

    @cached_property
    def _tableau(self) -> Array:
        """`coefficients`, padded with zeros into a square array."""
        count = len(self.coefficients)
        return np.array([[*row, *[0.0] * (count - len(row))] for row in self.coefficients])

    def solve(
        self, tendency: Tendency, states: Array, start: float, stop: float, dt: float
    ) -> Array:
        for time, length in steps(start, stop, dt):
            slopes, stage, offset = [], states, 0.0
            for row in self.coefficients:
                slopes.append(tendency(stage, time + offset * length))
                stage, offset = states, sum(row)
                for coefficient, slope in zip(row, slopes, strict=True):
                    if coefficient:
                        stage = stage + (coefficient * length) * slope
            states = stage
        return states


class Euler(RungeKutta):
    """The forward Euler scheme, of first order."""

    coefficients = ((1.0,),)


class Heun(RungeKutta):
    """Heun's scheme (the explicit trapezoidal rule), of second order."""

    coefficients = ((1.0,), (0.5, 0.5))


class RK4(RungeKutta):
    """The classical Runge–Kutta scheme, of fourth order."""

    coefficients = ((0.5,), (0.0, 0.5), (0.0, 0.0, 1.0), (1 / 6, 1 / 3, 1 / 3, 1 / 6))


class Adaptive(Integrator):
    """SciPy's solve_ivp, which chooses its own steps for each member."""

    scheme: Literal["RK45", "RK23", "DOP853", "Radau", "BDF", "LSODA"] = "RK45"
    """RK45 (Dormand–Prince), RK23, DOP853, or for stiff problems Radau, BDF or LSODA."""

    relative_tolerance: PositiveFloat = 1e-8
    """The error allowed in a step, as a share of each variable."""

    absolute_tolerance: PositiveFloat = 1e-10
    """The error allowed in a step for variables near zero."""

    def solve(
        self, tendency: Tendency, states: Array, start: float, stop: float, dt: float
    ) -> Array:
        from scipy.integrate import solve_ivp

        def slope(time: float, state: Array) -> Array:
            value: Array = tendency(np.array(state, ndmin=2), time)[0]
            if not np.isfinite(value).all():  # SciPy can shrink its step for ever on a NaN.
                raise FloatingPointError
            return value

        if stop == start:
            return states
        ends = np.full_like(states, np.nan)  # The caller reports members that are left as NaN.
        for member, state in enumerate(states):
            try:
                solution = solve_ivp(
                    slope,
                    (start, stop),
                    state,
                    self.scheme,
                    t_eval=[stop],
                    rtol=self.relative_tolerance,
                    atol=self.absolute_tolerance,
                )
            except FloatingPointError:
                continue
            if solution.success:
                ends[member] = solution.y[:, -1]
        return ends
