"""The base of every variational method."""

from collections.abc import Iterator
from typing import ClassVar

from pydantic import PositiveFloat

from ...error_models.base import ErrorModel
from ...linalg.forms import DiagonalMatrix
from ...linalg.matrix import Matrix
from ...linalg.structured import BlockMatrix, LowRankMatrix, ScaledMatrix
from ...models.parameters import AugmentedModel
from ...models.priors import Prior
from ...observations.nonlinear_operators import FunctionOperator
from ...observations.observation import Observation
from ...observations.operator import ObservationOperator
from ...utility.arrays import Array
from ...utility.errors import ConfigError
from .. import needs
from ..climate import ClimateMethod
from ..context import Context
from ..estimates import Estimate, Point
from ..needs import Need, Problem
from ..square_root import compress
from .background import Background, place_background, plain_model
from .cost import Cost
from .optimisers import OptionalOptimiser, default_optimiser

__all__ = ["VariationalMethod"]

_MOST_DIFFERENCED = 2000


def _differenced(operator: ObservationOperator) -> int:
    """Return the most inputs of any part whose adjoint must be built from unit vectors."""
    if isinstance(operator, FunctionOperator) and operator.derivative is None:
        return max(operator.inner.size or operator.space.size, _differenced(operator.inner))
    if type(operator).adjoint is ObservationOperator.adjoint:
        return operator.space.size
    parts = [getattr(operator, name, None) for name in ("inner", "whole")]
    parts += getattr(operator, "parts", ())
    return max(
        (_differenced(one) for one in parts if isinstance(one, ObservationOperator)), default=0
    )


class VariationalMethod(ClimateMethod):
    """A method that finds the most probable state, given a static background covariance B.

    A subclass also derives from `Filter`, or defines `assimilate`. It gets B from
    `background_covariance`, and its analysis from `minimise`.
    """

    remedy = "Try a larger B, by method.scale or method.background, or a shorter window."

    _without_climate: ClassVar[str] = "give method.background, as a variance or a matrix"

    background: Background = None
    """B: a variance, a matrix, the table of an error model, or by default "climatology"."""

    scale: PositiveFloat | None = None
    """A factor on B. The default is 0.02 for the climate's covariance, and otherwise 1."""

    optimiser: OptionalOptimiser = None
    """incremental, a SciPy scheme such as BFGS, or a table. The default suits the cost."""

    def check_settings(self) -> None:
        super().check_settings()
        for key in "samples", "spin_up", "spacing":
            if isinstance(self.background, ErrorModel) and getattr(self, key) is not None:
                raise ConfigError('applies only to background = "climatology"; remove it.', key)

    def needs(self) -> Iterator[Need]:
        yield from super().needs()
        yield needs.INDEPENDENT_OR_FINITE
        yield Need(
            "the observation operator's derivative, which finite differences can replace only for "
            f"up to {_MOST_DIFFERENCED} inputs",
            needs.of_observations(lambda one: _differenced(one.operator) <= _MOST_DIFFERENCED),
            "Give the operator a 'derivative' or an adjoint, or narrow its inputs by 'indices'.",
        )

    def check(self, problem: Problem) -> None:
        super().check(problem)
        if isinstance(self.background, ErrorModel):
            place_background(self.background, problem.model, problem.space)

    def initialise(self, prior: Prior, context: Context) -> Estimate:
        rng = context.stream("prior").generator()
        mean, context.cache["prior covariance"] = prior.moments(context.model, rng)
        return Point(context.confine(mean))

    def background_covariance(self, state: Array, context: Context) -> Matrix:
        """Return B. A climate is sampled on first use, by a free run that starts from `state`.

        Estimated parameters keep the variances of their priors.
        """
        if "background" not in context.cache:
            model = context.model if context.has_model else None
            if isinstance(self.background, ErrorModel):
                given = place_background(self.background, model, context.space)
                matrix = ScaledMatrix(given, self.scale or 1.0)
            else:
                matrix = ScaledMatrix(self._climate_covariance(state, context), self.scale or 0.02)
            context.cache["background"] = matrix
            if isinstance(model, AugmentedModel):
                context.cache["background"] = BlockMatrix([matrix, DiagonalMatrix(model.variances)])
        return context.cache["background"]  # type: ignore[no-any-return]

    def _climate_covariance(self, state: Array, context: Context) -> Matrix:
        if "climate root" not in context.memory:
            if not context.has_model:
                raise ConfigError(
                    f"there is no model to take a climate from; {self._without_climate}.", "method"
                )
            model, rng = plain_model(context.model), context.stream("climate").generator()
            root = self._climate_root(model, state[: model.space.size], rng)
            context.memory["climate root"] = compress(root)
        return LowRankMatrix(context.memory["climate root"])

    def minimise(
        self, background: Array, covariance: Matrix, observation: Observation, context: Context
    ) -> Array:
        """Return the most probable state, given the prior N(background, covariance).

        The result records how the search ended.
        """
        cost = Cost(background, covariance, observation)
        return cost.state(self._minimise(cost, context))

    def _minimise(self, cost: Cost, context: Context) -> Array:
        """As `minimise`, but return the control, for a method that also wants the Hessian."""
        minimum = (self.optimiser or default_optimiser(cost)).minimise(cost)
        minimum.report(context, "Allow method.optimiser more iterations, or a larger tolerance.")
        return minimum.control
