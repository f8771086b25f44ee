"""The base of the smoothers whose window slides."""

import itertools
from collections.abc import Iterable, Sequence

import numpy as np
from pydantic import PositiveInt

from ...observations.observation import Observation
from ...utility.arrays import Array
from ...utility.errors import ConfigError
from ..context import Context
from ..estimates import Estimate
from .base import Smoother
from .window import Window

__all__ = ["SlidingSmoother"]


class SlidingSmoother(Smoother):
    """A smoother of a `Window`'s inputs. Each observation is assimilated once, when it enters."""

    window: PositiveInt = 1
    """The number of observation times in a window."""

    shift: PositiveInt | None = None
    """The observation times by which the window moves. The default is its whole length."""

    @property
    def _length(self) -> int:
        return self.window

    def check_settings(self) -> None:
        super().check_settings()
        if (self.shift or 1) > self._length:
            raise ConfigError(
                f"would skip observations; make it at most the window, {self._length}.", "shift"
            )

    def windows(self, times: Array, start: float) -> Iterable[int]:
        return itertools.repeat(self.shift or self._length)

    def _open_window(
        self, last: Array, observations: Sequence[Observation], context: Context
    ) -> tuple[list[float], Array]:
        """Return the window's times and the inputs left by the last one, or at first `last`."""
        times = context.memory.get("window times", np.array([context.previous_time])).tolist()
        inputs = context.memory.get("window inputs", last)
        return [*times, *(batch.time for batch in observations)], inputs

    def _close_window(
        self,
        window: Window,
        inputs: Array,
        states: Sequence[Array],
        estimates: Sequence[Estimate],
        context: Context,
    ) -> None:
        """Hold the estimates; leave the next window its times, first state and model errors."""
        keep = self._length - (self.shift or self._length) + 1
        self.hold(estimates, keep, context)
        first = max(len(window.times) - keep, 0)
        errors = inputs[..., (1 + window.errors_before[first]) * context.space.size :]
        context.memory["window times"] = np.array(window.times[first:])
        context.memory["window inputs"] = np.concatenate([states[first], errors], axis=-1)
