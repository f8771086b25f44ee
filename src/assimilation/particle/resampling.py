"""Weights and resampling. Nothing here sees a state."""

import math
from typing import Literal

import numpy as np

from ...utility.arrays import Array, Indices
from ...utility.compiled import kernel

__all__ = ["Scheme", "effective_size", "is_degenerate", "normalise", "resample"]

Scheme = Literal["systematic", "stratified", "residual", "multinomial"]


def normalise(log_weights: Array) -> tuple[Array, float]:
    """Return weights that sum to 1, and the logarithm of the sum that they had."""
    peak = float(log_weights.max())
    weights = np.exp(log_weights - peak)
    total = float(weights.sum())
    return weights / total, peak + math.log(total)


def effective_size(weights: Array) -> float:
    """Return 1/Σw², the number of independent draws that normalised weights are worth."""
    return float(1 / (weights @ weights))


def is_degenerate(size: float, count: int) -> bool:
    """Whether an effective size is too small for `count` particles to show any spread."""
    return size < min(2.0, (count + 1) / 2)


def resample(weights: Array, scheme: Scheme, rng: np.random.Generator) -> Indices:
    """Return the parent of each new particle, in increasing order.

    In every scheme particle i has N wᵢ copies on average (Douc and Cappé 2005).
    """
    count = len(weights)
    if scheme == "multinomial":
        copies = _copies(weights, np.sort(rng.random(count)))
    elif scheme == "residual":
        shares = count * weights
        copies = np.floor(shares * (1 + 1e-14)).astype(np.intp)  # N × (1/N) may round below 1.
        if left := count - int(copies.sum()):
            copies += _copies(np.maximum(shares - copies, 0.0), np.sort(rng.random(left)))
    else:
        offsets = rng.random(1 if scheme == "systematic" else count)
        copies = _copies(weights, (np.arange(count) + offsets) / count)
    return np.repeat(np.arange(count), copies)


@kernel
def _copies(weights: Array, positions: Array) -> Indices:
    """Count the sorted positions in [0, 1] that fall to each particle; none to a weight of 0."""
    total, last = 0.0, 0
    for index in range(weights.size):
        total += weights[index]
        last = index if weights[index] > 0 else last
    copies, owner, end = np.zeros(weights.size, np.intp), 0, weights[0]
    for position in positions:
        while owner < last and end <= position * total:
            owner += 1
            end += weights[owner]
        copies[owner] += 1
    return copies
