"""The linear long-wave model of a tsunami."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import ClassVar

import numpy as np
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat

from ...utility.arrays import Array
from ...utility.errors import ConfigError, within
from ..linearisation import Linearisation
from ..stepping import count_steps
from . import tsunami_kernels
from .grid import OceanModel
from .initial import GivenFields, Initial
from .values import GridValues

__all__ = ["Tsunami"]


class Tsunami(OceanModel):
    """Linear long waves over bathymetry, with an absorbing layer along the edges.

    η_t = −u_x − v_y,  u_t = −g h η_x,  v_t = −g h η_y, for the elevation η and the transports u
    and v. The grid is staggered: u lies half a cell west of its η and v half a cell south. Each
    step advances the transports and then the surface (Maeda et al. 2015; Giles et al. 2024).
    """

    is_linear = True
    _field_units: ClassVar = {"eta": "m", "u": "m2 s-1", "v": "m2 s-1"}
    _first_point: ClassVar = 0.0

    nx: int = Field(default=41, ge=2)
    dx: PositiveFloat = 10_000.0
    gravity: PositiveFloat = 9.80665

    depth: GridValues = 3000.0
    """In metres: a number, an array (ny, nx), a function of x and y or a file. Land is ≤ 0."""

    minimum_depth: NonNegativeFloat = 10.0
    """Shallower water is given this depth."""

    absorbing_cells: NonNegativeInt | None = None
    """The width of the absorbing layer on every side. The default is a tenth of nx."""

    absorption: NonNegativeFloat = 0.015
    """The strength a of the layer: each step multiplies by exp(−a²m²), m cells into it."""

    initial: Initial = Field(default_factory=GivenFields)
    """The initial state: "wave", or a table of fields. The default is a calm sea."""

    def check_settings(self) -> None:
        deepest = self._water.max()
        if not deepest:
            raise ConfigError("is land everywhere; give depths as positive numbers.", "depth")
        if 2 * self._layer > min(self.shape):
            raise ConfigError(
                f"layers of {self._layer} cells overlap on a grid of {self.shape}; lower this.",
                "absorbing_cells",
            )
        dy, dx = self.spacing
        longest = 1 / (math.sqrt(self.gravity * deepest) * math.hypot(1 / dx, 1 / dy))
        if self.dt > longest:
            raise ConfigError(
                f"a step of {self.dt:g} s is unstable in water {deepest:g} m deep on this grid; "
                f"use less than {longest:.4g}.",
                "dt",
            )
        self._initial  # noqa: B018  (Building the state checks its keys.)

    @property
    def _layer(self) -> int:
        return self.nx // 10 if self.absorbing_cells is None else self.absorbing_cells

    @cached_property
    def _water(self) -> Array:
        return np.where(self.bathymetry > 0, np.maximum(self.bathymetry, self.minimum_depth), 0.0)

    @cached_property
    def _initial(self) -> Array:
        with within("initial"):
            fields = self.initial.build(self)
            for name in sorted(fields.keys() - self._field_units.keys()):
                raise ConfigError("the transports of the tsunami model are named u and v.", name)
        zero, wet = np.zeros(self.shape), self._water > 0
        return np.ravel([wet * fields.get(name, zero) for name in self._field_units])

    def initial_state(self) -> Array:
        return self._initial.copy()

    def _factors(self, dt: float) -> Array:
        """Return the kernels' coefficients. A part of a step gets that share of the damping."""
        exponents = []
        for count in self.shape:
            inwards = np.maximum(self._layer - 1 - np.arange(count), 0)
            exponents.append(self.absorption**2 * (inwards**2 + inwards[::-1] ** 2))
        sponge = np.exp(-np.add.outer(*exponents) * dt / self.dt)
        here, padded = self._water, np.pad(self._water, (1, 0), mode="edge")
        west, south = (
            np.where(here * other > 0, (here + other) / 2, 0.0)
            for other in (padded[1:, :-1], padded[:-1, 1:])
        )
        dy, dx = self.spacing
        damping = [sponge * (depth > 0) for depth in (here, west, south)]
        return np.array([*damping, self.gravity * dt / dx * west, self.gravity * dt / dy * south])

    @cached_property
    def _whole_step_factors(self) -> Array:
        return self._factors(self.dt)

    def _run(self, kernel: Callable[..., None], rows: Array, dt: float, count: int) -> None:
        if dt and count:
            factors = self._whole_step_factors if dt == self.dt else self._factors(dt)
            dy, dx = self.spacing
            kernel(rows.reshape(len(rows), 3, *self.shape), factors, dt / dx, dt / dy, count)

    def step(self, states: Array, time: float, dt: float) -> Array:
        return Tsunami.integrate(self, states.copy(), time, time + dt)

    def integrate(self, states: Array, start: float, stop: float) -> Array:
        states = np.ascontiguousarray(states, dtype=np.float64)
        count, remainder = count_steps(start, stop, self.dt)
        self._run(tsunami_kernels.forward_steps, states, self.dt, count)
        self._run(tsunami_kernels.forward_steps, states, remainder, 1)
        return states

    def _record(self, state: Array, start: float, stop: float) -> Linearisation:
        return _Transposable(self, state, start, stop)

    def _record_size(self) -> int:
        return 0

    def work(self, start: float, stop: float) -> float:
        return 5e-10 * self.space.size * (stop - start) / self.dt


class _Transposable(Linearisation):
    """A linear model is its own derivative, so nothing of the forecast is kept."""

    def __init__(self, model: Tsunami, state: Array, start: float, stop: float) -> None:
        self._model, self._span = model, (start, stop)
        self.end = self.tangent(state[None])[0]

    def tangent(self, directions: Array) -> Array:
        return self._model.integrate(directions.copy(), *self._span)

    def adjoint(self, sensitivities: Array) -> Array:
        model, rows = self._model, np.array(sensitivities, dtype=np.float64, order="C")
        count, remainder = count_steps(*self._span, model.dt)
        model._run(tsunami_kernels.adjoint_steps, rows, remainder, 1)
        model._run(tsunami_kernels.adjoint_steps, rows, model.dt, count)
        return rows
