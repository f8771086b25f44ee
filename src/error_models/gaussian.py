"""Gaussian errors."""

import math
from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import PlainValidator, PositiveFloat

from ..linalg.forms import DenseMatrix, DiagonalMatrix
from ..linalg.matrix import Matrix, singular_error
from ..linalg.space import Space
from ..linalg.space_matrices import ObservationMatrix, StateMatrix
from ..linalg.structured import as_matrix
from ..utility.arrays import Array, Indices
from ..utility.errors import ConfigError, within
from .base import ErrorModel
from .magnitudes import Magnitude, magnitude_size, spread_over

__all__ = ["Covariance", "Gaussian", "GaussianErrorModel"]

Covariance = Annotated[Matrix, PlainValidator(as_matrix)]

_LOG_TWO_PI = math.log(2 * math.pi)
_LARGEST_DENSE_CORRELATION = 10_000


class GaussianErrorModel(ErrorModel):
    """Base of the errors N(0, C): a subclass defines `build_covariance` and nothing else."""

    is_gaussian = True

    def check_space(self) -> None:
        self.covariance_matrix  # noqa: B018  (Building it checks the settings.)

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        covariance = self.covariance_matrix
        return covariance.root(rng.standard_normal((count, covariance.rank)))

    def log_density(self, errors: Array) -> Array:
        covariance = self.covariance_matrix
        white = covariance.whiten(np.asarray(errors))
        density = np.square(white) @ np.full(white.shape[-1], -0.5)  # Faster than short sums.
        density -= (covariance.log_determinant() + covariance.size * _LOG_TWO_PI) / 2
        return np.asarray(density)

    def log_density_gradient(self, errors: Array) -> Array:
        return -self.covariance_matrix.solve(np.asarray(errors))

    @property
    def is_independent(self) -> bool:
        return self.covariance_matrix.is_diagonal

    @cached_property
    def _variances(self) -> Array:
        variances = self.covariance_matrix.diagonal()
        if not variances.all():
            raise singular_error()
        return variances

    def marginal_log_density(self, errors: Array, index: int | slice) -> Array:
        variance = self._variances[index]
        return np.asarray(-(errors**2 / variance + np.log(variance) + _LOG_TWO_PI) / 2)

    def subset(self, indices: Indices) -> ErrorModel:
        return Gaussian(covariance=self.covariance_matrix.subset(indices))


class Gaussian(GaussianErrorModel):
    """Gaussian error, independent or correlated.

    With `correlation_length` r, Cᵢⱼ = σᵢ σⱼ exp(−dᵢⱼ² / 2r²) within each field, where d is the
    distance in the space. That matrix is dense, and so limited to 10,000 variables.
    """

    variance: Magnitude | None = None
    """One variance, a list with one for each variable, or a table with one for each field."""

    covariance: Covariance | None = None
    """The whole matrix, in place of `variance`. Python also takes a sparse array or a Matrix."""

    correlation_length: PositiveFloat | None = None
    """With `variance`: the length of a Gaussian-shaped correlation, in the space's unit."""

    def check_settings(self) -> None:
        if self.at_most_one("variance", "covariance") is None:
            raise ConfigError("give this key, or 'covariance'.", "variance")
        self.at_most_one("covariance", "correlation_length")

    def implied_size(self) -> int | None:
        return magnitude_size(self.variance) if self.covariance is None else self.covariance.size

    def build_covariance(self) -> Matrix:
        if self.variance is not None:
            variances = spread_over(self.variance, self.space, "variance")
            if self.correlation_length is None:
                return DiagonalMatrix(variances)
            with within("correlation_length"):
                correlation = _correlation(self.space, self.correlation_length)
                return DenseMatrix(correlation * np.sqrt(np.outer(variances, variances)))
        matrix = self.covariance
        assert matrix is not None
        if matrix.size != self.space.size:
            size = self.space.size
            raise ConfigError(f"has {matrix.size} rows; it must be {size} × {size}.", "covariance")
        return matrix.form if isinstance(matrix, StateMatrix | ObservationMatrix) else matrix


def _correlation(space: Space, length: float) -> Array:
    if space.size > _LARGEST_DENSE_CORRELATION:
        raise ConfigError(
            f"needs a dense matrix, too large for {space.size} variables; "
            "give a sparse or low-rank covariance, or a random field."
        )
    correlation = np.eye(space.size)
    for part in space.slices.values():
        indices = np.arange(space.size)[part]
        distances = space.distance(indices[:, None], indices)
        if not np.isnan(distances).any():
            correlation[part, part] = np.exp(-((distances / length) ** 2) / 2)
    # Distance round a ring or a sphere leaves small negative eigenvalues: remove them.
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < -0.01 * values[-1]:
        raise ConfigError("is too long for this periodic domain; shorten it.")
    correlation = (vectors * np.maximum(values, 0.0)) @ vectors.T
    return np.asarray(correlation / np.sqrt(np.outer(np.diag(correlation), np.diag(correlation))))
