"""The ensemble smoother with multiple data assimilation."""

import copy
from collections.abc import Iterator

from pydantic import PositiveInt

from ...error_models.gaussian import Gaussian
from ...linalg.structured import ScaledMatrix
from ...observations.observation import Observation
from ...utility.arrays import Array
from ...utility.errors import ConfigError
from .. import needs
from ..context import Context
from ..needs import Need
from .ensemble_smoother import NO_ANALYSIS_TIMES, EnsembleSmoother, FilterUser

__all__ = ["ESMDA"]


class ESMDA(EnsembleSmoother, FilterUser):
    """The ensemble smoother with multiple data assimilation (Emerick and Reynolds 2013).

    The window's observations are assimilated n times with covariance n R, the model being run
    again after each. A linear Gaussian problem gets the answer of one update, and a nonlinear one
    takes smaller steps. With `filter = "enkf"` the observations are perturbed, as in the paper.
    """

    matches_kalman = "exactly"
    refused_keys = {**NO_ANALYSIS_TIMES, "lag": "this smoother calls it 'window'."}

    iterations: PositiveInt = 4
    """n: the number of updates."""

    def check_settings(self) -> None:
        super().check_settings()
        if self.localization is not None and self.localization.mode == "state":
            raise ConfigError("would need the model's adjoint; leave it out.", "localization.mode")

    def needs(self) -> Iterator[Need]:
        yield from super().needs()
        yield needs.FINITE_VARIANCE
        if self.localization is not None:
            yield needs.LOCATIONS

    def analyse(self, ensemble: Array, observation: Observation, context: Context) -> Array:
        weakened = copy.copy(observation)
        weakened.error = Gaussian(covariance=ScaledMatrix(observation.covariance, self.iterations))
        for _ in range(self.iterations):
            ensemble = self._inner.analyse(ensemble, weakened, context)
        return ensemble
