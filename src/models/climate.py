"""Samples of a model's climate, taken from a long free run."""

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

from ..utility.arrays import Array
from ..utility.settings import Settings
from .base import Model

__all__ = ["ClimateRun"]


class ClimateRun(Settings):
    """The keys of everything that samples one long free run, model error included."""

    spin_up: NonNegativeFloat | None = None
    """The time that the free run is given to forget its start. The default is 1000 steps."""

    spacing: PositiveFloat | None = None
    """The time between samples of the free run. The default is 20 steps."""

    def _sample_climate(
        self, model: Model, state: Array, count: int, rng: np.random.Generator
    ) -> Array:
        """Return `count` states along a free run that starts from `state` at time 0."""
        spin_up = 1000 * model.dt if self.spin_up is None else self.spin_up
        times = spin_up + (self.spacing or 20 * model.dt) * np.arange(count)
        samples = np.empty((count, model.space.size))
        row, start = np.array(state, ndmin=2), 0.0
        for number, stop in enumerate(times.tolist()):
            model._check_span(start, stop)
            row, start = model.simulate(row, start, stop, rng), stop
            model._check_finite(row, stop)
            samples[number] = row
        return samples
