"""Several states side by side as one long state, which any ensemble filter can analyse."""

import copy
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np

from ...linalg.space import Space
from ...observations.observation import Observation, merge
from ...observations.operator import ObservationOperator
from ...utility.arrays import Array, Indices
from ..context import Context
from ..localization import Localization
from ..profiles import varies_in_time

__all__ = ["joint_context", "joint_space", "observe_blocks"]

_SIZES_KEPT = 8


def _surroundings(context: Context, count: int) -> tuple[Space, Localization | None, Any]:
    """Return the space, the localization and a cache for `count` blocks."""
    kept = context.cache.setdefault("joint", {})
    if count not in kept:
        if len(kept) >= _SIZES_KEPT:
            del kept[next(iter(kept))]
        fields = [
            replace(field, name=f"{name} ({block})" if block else name)
            for block in range(count)
            for name, field in context.space.fields.items()
        ]
        space = Space(fields, context.space.geometry, context.space.axes)
        localization = context._localization
        kept[count] = space, localization and _repeated(localization, count).on(space), {}
    return kept[count]  # type: ignore[no-any-return]


def _repeated(localization: Localization, count: int) -> Localization:
    def radii(coordinates: Any, time: float) -> float | Array:
        own = localization._radii(time)
        return own if isinstance(own, float) else np.tile(own, count)

    varies = varies_in_time(localization.radius)
    return localization.replace(radius=radii if varies else radii(None, 0.0))


def joint_space(context: Context, count: int) -> Space:
    """Return the space of `count` states, each with the coordinates of the first."""
    return context.space if count == 1 else _surroundings(context, count)[0]


@contextmanager
def joint_context(context: Context, count: int) -> Iterator[Context]:
    """Give the same run as it looks to an analysis of `count` states side by side."""
    if count == 1:
        yield context
        return
    joint = copy.copy(context)
    joint.space, joint._localization, joint.cache = _surroundings(context, count)
    yield joint
    context._localization_was_read |= joint._localization_was_read


def observe_blocks(observations: Sequence[Observation], space: Space, time: float) -> Observation:
    """Return one observation of a joint state: batch k sees block k. Not all may be empty."""
    whole = merge(observations)
    parts = [(block, batch) for block, batch in enumerate(observations) if batch.size]
    return whole._through(_Blocks(parts=parts).on(space))._with_values(time, whole.values)


class _Blocks(ObservationOperator):
    parts: Any

    @cached_property
    def _pieces(self) -> list[tuple[ObservationOperator, slice, slice]]:
        """Each operator, with its columns of the state and those of the values."""
        size = self.parts[0][1].space.size
        ends = accumulate(batch.size for _, batch in self.parts)
        return [
            (batch.operator, slice(block * size, (block + 1) * size), slice(end - batch.size, end))
            for (block, batch), end in zip(self.parts, ends, strict=True)
        ]

    @property
    def is_linear(self) -> bool:
        return all(operator.is_linear for operator, _, _ in self._pieces)

    @property
    def size(self) -> int:
        return int(self._pieces[-1][2].stop)

    @cached_property
    def entries(self) -> Indices | None:
        entries = []
        for operator, own, _ in self._pieces:
            if operator.entries is None:
                return None
            entries.append(operator.entries + own.start)
        return np.concatenate(entries)

    def apply(self, states: Array) -> Array:
        return np.hstack([operator.apply(states[:, own]) for operator, own, _ in self._pieces])

    def tangent(self, state: Array, directions: Array) -> Array:
        return np.hstack(
            [operator.tangent(state[own], directions[:, own]) for operator, own, _ in self._pieces]
        )

    def adjoint(self, state: Array, covectors: Array) -> Array:
        spread = np.zeros((len(covectors), state.size))
        for operator, own, values in self._pieces:
            spread[:, own] = operator.adjoint(state[own], covectors[:, values])
        return spread

    def jacobian(self, state: Array) -> Any:
        from scipy import sparse

        rows = []
        for operator, own, _ in self._pieces:
            part = sparse.csr_array(operator.jacobian(state[own]))
            shifted = part.data, part.indices + own.start, part.indptr
            rows.append(sparse.csr_array(shifted, shape=(part.shape[0], state.size)))
        return sparse.csr_array(sparse.vstack(rows))
