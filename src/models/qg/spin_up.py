"""Initial states of the quasi-geostrophic model, drawn from its spin-up."""

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from ...linalg.matrix import Matrix
from ...utility.arrays import Array
from ...utility.errors import ConfigError
from ..base import Model
from ..priors import Prior, sample_moments
from .library import Library, snapshots
from .model import QG

__all__ = ["SpinUpPrior"]

_TRUTHS = np.s_[5::10]


class SpinUpPrior(Prior):
    """Snapshots of one long run of the qg model from rest, which is cached for the user.

    Members are drawn without replacement. Every tenth snapshot is set aside for the truth of a
    twin experiment, so no member starts on the truth.
    """

    spin_up: NonNegativeFloat | None = None
    """The time of the first snapshot. The default is 3500, or 30,000 on 33 points."""

    spacing: PositiveFloat = 50.0
    """The time between snapshots."""

    samples: int = Field(default=400, ge=10)
    """The number of snapshots."""

    def check(self, model: Model) -> None:
        if not isinstance(model, QG):
            raise ConfigError(
                f"spin_up is for the qg model; for {model.label} choose 'climatology'.", "name"
            )

    def _library(self, model: Model) -> Library:
        self.check(model)
        assert isinstance(model, QG)
        return snapshots(model, self.spin_up, self.spacing, self.samples)

    def sample(self, model: Model, rng: np.random.Generator, count: int) -> Array:
        offered = np.delete(np.arange(self.samples), _TRUTHS)
        if count > len(offered):
            raise ConfigError(
                f"only {len(offered)} of the {self.samples} can be members; for {count} "
                f'give prior = {{name = "spin_up", samples = {count * 10 // 9 + 1}}}.',
                "prior.samples",
            )
        return np.array(self._library(model)[rng.permutation(offered)[:count]], dtype=np.float64)

    def sample_truth(self, model: Model, rng: np.random.Generator) -> Array:
        truths = self._library(model)[_TRUTHS]
        return np.array(truths[rng.integers(len(truths))], dtype=np.float64)

    def moments(self, model: Model, rng: np.random.Generator) -> tuple[Array, Matrix]:
        return sample_moments(np.delete(self._library(model), _TRUTHS, axis=0).astype(np.float64))
