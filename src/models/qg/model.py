"""The 1.5-layer quasi-geostrophic model."""

from collections.abc import Mapping
from functools import cache, cached_property
from typing import Any, Literal

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

from ...linalg.space import Space
from ...utility.arrays import Array
from ...utility.errors import ConfigError, NumericalError, warn
from ..base import Model
from ..linearisation import Linearisation, StepRecord
from ..stepping import count_steps
from . import fortran_core
from .equation import Equation
from .library import snapshots
from .scipy_core import SciPyCore

__all__ = ["QG"]

_COARSE_DEFAULTS: Mapping[int, Mapping[str, float]] = {
    65: {"dt": 2.5, "biharmonic_friction": 2e-11},
    33: {"dt": 5.0, "rossby": 4e-5, "lateral_friction": 2e-7, "biharmonic_friction": 4e-11},
}

_STABLE_DAMPING = 2.785  # Where the stability region of RK4 ends on the negative real axis.
_STEPS_BETWEEN_CHECKS = 100

_REMEDY = (
    "Install gfortran (apt install gfortran, or brew install gcc), then install DATeS again: "
    "the ./dates launcher does so by itself, and pip needs --force-reinstall --no-cache-dir."
)


@cache
def _give_notice() -> None:
    warn(f"The Fortran core of qg is not built, so the far slower SciPy version runs. {_REMEDY}")


class QG(Model):
    """A wind-driven double gyre in a reduced-gravity ocean (Sakov and Oke 2008).

    q_t = −ψ_x − ε J(ψ, q) − r_b ζ + r_h Δζ − A Δ²ζ − 2π sin 2πy on the unit square, where ζ = Δψ,
    q = ζ − Fψ and J(ψ, q) = ψ_x q_y − ψ_y q_x. The scheme is classical Runge–Kutta with Arakawa's
    Jacobian. The state is ψ, indexed [y, x]; ψ, Δψ and Δ²ψ are zero on the boundary, whatever the
    state holds there. Distances are in grid cells.
    """

    dt: PositiveFloat = 1.25
    """The time step. The default is 2.5 on 65 points and 5 on 33."""

    nx: Literal[33, 65, 129] = 129
    """The grid points along each side, boundaries included: 129, 65 or 33."""

    froude: NonNegativeFloat = 1600.0
    """F, the square of the basin's width in Rossby radii."""

    rossby: NonNegativeFloat = 1e-5
    """ε, the strength of advection. The default is 4e-5 on 33 points."""

    bottom_friction: NonNegativeFloat = 0.0
    """r_b."""

    lateral_friction: NonNegativeFloat = 0.0
    """r_h. The default is 2e-7 on 33 points."""

    biharmonic_friction: NonNegativeFloat = 2e-12
    """A. The default is 2e-11 on 65 points and 4e-11 on 33."""

    core: Literal["auto", "fortran", "scipy"] = "auto"
    """fortran, scipy, or auto for Fortran if it was built. The two agree to rounding."""

    def check_settings(self) -> None:
        for key, value in _COARSE_DEFAULTS.get(self.nx, {}).items():
            if key not in self.model_fields_set:
                vars(self)[key] = value  # Still a default: it follows `nx` through `replace`.
        if self.core == "fortran" and fortran_core.extension() is None:
            raise ConfigError(f"the Fortran core is not built. {_REMEDY}", "core")
        damping = self._equation.fastest_damping()
        if damping * self.dt > _STABLE_DAMPING:
            raise ConfigError(
                f"a step of {self.dt:g} is unstable with this much friction; "
                f"the limit is {_STABLE_DAMPING / damping:.3g}. Lower this or the friction.",
                "dt",
            )

    @cached_property
    def _equation(self) -> Equation:
        """The coefficients of the equation on this grid."""
        spacing = 1 / (self.nx - 1)
        return Equation(
            cells=self.nx - 1,
            screening=self.froude * spacing**2,
            beta=-spacing / 2,
            advection=-self.rossby / (12 * spacing**2),
            bottom=-self.bottom_friction,
            lateral=self.lateral_friction / spacing**2,
            biharmonic=-self.biharmonic_friction / spacing**4,
        )

    @property
    def _compiled(self) -> bool:
        """Whether the Fortran core makes the forecasts."""
        return self.core != "scipy" and fortran_core.extension() is not None

    @cached_property
    def _core(self) -> fortran_core.FortranCore | SciPyCore:
        if self._compiled:
            return fortran_core.FortranCore(self._equation, self.dt)
        if self.core == "auto":
            _give_notice()
        return SciPyCore(self._equation, self.dt)

    def build_space(self) -> Space:
        return Space.grid((self.nx, self.nx), fields=("psi",))

    def initial_state(self) -> Array:
        """Return the eddying flow that has grown from rest: the first state of the spin-up."""
        return np.array(snapshots(self, None, 0.0, 1)[0], dtype=np.float64)

    def default_prior(self) -> Mapping[str, Any]:
        return {"name": "spin_up"}

    def work(self, start: float, stop: float) -> float:
        return (1e-8 if self._compiled else 1e-7) * self.space.size * (stop - start) / self.dt

    def step(self, states: Array, time: float, dt: float) -> Array:
        return self._core.integrate(states.copy(), time, time + dt)

    def integrate(self, states: Array, start: float, stop: float) -> Array:
        count, remainder = count_steps(start, stop, self.dt)
        # A long forecast pauses now and then, to hear Ctrl-C and to give up once it has blown up.
        while count > _STEPS_BETWEEN_CHECKS:
            states = self._core.integrate(states, 0.0, _STEPS_BETWEEN_CHECKS * self.dt)
            count -= _STEPS_BETWEEN_CHECKS
            if not np.isfinite(states).all():
                return states
        if count or remainder:
            states = self._core.integrate(states, 0.0, count * self.dt + remainder)
        return states

    def _check_finite(self, states: Array, time: float) -> None:
        try:
            super()._check_finite(states, time)
        except NumericalError as error:
            raise NumericalError(
                f"{error} Noise at the scale of the grid needs more model.biharmonic_friction."
            ) from None

    def _record(self, state: Array, start: float, stop: float) -> Linearisation:
        if not any(count_steps(start, stop, self.dt)):
            return StepRecord(self, state, start, stop)
        return self._core.record(state, start, stop)

    def _record_size(self) -> int:
        return 4 * fortran_core.field_size(self.nx - 1)
