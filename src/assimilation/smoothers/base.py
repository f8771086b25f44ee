"""The base of every smoother."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...observations.observation import Observation
from .. import needs
from ..context import Context
from ..estimates import Estimate, Point
from ..method import Method
from ..needs import Need

__all__ = ["Smoother", "screened"]


class Smoother(Method):
    """A method that revises earlier estimates with later observations.

    A subclass defines `initialise` and `assimilate`, and hands its estimates of the last few
    cycles to `hold`. They become the result's smoothed estimates once they can change no more.
    """

    smooths = True

    def needs(self) -> Iterator[Need]:
        yield from super().needs()
        yield needs.MODEL

    def hold(self, estimates: Sequence[Estimate], keep: int, context: Context) -> None:
        """Take estimates of the cycles up to the present one; all but the last `keep` are final."""
        first, memory = context.cycle - len(estimates) + 1, context.memory
        final = max(len(estimates) - keep, 0)
        for cycle, estimate in enumerate(estimates[:final], first):
            if cycle > 0:
                context.revise(cycle, estimate)
        held = estimates[max(final, 1 - first) :]
        memory["held means"] = np.array([estimate.mean for estimate in held])
        memory.pop("held variances", None)
        if all(estimate.variance is not None for estimate in held):
            memory["held variances"] = np.array([estimate.variance for estimate in held])

    def finish(self, estimate: Estimate, context: Context) -> None:
        means, variances = (
            context.memory.get("held means", ()),
            context.memory.get("held variances"),
        )
        for row, mean in enumerate(means):
            held = Point(mean, None if variances is None else variances[row])
            context.revise(context.cycle - len(means) + 1 + row, held)


def screened(
    forecasts: Sequence[Estimate], observations: Sequence[Observation], context: Context
) -> Sequence[Observation]:
    """Return the window's batches after quality control, each against its own forecast."""
    if context.screen is None:
        return observations
    cycles = range(context.first_cycle, context.cycle + 1)
    return list(map(context.screen, forecasts, observations, cycles))
