"""Go on when the forecast of some particles fails."""

import numpy as np

from ..context import Context
from ..estimates import Ensemble
from ..failures import forecast_survivors
from .blocks import SplitForecast
from .resampling import normalise

__all__ = ["surviving_forecast"]


def surviving_forecast(
    particles: Ensemble, start: float, stop: float, context: Context
) -> Ensemble:
    """Return the forecast with failed particles dropped, or replaced by copies of the others.

    A parent shares its weight with its copies, so the distribution is the same either way.
    """
    members = forecast_survivors(particles.members, start, stop, context)
    count, failed = len(members), np.isnan(members[:, 0])
    log_weights = np.zeros(count) if particles.weights is None else context.memory["log_weights"]
    parents = np.flatnonzero(~failed)
    if context._failed_members == "replace":
        chances = normalise(log_weights[parents])[0]
        copies = context.rng_of("replacement").choice(parents, failed.sum(), p=chances)
        parents = np.sort(np.r_[parents, copies])
    log_weights = log_weights[parents] - np.log(np.bincount(parents)[parents])
    weights, total = normalise(log_weights)
    context.memory["log_weights"] = log_weights - total
    stages = list(context.model.stages(start, stop))
    if (error := stages[-1][2]) is None:
        return Ensemble(members[parents], weights)
    noise = np.zeros_like(members)
    context._propagator.add_noise(noise, error, context.cycle, len(stages) - 1)
    return SplitForecast(members[parents], weights, (members - noise)[parents], error)
