"""The stochastically driven damped harmonic oscillator."""

from collections.abc import Iterator
from functools import cached_property, lru_cache

import numpy as np
import scipy.linalg
from pydantic import NonNegativeFloat, PositiveFloat

from ..error_models.base import ErrorModel
from ..error_models.gaussian import Gaussian
from ..linalg.forms import DenseMatrix
from ..linalg.space import Space
from ..utility.arrays import Array
from ..utility.errors import ConfigError
from .base import Model
from .stepping import steps

__all__ = ["Oscillator"]


class Oscillator(Model):
    """A damped harmonic oscillator driven by white noise, discretised exactly.

    dx = v dt,  dv = −(ω² x + ω v / Q) dt + σ dW. The transition matrix and the covariance of the
    noise are exact for any span of time (Van Loan 1978). The defaults are those of Giles et al.
    (2024), section 4.
    """

    is_linear = True

    dt: PositiveFloat = 0.2

    frequency: PositiveFloat = 1.0
    """The angular frequency ω without damping."""

    quality: PositiveFloat = 2.0
    """The quality factor Q: the larger, the weaker the damping."""

    diffusion: NonNegativeFloat | None = None
    """The strength σ of the driving noise. The default is 1, or 0 if `error` is given instead."""

    def check_settings(self) -> None:
        if self.diffusion and self.error is not None:
            raise ConfigError("cannot be given together with 'error'; keep one.", "diffusion")

    def build_space(self) -> Space:
        return Space.plain(1, fields=("position", "velocity"))

    def step(self, states: Array, time: float, dt: float) -> Array:
        return states @ _discretise(self.frequency, self.quality, dt)[0].T

    def step_tangent(self, state: Array, directions: Array, time: float, dt: float) -> Array:
        return self.step(directions, time, dt)

    def step_adjoint(self, state: Array, sensitivities: Array, time: float, dt: float) -> Array:
        return sensitivities @ _discretise(self.frequency, self.quality, dt)[0]

    def _noise(self, length: float) -> ErrorModel:
        strength = 1.0 if self.diffusion is None else self.diffusion
        covariance = strength**2 * _discretise(self.frequency, self.quality, length)[1]
        return Gaussian(covariance=DenseMatrix(covariance)).on(self.space)

    @cached_property
    def placed_error(self) -> ErrorModel | None:
        if self.error is not None or self.diffusion == 0:
            return super().placed_error
        return self._noise(self.dt)

    def stages(self, start: float, stop: float) -> Iterator[tuple[float, float, ErrorModel | None]]:
        if self.error is not None or self.diffusion == 0:
            yield from super().stages(start, stop)
            return
        for time, length in steps(start, stop, self.dt):
            error = self.placed_error if length == self.dt else self._noise(length)
            yield time, time + length, error


@lru_cache(maxsize=32)
def _discretise(frequency: float, quality: float, length: float) -> tuple[Array, Array]:
    """Return the transition matrix over `length`, and the covariance of the noise for σ = 1.

    Van Loan's exponential runs the damping backwards and would overflow on a long span, so it is
    taken over a short one, which is then doubled.
    """
    drift = np.array([[0.0, 1.0], [-(frequency**2), -frequency / quality]])
    doublings = max(0, int(np.ceil(np.log2(length * np.abs(drift).max()))))
    block = np.block([[-drift, np.diag([0.0, 1.0])], [np.zeros((2, 2)), drift.T]])
    exponential = scipy.linalg.expm(block * length / 2**doublings)
    transition = exponential[2:, 2:].T
    covariance = transition @ exponential[:2, 2:]
    for _ in range(doublings):
        covariance = transition @ covariance @ transition.T + covariance
        transition = transition @ transition
    return transition, (covariance + covariance.T) / 2
