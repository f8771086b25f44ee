"""The derivative of a forecast, and the ways of keeping it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from math import comb
from typing import TYPE_CHECKING

import numpy as np

from ..utility.arrays import Array
from ..utility.functions import directional_derivatives
from .stepping import count_steps, steps

if TYPE_CHECKING:
    from .base import Model

__all__ = ["MEMORY", "Checkpointed", "DenseJacobian", "Linearisation", "StepRecord"]

MEMORY = 1000.0
"""The megabytes that a linearised forecast may keep, unless it is told otherwise."""

_MOST_CHECKPOINTS = 200  # Each is a level of recursion.


class Linearisation(ABC):
    """One forecast x ↦ M(x) together with its Jacobian M′ at x.

    Both products take C-ordered rows, leave them untouched, and may be called many times.
    """

    end: Array
    """The forecast M(x)."""

    @abstractmethod
    def tangent(self, directions: Array) -> Array:
        """Return M′ d for each row d."""

    @abstractmethod
    def adjoint(self, sensitivities: Array) -> Array:
        """Return M′ᵀ s for each row s."""


class StepRecord(Linearisation):
    """The state before every step, for a model with `step_tangent` and `step_adjoint`."""

    def __init__(self, model: "Model", state: Array, start: float, stop: float) -> None:
        self._model = model
        self._steps = []
        for time, dt in steps(start, stop, model.dt):
            self._steps.append((state, time, dt))
            state = model.integrate(np.array(state, ndmin=2), time, time + dt)[0]
        self.end = state

    def tangent(self, directions: Array) -> Array:
        for state, time, dt in self._steps:
            directions = self._model.step_tangent(state, directions, time, dt)
        return directions

    def adjoint(self, sensitivities: Array) -> Array:
        for state, time, dt in reversed(self._steps):
            sensitivities = self._model.step_adjoint(state, sensitivities, time, dt)
        return sensitivities


class DenseJacobian(Linearisation):
    """The whole Jacobian, from central differences or, for a linear model, from unit vectors."""

    def __init__(self, model: "Model", state: Array, start: float, stop: float) -> None:
        self._model, self._state, self._span = model, state, (start, stop)
        self.end = model.advance(state, start, stop)

    @cached_property
    def _transposed(self) -> Array:
        units = np.eye(self._state.size)
        if self._model.is_linear:
            return self._model.advance(units, *self._span)
        return directional_derivatives(
            lambda states: self._model.advance(states, *self._span), self._state, units
        )

    def tangent(self, directions: Array) -> Array:
        return directions @ self._transposed

    def adjoint(self, sensitivities: Array) -> Array:
        return sensitivities @ self._transposed.T


class Checkpointed(Linearisation):
    """A forecast that keeps only its first state, and is run again in pieces when it is needed.

    Half of `memory` holds the record of one piece, and half holds checkpoints. With s checkpoints,
    C(s + r, r) pieces are reversed by running none more than r times (Griewank 1992).
    """

    def __init__(
        self, model: "Model", state: Array, start: float, stop: float, memory: float
    ) -> None:
        self._model, self._state = model, state
        numbers = memory * 1e6 / 8 / 2
        length = max(1, int(numbers / model._record_size())) * model.dt
        count, remainder = count_steps(start, stop, length)
        self._edges = [start + k * length for k in range(count + (remainder > 0))] + [stop]
        self._checkpoints = int(np.clip(numbers / state.size, 2, _MOST_CHECKPOINTS))
        self.end = model.advance(state, start, stop)

    def _record(self, state: Array, piece: int) -> Linearisation:
        return self._model._record(state, self._edges[piece], self._edges[piece + 1])

    def _backwards(
        self, state: Array, first: int, last: int, checkpoints: int
    ) -> Iterator[tuple[Array, int]]:
        """Yield (state, piece) from piece `last` − 1 down to `first`, which starts at `state`."""
        while last - first > 1:
            repeats = 1
            while comb(checkpoints + repeats, repeats) < last - first:
                repeats += 1
            middle = max(first + 1, last - comb(checkpoints - 1 + repeats, repeats))
            later = self._model.advance(state, self._edges[first], self._edges[middle])
            yield from self._backwards(later, middle, last, checkpoints - 1)
            last = middle
        yield state, first

    def tangent(self, directions: Array) -> Array:
        state = self._state
        for piece in range(len(self._edges) - 1):
            record = self._record(state, piece)
            state, directions = record.end.copy(), record.tangent(directions)
            del record  # Never hold two at once.
        return directions

    def adjoint(self, sensitivities: Array) -> Array:
        for state, piece in self._backwards(
            self._state, 0, len(self._edges) - 1, self._checkpoints
        ):
            sensitivities = self._record(state, piece).adjoint(sensitivities)
        return sensitivities
