"""The particle filter with the locally optimal proposal."""

from collections.abc import Iterator
from typing import ClassVar

from ...observations.observation import Observation
from ...utility.arrays import Array
from .. import needs
from ..context import Context
from .base import ParticleFilter
from .blocks import Block
from .conditioning import conditioning

__all__ = ["OptimalPF"]


class OptimalPF(ParticleFilter):
    """The particle filter with the locally optimal proposal (Doucet, Godsill and Andrieu 2000).

    The last draw of model error before an observation is conditioned on it. With f the forecast
    before that draw, x̃ ~ N(f, Q), ỹ ~ N(H x̃, R) and S = HQHᵀ + R, the particle is
    x̃ + QHᵀ S⁻¹ (y − ỹ) and its weight is multiplied by N(y; H f, S) (Giles et al. 2024,
    equations 9 and 10). Earlier draws are the model's own.
    """

    matches_kalman = "in_the_limit"
    proposes = True
    _better_methods: ClassVar[str] = "iewpf, local_pf or letkf"

    def needs(self) -> Iterator[needs.Need]:
        yield needs.MODEL_ERROR
        yield needs.GAUSSIAN_MODEL_ERROR
        yield needs.SOME_MODEL_VARIANCE
        yield needs.LINEAR_OPERATOR
        yield needs.GAUSSIAN_OBSERVATIONS

    def weigh(self, block: Block, observation: Observation, context: Context) -> Array:
        if block.error is None:  # An observation at the start: Q = 0.
            return super().weigh(block, observation, context)
        given = conditioning(block, observation, self.members, context)
        departures = observation.values - observation.predict(block.centres)
        return given.log_density(given.coordinates(departures))

    def move(
        self, block: Block, orders: Array, observation: Observation, context: Context
    ) -> Array:
        if block.error is None:
            return block.members
        given = conditioning(block, observation, self.members, context)
        misfits = given.coordinates(observation.values - observation.predict(block.members))
        misfits -= block.rng(context).standard_normal(misfits.shape)
        return block.members + given.spread(misfits / (1 + given.values))
