"""The interfaces of an assimilation method and of a filter."""

import itertools
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import ClassVar, Literal

from ..models.priors import Prior
from ..observations.observation import Observation
from ..utility import registry
from ..utility.arrays import Array
from ..utility.component import Component
from ..utility.errors import ConfigError, DatesError
from .context import Context
from .estimates import Estimate
from .needs import Need, Problem

__all__ = ["Filter", "Method"]


class Method(Component):
    """The mathematics of an assimilation method. It never prints, saves or sees the truth.

    Its settings never change: whatever it carries between windows is the last analysis, and
    arrays in `context.memory`. A field named `localization` becomes `context.localization`.
    """

    _kind: ClassVar[str] = "method"

    smooths: ClassVar[bool] = False
    """Whether the method calls `context.revise` for every cycle."""

    assimilates: ClassVar[bool] = True
    """False for baselines that ignore the observations, and so cannot be said to diverge."""

    matches_kalman: ClassVar[Literal["exactly", "mean", "in_the_limit"] | None] = None
    """A claim that `dates check` tests on a linear Gaussian problem; subclasses make their own.

    Mean and covariance are Kalman's "exactly", or "in_the_limit" of many members, or the "mean" is.
    """

    remedy: ClassVar[str] = (
        "Try more inflation, more members, or localization with a smaller radius."
    )
    """What to try when a run of this method has diverged or collapsed."""

    @property
    def lookback(self) -> int:
        """How many cycles before a window the method reads through `context.past`."""
        return 0

    @property
    def _survives_failures(self) -> bool:
        """Whether the method can go on when `context._failed_members` is drop or replace."""
        return False

    @property
    def _weighs_by_location(self) -> bool:
        """Whether, if localized, an observation acts only on entries that its own taper reaches."""
        return False

    def needs(self) -> Iterator[Need]:
        """Yield what the method, with these settings, needs of the problem."""
        yield from ()

    def check(self, problem: Problem) -> None:
        """Raise `ConfigError`, naming methods that would work, if a need is not met."""
        for need in self.needs():
            if not need.is_met(problem):
                others = [name for name in _working_methods(problem) if name != self.label]
                advice = f"These methods would work: {', '.join(others)}." if others else ""
                sentences = f"{self.label} needs {need.what}.", need.remedy, advice
                raise ConfigError(" ".join(filter(None, sentences)), "method")

    @abstractmethod
    def initialise(self, prior: Prior, context: Context) -> Estimate:
        """Return the estimate at the start. Draw it from `context.stream("prior")`."""

    def windows(self, times: Array, start: float) -> Iterable[int]:
        """Yield how many of the observation times each call of `assimilate` takes."""
        return itertools.repeat(1)

    @abstractmethod
    def assimilate(
        self, estimate: Estimate, observations: Sequence[Observation], context: Context
    ) -> Sequence[tuple[Estimate, Estimate]]:
        """Return (forecast, analysis) at the time of each observation of one window.

        `estimate` is the last analysis, at `context.previous_time`. A batch may be empty.
        """

    def finish(self, estimate: Estimate, context: Context) -> None:
        """Do what is left after the last window, such as a smoother's last revisions."""


class Filter(Method):
    """A method that alternates a forecast with an update by one batch of observations."""

    @abstractmethod
    def forecast(self, estimate: Estimate, start: float, stop: float, context: Context) -> Estimate:
        """Return the estimate carried from `start` to `stop`."""

    def prepare(self, forecast: Estimate, observation: Observation, context: Context) -> Estimate:
        """Return the forecast as it enters the update and the scores, for example inflated."""
        return forecast

    @abstractmethod
    def update(self, forecast: Estimate, observation: Observation, context: Context) -> Estimate:
        """Return the analysis. The batch is never empty."""

    def assimilate(
        self, estimate: Estimate, observations: Sequence[Observation], context: Context
    ) -> Sequence[tuple[Estimate, Estimate]]:
        (observation,) = observations
        forecast = self.forecast(estimate, context.previous_time, context.time, context)
        if context.screen is not None:
            observation = context.screen(forecast, observation, context.cycle)
        if not observation.size:
            return [(forecast, forecast)]
        forecast = self.prepare(forecast, observation, context)
        return [(forecast, self.update(forecast, observation, context))]


def _working_methods(problem: Problem) -> Iterator[str]:
    for name in registry.names("method"):
        try:
            method = Method.from_config(name)
            if method.assimilates and all(need.is_met(problem) for need in method.needs()):
                yield name
        except DatesError:  # It has keys without defaults.
            continue
