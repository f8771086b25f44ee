"""The Kalman filter and the extended Kalman filter, in square-root form."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...error_models.base import ErrorModel
from ...linalg.forms import DenseMatrix
from ...linalg.matrix import Matrix
from ...models.priors import Prior
from ...observations.observation import Observation
from ...utility.arrays import Array
from ...utility.errors import ConfigError, NumericalError, within
from ...utility.score_kernels import all_finite
from .. import needs
from ..context import Context
from ..estimates import Estimate, Moments
from ..inflation import Multiplicative, OptionalInflation
from ..method import Filter
from ..needs import Need
from ..square_root import compress, update_root

__all__ = ["EKF", "Kalman", "noise_root", "root_rows"]


def root_rows(covariance: Matrix) -> Array:
    """Return rows X with XᵀX equal to the covariance, no more of them than it has columns."""
    if covariance.rank > 2 * covariance.size:
        covariance = DenseMatrix(covariance.to_dense())
    return compress(np.ascontiguousarray(covariance.root(np.eye(covariance.rank))))


def noise_root(error: ErrorModel, context: Context) -> Array:
    """Return `root_rows` of a model error, kept while the same error comes again."""
    kept = context.cache.get("noise root")
    if kept is None or kept[0] is not error:
        kept = context.cache["noise root"] = error, root_rows(error.covariance_matrix)
    return kept[1]


class Kalman(Filter):
    """The Kalman filter: the exact answer for linear Gaussian problems (Kalman 1960).

    P ← M P Mᵀ + Q, then P ← (I − K H) P with K = PHᵀ (HPHᵀ + R)⁻¹. Only a square root of P is
    held, so it stays symmetric and positive however ill-conditioned the run. With errors that are
    not Gaussian this is the best linear estimate.
    """

    matches_kalman = "exactly"

    remedy = "Check the variances of the prior and the observations; ekf also takes inflation."

    def needs(self) -> Iterator[Need]:
        yield needs.LINEAR_MODEL
        yield needs.LINEAR_OPERATOR
        yield from _COMMON_NEEDS

    def initialise(self, prior: Prior, context: Context) -> Estimate:
        mean, covariance = prior.moments(context.model, context.stream("prior").generator())
        return Moments(context.confine(mean), root_rows(covariance))

    def forecast(self, estimate: Any, start: float, stop: float, context: Context) -> Estimate:
        mean, root = estimate.mean, estimate.root
        for begin, end, error in context.model.stages(start, stop):
            mean, root = context.model.tangent(mean, root, begin, end)
            mean = context.confine(mean)
            if error is not None:
                root = compress(np.concatenate((root, noise_root(error, context))))
        forecast = Moments(mean, root)
        if not all_finite(forecast.variance):
            raise NumericalError(
                f"In the forecast to time {stop:g}, the covariance stopped being finite. "
                "Try less inflation, or observe the growing modes."
            )
        return forecast

    def update(self, forecast: Any, observation: Observation, context: Context) -> Estimate:
        predicted, observed = forecast.observed(observation)
        whiten = observation.covariance.whiten
        innovation = whiten(observation.values - predicted)
        change, root = update_root(forecast.root, whiten(observed), innovation)
        return Moments(context.confine(forecast.mean + change), root)


_COMMON_NEEDS = needs.FINITE_VARIANCE, needs.FINITE_MODEL_VARIANCE, needs.dense_matrices(8)


class EKF(Kalman):
    """The extended Kalman filter: M and H are linearised about the current estimate.

    Their derivatives are exact where the model and the operator give them, and otherwise central
    differences.
    """

    matches_kalman = "exactly"

    inflation: OptionalInflation = None
    """A multiplicative inflation of the root of P; with `interval` it is per unit of time."""

    def check_settings(self) -> None:
        if self.inflation is not None and not isinstance(self.inflation, Multiplicative):
            raise ConfigError("ekf has no members; use multiplicative inflation.", "inflation")

    def needs(self) -> Iterator[Need]:
        yield needs.MODEL
        yield from _COMMON_NEEDS

    def initialise(self, prior: Prior, context: Context) -> Estimate:
        self._inflation(context)
        return super().initialise(prior, context)

    def _inflation(self, context: Context) -> Any:
        if "inflation" not in context.cache:
            with within("method.inflation"):
                context.cache["inflation"] = self.inflation and self.inflation.on(context.space)
        return context.cache["inflation"]

    def _inflate(self, estimate: Any, stage: str, context: Context) -> Any:
        inflation = self._inflation(context)
        if inflation is None or inflation.stage != stage:
            return estimate
        return Moments(estimate.mean, estimate.root * inflation.factors(context))

    def prepare(self, forecast: Estimate, observation: Observation, context: Context) -> Any:
        return self._inflate(forecast, "forecast", context)

    def update(self, forecast: Any, observation: Observation, context: Context) -> Any:
        return self._inflate(super().update(forecast, observation, context), "analysis", context)
