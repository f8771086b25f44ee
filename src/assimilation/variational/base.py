"""The base of every variational method."""

from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PlainValidator, PositiveFloat

from ...error_models.base import ErrorModel, static_error
from ...linalg.forms import DiagonalMatrix
from ...linalg.matrix import Matrix
from ...linalg.space import Space
from ...linalg.structured import BlockMatrix, LowRankMatrix, ScaledMatrix
from ...models.base import Model
from ...models.climate import ClimateRun
from ...models.parameters import AugmentedModel
from ...models.priors import Prior
from ...observations.nonlinear_operators import FunctionOperator
from ...observations.operator import ObservationOperator
from ...utility.arrays import Array, as_floats
from ...utility.errors import ConfigError, NumericalError, within
from ...utility.score_kernels import scaled_anomalies
from .. import needs
from ..context import Context
from ..estimates import Estimate, Point
from ..method import Method
from ..needs import Need, Problem
from ..square_root import compress
from .cost import Cost
from .optimisers import OptionalOptimiser, default_optimiser

__all__ = ["VariationalMethod", "as_background", "plain_model"]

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


def as_background(value: Any) -> Any:
    """Return the setting for B as an error model; None and "climatology" stay as they are."""
    if value is None or (isinstance(value, str) and value == "climatology"):
        return value
    if hasattr(value, "tocsc") or (
        isinstance(value, list | tuple | np.ndarray) and as_floats(value).ndim == 2
    ):
        value = {"covariance": value}
    return static_error(None, None, ErrorModel.from_config(value))


class VariationalMethod(ClimateRun, Method):
    """A method that finds the most probable state, given a static background covariance B.

    A subclass defines `assimilate`, in which it builds a `Cost` with `background_covariance` and
    passes it to `minimise`.
    """

    remedy = "Try a larger B, by method.scale or method.background, or a shorter window."

    background: Annotated[Any, PlainValidator(as_background)] = None
    """B: a variance, a matrix, the table of an error model, or by default "climatology"."""

    scale: PositiveFloat | None = None
    """A factor on B. The default is 0.02 for the climate's covariance, and otherwise 1."""

    samples: int | None = Field(default=None, ge=2)
    """The number of states taken from the long free run. The default is 500."""

    optimiser: OptionalOptimiser = None
    """incremental, a SciPy scheme such as BFGS, or a table. The default suits the cost."""

    def check_settings(self) -> None:
        super().check_settings()
        for key in "samples", "spin_up", "spacing":
            if isinstance(self.background, ErrorModel) and getattr(self, key) is not None:
                raise ConfigError('applies only to background = "climatology"; remove it.', key)

    def needs(self) -> Iterator[Need]:
        yield from super().needs()
        yield Need(
            "observation errors that are independent or of finite variance",
            needs.of_observations(lambda one: one.error.is_independent or one.error.has_variance),
        )
        yield Need(
            "the observation operator's derivative, which finite differences can replace only for "
            f"up to {_MOST_DIFFERENCED} inputs",
            needs.of_observations(lambda one: _differenced(one.operator) <= _MOST_DIFFERENCED),
            "Give the operator a 'derivative' or an adjoint, or narrow its inputs by 'indices'.",
        )

    def check(self, problem: Problem) -> None:
        super().check(problem)
        if isinstance(self.background, ErrorModel):
            self._given_covariance(problem.model, problem.space)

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
                matrix = ScaledMatrix(
                    self._given_covariance(model, context.space), self.scale or 1.0
                )
            else:
                matrix = ScaledMatrix(self._climate_covariance(state, context), self.scale or 0.02)
            context.cache["background"] = matrix
            if isinstance(model, AugmentedModel):
                context.cache["background"] = BlockMatrix([matrix, DiagonalMatrix(model.variances)])
        return context.cache["background"]  # type: ignore[no-any-return]

    def _given_covariance(self, model: Model | None, space: Space) -> Matrix:
        with within("method.background"):
            error = (
                self.background.on(space)
                if model is None
                else plain_model(model).place(self.background)
            )
            return error.covariance_matrix

    def _climate_covariance(self, state: Array, context: Context) -> Matrix:
        if "climate root" not in context.memory:
            remedy = "give B here, as a variance or a matrix."
            if not context.has_model:
                raise ConfigError(
                    f"there is no model to take a climate from; {remedy}", "method.background"
                )
            model, rng = plain_model(context.model), context.stream("climate").generator()
            try:
                samples = self.sample_climate(
                    model, state[: model.space.size], self.samples or 500, rng
                )
            except NumericalError:
                raise ConfigError(
                    f"the model's free run blows up; {remedy}", "method.background"
                ) from None
            mean, root = scaled_anomalies(samples)
            if (
                not 1e-12 * max(np.abs(state).max(), np.abs(mean).max(), 1e-100)
                < np.abs(root).max()
                < 1e100
            ):
                raise ConfigError(
                    f"the model's free run has no varying climate; {remedy}", "method.background"
                )
            context.memory["climate root"] = compress(root)
        return LowRankMatrix(context.memory["climate root"])

    def minimise(self, cost: Cost, context: Context) -> Array:
        """Return the control that minimises `cost`, and record how the search ended."""
        minimum = (self.optimiser or default_optimiser(cost)).minimise(cost)
        minimum.report(context, "Allow method.optimiser more iterations, or a larger tolerance.")
        return minimum.control


def plain_model(model: Model) -> Model:
    """Return the model without its estimated parameters."""
    return model.model if isinstance(model, AugmentedModel) else model
