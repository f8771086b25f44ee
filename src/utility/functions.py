"""Call and differentiate the plain functions that users pass in."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .arrays import Array
from .errors import ConfigError

__all__ = ["RowFunction", "directional_derivatives"]


class RowFunction:
    """A function of one state, of a whole ensemble or of either, applied to rows of states.

    `x[0] ** 2` means different things for one state and for an ensemble. Unless `vectorised` says
    which is meant, the first call finds out: a function that works on one state is given whole
    ensembles only if that yields the same numbers.
    """

    def __init__(self, function: Callable[..., Any], vectorised: bool | None = None) -> None:
        self.function = function
        self.vectorised = vectorised

    def __call__(self, states: Array, *arguments: float) -> Array:
        """Return one row of output for each row of `states`, which is left untouched."""
        if self.vectorised is None:
            self.vectorised = self._takes_ensembles(states[0], arguments)
        return (self._together if self.vectorised else self._singly)(states, arguments)

    def _together(self, states: Array, arguments: tuple[float, ...]) -> Array:
        output = np.array(self.function(states.copy(), *arguments), dtype=np.float64, order="C")
        if output.ndim not in (1, 2) or len(output) != len(states):
            raise ConfigError(
                f"returned shape {output.shape} for {len(states)} states; "
                "return one row for each state.",
                "function",
            )
        return output.reshape(len(states), -1)

    def _singly(self, states: Array, arguments: tuple[float, ...]) -> Array:
        rows = [np.ravel(self.function(state.copy(), *arguments)) for state in states]
        return np.array(rows, dtype=np.float64)

    def _takes_ensembles(self, state: Array, arguments: tuple[float, ...]) -> bool:
        count = 3 if state.size == 2 else 2  # Never square, so that swapped axes show.
        offsets = np.cos(np.arange(count * state.size)).reshape(count, -1)
        probes = state + 1e-3 * (np.abs(state) + 1e-3) * offsets
        with np.errstate(all="ignore"):
            try:
                singly = self._singly(probes, arguments)
            except Exception:
                return True
            try:
                together = self._together(probes, arguments)
            except Exception:
                return False
        return together.shape == singly.shape and np.allclose(together, singly, rtol=1e-9, atol=0)


def directional_derivatives(
    function: Callable[[Array], Array], state: Array, directions: Array
) -> Array:
    """Return [f(x + h d) − f(x − h d)] / 2h for each row d, with an error near 1e-10.

    The step moves no variable by more than ε^(1/3) times the larger of its size and 1.
    """
    reach = (np.abs(directions) / np.maximum(np.abs(state), 1.0)).max(axis=1, keepdims=True)
    step = np.finfo(np.float64).eps ** (1 / 3) / np.where(reach > 0, reach, 1.0)
    change = function(state + step * directions) - function(state - step * directions)
    return np.asarray(change / (2 * step))
