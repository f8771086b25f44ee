"""How well chains have mixed: the effective sample size and R-hat."""

import math
from collections.abc import Sequence

import numpy as np

from ...utility.arrays import Array
from ..context import Context

__all__ = ["is_persistent", "mixing", "report"]

_MOST_VARIABLES = 256
_LEAST_ACCEPTANCE = 0.02
_LEAST_EFFECTIVE_SHARE = 0.05


def mixing(chains: Sequence[Array]) -> tuple[float, float]:
    """Return the effective sample size and the split R-hat of chains, each (draws, variables).

    These are the estimators of Gelman et al. (2013, chapter 11), with Geyer's initial monotone
    sequence. Variances and autocovariances are averaged over the standardised variables, which
    keeps both steady for the few draws of an ensemble. R-hat is NaN for chains of one draw.
    """
    total, length = sum(map(len, chains)), min(map(len, chains))
    if length < 2:
        return float(total), math.nan
    stride = -(-chains[0].shape[1] // _MOST_VARIABLES)
    draws = np.array([chain[:length, ::stride] for chain in chains])
    if length >= 4:
        length //= 2
        draws = np.concatenate([draws[:, :length], draws[:, -length:]])
    elif len(chains) == 1:
        return float(total), math.nan
    draws = draws[..., np.ptp(draws, axis=(0, 1)) > 0]
    if not draws.size:
        return 1.0, math.nan
    draws = (draws - draws.mean(axis=(0, 1))) / draws.std(axis=(0, 1))
    means = draws.mean(axis=1, keepdims=True)
    power = (np.abs(np.fft.rfft(draws - means, 2 * length, axis=1)) ** 2).mean(axis=(0, 2))
    covariances = np.fft.irfft(power)[:length] / length
    within = covariances[0] * length / (length - 1)
    overall = covariances[0] + means.var(axis=0, ddof=1).mean()
    correlations = 1 - (within - covariances) / overall
    correlations[0] = 1.0
    pairs = correlations[: length - 1 : 2] + correlations[1::2]
    time = 2 * np.maximum(np.minimum.accumulate(pairs), 0.0).sum() - 1
    return total / max(float(time), 1.0), math.sqrt(overall / max(within, 1e-12 * overall))


def is_persistent(topic: str, context: Context) -> bool:
    """Count one more cycle with this trouble, and tell whether it affects most of the run."""
    count = context.memory[topic] = context.memory.get(topic, np.zeros(1)) + 1
    return bool(count[0] > context.cycle / 2 and (count[0] >= 3 or not context.has_model))


def report(
    size: float, r_hat: float, acceptance: float, members: int, remedy: str, context: Context
) -> None:
    """Record one analysis's diagnostics, and warn if the chains keep failing to mix."""
    context.record("acceptance_rate", acceptance)
    context.record("effective_sample_size", size)
    context.record("r_hat", r_hat)
    poor = acceptance < _LEAST_ACCEPTANCE or size < _LEAST_EFFECTIVE_SHARE * members
    if poor and is_persistent("poor mixing", context):
        context.warn(
            "mixing",
            f"The chains mix poorly: at time {context.time:g} they accepted {acceptance:.0%} of "
            f"their proposals, and the {members} members are worth {size:.1f}. {remedy}",
        )
