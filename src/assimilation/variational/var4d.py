"""Four-dimensional variational assimilation."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np
from pydantic import PositiveFloat, PositiveInt

from ...linalg.matrix import Matrix
from ...linalg.structured import BlockMatrix
from ...models.linearisation import MEMORY
from ...observations.observation import Observation
from ...utility.arrays import Array
from .. import needs
from ..context import Context
from ..estimates import Estimate, Moments, Point
from ..needs import Need
from ..smoothers.base import screened
from ..smoothers.sliding import SlidingSmoother
from ..smoothers.window import Window
from .base import VariationalMethod
from .cost import LARGEST_DIRECT, Cost

__all__ = ["Var4D"]


class Var4D(VariationalMethod, SlidingSmoother):
    """4D-Var: the most probable trajectory through a window (Le Dimet and Talagrand 1986).

    J = ½ |x₀ − xᵇ|²_B + ½ Σ |ηⱼ|²_Q − Σ ln p(yₖ | xₖ), where the model errors η are unknowns under
    the weak constraint (Trémolet 2006) and zero under the strong one. One adjoint run gives the
    gradient. An observation counts in the first window that holds it, and reaches later ones
    through their background. Unless `background` is given, the first window's B is the prior's.
    """

    refused_keys = {"lag": "this method calls it 'window'."}

    window: PositiveInt = 4
    """The number of observation times in a window."""

    constraint: Literal["strong", "weak"] | None = None
    """Whether the model is taken as perfect. The default is weak if the model has error."""

    memory: PositiveFloat = MEMORY
    """The megabytes for the stages of a forecast; beyond them it is recomputed from checkpoints."""

    def needs(self) -> Iterator[Need]:
        yield from super().needs()
        yield needs.ADJOINT
        if self.constraint == "weak":
            yield needs.MODEL_ERROR
        if self.constraint != "strong":
            yield needs.FINITE_MODEL_VARIANCE

    def assimilate(
        self, estimate: Estimate, observations: Sequence[Observation], context: Context
    ) -> Sequence[tuple[Estimate, Estimate]]:
        if notice := context.model._adjoint_notice():
            context._notices["adjoint"] = notice  # The model itself gives the warning.
        times, inputs = self._open_window(estimate.mean, observations, context)
        window = Window(context, times, self.constraint != "strong", self.memory)
        inputs = np.pad(inputs, (0, window.blocks * context.space.size - inputs.size))
        covariance, count = self._covariance(inputs, window, context), len(observations)
        if "small" not in context.cache:
            context.cache["small"] = self._most_unknowns(context) <= LARGEST_DIRECT
        small = context.cache["small"]  # Every window gets variances, or none does.
        root = covariance.root(np.eye(covariance.rank)) if small else None
        path = forecasts = _estimates(window, inputs, root, context)
        batches = screened(forecasts[-count:], observations, context)
        if any(batch.size for batch in batches):
            cost = Cost(inputs, covariance, window.observe(batches, linearised=True))
            control = self._minimise(cost, context)
            inputs = cost.state(control)
            path = _estimates(
                window, inputs, cost.analysis_root(control) if small else None, context
            )
        self._close_window(window, inputs, [each.mean for each in path], path, context)
        if context.first_cycle == 1 and context.cycle < len(context.times):
            # A model without a climate is refused before any cycle is recorded.
            self.background_covariance(
                context.memory["window inputs"][: context.space.size], context
            )
        return list(zip(forecasts[-count:], path[-count:], strict=True))

    def _most_unknowns(self, context: Context) -> int:
        """Return a bound on the length of the control, and of the inputs, in any window."""
        size, model = context.space.size, context.model
        if self.background is None:  # A climate's rank is at most the size.
            first = context.cache["prior covariance"]
        else:
            first = self.background_covariance(np.empty(size), context)
        unknowns, error = max(first.rank, size), model.placed_error
        if error is None or self.constraint == "strong" or unknowns > LARGEST_DIRECT:
            return int(unknowns)
        spans = itertools.pairwise([context.start, *context.times.tolist()])
        draws = np.cumsum([0, *(len(list(model.stages(*span))) for span in spans)])
        length = min(self.window, len(context.times))
        most = (draws[length:] - draws[:-length]).max()
        return int(unknowns + most * max(error.covariance_matrix.rank, size))

    def _covariance(self, inputs: Array, window: Window, context: Context) -> Matrix:
        first: Matrix
        if context.first_cycle == 1 and self.background is None:
            first = context.cache["prior covariance"]
        else:
            first = self.background_covariance(inputs[: context.space.size], context)
        if not window.errors:
            return first
        return BlockMatrix([first, *(error.covariance_matrix for error in window.errors)])


def _estimates(
    window: Window, inputs: Array, root: Array | None, context: Context
) -> list[Estimate]:
    """Return the estimate at each time, given the inputs and perhaps a root of their covariance."""
    states = [context.confine(state) for state in window.states(inputs)]
    if root is None:
        return list(map(Point, states))
    return list(map(Moments, states, window.tangent(inputs, root)))
