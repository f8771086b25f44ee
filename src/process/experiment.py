"""Turn the tables of a configuration into checked objects that fit together."""

import itertools
from collections.abc import Mapping
from datetime import date, datetime, time
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import NonNegativeInt, PlainValidator, PositiveInt

from ..assimilation.context import Context
from ..assimilation.method import Method
from ..assimilation.needs import Problem
from ..models.base import Model
from ..models.function import FunctionModel
from ..models.parameters import AugmentedModel, AugmentedPrior
from ..models.priors import Prior
from ..observations.composition import leading
from ..observations.observation import Observation
from ..results.recorder import Output
from ..utility.arrays import as_floats
from ..utility.errors import ConfigError, within
from ..utility.machine import machine_memory
from ..utility.plain import to_plain
from ..utility.threads import Threads
from .cluster.connection import ClusterSettings
from .drift import Drift
from .recorded import open_source

__all__ = ["Experiment", "ProcessSettings", "check_seed"]


def _as_start(value: Any) -> float | datetime:
    if isinstance(value, str | np.datetime64):
        try:
            return datetime.fromisoformat(str(value))
        except ValueError:
            raise ConfigError(
                f"expected a number or a date such as 2020-01-31T12:00Z, not '{value}'."
            ) from None
    if isinstance(value, date):
        return value if isinstance(value, datetime) else datetime.combine(value, time())
    number = as_floats(value)
    if number.ndim:
        raise ConfigError("expected one number or date.")
    return float(number)


class ProcessSettings(ClusterSettings):
    """The span of a run and the resources it may use."""

    start: Annotated[float | datetime, PlainValidator(_as_start)] = 0.0
    """The time of the prior: a number, or a date if the observations have calendar times."""

    cycles: PositiveInt | None = None
    """The number of observation times. The default is all that are given, or else 100."""

    burn_in: NonNegativeInt = 0
    """The number of first cycles that the summary leaves out."""

    threads: PositiveInt | None = None
    """The most threads to use; they never change the random draws. The default is all cores."""

    failed_members: Literal["stop", "drop", "replace"] = "stop"
    """If a member's forecast fails: stop the run, drop the member, or replace it by a new draw."""


def check_seed(seed: Any) -> int:
    """Return the seed as an integer."""
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise ConfigError(f"expected a whole number, 0 or more, not {seed!r:.60}.", "seed")
    return int(seed)


class Experiment:
    """Everything that a run consists of. Making it refuses whatever can be known to be wrong."""

    def __init__(
        self,
        model: Any,
        method: Any,
        observations: Any,
        prior: Any,
        truth: Any,
        parameters: Any,
        seed: Any,
        process: Any,
        output: Any,
        drift: Any = None,
    ) -> None:
        self.seed = check_seed(seed)
        with within("process"):
            self.process = ProcessSettings._from_table(process)
        with within("output"):
            self.output = Output._from_table({} if output is None else output)
        for key, value in ("model", model), ("method", method):
            if value is None:
                raise ConfigError("this table is required; add it, or start from a preset.", key)
        with within("method"):
            self.method = Method.from_config(method)
        self.model, self.prior = _model_and_prior(model, prior)
        start = self.process.start
        self.start = 0.0 if isinstance(start, datetime) else start
        self.source = open_source(
            self.model, self.prior, truth, observations, start, self.process.cycles, self.seed
        )
        self.estimated_model: Model = self.model
        """The model as the method sees it: with the estimated parameters in its state."""
        self.estimated_prior: Prior = self.prior
        if parameters and (augmented := AugmentedModel.of(self.model, parameters)).parameters:
            self.estimated_model, self.estimated_prior = augmented, AugmentedPrior(prior=self.prior)
        self._check_times()
        self._check_memory()
        with within("drift"):
            self.drift = None if drift is None or drift is False else Drift._from_table(drift)
            if self.drift is not None:
                self.drift.check(self.estimated_model, self.source)
        if self.process.failed_members != "stop" and not self.method._survives_failures:
            raise ConfigError(
                f"{self.method.label} cannot go on without a member; use an ensemble filter "
                "that analyses at every observation time.",
                "process.failed_members",
            )
        batches = [self.as_estimated(batch) for batch in self.source.preview()]
        self.method.check(Problem(self.estimated_model.space, self.estimated_model, batches))
        self.context(Threads(1))  # Placing the localization checks it.

    def _check_memory(self) -> None:
        members, memory = getattr(self.method, "members", None) or 1, machine_memory()
        needed = 2 * 8 * members * self.estimated_model.space.size  # A forecast and an analysis.
        if memory and needed > memory and not self.process.uses_dask:
            raise ConfigError(
                f"need at least {needed / 1e9:,.0f} GB, and this machine has {memory / 1e9:,.0f}; "
                "lower this, or use a smaller model.",
                "method.members",
            )

    def _check_times(self) -> None:
        times = self.source.times
        if self.process.burn_in >= len(times):
            raise ConfigError(
                f"leaves none of the {len(times)} cycles to score; lower it.", "process.burn_in"
            )
        for model in {self.model, getattr(self.source, "truth_model", self.model)}:
            if not model.whole_steps_only:
                model._check_span(self.start, float(times[-1]))
            else:
                for span in itertools.pairwise([self.start, *times.tolist()]):
                    model._check_span(*span)

    def as_estimated(self, observation: Observation) -> Observation:
        """Return an observation of the state as one of the state with its parameters."""
        if self.estimated_model is self.model:
            return observation
        return observation._through(leading(observation.operator, self.estimated_model.space))

    def context(self, threads: Threads) -> Context:
        """Return the method's surroundings at the start of a run."""
        model, localization = self.estimated_model, getattr(self.method, "localization", None)
        with within("method.localization"):
            context = Context(model.space, model, self.seed, threads, self.start, localization)
        context.times = self.source.times
        self.source.attend(self.method, context)
        context.screen, context._failed_members = self.source.screen, self.process.failed_members
        return context

    def to_config(self) -> dict[str, Any]:
        """Return the plain configuration that repeats the run, without the output folder."""
        config = {
            "seed": self.seed,
            "model": self.model,
            "prior": self.prior,
            "parameters": getattr(self.estimated_model, "parameters", None)
            if self.estimated_model is not self.model
            else None,
            **self.source.to_config(),
            "method": self.method,
            "drift": self.drift,
            "process": self.process.to_config()
            | {"cycles": len(self.source.times)}
            | dict.fromkeys(ClusterSettings._setting_names() if self.process.scheduler else ()),
            "output": self.output.to_config() | {"folder": None, "overwrite": None},
        }
        return dict(to_plain(config))


def _model_and_prior(model_config: Any, prior_config: Any) -> tuple[Model, Prior]:
    with within("model"):
        model = Model.from_config(model_config)
    with within("prior"):
        unset = prior_config is None or (isinstance(prior_config, Mapping) and not prior_config)
        prior = Prior.from_config(model.default_prior() if unset else prior_config)
        size = prior.implied_size()
    with within("model"):
        if isinstance(model, FunctionModel) and model.size is None and model.given_space is None:
            model = model.replace(size=size)
        model.space, model.placed_error, model._limits  # noqa: B018  (Building them checks them.)
    with within("prior"):
        prior.check(model)
    return model, prior
