"""Mixtures of error models."""

from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import Field, PlainValidator

from ..linalg.forms import DenseMatrix, DiagonalMatrix
from ..linalg.matrix import Matrix
from ..linalg.structured import LowRankMatrix
from ..utility.arrays import Array, FloatArray, Indices
from ..utility.errors import ConfigError, within
from .base import ErrorModel

__all__ = ["Mixture"]


class Mixture(ErrorModel):
    """A weighted mixture of other errors, for gross errors or several modes.

    p(e) = Σₖ wₖ pₖ(e − μₖ), with covariance Σₖ wₖ (Cₖ + μₖ μₖᵀ). Like every error it has mean
    zero, so Σₖ wₖ μₖ = 0.
    """

    components: list[Annotated[ErrorModel, PlainValidator(ErrorModel.from_config)]] = Field(
        min_length=1
    )
    """The error models that are mixed."""

    weights: FloatArray | None = None
    """The probability of each component; they sum to 1. The default is equal weights."""

    means: FloatArray | None = None
    """The centre of each component: one number, or one row, for each. The default is zero."""

    joint: bool = False
    """If true, one component is drawn for the whole vector; if false, one for each variable."""

    def check_settings(self) -> None:
        count, weights = len(self.components), self._weights
        if weights.shape != (count,) or (weights <= 0).any() or abs(weights.sum() - 1) > 1e-9:
            raise ConfigError(f"give {count} positive numbers that sum to 1.", "weights")
        if any(component.interval is not None for component in self.components):
            raise ConfigError("set 'interval' on the mixture, not on its parts.", "components")
        if self.means is not None:
            if self.means.ndim not in (1, 2) or len(self.means) != count:
                raise ConfigError(f"give {count} numbers or rows, one a component.", "means")
            if (np.abs(weights @ self.means) > 1e-9 * np.abs(self.means).max(initial=0)).any():
                raise ConfigError(
                    "their weighted average must be zero; put a bias into the prior's mean, "
                    "the model or the observation operator.",
                    "means",
                )

    def implied_size(self) -> int | None:
        if self.means is not None and self.means.ndim == 2:
            return int(self.means.shape[1])
        sizes = (component.implied_size() for component in self.components)
        return next((size for size in sizes if size is not None), None)

    def check_space(self) -> None:
        self._parts  # noqa: B018  (Placing the components checks them.)

    @cached_property
    def _weights(self) -> Array:
        count = len(self.components)
        return np.full(count, 1 / count) if self.weights is None else self.weights

    @cached_property
    def _centres(self) -> Array:
        count, size = len(self.components), self.space.size
        means = np.zeros(count) if self.means is None else self.means
        if means.ndim == 2 and means.shape[1] != size:
            raise ConfigError(f"each row must have {size} entries.", "means")
        return np.broadcast_to(means.reshape(count, -1), (count, size))

    @cached_property
    def _parts(self) -> list[tuple[float, Array, ErrorModel]]:
        with within("components"):
            placed = [component.on(self.space) for component in self.components]
        if not self.joint and not all(component.is_independent for component in placed):
            raise ConfigError("set this to true to mix correlated components.", "joint")
        return list(zip(self._weights.tolist(), self._centres, placed, strict=True))

    @property
    def has_variance(self) -> bool:
        return all(component.has_variance for component in self.components)

    @property
    def is_independent(self) -> bool:
        return not self.joint

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        shape = (count, 1 if self.joint else self.space.size)
        choices = rng.choice(len(self._parts), size=shape, p=self._weights)
        errors = np.zeros((count, self.space.size))
        for number, (_, centre, part) in enumerate(self._parts):
            errors = np.where(choices == number, centre + part.sample(rng, count), errors)
        return errors

    def marginal_log_density(self, errors: Array, index: int | slice) -> Array:
        terms = [
            np.log(weight) + part.marginal_log_density(errors - centre[index], index)
            for weight, centre, part in self._parts
        ]
        return np.asarray(np.logaddexp.reduce(terms))

    def log_density(self, errors: Array) -> Array:
        errors = np.asarray(errors)
        if not self.joint:
            return np.asarray(self.marginal_log_density(errors, slice(None)).sum(axis=-1))
        terms = [
            np.log(weight) + part.log_density(errors - centre)
            for weight, centre, part in self._parts
        ]
        return np.asarray(np.logaddexp.reduce(terms))

    def log_density_gradient(self, errors: Array) -> Array:
        """Average the components' gradients with the probability that each caused the error."""
        terms, slopes = [], []
        for weight, centre, part in self._parts:
            own = errors - centre
            if self.joint:
                terms.append(np.log(weight) + part.log_density(own)[..., None])
            else:
                terms.append(np.log(weight) + part.marginal_log_density(own, slice(None)))
            slopes.append(part.log_density_gradient(own))
        shares = np.exp(np.array(terms) - np.logaddexp.reduce(terms))
        return np.asarray((shares * slopes).sum(axis=0))

    def build_covariance(self) -> Matrix:
        offsets = np.sqrt(self._weights)[:, None] * self._centres
        matrices = [(weight, part.covariance_matrix) for weight, _, part in self._parts]
        if not all(matrix.is_diagonal for _, matrix in matrices):
            within_parts = sum(weight * matrix.to_dense() for weight, matrix in matrices)
            return DenseMatrix(within_parts + offsets.T @ offsets)
        variances = sum(weight * matrix.diagonal() for weight, matrix in matrices)
        if self.joint and offsets.any():
            return LowRankMatrix(offsets, variances)
        return DiagonalMatrix(variances + (offsets**2).sum(axis=0))

    def subset(self, indices: Indices) -> ErrorModel:
        components = [part.subset(indices) for _, _, part in self._parts]
        return self.replace(components=components, means=self._centres[:, indices])
