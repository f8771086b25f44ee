"""The Rauch–Tung–Striebel smoother, in a square-root form that inverts nothing."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.linalg

from ...models.priors import Prior
from ...observations.observation import Observation
from ...utility.arrays import Array
from ...utility.errors import ConfigError, NumericalError
from .. import needs
from ..context import Context
from ..estimates import Estimate, Moments, Point
from ..filters.kalman import Kalman, noise_root
from ..square_root import SquareRootUpdate, compress
from .base import Smoother, screened

__all__ = ["RTS"]


class RTS(Smoother, Kalman):
    """The exact smoother of a linear Gaussian problem (Rauch, Tung and Striebel 1965).

    Write the analysis of cycle k as xₖ = mₖ + zₖ Xₖ, with zₖ standard normal. The Kalman filter,
    with zₖ₋₁ carried through its orthogonal factorisations, gives zₖ₋₁ = aₖ + zₖ Gₖ + e Cₖ for an
    independent standard normal e. The backward pass follows that relation from the last cycle.
    It needs no inverse of a forecast covariance, so singular ones do no harm.
    """

    matches_kalman = "exactly"

    def initialise(self, prior: Prior, context: Context) -> Estimate:
        room = needs.dense_matrices(3 * len(context.times) + 8)
        if not room.is_met(needs.Problem(context.space, context.model, ())):
            raise ConfigError(
                f"for {len(context.times):,} cycles rts needs {room.what}; use enks.", "method"
            )
        return super().initialise(prior, context)

    def assimilate(
        self, estimate: Any, observations: Sequence[Observation], context: Context
    ) -> Sequence[tuple[Estimate, Estimate]]:
        forecast, gain, rest = self._forecast_with_past(estimate, context)
        (observation,) = screened([forecast], observations, context)
        analysis, offset = forecast, np.zeros(gain.shape[1])
        if observation.size:
            predicted, observed = forecast.observed(observation)
            whiten = observation.covariance.whiten
            update = SquareRootUpdate(whiten(observed))
            weights = update.weights(whiten(observation.values - predicted))
            mean = context.confine(forecast.mean + weights @ forecast.root)
            analysis = Moments(mean, update.shrink(forecast.root))
            offset, gain = weights @ gain, update.shrink(gain)
        kept = {
            "mean": analysis.mean,
            "root": analysis.root,
            "offset": offset,
            "gain": gain,
            "rest": rest,
        }
        context.memory.update({f"{name} {context.cycle}": part for name, part in kept.items()})
        return [(forecast, analysis)]

    def _forecast_with_past(self, last: Moments, context: Context) -> tuple[Moments, Array, Array]:
        """Triangularise the root of the joint covariance of the forecast and the last z."""
        mean, size = last.mean, context.space.size
        rows = np.hstack([last.root, np.eye(len(last.root))])
        for begin, end, error in context.model.stages(context.previous_time, context.time):
            mean, rows[:, :size] = context.model.tangent(mean, rows[:, :size], begin, end)
            mean = context.confine(mean)
            if error is not None:
                noise = np.pad(noise_root(error, context), ((0, 0), (0, len(last.root))))
                rows = compress(np.vstack([rows, noise]))
        if not np.isfinite(np.vdot(rows, rows)):
            raise NumericalError(f"At time {context.time:g} the covariance stopped being finite.")
        rows = scipy.linalg.qr(rows, mode="r", check_finite=False)[0]
        return (
            Moments(mean, rows[:size, :size].copy()),
            rows[:size, size:],
            rows[size:, size:].copy(),
        )

    def finish(self, estimate: Any, context: Context) -> None:
        centre, spread = np.zeros(len(estimate.root)), np.eye(len(estimate.root))
        for cycle in range(context.cycle, 0, -1):
            mean, root, offset, gain, rest = (
                context.memory.pop(f"{name} {cycle}")
                for name in ("mean", "root", "offset", "gain", "rest")
            )
            smoothed = Moments(mean + centre @ root, spread @ root)
            context.revise(cycle, Point(context.confine(smoothed.mean), smoothed.variance))
            centre, spread = offset + centre @ gain, compress(np.vstack([spread @ gain, rest]))
