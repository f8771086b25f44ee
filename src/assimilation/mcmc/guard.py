"""Let a chain reject the states at which an operator or a model fails."""

from collections.abc import Callable

import numpy as np

from ...utility.arrays import Array
from ...utility.errors import NumericalError

__all__ = ["guarded"]


def guarded(function: Callable[[Array], Array], states: Array, shape: tuple[int, ...]) -> Array:
    """Return the function of each row, of this `shape`, and NaN for rows at which it fails."""
    try:
        return function(states)
    except NumericalError:
        if len(states) == 1:
            return np.full((1, *shape), np.nan)
    return np.concatenate([guarded(function, half, shape) for half in np.array_split(states, 2)])
