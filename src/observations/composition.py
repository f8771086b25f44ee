"""Operators made of others: one after another, or side by side."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..linalg.space import Space
from ..utility.arrays import Array, Indices
from ..utility.errors import ConfigError, within
from .linear_operators import Interpolation, Selection
from .nonlinear_operators import Elementwise
from .operator import ObservationOperator, Wrapper

__all__ = ["choose_operator", "compose", "is_pointwise", "leading", "stack_operators"]


def is_pointwise(operator: ObservationOperator | None) -> bool:
    """Whether an operator, if any, acts on values one by one and leaves open which they are."""
    return operator is None or (isinstance(operator, Elementwise) and operator.of is None)


def choose_operator(
    indices: Any, operator: Any, locations: Array | None, field: str | None
) -> ObservationOperator:
    """Return the one operator that these keys describe together."""
    with within("operator"):
        outer = ObservationOperator._optional(operator)
    if indices is None and locations is not None and is_pointwise(outer):
        return compose(outer, Interpolation(locations=locations, field=field))
    if outer is not None and indices is None and field is None:
        return outer
    return compose(outer, Selection(indices=indices, field=field))


def compose(outer: ObservationOperator | None, inner: ObservationOperator) -> ObservationOperator:
    """Return the operator that applies `inner`, which picks what is observed, then `outer`."""
    if outer is None:
        return inner
    if not isinstance(outer, Wrapper) or outer.of is not None:
        raise ConfigError(
            f"{outer.label} already says what is observed; remove the other keys that do so.",
            "operator",
        )
    return outer.replace(of=inner)


def stack_operators(
    parts: Sequence[ObservationOperator], sizes: Sequence[int] | None = None
) -> ObservationOperator:
    """Return the outputs of several placed operators in turn. `sizes` default to their own."""
    counts = [part.size or 0 for part in parts] if sizes is None else sizes
    return _Stack(parts=list(parts), ends=np.cumsum(counts).tolist()).on(parts[0].space)


class _Stack(ObservationOperator):
    parts: list[ObservationOperator]
    ends: list[int]

    @property
    def is_linear(self) -> bool:
        return all(part.is_linear for part in self.parts)

    @property
    def size(self) -> int:
        return self.ends[-1]

    def _joined(self, attribute: str) -> Any:
        pieces = [getattr(part, attribute) for part in self.parts]
        return None if any(piece is None for piece in pieces) else np.concatenate(pieces)

    @cached_property
    def positions(self) -> Array | None:
        return self._joined("positions")  # type: ignore[no-any-return]

    @cached_property
    def entries(self) -> Indices | None:
        return self._joined("entries")  # type: ignore[no-any-return]

    def apply(self, states: Array) -> Array:
        return np.hstack([part.apply(states) for part in self.parts])

    def tangent(self, state: Array, directions: Array) -> Array:
        return np.hstack([part.tangent(state, directions) for part in self.parts])

    def adjoint(self, state: Array, covectors: Array) -> Array:
        pieces = zip(self.parts, np.split(covectors, self.ends[:-1], axis=1), strict=True)
        return np.asarray(sum(part.adjoint(state, piece) for part, piece in pieces))

    def jacobian(self, state: Array) -> Any:
        from scipy import sparse

        return sparse.csr_array(sparse.vstack([part.jacobian(state) for part in self.parts]))


def leading(operator: ObservationOperator, space: Space) -> ObservationOperator:
    """Return a placed operator for a longer state, of which it reads only the start."""
    return _Leading(whole=operator).on(space)


class _Leading(ObservationOperator):
    whole: ObservationOperator

    @property
    def is_linear(self) -> bool:
        return self.whole.is_linear

    @property
    def size(self) -> int | None:
        return self.whole.size

    @property
    def positions(self) -> Array | None:
        return self.whole.positions

    @property
    def entries(self) -> Indices | None:
        return self.whole.entries

    def _cut(self, states: Array) -> Array:
        return states[..., : self.whole.space.size]

    def apply(self, states: Array) -> Array:
        return self.whole.apply(self._cut(states))

    def tangent(self, state: Array, directions: Array) -> Array:
        return self.whole.tangent(self._cut(state), self._cut(directions))

    def adjoint(self, state: Array, covectors: Array) -> Array:
        spread = np.zeros((len(covectors), state.size))
        self._cut(spread)[...] = self.whole.adjoint(self._cut(state), covectors)
        return spread

    def jacobian(self, state: Array) -> Any:
        matrix = self.whole.jacobian(self._cut(state)).copy()
        matrix.resize((matrix.shape[0], state.size))
        return matrix
