"""A linearised forecast through the times of a window."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from ..utility.arrays import Array
from .base import Model
from .linearisation import MEMORY, Checkpointed, Linearisation

__all__ = ["Trajectory"]


class Trajectory:
    """The states xₖ = Mₖ(xₖ₋₁) + ηₖ at increasing `times`, from x₀ = `state` at `times[0]`.

    `jumps` gives the ηₖ, None standing for zero. Beyond `states`, at most about `memory` megabytes
    are kept: if the whole window needs more, its later legs are recomputed from checkpoints.
    """

    def __init__(
        self,
        model: Model,
        state: Array,
        times: Sequence[float],
        jumps: Iterable[Array | None] | None = None,
        memory: float = MEMORY,
    ) -> None:
        spans = list(pairwise(times))
        needs = [model._record_megabytes(*span) for span in spans]
        room = np.inf if sum(needs) <= memory or not model.has_adjoint else memory / 2
        self.states = [state]
        self._legs: list[Linearisation] = []
        for span, need, jump in zip(spans, needs, self._each(jumps, len(spans)), strict=True):
            if need <= room:
                leg, room = model.linearise(self.states[-1], *span, memory), room - need
            else:
                leg = Checkpointed(model, self.states[-1], *span, memory / 2)
            self._legs.append(leg)
            self.states.append(leg.end if jump is None else leg.end + jump)

    @staticmethod
    def _each(jumps: Iterable[Array | None] | None, count: int) -> Iterable[Array | None]:
        return [None] * count if jumps is None else jumps

    def tangent(
        self, directions: Array, jumps: Iterable[Array | None] | None = None
    ) -> Iterator[Array]:
        """Yield δxₖ = Mₖ′ δxₖ₋₁ + δηₖ at every time, for each row δx₀ of `directions`."""
        yield directions
        for leg, jump in zip(self._legs, self._each(jumps, len(self._legs)), strict=True):
            directions = leg.tangent(np.ascontiguousarray(directions))
            if jump is not None:
                directions = directions + jump
            yield directions

    def adjoint(self, forcings: Sequence[Array | None]) -> Iterator[Array]:
        """Yield λₖ = Mₖ₊₁′ᵀ λₖ₊₁ + fₖ from the last time back to the first.

        With fₖ = ∂J/∂xₖ, one vector or None for each time, λₖ is the gradient of J with respect
        to ηₖ, and λ₀ that with respect to x₀.
        """
        last = forcings[-1]
        sensitivity = np.zeros_like(self.states[0]) if last is None else last
        yield sensitivity
        for leg, forcing in zip(self._legs[::-1], forcings[-2::-1], strict=True):
            sensitivity = leg.adjoint(np.ascontiguousarray(sensitivity[None]))[0]
            if forcing is not None:
                sensitivity = sensitivity + forcing
            yield sensitivity
