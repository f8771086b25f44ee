"""The weights by which localization lets an observation's influence fall with distance."""

from collections.abc import Callable

import numpy as np

from ..utility.arrays import Array
from ..utility.compiled import kernel

__all__ = ["TAPERS"]


@kernel
def _gaspari_cohn(ratios: Array) -> Array:
    """Gaspari and Cohn (1999), equation 4.10. The outer branch is factored to stay positive."""
    weights = np.empty(ratios.size)
    for index in range(ratios.size):
        z = min(ratios[index], 2.0)
        inner = 1 + z * z * (-5 / 3 + z * (5 / 8 + z * (1 / 2 - z / 4)))
        outer = (2 - z) ** 4 * (z * z + 2 * z - 0.5) / (12 * max(z, 1.0))
        weights[index] = inner if z <= 1 else outer
    return weights


def _gaussian(ratios: Array) -> Array:
    return np.exp(-(ratios**2) / 2)


def _step(ratios: Array) -> Array:
    return (ratios <= 1 + 1e-12).astype(np.float64)


TAPERS: dict[str, tuple[Callable[[Array], Array], float]] = {
    "gaspari_cohn": (_gaspari_cohn, 2.0),
    "gaussian": (_gaussian, 8.5),  # Beyond this the weight is below the rounding of 1.
    "step": (_step, 1.0),
}
"""Each taper as a function of distance over radius, and the ratio beyond which it is zero."""
