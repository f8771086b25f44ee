"""The scores of one cycle."""

import math
from typing import Any

import numpy as np

from ..assimilation.estimates import Ensemble, Estimate, Moments
from ..assimilation.variational.fixed_gain import StaticMoments
from ..observations.observation import Observation
from ..utility import scores
from ..utility.arrays import Array
from ..utility.gram_kernels import factorised_scores, independent_scores, innovation_moments
from ..utility.score_kernels import (
    errors_and_spreads,
    normal_crps,
    root_mean,
    root_mean_square_difference,
)
from ..utility.streams import Stream

__all__ = ["SCORES", "InnovationScorer", "score_observed", "score_state"]

SCORES = {
    "rmse_forecast": "root-mean-square error of the forecast",
    "rmse_analysis": "root-mean-square error of the analysis",
    "crps_analysis": "continuous ranked probability score of the analysis",
    "spread_forecast": "root of the mean forecast variance",
    "spread_analysis": "root of the mean analysis variance",
    "innovation_mean": "mean of observation minus forecast",
    "innovation_rms": "root-mean-square of observation minus forecast",
    "innovation_ratio": "mean squared innovation over its predicted variance",
    "log_likelihood": "log density of the observations given all earlier ones",
}
"""The scores in the order in which the functions below return them."""

NAN = math.nan
_UNKNOWN = np.array([NAN])
_LARGEST_KEPT = 500


def _spread(estimate: Estimate) -> float:
    variance = estimate.variance
    return NAN if variance is None else root_mean(variance)


def score_state(
    forecast: Estimate, analysis: Estimate, truth: Array, histogram: Array | None
) -> tuple[float, ...]:
    """Return the first five scores against the truth, and add the analysis ranks to `histogram`."""
    crps = NAN
    if isinstance(analysis, Ensemble):
        crps = analysis._verify(truth, histogram)
    elif (variance := analysis.variance) is not None:
        crps = normal_crps(analysis.mean, variance, truth)
    before, after = forecast.variance, analysis.variance
    first, second, spread_before, spread_after = errors_and_spreads(
        forecast.mean,
        analysis.mean,
        truth,
        _UNKNOWN if before is None else before,
        _UNKNOWN if after is None else after,
    )
    return first, second, crps, spread_before, spread_after


def score_observed(
    forecast: Estimate,
    analysis: Estimate,
    observation: Observation,
    histogram: Array | None,
    noise: Stream,
    cycle: int,
) -> tuple[float, ...]:
    """Return the first five scores against the observations, for runs without a truth.

    Ranks are those of the observations among the forecast's predictions plus observation noise.
    """
    if not observation.size:
        return NAN, NAN, NAN, _spread(forecast), _spread(analysis)
    values, crps = observation.values, NAN
    mean, root = analysis.observed(observation)
    if isinstance(analysis, Ensemble):
        crps = scores.unchecked_crps(analysis.predicted(observation), values, analysis.weights)
    elif root is not None:
        crps = normal_crps(mean, (root**2).sum(axis=0), values)
    if histogram is not None and isinstance(forecast, Ensemble):
        draws = observation.error.sample(noise.at(cycle), forecast.count)
        noisy = forecast.predicted(observation) + draws
        scores.add_ranks(noisy, values, forecast.weights, histogram)
    return (
        root_mean_square_difference(forecast.observed(observation)[0], values),
        root_mean_square_difference(mean, values),
        crps,
        _spread(forecast),
        _spread(analysis),
    )


def _score_innovations(
    forecast: Estimate, observation: Observation
) -> tuple[Array, tuple[float, ...]]:
    """Return the forecast of the observed values, and the last four scores.

    The log-likelihood is that of the Gaussian with the forecast's mean and covariance.
    """
    if not observation.size:
        return observation.values, (NAN, NAN, NAN, NAN)
    predicted, root = forecast.observed(observation)
    if not observation.error.has_variance:
        innovation = observation.values - predicted
        return predicted, (innovation.mean(), root_mean(innovation**2), NAN, NAN)
    covariance = observation.covariance
    if root is not None and covariance.is_diagonal:
        root = np.ascontiguousarray(root)
        found = independent_scores(observation.values, predicted, root, covariance.diagonal())
        if not math.isnan(found[-1]):
            return predicted, found
    innovation = observation.values - predicted
    if root is None:
        none = np.empty((0, observation.size))
        return predicted, (*innovation_moments(innovation, none, covariance.diagonal()), NAN)
    root = np.ascontiguousarray(root)
    density = scores.whitened_log_density(covariance.whiten(root), covariance.whiten(innovation))
    moments = innovation_moments(innovation, root, covariance.diagonal())
    return predicted, (*moments, density - covariance.log_determinant() / 2)


class InnovationScorer:
    """Scores innovations, keeping the factor of HPHᵀ + R while P, H and R stay, as in 3D-Var.

    The formula never depends on what is kept, so a resumed run rounds as an unbroken one does.
    """

    def __init__(self) -> None:
        self._kept: tuple[Any, ...] = (None, None, None)

    def score(
        self, forecast: Estimate, observation: Observation
    ) -> tuple[Array, tuple[float, ...]]:
        """Return the forecast of the observed values, and the last four scores."""
        operator, error, kept = observation.operator, observation.error, self._kept
        if not (
            type(forecast) is StaticMoments
            and operator.is_linear
            and error.has_variance
            and 0 < observation.size <= _LARGEST_KEPT
        ):
            return _score_innovations(forecast, observation)
        if kept[0] is not forecast.root or kept[1] is not operator or kept[2] is not error:
            kept = self._kept = forecast.root, operator, error, *_factorise(forecast, observation)
        predicted = observation.predict(forecast.mean)
        return predicted, factorised_scores(observation.values, predicted, *kept[3:])


def _factorise(forecast: Moments, observation: Observation) -> tuple[Array, float, Array]:
    """Return W with WWᵀ = (HPHᵀ + R)⁻¹, the density's constant, and the diagonal of HPHᵀ + R."""
    root, noise, size = forecast.observed(observation)[1], observation.covariance, observation.size
    triangle: Any = np.linalg.qr(np.vstack([noise.whiten(root), np.eye(size)]), mode="r")
    whitener = noise.whiten(np.eye(size)) @ np.linalg.inv(triangle)
    log_determinant = noise.log_determinant() + 2 * np.log(np.abs(triangle.diagonal())).sum()
    constant = -(log_determinant + size * math.log(2 * math.pi)) / 2
    return whitener, constant, noise.diagonal() + (root**2).sum(axis=0)
