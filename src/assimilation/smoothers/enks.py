"""The ensemble Kalman smoother."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic import PositiveInt

from ...observations.observation import Observation
from ...utility.arrays import Array
from ..context import Context
from ..estimates import Ensemble, Estimate
from .base import Smoother, screened
from .ensemble_smoother import NO_ANALYSIS_TIMES, FilterUser, finalise_joint
from .joint import joint_context, observe_blocks

__all__ = ["EnKS"]


class EnKS(Smoother, FilterUser):
    """The fixed-lag ensemble Kalman smoother (Evensen and van Leeuwen 2000).

    Each update of the filter is applied to the last `lag` ensembles too, through their covariance
    with the predicted observations and with the same localization. No forecast is repeated, and
    the analyses are those of the filter. Only the present ensemble is inflated.
    """

    matches_kalman = "exactly"
    refused_keys = {**NO_ANALYSIS_TIMES, "window": "this smoother calls it 'lag'."}

    lag: PositiveInt = 4
    """The number of later observation times that revise each estimate."""

    def analyse(self, ensemble: Array, observation: Observation, context: Context) -> Array:
        return self._inner.analyse(ensemble, observation, context)

    def assimilate(
        self, estimate: Any, observations: Sequence[Observation], context: Context
    ) -> Sequence[tuple[Estimate, Estimate]]:
        forecast: Any = self.forecast(estimate, context.previous_time, context.time, context)
        (observation,) = screened([forecast], observations, context)
        if observation.size:
            forecast = self.prepare(forecast, observation, context)
        size = context.space.size
        # The newest ensemble comes first.
        together = np.hstack(
            [forecast.members, context.memory.get("lagged", estimate.members[:, :0])]
        )
        count = together.shape[1] // size
        if observation.size:
            with joint_context(context, count) as joint:
                seen = observe_blocks([observation], joint.space, context.time)
                analysis = self.analyse(together.copy(), seen, joint)
            together = finalise_joint(self, analysis, together, context)
        blocks = [context.confine(block.copy()) for block in np.hsplit(together, count)]
        context.memory["lagged"] = np.hstack(blocks[: self.lag])
        analyses = [Ensemble(block) for block in reversed(blocks)]
        self.hold(analyses, self.lag, context)
        return [(forecast, analyses[-1])]
