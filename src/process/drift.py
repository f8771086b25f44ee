"""Forecast the tracks of drifters from the last analysis of a run."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import PositiveFloat

from ..assimilation.context import Context
from ..assimilation.estimates import Ensemble, Estimate
from ..models.base import Model
from ..models.ocean.positions import Positions
from ..models.stepping import steps
from ..results.columns import Variable
from ..results.drift import drift_variables
from ..utility.arrays import Array
from ..utility.errors import ConfigError, NumericalError
from .source import Source
from .twin import Twin

if TYPE_CHECKING:
    from ..models.ocean.shallow_water import ShallowWater

__all__ = ["Drift"]

_POINTS_ON_A_TRACK = 48


class Drift(Positions):
    """A forecast of drifters in every member of the last analysis, with the model's error.

    They start from the positions given here; or else each member's from its own `model.drifters`;
    or else from where the `truth.drifters` have got to (Holm et al. 2020, section 5.2).
    """

    duration: PositiveFloat
    """The length of the forecast."""

    interval: PositiveFloat | None = None
    """The time between stored positions. The default is whole steps, about 48 times in all."""

    def check(self, model: Model, source: Source) -> None:
        """Raise `ConfigError` if this forecast cannot follow the run."""
        ours = _water(model)
        theirs = _water(source.truth_model) if isinstance(source, Twin) else ours
        for water in ours, theirs:
            water._check_span(source.times[-1], source.times[-1] + self.duration)
        if self.has_points:
            self.points(ours.grid, ours.grid.field("eta"))
        elif theirs.drifters is None:
            raise ConfigError(
                "say where the drifters start: with x and y, a file, or nx and ny; or release "
                "some with truth.drifters."
            )
        else:
            self.selected(_carried(theirs, theirs.initial_state()))

    def forecast(self, analysis: Estimate, source: Source, context: Context) -> dict[str, Variable]:
        """Return the result's variables. A method without members gives one track a drifter."""
        model, twin = _water(context.model), source if isinstance(source, Twin) else None
        interval = self.interval or model.dt * np.ceil(
            self.duration / _POINTS_ON_A_TRACK / model.dt
        )
        leads = np.array(
            [*(lead for lead, _ in steps(0.0, self.duration, interval)), self.duration]
        )
        starts = None
        if self.has_points:
            starts = self.points(model.grid, model.grid.field("eta"))
        elif model.drifters is None:
            assert twin is not None
            starts = self.selected(_carried(_water(twin.truth_model), twin.state))

        def tracks_in(water: "ShallowWater", states: Array, rng: Any) -> Array:
            try:
                tracks = water.drift(states, context.time + leads, starts, rng)
            except NumericalError as error:
                raise NumericalError(f"The drift forecast failed. {error}") from None
            own = starts is None and self.select is not None
            return np.asarray(tracks[:, :, self.select]) if own else tracks

        if isinstance(analysis, Ensemble):
            tracks, weights = _members_tracks(analysis, partial(tracks_in, model), context)
        else:
            tracks, weights = tracks_in(model, analysis.mean, None), np.ones(1)
        truth = None
        if twin is not None:
            rng = context.stream("true drift").generator()
            truth = tracks_in(_water(twin.truth_model), twin.state, rng)[:, 0]
        return drift_variables(leads, tracks, weights, truth)


def _members_tracks(
    analysis: Ensemble, tracks_of: Callable[[Array, Any], Array], context: Context
) -> tuple[Array, Array]:
    """Return the tracks and weights of the members, without those that fail if that is allowed."""
    members, noise = analysis.members, context.stream("drift")

    def attempt(member: int) -> Array | NumericalError:
        try:
            return tracks_of(members[member], noise.generator(0, member))
        except NumericalError as error:
            if context._failed_members == "stop":
                raise
            return error

    outcomes = context.threads.map(attempt, range(len(members)))
    sound = {n: one for n, one in enumerate(outcomes) if not isinstance(one, NumericalError)}
    weights = (np.ones(len(members)) if analysis.weights is None else analysis.weights)[[*sound]]
    for outcome in outcomes:
        if isinstance(outcome, NumericalError):
            if not weights.any():
                raise outcome
            lost = len(members) - len(sound)
            context.warn("drift", f"The drift forecast leaves out {lost} failed members. {outcome}")
    return np.concatenate([*sound.values()], axis=1), weights / weights.sum()


def _water(model: Model) -> "ShallowWater":
    from ..models.ocean.shallow_water import ShallowWater

    if not isinstance(model, ShallowWater):
        raise ConfigError(
            "needs the model shallow_water, with no estimated parameters; set drift = false."
        )
    return model


def _carried(model: "ShallowWater", state: Array) -> Array:
    """Return the rows (y, x) of the drifters in one state."""
    return np.column_stack([state[model.space.slices[f"drifter_{axis}"]] for axis in "yx"])
