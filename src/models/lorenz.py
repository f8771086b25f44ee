"""The Lorenz-63 and Lorenz-96 models."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import ClassVar

import numpy as np
from pydantic import Field, PositiveFloat

from ..linalg.space import Space
from ..utility.arrays import Array
from . import lorenz_kernels
from .integrators import RungeKutta
from .ode import ODEModel
from .stepping import count_steps

__all__ = ["CompiledODE", "Lorenz63", "Lorenz96"]


class CompiledODE(ODEModel):
    """An autonomous equation whose tendency and Runge–Kutta loop are in `lorenz_kernels`."""

    kernels: ClassVar[tuple[Callable[..., None], Callable[..., None]]]
    """The tendency kernel and the stepping kernel."""

    @abstractmethod
    def kernel_parameters(self) -> list[float]:
        """Return the parameters in the order that the kernels read them."""

    @cached_property
    def _parameters(self) -> Array:
        return np.array(self.kernel_parameters(), dtype=np.float64)

    @cached_property
    def _tableau(self) -> Array | None:
        """The scheme for the compiled loop, or None if that loop would ignore an override."""
        compiled = type(self).tendency is CompiledODE.tendency
        return (
            self.integrator.tableau
            if compiled and isinstance(self.integrator, RungeKutta)
            else None
        )

    def tendency(self, states: Array, time: float) -> Array:
        columns = np.array(np.atleast_2d(states).T, dtype=np.float64, order="C")
        slopes = np.empty_like(columns)
        self.kernels[0](columns, self._parameters, slopes)
        return slopes.T.reshape(np.shape(states))

    def integrate(self, states: Array, start: float, stop: float) -> Array:
        if self._tableau is None:
            return super().integrate(states, start, stop)
        count, remainder = count_steps(start, stop, self.dt)
        self.kernels[1](states, self._parameters, self._tableau, self.dt, count, remainder)
        return states

    def work(self, start: float, stop: float) -> float:
        return 0.0 if self._tableau is None else 3e-9 * self.space.size * (stop - start) / self.dt


class Lorenz63(CompiledODE):
    """The three-variable convection model of Lorenz (1963).

    dx/dt = σ (y − x),  dy/dt = x (ρ − z) − y,  dz/dt = x y − β z.
    """

    kernels = (lorenz_kernels.lorenz63_tendency, lorenz_kernels.lorenz63_steps)

    sigma: float = 10.0
    """The Prandtl number σ."""

    rho: float = 28.0
    """The scaled Rayleigh number ρ."""

    beta: float = 8 / 3
    """The geometric factor β."""

    def build_space(self) -> Space:
        return Space.plain(1, fields=("x", "y", "z"))

    def initial_state(self) -> Array:
        return np.array([1.509, -1.531, 25.46])

    def kernel_parameters(self) -> list[float]:
        return [self.sigma, self.rho, self.beta]

    def tendency_tangent(self, state: Array, directions: Array, time: float) -> Array:
        x, y, z = state
        jacobian = [[-self.sigma, self.sigma, 0.0], [self.rho - z, -1.0, -x], [y, x, -self.beta]]
        return np.asarray(directions @ np.array(jacobian).T)


class Lorenz96(CompiledODE):
    """The ring of atmospheric variables of Lorenz (1996).

    dxᵢ/dt = (xᵢ₊₁ − xᵢ₋₂) xᵢ₋₁ − xᵢ + F, with periodic indices. Distances are in grid cells.
    """

    kernels = (lorenz_kernels.lorenz96_tendency, lorenz_kernels.lorenz96_steps)

    dt: PositiveFloat = 0.05

    size: int = Field(default=40, ge=4)
    """The number of variables."""

    forcing: float = 8.0
    """The forcing F; 8 gives chaos."""

    def build_space(self) -> Space:
        return Space.ring(self.size)

    def initial_state(self) -> Array:
        """Return a state on the attractor: ten time units after a disturbance of the rest state.

        The spin-up has its own small step, so the state does not depend on `dt` or `integrator`.
        """
        disturbed = self.forcing + 0.1 * (np.arange(self.size) ** 2 % 17 - 8) / 8
        return self.replace(dt=0.01, integrator="rk4").advance(disturbed, 0.0, 10.0)

    def kernel_parameters(self) -> list[float]:
        return [self.forcing]

    @cached_property
    def _neighbours(self) -> tuple[np.ndarray[tuple[int], np.dtype[np.intp]], ...]:
        return tuple((np.arange(self.size) + shift) % self.size for shift in (1, -1, -2))

    def tendency_tangent(self, state: Array, directions: Array, time: float) -> Array:
        ahead, behind, further = self._neighbours
        gradient = (directions[..., ahead] - directions[..., further]) * state[behind]
        return gradient + (state[ahead] - state[further]) * directions[..., behind] - directions
