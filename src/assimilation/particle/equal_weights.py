"""The implicit equal-weights particle filter."""

from collections.abc import Iterator
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from ...observations.observation import Observation
from ...utility.arrays import Array
from ...utility.errors import ConfigError
from .. import needs
from ..context import Context
from .blocks import Block
from .conditioning import conditioning
from .optimal import OptimalPF
from .resampling import effective_size, normalise

__all__ = ["IEWPF", "solve_log_alpha"]

_HIGH_DIMENSION = 20

_TWO_DIMENSIONS = needs.Need(
    "a model error of rank 2 or more for its two stages",
    lambda problem: bool(
        problem.model and (error := problem.model.placed_error) and error.covariance_matrix.rank > 1
    ),
)

_NO_PARAMETERS = needs.NO_PARAMETERS._replace(
    what="a state without estimated parameters, because it corrects only through the model error"
)


class IEWPF(OptimalPF):
    """The implicit equal-weights particle filter (Zhu et al. 2016; Skauvold et al. 2019).

    With a and P the mean and covariance of the optimal proposal, particle i is
    aᵢ + P^(1/2) (√αᵢ ξᵢ + √β νᵢ), for standard normal ξᵢ ⊥ νᵢ with n entries, the rank of the model
    error. Each αᵢ gives the same weight in the equation for high dimensions,

        −2 ln wᵢ = (αᵢ − 1) ξᵢᵀξᵢ − n ln αᵢ + (β − 1) νᵢᵀνᵢ + dᵢᵀ (HQHᵀ + R)⁻¹ dᵢ.

    The filter cannot collapse, but does not converge to the exact answer. P^(1/2) is exact for all
    observations together, so a particle costs at most three passes over the field for them all.
    """

    refused_keys = dict.fromkeys(
        ("resampling", "threshold", "jitter"), "iewpf keeps its weights equal; remove this key."
    )
    remedy = "Try a larger method.beta or model.error, or letkf."
    _better_methods: ClassVar[str] = "a first observation later than process.start"

    members: int = Field(default=40, ge=2)
    """The number of particles."""

    stages: Literal[1, 2] = 2
    """With 1 there is no ν, and every particle gets the weight of the worst."""

    beta: float | None = Field(default=None, ge=0)
    """β, to tune the spread. The default lets the particles reach their mean optimal weight."""

    def check_settings(self) -> None:
        if self.stages == 1 and self.beta is not None:
            raise ConfigError("belongs to the second stage; remove it, or set stages = 2.", "beta")

    def needs(self) -> Iterator[needs.Need]:
        yield from super().needs()
        yield _NO_PARAMETERS
        if self.stages == 2:
            yield _TWO_DIMENSIONS

    def _draw(self, block: Block, context: Context) -> tuple[Array, Array]:
        """Return ξ and ν, the same whenever a cycle's block asks."""
        assert block.error is not None
        shape, rng = (len(block.members), block.error.covariance_matrix.rank), block.rng(context)
        first = rng.standard_normal(shape)
        if self.stages == 1:
            return first, np.zeros(shape)
        second = rng.standard_normal(shape)
        length = _dots(second, second)
        second -= first * (_dots(first, second) / _dots(first, first))[:, None]
        return first, second * np.sqrt(length / _dots(second, second))[:, None]

    def weigh(self, block: Block, observation: Observation, context: Context) -> Array:
        """Return the optimal proposal's log-weight, ξᵀξ, νᵀν and n."""
        optimal = super().weigh(block, observation, context)
        if block.error is None:
            return optimal
        first, second = self._draw(block, context)
        context.cache[f"draws {block.number}"] = context.cycle, first, second
        dimension = np.full(len(first), first.shape[1])
        return np.column_stack([optimal, _dots(first, first), _dots(second, second), dimension])

    def combine(
        self, log_weights: Array, scalars: Array, context: Context
    ) -> tuple[Array | None, Array]:
        """Return equal weights, and √α and √β for each particle."""
        if scalars.ndim == 1:  # An observation at the start has no model error to adjust.
            return log_weights, scalars
        gamma, zeta, dimension = scalars[:, 1], scalars[:, 2], float(scalars[0, 3])
        if dimension < _HIGH_DIMENSION:
            context.warn(
                "dimension",
                f"iewpf equalises the weights in the limit of high dimension, but the model error "
                f"has rank {dimension:g}, so its spread is biased. Use optimal_pf.",
            )
        costs = -2 * (log_weights - log_weights.max())
        beta = self.beta or 0.0
        if self.stages == 2 and self.beta is None:
            beta = max(0.0, 1 + float(((costs.mean() - costs) / zeta).min()))
        costs = costs + (beta - 1) * zeta
        # The worst particle sets the target. Unless β was clipped or given, that is the mean cost.
        log_alpha = solve_log_alpha(gamma, costs.max() - costs, dimension)
        reached = costs + np.expm1(log_alpha) * gamma - dimension * log_alpha
        context.record("effective_sample_size", effective_size(normalise(-reached / 2)[0]))
        context.record("weight_error", np.ptp(reached) / 2)
        context.record("alpha", np.exp(log_alpha).mean())
        if self.stages == 2:
            context.record("beta", beta)
        return None, np.column_stack([np.exp(log_alpha / 2), np.full(len(costs), beta**0.5)])

    def move(
        self, block: Block, orders: Array, observation: Observation, context: Context
    ) -> Array:
        """Return the optimal proposal's mean plus P^(1/2) (√α ξ + √β ν)."""
        if block.error is None:
            return block.members
        cycle, *kept = context.cache.pop(f"draws {block.number}", (None,))
        first, second = kept if cycle == context.cycle else self._draw(block, context)
        draws = orders[:, :1] * first + orders[:, 1:] * second
        departures = observation.values - observation.predict(block.centres)
        moved = conditioning(block, observation, self.members, context).posterior(departures, draws)
        moved += block.centres
        return moved


def solve_log_alpha(gamma: Array, gaps: Array, dimension: float) -> Array:
    """Return ln α for the smaller root of (α − 1) γ − n ln α = gap, where gap ≥ 0.

    This is α = −(n/γ) W₀(−(γ/n) exp(−γ/n − gap/n)). The argument lies close to the branch point,
    where Lambert's W loses half its digits, or else underflows. So Newton's method solves
    eᵗ − 1 − t = excess for t = ln(αγ/n), rising to the root from below.
    """
    log_ratio = np.log(gamma / dimension)
    excess = np.maximum(np.expm1(log_ratio) - log_ratio + gaps / dimension, 0.0)
    root = -np.sqrt(2 * excess) - excess
    for _ in range(6):
        slope = np.expm1(root)
        root -= (slope - root - excess) / np.minimum(slope, -1e-100)
    return np.asarray(root - log_ratio)


def _dots(first: Array, second: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->i", first, second))
