"""Independent errors with heavier tails than the Gaussian."""

import math
from abc import abstractmethod
from functools import cached_property

import numpy as np
from pydantic import PositiveFloat

from ..linalg.forms import DiagonalMatrix
from ..linalg.matrix import Matrix
from ..utility.arrays import Array, Indices
from ..utility.errors import ConfigError
from .base import ErrorModel
from .magnitudes import Magnitude, magnitude_size, spread_over

__all__ = ["Laplace", "StudentT"]


class _ScaleFamily(ErrorModel):
    """Independent errors s·z, where z has a fixed standard distribution."""

    variance: Magnitude | None = None
    """The variance of the error itself: one number, a list, or a table by field."""

    scale: Magnitude | None = None
    """The scale s, in place of `variance`."""

    @abstractmethod
    def _standard_variance(self) -> float: ...

    @abstractmethod
    def _standard_log_density(self, values: Array) -> Array: ...

    def check_settings(self) -> None:
        if self.at_most_one("variance", "scale") is None:
            raise ConfigError("give this key, or 'scale'.", "variance")
        if self.variance is not None and not self.has_variance:
            raise ConfigError("is infinite for these tails; give 'scale' instead.", "variance")

    def implied_size(self) -> int | None:
        return magnitude_size(self.scale if self.variance is None else self.variance)

    def check_space(self) -> None:
        if not self._scales.all():
            raise ConfigError("must be positive.", "scale" if self.variance is None else "variance")

    @cached_property
    def _scales(self) -> Array:
        if self.scale is not None:
            return spread_over(self.scale, self.space, "scale")
        assert self.variance is not None
        variances = spread_over(self.variance, self.space, "variance")
        return np.sqrt(variances / self._standard_variance())

    @property
    def has_variance(self) -> bool:
        return math.isfinite(self._standard_variance())

    @property
    def is_independent(self) -> bool:
        return True

    def build_covariance(self) -> Matrix:
        if not self.has_variance:
            raise ConfigError("must exceed 2 for the variance to exist.", "degrees_of_freedom")
        return DiagonalMatrix(self._scales**2 * self._standard_variance())

    def marginal_log_density(self, errors: Array, index: int | slice) -> Array:
        scale = self._scales[index]
        return np.asarray(self._standard_log_density(errors / scale) - np.log(scale))

    def log_density(self, errors: Array) -> Array:
        return np.asarray(self.marginal_log_density(np.asarray(errors), slice(None)).sum(axis=-1))

    def subset(self, indices: Indices) -> ErrorModel:
        return self.replace(variance=None, scale=self._scales[indices])


class StudentT(_ScaleFamily):
    """Student's t error, for data with outliers.

    p(e) ∝ (1 + e²/(ν s²))^(−(ν+1)/2). The variance s² ν/(ν − 2) exists for ν > 2.
    """

    degrees_of_freedom: PositiveFloat = 4.0
    """ν: the smaller, the heavier the tails."""

    def _standard_variance(self) -> float:
        freedom = self.degrees_of_freedom
        return freedom / (freedom - 2) if freedom > 2 else math.inf

    def _standard_log_density(self, values: Array) -> Array:
        freedom = self.degrees_of_freedom
        constant = math.lgamma((freedom + 1) / 2) - math.lgamma(freedom / 2)
        constant -= math.log(freedom * math.pi) / 2
        return constant - (freedom + 1) / 2 * np.log1p(values**2 / freedom)

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        return self._scales * rng.standard_t(self.degrees_of_freedom, (count, self.space.size))

    def log_density_gradient(self, errors: Array) -> Array:
        freedom = self.degrees_of_freedom
        return -(freedom + 1) * errors / (freedom * self._scales**2 + errors**2)


class Laplace(_ScaleFamily):
    """Laplace (double exponential) error.

    p(e) = exp(−|e|/s) / 2s, with variance 2s².
    """

    def _standard_variance(self) -> float:
        return 2.0

    def _standard_log_density(self, values: Array) -> Array:
        return -np.abs(values) - math.log(2)

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        return self._scales * rng.laplace(size=(count, self.space.size))

    def log_density_gradient(self, errors: Array) -> Array:
        return np.asarray(-np.sign(errors) / self._scales)
