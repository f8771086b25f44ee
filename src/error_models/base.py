"""The interface of an error model."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import PlainValidator, PositiveFloat

from ..linalg.matrix import Matrix
from ..linalg.placed import Placed
from ..linalg.structured import ScaledMatrix
from ..utility.arrays import Array, Indices
from ..utility.errors import ConfigError
from ..utility.functions import directional_derivatives

__all__ = ["ErrorModel", "OptionalError", "static_error"]


class ErrorModel(Placed):
    """The distribution of an additive error with mean zero: of a prior, a model or observations.

    A subclass defines `sample`, `log_density` and `build_covariance` for `self.space.size`
    variables. Methods of the Kalman family use the covariance alone.
    """

    _kind: ClassVar[str] = "error"
    _default_name: ClassVar[str | None] = "gaussian"

    is_gaussian: ClassVar[bool] = False
    """Whether the error is N(0, C), so that its covariance says all."""

    interval: PositiveFloat | None = None
    """For model error only: the time between draws. The default is the model's dt."""

    @classmethod
    def _expand_short_form(cls, value: Any) -> Mapping[str, Any]:
        return {"covariance" if isinstance(value, Matrix) else "variance": value}

    @abstractmethod
    def sample(self, rng: np.random.Generator, count: int) -> Array:
        """Return `count` independent draws, one a row."""

    @abstractmethod
    def log_density(self, errors: Array) -> Array:
        """Return the normalised log-density of one error, or of each row."""

    @abstractmethod
    def build_covariance(self) -> Matrix:
        """Return the covariance. Read it through `covariance_matrix`, which keeps it."""

    def log_density_gradient(self, errors: Array) -> Array:
        """Return the gradient of `log_density`; by central differences, unless overridden."""
        errors = np.asarray(errors, dtype=np.float64)
        basis = np.eye(errors.shape[-1])
        slopes = [
            directional_derivatives(lambda rows: self.log_density(rows)[:, None], error, basis)
            for error in np.atleast_2d(errors)
        ]
        return np.reshape(slopes, errors.shape)

    @cached_property
    def covariance_matrix(self) -> Matrix:
        """The covariance of the error."""
        return self.build_covariance()

    @property
    def has_variance(self) -> bool:
        """Whether the covariance is finite."""
        return True

    @property
    def is_independent(self) -> bool:
        """Whether the variables are independent, so that `marginal_log_density` is available."""
        return False

    def marginal_log_density(self, errors: Array, index: int | slice) -> Array:
        """Return, entry by entry, the log-density of the variable or variables at `index`."""
        raise ConfigError(f"{self.label} errors have no density for single variables.")

    def subset(self, indices: Indices) -> "ErrorModel":
        """Return the distribution of the chosen variables, as needed when others are missing."""
        raise ConfigError(f"define {self.label}.subset to use it with missing observations.")

    def _scaled(self, share: float) -> "ErrorModel":
        """Return this error times √share, which has `share` times the covariance."""
        if share == 1:
            return self
        return (_ScaledGaussian if self.is_gaussian else _Scaled)(error=self, share=share)


class _Scaled(ErrorModel):
    error: ErrorModel
    share: float

    def model_post_init(self, context: Any) -> None:
        vars(self)["space"] = self.error.space

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        return math.sqrt(self.share) * self.error.sample(rng, count)

    def log_density(self, errors: Array) -> Array:
        unscaled = self.error.log_density(errors / math.sqrt(self.share))
        return unscaled - self.space.size * math.log(self.share) / 2

    def log_density_gradient(self, errors: Array) -> Array:
        scale = math.sqrt(self.share)
        return self.error.log_density_gradient(errors / scale) / scale

    def build_covariance(self) -> Matrix:
        return ScaledMatrix(self.error.covariance_matrix, self.share)

    @property
    def has_variance(self) -> bool:
        return self.error.has_variance

    @property
    def is_independent(self) -> bool:
        return self.error.is_independent

    def marginal_log_density(self, errors: Array, index: int | slice) -> Array:
        unscaled = self.error.marginal_log_density(errors / math.sqrt(self.share), index)
        return unscaled - math.log(self.share) / 2

    def subset(self, indices: Indices) -> ErrorModel:
        return self.error.subset(indices)._scaled(self.share)


class _ScaledGaussian(_Scaled):
    is_gaussian = True


OptionalError = Annotated[ErrorModel | None, PlainValidator(ErrorModel._optional)]


def static_error(variance: Any, covariance: Any, error: Any) -> ErrorModel | None:
    """Return the error of a prior or of observations, from whichever of the three keys is set."""
    keys = {"variance": variance, "covariance": covariance, "error": error}
    given = {key: value for key, value in keys.items() if value is not None}
    if len(given) > 1:
        first, second, *_ = given
        raise ConfigError(f"cannot be given together with '{first}'; keep one.", second)
    if error is None:
        return ErrorModel.from_config(given) if given else None
    if error.interval is not None:
        raise ConfigError("applies to model error only; remove it.", "error.interval")
    return error  # type: ignore[no-any-return]
