"""A search for a noisy function with cliffs, in batches that can run side by side."""

import itertools
from collections.abc import Mapping

import numpy as np

from .dimensions import Dimension

__all__ = ["Search"]

_MOST_ROUNDS = 4
_SHARE_OF_FIRST_ROUND = 0.4
_TRIES_FOR_EACH_CANDIDATE = 20


class Search:
    """Rounds of Halton points, each in a smaller box around the best candidate so far.

    A filter's error is noisy in its tuning, and jumps where the filter diverges, so the search
    uses only the order of the scores. It has no random numbers and does not depend on the
    workers: a second search proposes the same candidates, and finds their runs stored.
    """

    def __init__(self, dimensions: Mapping[str, Dimension], candidates: int) -> None:
        from scipy.stats.qmc import Halton

        self._dimensions, self._left = dimensions, candidates
        self._points = Halton(len(dimensions), scramble=False).fast_forward(1)
        self._seen: set[tuple[float, ...]] = set()
        self._reach = 0.5
        self.rounds = min(max(candidates // (len(dimensions) + 2), 1), _MOST_ROUNDS)
        self.round = 0

    def propose(self, best: Mapping[str, float] | None) -> list[dict[str, float]]:
        """Return the next round's candidates, given the best so far; none when the search ends."""
        if self.round == self.rounds:
            return []
        count = self._left // (self.rounds - self.round)
        if self.round == 0:
            count = max(count, round(_SHARE_OF_FIRST_ROUND * self._left))
        dimensions = list(self._dimensions.values())
        lower, upper = np.zeros(len(dimensions)), np.ones(len(dimensions))
        if best is not None:
            centre = np.array([one.place(best[key]) for key, one in self._dimensions.items()])
            lower, upper = centre - self._reach, centre + self._reach
        # A little beyond the bounds, so that an optimum on one of them can be hit exactly.
        lower, upper = np.maximum(lower, -self._reach / 8), np.minimum(upper, 1 + self._reach / 8)
        proposed = [] if self.round or (start := self._start()) is None else [start]
        self._seen.update(proposed)
        for _ in itertools.repeat(None, count * _TRIES_FOR_EACH_CANDIDATE):
            if len(proposed) == count:
                break
            places = lower + (upper - lower) * self._points.random(1)[0]
            values = tuple(map(Dimension.value, dimensions, places.tolist()))
            if values not in self._seen:
                self._seen.add(values)
                proposed.append(values)
        # The next box reaches one and a half spacings of these points to either side.
        shrinking = min(max(3 * count ** (-1 / len(dimensions)), 0.3), 0.6)
        self._reach = shrinking * (0.5 if best is None else self._reach)
        self.round, self._left = self.round + 1, self._left - len(proposed)
        return [dict(zip(self._dimensions, values, strict=True)) for values in proposed]

    def _start(self) -> tuple[float, ...] | None:
        """Return the configuration's own values, if it has them all within the bounds."""
        values = tuple(one.start for one in self._dimensions.values() if one.start is not None)
        return values if len(values) == len(self._dimensions) else None
