"""The Lorenz-96 model with a ring of fast variables under the slow ones."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pydantic
from pydantic import PositiveFloat

from ..linalg.geometry import Flat
from ..linalg.space import Field, Space
from ..utility.arrays import Array, last_axis
from ..utility.compiled import kernel
from .integrators import RungeKutta
from .ode import ODEModel

__all__ = ["Lorenz96TwoScale"]

_PARAMETERS = ("forcing", "coupling", "amplitude_ratio", "time_ratio")


@kernel
def _tendency(states: Array, slow: int, parameters: Array, slopes: Array) -> None:
    """Fill `slopes`. `parameters` has one row for all members, or one for each."""
    count = states.shape[1] - slow
    fast = count // slow
    ring = np.empty(count + 3)  # With its neighbours at both ends, the long loop is a vector loop.
    for member in range(len(states)):
        own = parameters[member % len(parameters)]
        forcing, b, c = own[0], own[2], own[3]
        exchange = own[1] * c / b
        x, y = states[member, :slow], states[member, slow:]
        dx, dy = slopes[member, :slow], slopes[member, slow:]
        ring[0], ring[count + 1], ring[count + 2] = y[count - 1], y[0], y[1]
        for j in range(count):
            ring[j + 1] = y[j]
        for j in range(count):
            dy[j] = c * (b * ring[j + 2] * (ring[j] - ring[j + 3]) - ring[j + 1])
        for k in range(slow):
            total, push = 0.0, exchange * x[k]
            sector, change = y[k * fast :], dy[k * fast :]
            for j in range(fast):
                total += sector[j]
                change[j] += push
            dx[k] = (x[k + 1 - slow] - x[k - 2]) * x[k - 1] - x[k] + forcing - exchange * total


@kernel
def _product(
    state: Array, vectors: Array, slow: int, own: Array, transposed: bool, results: Array
) -> None:
    """Add the Jacobian, or its transpose, times each row. Negative indices wrap round the rings."""
    count = len(state) - slow
    fast = count // slow
    b, c = own[2], own[3]
    exchange = -own[1] * c / b if transposed else own[1] * c / b  # The coupling is antisymmetric.
    x, y = state[:slow], state[slow:]
    for row in range(len(vectors)):
        u, v = vectors[row, :slow], vectors[row, slow:]
        du, dv = results[row, :slow], results[row, slow:]
        for k in range(slow):
            ahead, behind, further = k + 1 - slow, k - 1, k - 2
            if transposed:
                du[ahead] += x[behind] * u[k]
                du[further] -= x[behind] * u[k]
                du[behind] += (x[ahead] - x[further]) * u[k]
            else:
                du[k] += (u[ahead] - u[further]) * x[behind] + (x[ahead] - x[further]) * u[behind]
            du[k] -= u[k]
            for j in range(k * fast, (k + 1) * fast):
                ahead, behind, further = j - 1, j + 1 - count, j + 2 - count  # The other way round.
                speed, gap = c * b * y[behind], c * b * (y[ahead] - y[further])
                if transposed:
                    dv[ahead] += speed * v[j]
                    dv[further] -= speed * v[j]
                    dv[behind] += gap * v[j]
                else:
                    dv[j] += speed * (v[ahead] - v[further]) + gap * v[behind]
                dv[j] += exchange * u[k] - c * v[j]
                du[k] -= exchange * v[j]


class Lorenz96TwoScale(ODEModel):
    """Slow variables X, each coupled to J fast ones Y (Lorenz 1996), with Wilks's (2005) values.

    dXₖ/dt = (Xₖ₊₁ − Xₖ₋₂) Xₖ₋₁ − Xₖ + F − (h c / b) Σ Yⱼ, summed over the sector k, and
    dYⱼ/dt = c b (Yⱼ₋₁ − Yⱼ₊₂) Yⱼ₊₁ − c Yⱼ + (h c / b) Xₖ. The fields are `slow` and `fast`, on one
    ring whose unit of distance is a sector.
    """

    dt: PositiveFloat = 0.005

    slow: int = pydantic.Field(default=8, ge=4)
    """K, the number of slow variables."""

    fast: int = pydantic.Field(default=32, ge=1)
    """J, the number of fast variables for each slow one."""

    forcing: float = 20.0
    """The forcing F."""

    coupling: float = 1.0
    """h, the strength of the coupling."""

    amplitude_ratio: PositiveFloat = 10.0
    """b, by which the fast variables are smaller."""

    time_ratio: PositiveFloat = 10.0
    """c, by which the fast variables are faster."""

    def build_space(self) -> Space:
        sectors = np.arange(self.slow, dtype=np.float64)
        within = (np.arange(self.slow * self.fast) + 0.5) / self.fast - 0.5
        fields = [
            Field("slow", sectors.shape, axes=(sectors,)),
            Field("fast", within.shape, axes=(within,)),
        ]
        return Space(fields, Flat((float(self.slow),)), ("x",))

    def initial_state(self) -> Array:
        """Return a state on the attractor: three time units after a small disturbance of zero."""
        disturbed = 0.1 * (np.arange(self.space.size) ** 2 % 17 - 8) / 8
        return self.replace(dt=min(self.dt, 0.002), integrator="rk4").advance(disturbed, 0.0, 3.0)

    def default_prior(self) -> Mapping[str, object]:
        return {"variance": {"slow": 1.0, "fast": self.amplitude_ratio**-2}}

    @cached_property
    def _parameters(self) -> Array:
        return np.array([[getattr(self, name) for name in _PARAMETERS]], dtype=np.float64)

    def _rows(self, values: Array) -> Array:
        size = self.slow * (self.fast + 1)
        return np.ascontiguousarray(last_axis(values, size, "The state")).reshape(-1, size)

    def _slopes(self, states: Array, parameters: Array) -> Array:
        rows = self._rows(states)
        slopes = np.empty_like(rows)
        _tendency(rows, self.slow, parameters, slopes)
        return slopes.reshape(np.shape(states))

    def _apply(self, state: Array, vectors: Array, transposed: bool) -> Array:
        rows = self._rows(vectors)
        results = np.zeros(rows.shape)
        _product(self._rows(state)[0], rows, self.slow, self._parameters[0], transposed, results)
        return results.reshape(np.shape(vectors))

    def tendency(self, states: Array, time: float) -> Array:
        return self._slopes(states, self._parameters)

    def tendency_tangent(self, state: Array, directions: Array, time: float) -> Array:
        return self._apply(state, directions, False)

    def tendency_adjoint(self, state: Array, sensitivities: Array, time: float) -> Array:
        return self._apply(state, sensitivities, True)

    def integrate(self, states: Array, start: float, stop: float) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):  # `_check_finite` reports these.
            return super().integrate(states, start, stop)

    def integrate_with(
        self, states: Array, parameters: Mapping[str, Array], start: float, stop: float
    ) -> Array:
        together = self._defines("integrate_with") and isinstance(self.integrator, RungeKutta)
        if not together or parameters.keys() - {"forcing", "coupling"}:  # The ratios are checked.
            return super().integrate_with(states, parameters, start, stop)
        own = self._parameters.repeat(len(states), axis=0)
        for name, values in parameters.items():
            own[:, _PARAMETERS.index(name)] = values
        with np.errstate(over="ignore", invalid="ignore"):
            return self.integrator.solve(
                lambda rows, _: self._slopes(rows, own), states, start, stop, self.dt
            )
