"""A window of time, seen as a function of its first state and of the model errors within it."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from ...error_models.base import ErrorModel
from ...models.linearisation import MEMORY
from ...models.trajectory import Trajectory
from ...observations.observation import Observation, merge
from ...observations.operator import ObservationOperator
from ...utility.arrays import Array
from ..context import Context
from .joint import joint_space

__all__ = ["Window"]


class Window:
    """The states at `times` as a function of the inputs (x₀, η₁, …, ηₖ), which lie side by side.

    x₀ is the state at `times[0]`, and the η are the model's errors in the order in which they are
    added. Without `model_error` there are none. The last run is remembered, so asking again for
    the same inputs is free.
    """

    def __init__(
        self, context: Context, times: Sequence[float], model_error: bool, memory: float = MEMORY
    ) -> None:
        self.times = list(times)
        self.errors: list[ErrorModel] = []
        """The distribution of each η."""
        self.errors_before = [0]
        """How many η have been added by each time."""
        self._context, self._memory, self._size = context, memory, context.space.size
        self._edges, self._arrivals = [self.times[0]], [0]
        self._noisy: list[bool] = []
        for start, stop in pairwise(self.times):
            legs = context.model.stages(start, stop) if model_error else [(start, stop, None)]
            for _, end, error in legs:
                self._edges.append(end)
                self._noisy.append(error is not None)
                if error is not None:
                    self.errors.append(error)
            self._arrivals.append(len(self._noisy))
            self.errors_before.append(len(self.errors))
        self._times_at_edge = [0] * len(self._edges)
        for edge in self._arrivals:
            self._times_at_edge[edge] += 1
        self.blocks = 1 + len(self.errors)
        self._last_run: tuple[bytes, list[Array]] | None = None
        self._last_trajectory: tuple[bytes, Trajectory] | None = None

    @property
    def is_linear(self) -> bool:
        """Whether the states are linear in the inputs."""
        return self._context.model.is_linear or self.times[0] == self.times[-1]

    def _jumps(self, inputs: Array) -> Iterator[Array | None]:
        first = 0
        for noisy in self._noisy:
            first += noisy * self._size
            yield inputs[..., first : first + self._size] if noisy else None

    def run(self, inputs: Array) -> list[Array]:
        """Return the members at each time, kept within bounds, given one row of inputs each."""
        key = inputs.tobytes()
        if self._last_run is None or self._last_run[0] != key:
            self._last_run = key, list(self._at_times(self._run(inputs)))
        return self._last_run[1]

    def _at_times(self, at_edges: Iterable[Array]) -> Iterator[Array]:
        for count, states in zip(self._times_at_edge, at_edges, strict=True):
            yield from [states] * count

    def _run(self, inputs: Array) -> Iterator[Array]:
        context = self._context
        states = context.confine(inputs[:, : self._size].copy())
        yield states
        for span, jump in zip(pairwise(self._edges), self._jumps(inputs), strict=True):
            states = context.advance(states, *span)
            states = context.confine(states if jump is None else states + jump)
            yield states

    def _trajectory(self, inputs: Array) -> Trajectory:
        key = inputs.tobytes()
        if self._last_trajectory is None or self._last_trajectory[0] != key:
            self._last_trajectory, inputs = None, inputs.copy()  # Never hold two records at once.
            model, jumps = self._context.model, self._jumps(inputs)
            trajectory = Trajectory(model, inputs[: self._size], self._edges, jumps, self._memory)
            self._last_trajectory = key, trajectory
        return self._last_trajectory[1]

    def states(self, inputs: Array) -> list[Array]:
        """Return the state at each time for one vector of inputs, ready to be differentiated."""
        states = self._trajectory(inputs).states
        return [states[edge] for edge in self._arrivals]

    def tangent(self, inputs: Array, directions: Array) -> Iterator[Array]:
        """Yield the derivative of the state at each time along each row of `directions`."""
        first = directions[:, : self._size]
        return self._at_times(self._trajectory(inputs).tangent(first, self._jumps(directions)))

    def adjoint(self, inputs: Array, forcings: Iterable[tuple[int, Array]]) -> Array:
        """Return the gradient in the inputs, given (k, gradient in the state at time k)."""
        at_edges: list[Any] = [None] * len(self._edges)
        for place, forcing in forcings:
            held = at_edges[self._arrivals[place]]
            at_edges[self._arrivals[place]] = forcing if held is None else held + forcing
        backwards = zip(
            self._trajectory(inputs).adjoint(at_edges), [*self._noisy[::-1], True], strict=True
        )
        return np.concatenate([part for part, wanted in backwards if wanted][::-1])

    def observe(self, observations: Sequence[Observation], linearised: bool = False) -> Observation:
        """Return the batches of the last times as one observation, whose operator runs the model.

        With `linearised`, a prediction for one state also records what its derivative needs.
        """
        first = len(self.times) - len(observations)
        parts = [(place, batch) for place, batch in enumerate(observations, first) if batch.size]
        operator = _ThroughModel(window=self, parts=parts, linearised=linearised)
        vars(operator)["space"] = joint_space(self._context, self.blocks)  # `on` would copy it.
        whole = merge(observations)._through(operator)
        return whole._with_values(self.times[-1], whole.values)


class _ThroughModel(ObservationOperator):
    window: Any
    parts: Any
    linearised: bool

    @property
    def is_linear(self) -> bool:
        return self.window.is_linear and all(batch.operator.is_linear for _, batch in self.parts)

    @property
    def size(self) -> int:
        return sum(batch.size for _, batch in self.parts)

    def apply(self, states: Array) -> Array:
        if self.linearised and len(states) == 1:
            path = [state[None] for state in self.window.states(states[0])]
        else:
            path = self.window.run(states)
        return np.concatenate([batch.predict(path[place]) for place, batch in self.parts], axis=1)

    def tangent(self, state: Array, directions: Array) -> Array:
        path, batches = self.window.states(state), dict(self.parts)
        changes = enumerate(self.window.tangent(state, directions))
        return np.hstack([batches[k].tangent(path[k], rows) for k, rows in changes if k in batches])

    def adjoint(self, state: Array, covectors: Array) -> Array:
        path, gradients = self.window.states(state), np.empty((len(covectors), state.size))
        for row, covector in enumerate(covectors):
            forcings, first = [], 0
            for place, batch in self.parts:
                forcings.append(
                    (place, batch.adjoint(path[place], covector[first : first + batch.size]))
                )
                first += batch.size
            gradients[row] = self.window.adjoint(state, forcings)
        return gradients
