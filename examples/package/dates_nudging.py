"""A plug-in that, once installed, is known to DATeS by the name `nudging`."""

from pydantic import Field

import dates


class Nudging(dates.EnsembleFilter):
    """Move each observed variable part of the way to its observation."""

    gain: float = Field(default=0.5, gt=0, le=1)
    """The share of the way."""

    def analyse(self, ensemble, observation, context):
        misfit = observation.values - observation.predict(ensemble)
        return ensemble + self.gain * observation.adjoint(ensemble, misfit)
