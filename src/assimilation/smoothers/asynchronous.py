"""Asynchronous filtering: one analysis of observations made at several times.

Each observation is compared with the forecast at its own time, and reaches the analysis time
through the ensemble's covariance between the two (Hunt et al. 2004; Sakov, Evensen and Bertino
2010). For a linear model without error this equals assimilating each at its own time.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ...observations.observation import Observation
from ...utility.arrays import Array
from ...utility.errors import ConfigError, within
from ..context import Context
from ..estimates import Ensemble, Estimate
from .joint import joint_context, observe_blocks

if TYPE_CHECKING:
    from ..ensemble_filter import EnsembleFilter

__all__ = ["assimilate_together", "check_times", "group_sizes"]

_AFTER_THE_OBSERVATION = 2**40  # Added to a cycle's number, so that this leg has noise of its own.


def check_times(method: "EnsembleFilter") -> None:
    """Refuse analysis times that are given twice or out of order."""
    with within("method"):
        method.at_most_one("analysis_interval", "analysis_times")
        times = method.analysis_times
        if times is not None and (times.ndim != 1 or not times.size or (np.diff(times) <= 0).any()):
            raise ConfigError("give a flat list of increasing times.", "analysis_times")


def _due_times(method: "EnsembleFilter", times: Array, start: float) -> Array:
    """Return the first analysis time at or after each of `times`; infinity if there is none."""
    early = times - 1e-12 * np.maximum(np.abs(times), abs(start))  # Forgive their rounding.
    if method.analysis_interval is not None:
        counts = np.ceil((early - start) / method.analysis_interval - 1e-9)
        return np.asarray(start + counts * method.analysis_interval)
    assert method.analysis_times is not None
    return np.append(method.analysis_times, np.inf)[np.searchsorted(method.analysis_times, early)]


def group_sizes(method: "EnsembleFilter", times: Array, start: float) -> list[int]:
    """Return how many observation times go into each analysis that has any."""
    return list(np.unique(_due_times(method, times, start), return_counts=True)[1].tolist())


def assimilate_together(
    method: "EnsembleFilter", estimate: Any, observations: Sequence[Observation], context: Context
) -> list[tuple[Estimate, Estimate]]:
    """Forecast through the observations to the analysis time, and analyse all those times at once.

    Inflation of the forecast acts at the first observation, and that of the analysis at the end.
    """
    memory, time = context.memory, context.previous_time
    if "analysis ahead" in memory:
        estimate, time = Ensemble(memory.pop("analysis ahead")), float(memory.pop("analysis time"))
    forecasts, batches, observed = [], [], False
    for cycle, batch in enumerate(observations, context.first_cycle):
        estimate = Ensemble(context.forecast(estimate.members, time, batch.time, cycle))
        time = batch.time
        if context.screen is not None:
            batch = context.screen(estimate, batch, cycle)
        if batch.size and not observed:
            estimate, observed = method.prepare(estimate, batch, context), True
        forecasts.append(estimate)
        batches.append(batch)
    if not observed:
        return [(forecast, forecast) for forecast in forecasts]
    blocks, due = [forecast.members for forecast in forecasts], _analysis_time(method, context)
    if due > time:
        blocks.append(
            context.forecast(blocks[-1], time, due, context.cycle + _AFTER_THE_OBSERVATION)
        )
    with joint_context(context, len(blocks)) as joint:
        together = method.analyse(
            np.hstack(blocks), observe_blocks(batches, joint.space, due), joint
        )
    if np.shape(together) != (len(blocks[0]), joint.space.size):
        raise ConfigError(f"{method.label}.analyse must return the shape it is given.", "method")
    analyses = [context.confine(block.copy()) for block in np.hsplit(together, len(blocks))]
    analyses[-1] = method.finalise(together[:, -context.space.size :], blocks[-1], context)
    if due > time:
        memory["analysis ahead"], memory["analysis time"] = analyses.pop(), np.array(due)
    return list(zip(forecasts, map(Ensemble, analyses), strict=True))


def _analysis_time(method: "EnsembleFilter", context: Context) -> float:
    """Return when this window is analysed; at its last observation if no later time is given."""
    if method.analysis_interval is None and method.analysis_times is None:
        return context.time
    due = float(_due_times(method, np.array([context.time]), context.start)[0])
    if not 1e-9 * context.model.dt + 1e-12 * abs(context.time) < due - context.time < np.inf:
        return context.time
    context.model._check_span(context.time, due)
    return due
