"""The quasi-geostrophic model in NumPy and SciPy, for machines without a Fortran compiler."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from pydantic import InstanceOf

from ...linalg.space import Space
from ...utility.arrays import Array
from ..linearisation import Linearisation
from ..ode import ODEModel
from .equation import Equation

__all__ = ["SciPyCore"]


class SciPyCore:
    """Forecasts of whole fields, whose boundary values are taken as zero and returned as zero."""

    def __init__(self, equation: Equation, dt: float) -> None:
        self._cells = equation.cells
        self._interior = _Interior(equation=equation, dt=dt)

    def inside(self, function: Callable[[Array], Array], rows: Array) -> Array:
        """Apply `function` to the interior of one field at a time, which stays in the cache."""
        fields = np.reshape(rows, (-1, self._cells + 1, self._cells + 1))
        results = np.zeros(fields.shape)
        with np.errstate(over="ignore", invalid="ignore"):  # The model reports what is not finite.
            for field, result in zip(fields, results, strict=True):
                inner = field[1:-1, 1:-1]
                result[1:-1, 1:-1] = function(inner.reshape(1, -1)).reshape(inner.shape)
        return results.reshape(np.shape(rows))

    def integrate(self, states: Array, start: float, stop: float) -> Array:
        """Return the rows of `states` carried from `start` to `stop`."""
        return self.inside(lambda row: self._interior.integrate(row, start, stop), states)

    def record(self, state: Array, start: float, stop: float) -> Linearisation:
        """Return the forecast of one state with its derivative."""
        return _Record(self, state, start, stop)


class _Record(Linearisation):
    def __init__(self, core: SciPyCore, state: Array, start: float, stop: float) -> None:
        def record(row: Array) -> Array:
            self._inner = core._interior._record(row[0], start, stop)
            return self._inner.end

        self._core = core
        self.end = core.inside(record, state)

    def tangent(self, directions: Array) -> Array:
        return self._core.inside(self._inner.tangent, directions)

    def adjoint(self, sensitivities: Array) -> Array:
        return self._core.inside(self._inner.adjoint, sensitivities)


class _Interior(ODEModel):
    """The equation as ψ_t = f(ψ) for the interior points of one field."""

    equation: InstanceOf[Equation]
    """The coefficients."""

    def build_space(self) -> Space:
        return Space.plain((self.equation.cells - 1) ** 2)

    @cached_property
    def _inverse_eigenvalues(self) -> Array:
        along = self.equation.second_differences
        return 1 / (along[:, None] + along - self.equation.screening)

    def _solve(self, values: Array) -> Array:
        """Invert the Helmholtz operator, which the sine transform makes diagonal."""
        from scipy import fft

        spectrum = fft.dstn(values.reshape(self._inverse_eigenvalues.shape), type=1)
        spectrum *= self._inverse_eigenvalues
        return np.asarray(fft.idstn(spectrum, type=1, overwrite_x=True)).reshape(1, -1)

    def _field(self, values: Array) -> Array:
        """Return the interior values inside a boundary of zeros."""
        cells = self.equation.cells
        field = np.zeros((cells + 1, cells + 1))
        field[1:-1, 1:-1] = values.reshape(cells - 1, cells - 1)
        return field

    def _stress(self, psi: Array, zeta: Array) -> Array:
        terms = self.equation
        lower = terms.bottom * psi[1:-1, 1:-1] + terms.lateral * zeta[1:-1, 1:-1]
        return lower + terms.biharmonic * _laplacian(zeta)

    def _assemble(self, beta: float, psi: Array, jacobian: Array, stress: Array) -> Array:
        drift = beta * (psi[1:-1, 2:] - psi[1:-1, :-2])
        return drift + self.equation.advection * jacobian + _laplacian(self._field(stress))

    def _with_vorticity(self, values: Array) -> tuple[Array, Array]:
        psi = self._field(values)
        return psi, self._field(_laplacian(psi))

    def tendency(self, states: Array, time: float) -> Array:
        psi, zeta = self._with_vorticity(states)
        stress = self._stress(psi, zeta)
        total = self._assemble(self.equation.beta, psi, _jacobian(psi, zeta), stress)
        return self._solve(total + self.equation.wind[1:-1, None])

    def tendency_tangent(self, state: Array, directions: Array, time: float) -> Array:
        psi, zeta = self._with_vorticity(state)
        change, curl = self._with_vorticity(directions)
        jacobian = _jacobian(change, zeta) + _jacobian(psi, curl)
        stress = self._stress(change, curl)
        return self._solve(self._assemble(self.equation.beta, change, jacobian, stress))

    def tendency_adjoint(self, state: Array, sensitivities: Array, time: float) -> Array:
        # L is symmetric, D antisymmetric, and Σ c J(a, b) changes sign when two fields swap.
        psi, zeta = self._with_vorticity(state)
        dual, curl = self._with_vorticity(self._solve(sensitivities))
        stress = self._stress(dual, curl) + self.equation.advection * _jacobian(dual, psi)
        total = self._assemble(-self.equation.beta, dual, _jacobian(zeta, dual), stress)
        return total.reshape(1, -1)


def _laplacian(a: Array) -> Array:
    return a[1:-1, 2:] + a[1:-1, :-2] + a[2:, 1:-1] + a[:-2, 1:-1] - 4 * a[1:-1, 1:-1]


def _jacobian(a: Array, b: Array) -> Array:
    """Return the sum of Arakawa's (1966) three forms: a_x b_y − a_y b_x and its two flux forms."""
    a_x, a_y = a[:, 2:] - a[:, :-2], a[2:] - a[:-2]
    b_x, b_y = b[:, 2:] - b[:, :-2], b[2:] - b[:-2]
    flux_x = a[1:-1] * b_y - b[1:-1] * a_y
    flux_y = b[:, 1:-1] * a_x - a[:, 1:-1] * b_x
    plain = a_x[1:-1] * b_y[:, 1:-1] - a_y[:, 1:-1] * b_x[1:-1]
    return plain + (flux_x[:, 2:] - flux_x[:, :-2]) + (flux_y[2:] - flux_y[:-2])
