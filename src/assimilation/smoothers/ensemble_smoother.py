"""The bases of smoothers that carry an ensemble."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from ...observations.observation import Observation
from ...observations.operator import ObservationOperator
from ...utility.arrays import Array
from ...utility.errors import ConfigError, within
from ..context import Context
from ..ensemble_filter import EnsembleFilter
from ..estimates import Ensemble, Estimate
from ..needs import Need
from ..rotation import rotate
from .base import Smoother, screened
from .joint import joint_context
from .sliding import SlidingSmoother
from .window import Window

__all__ = ["NO_ANALYSIS_TIMES", "EnsembleSmoother", "FilterUser", "finalise_joint"]

NO_ANALYSIS_TIMES = dict.fromkeys(
    ("analysis_interval", "analysis_times"),
    "a smoother's windows end at observation times; remove this key.",
)


def finalise_joint(
    method: EnsembleFilter, analysis: Array, forecast: Array, context: Context
) -> Array:
    """Finalise the first block of a joint ensemble, and rotate every block alike."""
    if np.shape(analysis) != forecast.shape or forecast.shape[1] == context.space.size:
        return method.finalise(analysis, forecast, context)
    size = context.space.size
    if "unrotated" not in context.cache:
        context.cache["unrotated"] = method.replace(rotate=False)
    first = context.cache["unrotated"].finalise(analysis[:, :size], forecast[:, :size], context)
    analysis = np.hstack([first, analysis[:, size:]])
    return rotate(analysis, context.rng_of("rotation")) if method.rotate else analysis


class FilterUser(EnsembleFilter):
    """An ensemble method that leaves its updates to an ensemble filter of the user's choice."""

    filter: Annotated[EnsembleFilter | None, PlainValidator(EnsembleFilter._optional)] = None
    """The filter that makes each update. The default is etkf, or letkf with localization."""

    def check_settings(self) -> None:
        super().check_settings()
        with within("filter"):
            self._inner  # noqa: B018  (Building it checks it.)

    @cached_property
    def _inner(self) -> EnsembleFilter:
        """The filter, with this method's members and localization."""
        chosen = self.filter or EnsembleFilter.from_config("letkf" if self.localization else "etkf")
        if isinstance(chosen, Smoother | FilterUser) or not chosen.assimilates:
            raise ConfigError(
                f"{chosen.label} is not a plain filter; use one such as enkf.", "name"
            )
        for key, field in EnsembleFilter.model_fields.items():
            if getattr(chosen, key) is not field.default and key in chosen.model_fields_set:
                raise ConfigError("belongs to the method itself; move it up one table.", key)
        own = {"members": self.members, "localization": self.localization}
        return chosen.replace(**{key: value for key, value in own.items() if value is not None})

    @property
    def _weighs_by_location(self) -> bool:
        return self._inner._weighs_by_location

    def needs(self) -> Iterator[Need]:
        yield from super().needs()
        yield from self._inner.needs()

    def to_config(self) -> dict[str, Any]:
        config = super().to_config()
        if self.filter is not None:
            table = self.filter.to_config()
            config["filter"] = {
                key: table[key] for key in table if key not in EnsembleFilter.model_fields
            }
        return config


class EnsembleSmoother(SlidingSmoother, EnsembleFilter):
    """A smoother that updates the ensemble at the start of a window and runs the window again.

    A subclass defines `analyse`, as for a filter: there `observation.predict` runs the model
    through the window. If the model has error, each member's draws of it follow its state in the
    same row, and are estimated with it (Evensen 2019).
    """

    refused_keys = NO_ANALYSIS_TIMES

    def needs(self) -> Iterator[Need]:
        yield from super(Smoother, self).needs()  # One analysis works without a model.

    def assimilate(
        self, estimate: Any, observations: Sequence[Observation], context: Context
    ) -> Sequence[tuple[Estimate, Estimate]]:
        times, inputs = self._open_window(estimate.members, observations, context)
        window, count = Window(context, times, model_error=True), len(observations)
        inputs = _with_new_errors(inputs, window, context)
        forecasts = [Ensemble(states) for states in window.run(inputs)[-count:]]
        batches = screened(forecasts, observations, context)
        if any(batch.size for batch in batches):
            observation = window.observe(batches)
            inputs = self._prepare_inputs(inputs, observation, context)
            forecasts = [Ensemble(states) for states in window.run(inputs)[-count:]]
            with joint_context(context, window.blocks) as joint:
                analysis = self.analyse(inputs.copy(), observation, joint)
            inputs = finalise_joint(self, analysis, inputs, context)
        path = window.run(inputs)
        analyses = [Ensemble(states) for states in path]
        self._close_window(window, inputs, path, analyses, context)
        return list(zip(forecasts, analyses[-count:], strict=True))

    def _prepare_inputs(self, inputs: Array, observation: Observation, context: Context) -> Array:
        """Return the inputs with the first state inflated as a forecast is."""
        if self.inflation is None:
            return inputs
        first, errors = inputs[:, : context.space.size], inputs[:, context.space.size :]
        if errors.size:
            operator = _WithErrors(whole=observation.operator, errors=errors)
            observation = observation._through(operator.on(context.space))
        prepared: Any = self.prepare(Ensemble(np.ascontiguousarray(first)), observation, context)
        return np.concatenate([prepared.members, errors], axis=1)


def _with_new_errors(inputs: Array, window: Window, context: Context) -> Array:
    """Return the inputs, followed by draws of the model errors that they do not hold yet."""
    size, blocks = context.space.size, [inputs]
    for draw, error in enumerate(window.errors[inputs.shape[1] // size - 1 :]):
        blocks.append(np.zeros((len(inputs), size)))
        context._propagator.add_noise(blocks[-1], error, context.cycle, draw)
    return np.concatenate(blocks, axis=1)


class _WithErrors(ObservationOperator):
    """An operator of a window's inputs, as one of the members' first states alone."""

    whole: ObservationOperator
    errors: Any

    def apply(self, states: Array) -> Array:
        return self.whole.apply(np.hstack([states, self.errors]))
