"""Inflation: ways to restore the spread that a finite ensemble loses."""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, PlainValidator, PositiveFloat

from ..error_models.base import ErrorModel, OptionalError, static_error
from ..error_models.gaussian import Covariance
from ..error_models.magnitudes import Magnitude
from ..linalg.placed import Placed
from ..observations.observation import Observation
from ..utility.arrays import Array
from ..utility.errors import ConfigError, within
from ..utility.score_kernels import ensemble_moments, stretch_anomalies
from .context import Context
from .profiles import Profile, profile_at, varies_in_time

__all__ = [
    "RTPP",
    "RTPS",
    "Adaptive",
    "Additive",
    "Inflation",
    "Multiplicative",
    "OptionalInflation",
    "Several",
]


class Inflation(Placed):
    """A change of the members before the analysis, after it, or both. Inputs stay untouched."""

    _kind: ClassVar[str] = "inflation"
    _default_name: ClassVar[str | None] = "multiplicative"

    @classmethod
    def _expand_short_form(cls, value: Any) -> Mapping[str, Any]:
        if isinstance(value, list | tuple) and any(
            isinstance(step, str | Mapping | Inflation) for step in value
        ):
            return {"name": "several", "steps": list(value)}
        return {"name": "multiplicative", "factor": value}

    @classmethod
    def _resolve(cls, name: Any) -> Any:
        return super()._resolve(cls._default_name if name is None and cls is Inflation else name)

    def before(self, forecast: Array, observation: Observation, context: Context) -> Array:
        """Return the forecast members that enter the analysis."""
        return forecast

    def after(self, analysis: Array, forecast: Array, context: Context) -> Array:
        """Return the analysis members that enter the next forecast."""
        return analysis


OptionalInflation = Annotated[Inflation | None, PlainValidator(Inflation._optional)]


class _Staged(Inflation):
    stage: Literal["forecast", "analysis"] = "analysis"
    """Whether it acts on the forecast, before the update, or on the analysis, after it."""

    def _inflate(self, members: Array, context: Context) -> Array:
        raise NotImplementedError

    def before(self, forecast: Array, observation: Observation, context: Context) -> Array:
        return self._inflate(forecast, context) if self.stage == "forecast" else forecast

    def after(self, analysis: Array, forecast: Array, context: Context) -> Array:
        return self._inflate(analysis, context) if self.stage == "analysis" else analysis


class Multiplicative(_Staged):
    """Multiply the anomalies by a factor, and so the covariance by its square."""

    factor: Profile
    """A number, list, table by field, {times, values} or function(coordinates, time)."""

    interval: PositiveFloat | None = None
    """If given, the factor is per this much time since the last cycle, not per cycle."""

    def check_space(self) -> None:
        if not callable(self.factor):
            for time in self.factor["times"] if varies_in_time(self.factor) else [0.0]:
                self._factor_at(time, "factor")

    def _factor_at(self, time: float, key: str) -> float | Array:
        factor = profile_at(self.factor, self.space, time, key, unlocated=1.0)
        if not (factor if isinstance(factor, float) else factor.all()):
            raise ConfigError("must be positive; 1 leaves the ensemble as it is.", key)
        return factor

    def factors(self, context: Context) -> float | Array:
        """Return this cycle's one factor, or that of each entry."""
        factor = self._factor_at(context.time, "method.inflation.factor")
        if self.interval is None:
            return factor
        return factor ** ((context.time - context.previous_time) / self.interval)

    def _inflate(self, members: Array, context: Context) -> Array:
        return stretch_anomalies(members, np.array(self.factors(context), ndmin=1))


class Additive(_Staged):
    """Add a random draw to each member, centred so that the mean stays."""

    variance: Magnitude | None = None
    """Of Gaussian draws: one number, a list, or a table by field."""

    covariance: Covariance | None = None
    """The whole matrix of Gaussian draws, in place of `variance`."""

    error: OptionalError = None
    """Any error model, in place of `variance`."""

    def check_space(self) -> None:
        self._error  # noqa: B018  (Placing it checks it.)

    @cached_property
    def _error(self) -> ErrorModel:
        error = static_error(self.variance, self.covariance, self.error)
        if error is None:
            raise ConfigError("give this key, 'covariance' or 'error'.", "variance")
        return error.on(self.space)

    def _inflate(self, members: Array, context: Context) -> Array:
        draws = self._error.sample(context.rng_of("inflation"), len(members))
        return np.asarray(members + (draws - draws.mean(axis=0)))


