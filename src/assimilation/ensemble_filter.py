"""The base of every filter that carries an ensemble of equal weights."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from pydantic import Field, PositiveFloat

from ..models.priors import Prior
from ..observations.observation import Observation
from ..utility.arrays import Array, FloatArray
from ..utility.errors import ConfigError, NumericalError, within
from ..utility.score_kernels import all_finite
from . import needs
from .context import Context
from .estimates import Ensemble, Estimate
from .failures import forecast_survivors, mend
from .inflation import Inflation, OptionalInflation
from .localization import OptionalLocalization
from .method import Filter
from .needs import Need, Problem
from .rotation import rotate
from .smoothers import asynchronous

__all__ = ["EnsembleFilter"]


class EnsembleFilter(Filter):
    """A filter of an ensemble. A subclass defines `analyse`; the rest comes with the base."""

    members: int = Field(default=20, ge=2)
    """The size of the ensemble."""

    inflation: OptionalInflation = None
    """A factor on the analysis anomalies, a table that names an inflation, or a list of tables."""

    localization: OptionalLocalization = None
    """A radius, or a table such as {taper = "gaspari_cohn", radius = 7.28}; false turns it off."""

    rotate: bool = False
    """Whether to mix the analysis members by a random rotation that keeps their moments."""

    analysis_interval: PositiveFloat | None = None
    """If given, the time between analyses, each of all the observations since the last."""

    analysis_times: FloatArray | None = None
    """The times of the analyses, in place of `analysis_interval`."""

    @abstractmethod
    def analyse(self, ensemble: Array, observation: Observation, context: Context) -> Array:
        """Return the analysis ensemble, (members, state), leaving the arguments as they are."""

    @property
    def _survives_failures(self) -> bool:
        own = type(self)
        return (
            own.forecast is EnsembleFilter.forecast
            and own.assimilate is EnsembleFilter.assimilate
            and not self._asynchronous
        )

    @property
    def _asynchronous(self) -> bool:
        return self.analysis_interval is not None or self.analysis_times is not None

    def windows(self, times: Array, start: float) -> Iterable[int]:
        if self._asynchronous:
            return asynchronous.group_sizes(self, times, start)
        return super().windows(times, start)

    def assimilate(
        self, estimate: Estimate, observations: Sequence[Observation], context: Context
    ) -> Sequence[tuple[Estimate, Estimate]]:
        if self._asynchronous:
            return asynchronous.assimilate_together(self, estimate, observations, context)
        return super().assimilate(estimate, observations, context)

    def needs(self) -> Iterator[Need]:
        yield from super().needs()
        if self.localization is not None:
            yield needs.COORDINATES

    def check(self, problem: Problem) -> None:
        asynchronous.check_times(self)
        super().check(problem)
        with within("method.inflation"):
            if self.inflation is not None:
                self.inflation.on(problem.space)

    def _placed_inflation(self, context: Context) -> Inflation:
        """Return the inflation in the run's space; one that changes nothing if there is none."""
        if "inflation" not in context.cache:
            chosen = self.inflation or Inflation.from_config({"name": "several", "steps": []})
            context.cache["inflation"] = chosen.on(context.space)
        return context.cache["inflation"]  # type: ignore[no-any-return]

    def initialise(self, prior: Prior, context: Context) -> Estimate:
        rng = context.stream("prior").generator()
        members = prior.sample(context.model, rng, self.members)
        return Ensemble(context.confine(np.ascontiguousarray(members, dtype=np.float64)))

    def forecast(self, estimate: Any, start: float, stop: float, context: Context) -> Estimate:
        if context._failed_members == "stop":
            return Ensemble(context.forecast(estimate.members, start, stop))
        return Ensemble(mend(forecast_survivors(estimate.members, start, stop, context), context))

    def prepare(self, forecast: Any, observation: Observation, context: Context) -> Estimate:
        inflated = self._placed_inflation(context).before(forecast.members, observation, context)
        return Ensemble(context.confine(inflated))

    def update(self, forecast: Any, observation: Observation, context: Context) -> Estimate:
        analysis = self.analyse(forecast.members.copy(), observation, context)
        return Ensemble(self.finalise(analysis, forecast.members, context))

    def finalise(self, analysis: Array, forecast: Array, context: Context) -> Array:
        """Return the analysis members checked, inflated, rotated and within bounds."""
        if self.localization is not None and not context._localization_was_read:
            context.warn(
                "localization",
                f"{self.label} never read context.localization, so method.localization has no "
                "effect; set it to false.",
            )
        if np.shape(analysis) != forecast.shape:
            raise ConfigError(
                f"{self.label}.analyse returned shape {np.shape(analysis)}; return the new "
                f"ensemble, of shape {forecast.shape}.",
                "method",
            )
        analysis = np.ascontiguousarray(analysis, dtype=np.float64)
        analysis = self._placed_inflation(context).after(analysis, forecast, context)
        if not all_finite(analysis):
            member = np.flatnonzero(~np.isfinite(analysis).all(axis=1))[0]
            raise NumericalError(
                f"In the analysis at time {context.time:g}, member {member} stopped being finite. "
                "Try less inflation, or a larger observation variance."
            )
        if self.rotate:
            analysis = rotate(analysis, context.rng_of("rotation"))
        return context.confine(analysis)
