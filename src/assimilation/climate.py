"""The base of the methods that take their statistics from a long free run."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from ..models.base import Model
from ..models.climate import ClimateRun
from ..utility.arrays import Array
from ..utility.errors import ConfigError, NumericalError
from ..utility.score_kernels import scaled_anomalies
from .method import Method

__all__ = ["ClimateMethod"]

_LEAST_VARIATION = 1e-9  # Of the state's magnitude. Below it, the run has come to rest.


class ClimateMethod(ClimateRun, Method):
    """A method that samples the model's climate, and refuses a model that has none."""

    _without_climate: ClassVar[str] = "choose a method that needs no climate"
    """What to do if the model has none."""

    samples: int | None = Field(default=None, ge=2)
    """The number of states taken from the long free run. The default is 500."""

    def _climate(self, model: Model, start: Array, rng: np.random.Generator) -> Array:
        """Return the states of the free run from `start`."""
        try:
            return self._sample_climate(model, start, self.samples or 500, rng)
        except NumericalError as error:
            raise ConfigError(
                f"the long free run that gives the climate failed. {error} Or shorten that run by "
                f"method.spin_up, spacing or samples, or {self._without_climate}.",
                "method",
            ) from None

    def _climate_root(self, model: Model, start: Array, rng: np.random.Generator) -> Array:
        """Return rows X whose XᵀX is the climate's covariance, which must not vanish."""
        mean, root = scaled_anomalies(self._climate(model, start, rng))
        magnitude = max(np.abs(start).max(), np.abs(mean).max(), 1e-100)
        if not _LEAST_VARIATION * magnitude < np.abs(root).max() < 1e100:
            raise ConfigError(
                f"the model's free run has no varying climate; {self._without_climate}.", "method"
            )
        return root