class RTPS(Inflation):
    """Relaxation to the prior spread (Whitaker and Hamill 2012).

    Each entry's anomalies are scaled so that its spread becomes (1 − α) σᵃ + α σᶠ.
    """

    relaxation: NonNegativeFloat = 0.5
    """α: 0 changes nothing and 1 restores the forecast's spread."""

    def after(self, analysis: Array, forecast: Array, context: Context) -> Array:
        before, now = ensemble_moments(forecast)[1], ensemble_moments(analysis)[1]
        ratio = np.sqrt(np.divide(before, now, out=np.ones_like(now), where=now > 0))
        return stretch_anomalies(analysis, 1 + self.relaxation * (ratio - 1))


class RTPP(Inflation):
    """Relaxation to the prior perturbations (Zhang, Snyder and Sun 2004).

    The anomalies become (1 − α) Xᵃ + α Xᶠ.
    """

    relaxation: float = Field(default=0.5, ge=0, le=1)
    """α: 0 changes nothing and 1 restores the forecast's anomalies."""

    def after(self, analysis: Array, forecast: Array, context: Context) -> Array:
        change = forecast - analysis
        return np.asarray(analysis + self.relaxation * (change - change.mean(axis=0)))


class Adaptive(Inflation):
    """Estimate the forecast's inflation from the innovations (Miyoshi 2011).

    With p observations and T = tr(HPHᵀ ∘ R⁻¹), the innovations d suggest the covariance factor
    Δ° = [tr(ddᵀ ∘ R⁻¹) − p] / T, with variance (2/p)(Δ + p/T)². A scalar Kalman update blends it
    into the running Δ. The result records the mean of √Δ as `inflation`.
    """

    factor: PositiveFloat = 1.0
    """The factor on the anomalies to start from."""

    deviation: NonNegativeFloat = 0.04
    """The standard deviation of the running Δ: the larger, the faster it adapts."""

    minimum: PositiveFloat = 1.0
    """The smallest factor on the anomalies."""

    local: bool = False
    """Whether each entry has its own factor, from the observations its localization reaches."""

    def before(self, forecast: Array, observation: Observation, context: Context) -> Array:
        if not observation.error.has_variance:
            raise ConfigError(
                "adaptive needs observation errors of finite variance; use rtps.",
                "method.inflation",
            )
        mean, variance = ensemble_moments(np.ascontiguousarray(observation.predict(forecast)))
        noise = observation.covariance.diagonal()
        terms = np.array(
            [(observation.values - mean) ** 2 / noise, variance / noise, noise / noise]
        )
        if not self.local:
            misfit, trace, count = terms.sum(axis=1, keepdims=True)
        elif context.localization is None:
            raise ConfigError("needs method.localization; add it.", "method.inflation.local")
        else:
            misfit, trace, count = terms @ context.localization.weights(observation)
        running = context.memory.get("inflation", np.full(len(count), self.factor**2))
        # The Kalman update, multiplied out so that it is zero where nothing is observed.
        trust = self.deviation**2 * count * trace
        expected = running * trace + count
        divisor = np.maximum(trust * trace + 2 * expected**2, 1e-300)
        running = np.maximum(running + trust * (misfit - expected) / divisor, self.minimum**2)
        context.memory["inflation"] = running
        context.record("inflation", np.sqrt(running).mean())
        return stretch_anomalies(forecast, np.sqrt(running))


class Several(Inflation):
    """Several inflations in turn; a list of tables stands for this."""

    steps: list[Annotated[Inflation, PlainValidator(Inflation.from_config)]]
    """The inflations."""

    def check_space(self) -> None:
        self._placed  # noqa: B018  (Placing them checks them.)

    @cached_property
    def _placed(self) -> list[Inflation]:
        with within("steps"):
            return [step.on(self.space) for step in self.steps]

    def before(self, forecast: Array, observation: Observation, context: Context) -> Array:
        for step in self._placed:
            forecast = step.before(forecast, observation, context)
        return forecast

    def after(self, analysis: Array, forecast: Array, context: Context) -> Array:
        for step in self._placed:
            analysis = step.after(analysis, forecast, context)
        return analysis
