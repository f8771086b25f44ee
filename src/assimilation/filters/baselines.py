"""The baselines that any method should beat."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np
from pydantic import PositiveFloat

from ...models.base import Model
from ...models.priors import Prior
from ...observations.observation import Observation
from ...utility.arrays import Array
from ...utility.score_kernels import ensemble_moments
from .. import needs
from ..climate import ClimateMethod
from ..context import Context
from ..ensemble_filter import EnsembleFilter
from ..estimates import Estimate, Point
from ..localization import OptionalLocalization
from ..method import Filter
from ..needs import Need
from .gain import apply_gain

__all__ = ["Climatology", "EnOI", "Free"]


class Free(EnsembleFilter):
    """An ensemble forecast that assimilates nothing."""

    assimilates = False
    refused_keys = dict.fromkeys(
        ("inflation", "localization", "rotate", "analysis_interval", "analysis_times"),
        "a free run has no analysis; remove this key.",
    )

    def analyse(self, ensemble: Array, observation: Observation, context: Context) -> Array:
        return ensemble


class _ClimateFilter(ClimateMethod, Filter):
    def needs(self) -> Iterator[Need]:
        yield needs.MODEL


def _free_run(prior: Prior, context: Context) -> tuple[Model, Array, np.random.Generator]:
    """Return the model, the first state and the generator of the run that gives the climate."""
    return context.model, prior.sample(context.model, context.rng, 1)[0], context.rng


class Climatology(_ClimateFilter):
    """The mean and variance of a long free run, at every time."""

    assimilates = False

    def initialise(self, prior: Prior, context: Context) -> Estimate:
        return Point(*ensemble_moments(self._climate(*_free_run(prior, context))))

    def forecast(self, estimate: Estimate, start: float, stop: float, context: Context) -> Estimate:
        return estimate

    def update(self, forecast: Estimate, observation: Observation, context: Context) -> Estimate:
        return forecast


class EnOI(_ClimateFilter):
    """Ensemble optimal interpolation: one forecast, and a fixed covariance (Evensen 2003).

    x ← x + K (y − H(x)), where the gain comes from α times the covariance of a long free run.
    """

    remedy = "Try a larger method.scale, or localization."

    _without_climate: ClassVar[str] = "add model.error, or use var3d with a background"

    scale: PositiveFloat = 0.02
    """α: the share of the climate's covariance that a forecast's error is taken to have."""

    localization: OptionalLocalization = None
    """A radius, or a table such as {taper = "gaspari_cohn", radius = 7.28}; false turns it off."""

    @property
    def _weighs_by_location(self) -> bool:
        return self.localization is not None and self.localization.mode != "state"

    def needs(self) -> Iterator[Need]:
        yield from super().needs()
        yield needs.FINITE_VARIANCE
        yield needs.NO_PARAMETERS
        if self.localization is not None:
            yield needs.COORDINATES
            if self.localization.mode == "observation":
                yield needs.LOCATIONS

    def initialise(self, prior: Prior, context: Context) -> Estimate:
        context.memory["root"] = self.scale**0.5 * self._climate_root(*_free_run(prior, context))
        mean, _ = prior.moments(context.model, context.stream("prior").generator())
        return Point(context.confine(mean))

    def forecast(self, estimate: Estimate, start: float, stop: float, context: Context) -> Estimate:
        return Point(context.confine(context.advance(estimate.mean[None], start, stop)[0]))

    def update(self, forecast: Estimate, observation: Observation, context: Context) -> Estimate:
        state, root = forecast.mean, context.memory["root"]
        innovation = np.atleast_2d(observation.values - observation.predict(state))
        observed = observation.tangent(state, root)
        increment = apply_gain(root, observed, innovation, observation, context, state)[0]
        return Point(context.confine(state + increment))
