"""The Lorenz-63 and Lorenz-96 models."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import ClassVar

import numpy as np
from pydantic import Field, PositiveFloat

from ..linalg.space import Space
from ..utility.arrays import Array, last_axis
from . import lorenz_kernels
from .integrators import RungeKutta
from .linearisation import Linearisation
from .ode import ODEModel
from .stepping import count_steps

__all__ = ["CompiledODE", "Lorenz63", "Lorenz96"]

_NO_POINTS = np.empty((0, 0))


class CompiledODE(ODEModel):
    """An autonomous equation whose tendency and Runge–Kutta loop are in `lorenz_kernels`."""

    _kernels: ClassVar[tuple[Callable[..., None], ...]]
    """The kernels of the tendency, of the steps, and of the tangent-linear and adjoint sweep."""

    _kernel_parameters: ClassVar[tuple[str, ...]]
    """The settings that the kernels read, in their order."""

    @cached_property
    def _parameters(self) -> Array:
        return np.array([[getattr(self, name)] for name in self._kernel_parameters], dtype=float)

    @cached_property
    def _tableau(self) -> Array | None:
        """The scheme for the compiled loop, or None if that loop would ignore an override."""
        compiled = type(self).tendency is CompiledODE.tendency
        return (
            self.integrator._tableau
            if compiled and isinstance(self.integrator, RungeKutta)
            else None
        )

    def tendency(self, states: Array, time: float) -> Array:
        columns = np.array(np.atleast_2d(states).T, dtype=np.float64, order="C")
        slopes = np.empty_like(columns)
        self._kernels[0](columns, self._parameters.repeat(columns.shape[1], axis=1), slopes)
        return slopes.T.reshape(np.shape(states))

    def integrate(self, states: Array, start: float, stop: float) -> Array:
        if self._tableau is None:
            return super().integrate(states, start, stop)
        return self._run(states, self._parameters, start, stop)

    def _run(self, states: Array, parameters: Array, start: float, stop: float) -> Array:
        count, remainder = count_steps(start, stop, self.dt)
        self._kernels[1](states, parameters, self._tableau, self.dt, count, remainder, _NO_POINTS)
        return states

    def integrate_with(
        self, states: Array, parameters: Mapping[str, Array], start: float, stop: float
    ) -> Array:
        compiled = self._tableau is not None and type(self).integrate is CompiledODE.integrate
        if not compiled or parameters.keys() - self._kernel_parameters:
            return super().integrate_with(states, parameters, start, stop)
        own = self._parameters.repeat(len(states), axis=1)
        for name, values in parameters.items():
            own[self._kernel_parameters.index(name)] = values
        return self._run(states, own, start, stop)

    def _record(self, state: Array, start: float, stop: float) -> Linearisation:
        if self._tableau is None:
            return super()._record(state, start, stop)
        return _CompiledRecord(self, state, start, stop)

    def work(self, start: float, stop: float) -> float:
        return 0.0 if self._tableau is None else 3e-9 * self.space.size * (stop - start) / self.dt


class _CompiledRecord(Linearisation):
    """The point of every Runge–Kutta stage, written and read by the kernels."""

    def __init__(self, model: CompiledODE, state: Array, start: float, stop: float) -> None:
        assert model._tableau is not None
        count, remainder = count_steps(start, stop, model.dt)
        points = np.empty(((count + (remainder > 0)) * len(model._tableau), state.size))
        self._arguments = (model._parameters, model._tableau, model.dt, count, remainder, points)
        self._kernel = model._kernels[2]
        rows = np.array(state, ndmin=2)
        model._kernels[1](rows, *self._arguments)
        self.end = rows[0]

    def _sweep(self, vectors: Array, backwards: bool) -> Array:
        rows = np.array(last_axis(vectors, self.end.size, "The vector"), order="C", ndmin=2)
        self._kernel(rows, *self._arguments, backwards)
        return rows.reshape(np.shape(vectors))

    def tangent(self, directions: Array) -> Array:
        return self._sweep(directions, False)

    def adjoint(self, sensitivities: Array) -> Array:
        return self._sweep(sensitivities, True)


class Lorenz63(CompiledODE):
    """The three-variable convection model of Lorenz (1963).

    dx/dt = σ (y − x),  dy/dt = x (ρ − z) − y,  dz/dt = x y − β z.
    """

    _kernels: ClassVar = (
        lorenz_kernels.lorenz63_tendency,
        lorenz_kernels.lorenz63_steps,
        lorenz_kernels.lorenz63_sweep,
    )
    _kernel_parameters: ClassVar = ("sigma", "rho", "beta")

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

    def _jacobian(self, state: Array) -> Array:
        x, y, z = state
        return np.array(
            [[-self.sigma, self.sigma, 0.0], [self.rho - z, -1.0, -x], [y, x, -self.beta]]
        )

    def tendency_tangent(self, state: Array, directions: Array, time: float) -> Array:
        return directions @ self._jacobian(state).T

    def tendency_adjoint(self, state: Array, sensitivities: Array, time: float) -> Array:
        return sensitivities @ self._jacobian(state)


class Lorenz96(CompiledODE):
    """The ring of atmospheric variables of Lorenz (1996).

    dxᵢ/dt = (xᵢ₊₁ − xᵢ₋₂) xᵢ₋₁ − xᵢ + F, with periodic indices. Distances are in grid cells.
    """

    _kernels: ClassVar = (
        lorenz_kernels.lorenz96_tendency,
        lorenz_kernels.lorenz96_steps,
        lorenz_kernels.lorenz96_sweep,
    )
    _kernel_parameters: ClassVar = ("forcing",)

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

    def tendency_tangent(self, state: Array, directions: Array, time: float) -> Array:
        change = _gap(directions) * np.roll(state, 1) + _gap(state) * np.roll(directions, 1, -1)
        return change - directions

    def tendency_adjoint(self, state: Array, sensitivities: Array, time: float) -> Array:
        carried = sensitivities * np.roll(state, 1)
        change = np.roll(carried, 1, -1) - np.roll(carried, -2, -1)
        return change + np.roll(sensitivities * _gap(state), -1, -1) - sensitivities


def _gap(values: Array) -> Array:
    """Return xᵢ₊₁ − xᵢ₋₂."""
    return np.roll(values, -1, -1) - np.roll(values, 2, -1)
