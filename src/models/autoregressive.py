"""The linear test model of the sequential MCMC filters."""

import numpy as np
from pydantic import PositiveInt

from ..linalg.space import Space
from ..utility.arrays import Array
from .base import Model

__all__ = ["Autoregressive"]


class Autoregressive(Model):
    """A field on a grid of unit spacing, multiplied by one number in each step.

    x(t + dt) = a x(t). With independent errors, the Kalman filter is a scalar one at each point,
    so the exact answer is known at any size. The typical state is that of Ruzayqat and Knio
    (2024): the first third of the values are uniform between −0.15 and 0, and the rest are 0.
    """

    is_linear = True
    whole_steps_only = True

    nx: PositiveInt = 103
    """The number of points along x."""

    ny: PositiveInt | None = None
    """The number of points along y. The default is `nx`."""

    coefficient: float = 0.25
    """The factor a."""

    def build_space(self) -> Space:
        return Space.grid((self.ny or self.nx, self.nx))

    def initial_state(self) -> Array:
        state, third = np.zeros(self.space.size), self.space.size // 3
        state[:third] = np.random.default_rng(0).uniform(-0.15, 0.0, third)
        return state

    def step(self, states: Array, time: float, dt: float) -> Array:
        return self.coefficient * states

    def step_tangent(self, state: Array, directions: Array, time: float, dt: float) -> Array:
        return self.coefficient * directions

    def step_adjoint(self, state: Array, sensitivities: Array, time: float, dt: float) -> Array:
        return self.coefficient * sensitivities
