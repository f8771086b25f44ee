"""The Kuramoto–Sivashinsky equation, by Fourier modes and exponential time differencing."""

from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PositiveFloat

from ..linalg.space import Space
from ..utility.arrays import Array
from .base import Model
from .linearisation import Linearisation
from .stepping import steps

__all__ = ["KuramotoSivashinsky"]

Spectrum = NDArray[np.complex128]
Term = Callable[[Spectrum], Spectrum]


class _Step:
    """One step of ETDRK4 (Cox and Matthews 2002) for v_t = L v + N(v), with L = k² − k⁴.

    Its weights cancel badly where L dt is small, so each is taken as a mean over a circle round
    L dt in the complex plane (Kassam and Trefethen 2005).
    """

    def __init__(self, size: int, length: float, dt: float) -> None:
        wavenumbers = 2 * np.pi / length * np.arange(size // 2 + 1)
        growth = dt * (wavenumbers**2 - wavenumbers**4)
        # The highest mode of an even grid is a cosine whose derivative is zero at every point.
        self.derivative = 1j * np.where(2 * np.arange(size // 2 + 1) < size, wavenumbers, 0.0)
        self.whole, self.half = np.exp(growth), np.exp(growth / 2)
        z = growth[:, None] + np.exp(1j * np.pi * (np.arange(16) + 0.5) / 16)
        self.stage, self.first, self.middle, self.last = (
            dt * weight.mean(axis=1).real
            for weight in (
                (np.exp(z / 2) - 1) / z,
                (-4 - z + np.exp(z) * (4 - 3 * z + z**2)) / z**3,
                2 * (2 + z + np.exp(z) * (z - 2)) / z**3,
                (-4 - 3 * z - z**2 + np.exp(z) * (4 - z)) / z**3,
            )
        )

    def forwards(self, v: Spectrum, flux: Term) -> Spectrum:
        """Return the step of `v`, where N is minus the derivative of `flux`."""
        slope, decayed = -self.derivative, self.half * v
        at_v = slope * flux(v)
        a = decayed + self.stage * at_v
        at_a = slope * flux(a)
        at_b = slope * flux(decayed + self.stage * at_a)
        at_c = slope * flux(self.half * a + self.stage * (2 * at_b - at_v))
        change = self.first * at_v + self.middle * (at_a + at_b) + self.last * at_c
        return np.asarray(self.whole * v + change)

    def backwards(self, s: Spectrum, flux: Term) -> Spectrum:
        """Return the transpose of `forwards` for a symmetric linear `flux`, last stage first."""
        c = flux(self.derivative * (self.last * s))
        b = flux(self.derivative * (self.middle * s + 2 * self.stage * c))
        a = flux(self.derivative * (self.middle * s + self.stage * b)) + self.half * c
        v = flux(self.derivative * (self.first * s + self.stage * (a - c)))
        return np.asarray(v + self.half * (a + b) + self.whole * s)


_step = lru_cache(maxsize=64)(_Step)


class KuramotoSivashinsky(Model):
    """A chaotic flame front: u_t = −u u_x − u_xx − u_xxxx on a periodic line.

    The linear terms are integrated exactly, so the step can be long although the equation is
    stiff. The mean of u is conserved. Distances are in grid cells.
    """

    dt: PositiveFloat = 0.25

    size: int = Field(default=128, ge=4)
    """The number of grid points. It should exceed `length`, or short waves are not damped."""

    length: PositiveFloat = 32 * np.pi
    """The length of the line; chaos needs more than about 22."""

    def build_space(self) -> Space:
        return Space.ring(self.size, fields=("u",))

    def initial_state(self) -> Array:
        """Return a state on the attractor: 150 time units after Kassam and Trefethen's start.

        That start has a mirror symmetry which the equation keeps, so a small wave breaks it.
        """
        angle = 2 * np.pi * np.arange(1, self.size + 1) / self.size
        smooth = np.cos(angle) * (1 + np.sin(angle)) + 0.01 * np.sin(3 * angle + 1)
        return self.replace(dt=min(self.dt, 0.25)).advance(smooth, 0.0, 150.0)

    def _steps(self, start: float, stop: float) -> list[_Step]:
        return [_step(self.size, self.length, dt) for _, dt in steps(start, stop, self.dt)]

    def _run(self, states: Array, start: float, stop: float, keep: list[Array] | None) -> Array:
        def flux(spectrum: Spectrum) -> Spectrum:
            u = np.fft.irfft(spectrum, self.size)
            if keep is not None:
                keep.append(u)
            return np.fft.rfft(0.5 * u * u)

        schedule = self._steps(start, stop)
        if not schedule:
            return states.copy()
        with np.errstate(over="ignore", invalid="ignore"):  # `_check_finite` reports these.
            spectrum = np.fft.rfft(states)
            for step in schedule:
                spectrum = step.forwards(spectrum, flux)
            return np.fft.irfft(spectrum, self.size)

    def step(self, states: Array, time: float, dt: float) -> Array:
        return self._run(states, 0.0, dt, None)

    def integrate(self, states: Array, start: float, stop: float) -> Array:
        return self._run(states, start, stop, None)

    def _record(self, state: Array, start: float, stop: float) -> Linearisation:
        return _Record(self, state, start, stop)

    def _record_size(self) -> int:
        return 4 * self.size


class _Record(Linearisation):
    """The field u at every stage. The derivative of the flux u²/2 is multiplication by it."""

    def __init__(self, model: KuramotoSivashinsky, state: Array, start: float, stop: float) -> None:
        self._schedule = model._steps(start, stop)
        self._stages: list[Array] = []
        self.end = model._run(state, start, stop, self._stages)

    def _flux(self, stages: Iterator[Array]) -> Term:
        return lambda spectrum: np.fft.rfft(next(stages) * np.fft.irfft(spectrum, self.end.size))

    def tangent(self, directions: Array) -> Array:
        spectrum, flux = np.fft.rfft(directions), self._flux(iter(self._stages))
        for step in self._schedule:
            spectrum = step.forwards(spectrum, flux)
        return np.fft.irfft(spectrum, self.end.size)

    def adjoint(self, sensitivities: Array) -> Array:
        spectrum, flux = np.fft.rfft(sensitivities), self._flux(reversed(self._stages))
        for step in reversed(self._schedule):
            spectrum = step.backwards(spectrum, flux)
        return np.fft.irfft(spectrum, self.end.size)
