"""The base of the filters that carry weighted particles."""

import math
from typing import Any, ClassVar

import numpy as np
from pydantic import Field, NonNegativeFloat

from ...models.priors import Prior
from ...observations.observation import Observation
from ...utility.arrays import Array, Indices
from ...utility.errors import ConfigError, NumericalError
from ...utility.score_kernels import all_finite
from ..context import Context
from ..estimates import Ensemble, Estimate
from ..method import Filter
from .blocks import Block, map_blocks, split_forecast
from .resampling import Scheme, effective_size, is_degenerate, normalise, resample
from .survivors import surviving_forecast

__all__ = ["ParticleFilter"]

_DEGENERATE_SHARE = 0.1  # A warning comes once this share of the cycles has been degenerate.
_LEAST_SHARE = 0.02  # The jitter's covariance rests on at least this share of the particles.


class ParticleFilter(Filter):
    """Sequential importance resampling. A subclass defines `weigh`, and `move` for a proposal.

    An update has three steps. `weigh` and `move` each see one block of particles, and `combine`,
    between them, sees only numbers about each particle; so states need never be in one place.
    The analysis keeps its weights, and is resampled just before the next forecast.
    """

    proposes: ClassVar[bool] = False
    """Whether `move` replaces the last draw of model error, so that blocks need `centres`."""

    _better_methods: ClassVar[str] = "local_pf or letkf"
    """What to suggest when the weights degenerate."""

    remedy = "Try more members, some method.jitter such as 0.3, or local_pf or letkf."

    members: int = Field(default=100, ge=2)
    """The number of particles."""

    resampling: Scheme = "systematic"
    """The scheme: systematic, stratified, residual or multinomial."""

    threshold: float = Field(default=0.5, ge=0, le=1)
    """Resample when the effective sample size is below this share of `members`; 0 is never."""

    jitter: NonNegativeFloat = 0.0
    """Gaussian noise added after resampling: its covariance is jitter² times the particles'."""

    @property
    def _survives_failures(self) -> bool:
        return type(self).forecast is ParticleFilter.forecast

    def weigh(self, block: Block, observation: Observation, context: Context) -> Array:
        """Return the log of the factor on each particle's weight; by default ln p(y | x).

        A method with its own `combine` may return a row for each particle, that log first.
        """
        return observation.log_likelihood(block.members)

    def combine(
        self, log_weights: Array, scalars: Array, context: Context
    ) -> tuple[Array | None, Array]:
        """Return the final log-weights, or None for equal ones, and the orders for `move`.

        `log_weights` are normalised and hold the new factors; `scalars` are what `weigh` returned.
        """
        return log_weights, scalars

    def move(
        self, block: Block, orders: Array, observation: Observation, context: Context
    ) -> Array:
        """Return the block's new states, given its rows of the orders. Change no argument."""
        return block.members

    def initialise(self, prior: Prior, context: Context) -> Estimate:
        rng = context.stream("prior").generator()
        members = prior.sample(context.model, rng, self.members)
        return Ensemble(context.confine(np.ascontiguousarray(members, dtype=np.float64)))

    def _needs_resampling(self, weights: Array | None, context: Context) -> bool:
        """Tell whether particles of these weights are resampled before their forecast."""
        if weights is None or effective_size(weights) >= self.threshold * len(weights):
            return False
        if not self.jitter and context.model.placed_error is None:
            context.warn(
                "copies",
                "The model has no error, so resampled copies of a particle never part and the "
                "weights degenerate. Set method.jitter, such as 0.3, add model.error, or use "
                f"{ParticleFilter._better_methods}.",
            )
        return True

    def forecast(self, estimate: Any, start: float, stop: float, context: Context) -> Estimate:
        if self._needs_resampling(estimate.weights, context):
            estimate = self._resampled(estimate, context)
        try:
            if self.proposes:
                return split_forecast(estimate, start, stop, context)
            return Ensemble(context.forecast(estimate.members, start, stop), estimate.weights)
        except NumericalError:
            if context._failed_members == "stop":
                raise
        return surviving_forecast(estimate, start, stop, context)

    def update(self, forecast: Any, observation: Observation, context: Context) -> Estimate:
        def weigh(block: Block) -> Array:
            return self._rows("weigh", self.weigh(block, observation, context), block)

        def move(block: Block) -> Array:
            moved = self.move(block, orders[block.rows], observation, context)
            return self._rows("move", moved, block)

        scalars = map_blocks(weigh, forecast, context)
        weights, orders = self._reweigh(scalars, forecast.weights is not None, context)
        members = forecast.members
        if type(self).move is not ParticleFilter.move:
            members = context.confine(map_blocks(move, forecast, context))
            if not all_finite(members):
                raise NumericalError(
                    f"At time {context.time:g}, {self.label} moved a particle to a state that is "
                    "not finite. Try a larger observation variance."
                )
        analysis = Ensemble(members, weights)
        if weights is None or context.has_model:
            return analysis
        return self._resampled(analysis, context)  # No forecast follows an offline analysis.

    def _reweigh(
        self, scalars: Array, weighted: bool, context: Context
    ) -> tuple[Array | None, Array]:
        """Do the part of an update that needs no states: return the weights and the orders."""
        count = len(scalars)
        before = context.memory["log_weights"] if weighted else -math.log(count)
        log_weights = before + scalars.reshape(count, -1)[:, 0]
        if not math.isfinite(log_weights.max()):
            raise NumericalError(
                f"At time {context.time:g} no particle has a usable weight: the observations are "
                "impossible for all of them, or their density is not a number. Widen the "
                "observation error, or give it heavy tails with student_t."
            )
        weights, log_likelihood = normalise(log_weights)
        context.record("log_likelihood", log_likelihood)
        final, orders = self.combine(log_weights - log_likelihood, scalars, context)
        if final is None:
            return None, orders
        is_plain = type(self).combine is ParticleFilter.combine
        weights, total = (weights, 0.0) if is_plain else normalise(final)
        context.memory["log_weights"] = final - total  # These keep what `weights` round to zero.
        self._watch(effective_size(weights), count, context)
        return weights, orders

    def _watch(self, size: float, count: int, context: Context) -> None:
        context.record("effective_sample_size", size)
        if is_degenerate(size, count):
            times = context.memory["degenerate"] = context.memory.get("degenerate", np.zeros(1)) + 1
            if times[0] >= _DEGENERATE_SHARE * context.cycle:
                context.warn(
                    "degenerate",
                    f"The weights of {self.label} are degenerate: at time {context.time:g} its "
                    f"{count} particles are worth {size:.1f}. Use {self._better_methods}, or many "
                    "more members.",
                )

    def _rows(self, step: str, rows: Array, block: Block) -> Array:
        shape, expected = np.shape(rows), block.members.shape
        if shape[:1] != expected[:1] or (step == "move" and shape != expected):
            raise ConfigError(
                f"{self.label}.{step} returned shape {shape} for particles of shape {expected}; "
                "return one entry or row for each.",
                "method",
            )
        return rows

    def _choose_parents(self, weights: Array, context: Context) -> Indices:
        """Return the parent of each resampled particle, in increasing order."""
        return resample(weights, self.resampling, context.rng_of("resampling"))

    def _resampled(self, particles: Ensemble, context: Context) -> Ensemble:
        assert particles.weights is not None
        parents = self._choose_parents(particles.weights, context)
        copies = Ensemble(particles.members.take(parents, axis=0))
        if not self.jitter:
            return copies
        root = self.jitter * _spread_root(particles.members, context.memory["log_weights"])

        def shake(block: Block) -> Array:
            rng = context.stream("jitter").generator(context.cycle, block.number)
            draws = rng.standard_normal((len(block.members), len(root)))
            return np.asarray(block.members + draws @ root)

        return Ensemble(context.confine(map_blocks(shake, copies, context)))


def _spread_root(members: Array, log_weights: Array) -> Array:
    """Return a few rows X whose XᵀX is the weighted covariance.

    After a surprise a few particles hold all the weight and understate the spread, and a filter
    that trusts them loses the truth for good. Such weights are flattened first.
    """
    weights = normalise(log_weights)[0]
    for _ in range(64):
        size = effective_size(weights)
        if size >= _LEAST_SHARE * len(weights) and not is_degenerate(size, len(weights)):
            break
        log_weights = log_weights / 2
        weights = normalise(log_weights)[0]
    shares = weights / max(1 - float(weights @ weights), 1e-12)
    rows = (members - weights @ members) * np.sqrt(shares)[:, None]
    return np.asarray(np.linalg.qr(rows, mode="r") if len(rows) > rows.shape[1] else rows)
