"""Divide a span of time into steps."""

import math
from collections.abc import Iterator

__all__ = ["count_steps", "steps"]


def count_steps(start: float, stop: float, dt: float) -> tuple[int, float]:
    """Return the number of whole steps from `start` to `stop` and the time left after them.

    A remainder that is only the rounding of the two times counts as zero.
    """
    rounding = 1e-9 * dt + 4 * math.ulp(max(abs(start), abs(stop)))
    count = math.floor((stop - start + rounding) / dt)
    remainder = stop - start - count * dt
    return count, remainder if remainder > rounding else 0.0


def steps(start: float, stop: float, dt: float) -> Iterator[tuple[float, float]]:
    """Yield (time, length) of the whole steps, then of a shorter last one if it is needed."""
    count, remainder = count_steps(start, stop, dt)
    for number in range(count):
        yield start + number * dt, dt
    if remainder:
        yield start + count * dt, remainder
