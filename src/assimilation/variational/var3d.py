"""Three-dimensional variational assimilation."""

from collections.abc import Iterator

import numpy as np

from ...models.parameters import AugmentedModel
from ...observations.observation import Observation
from ...utility.arrays import Array
from .. import needs
from ..context import Context
from ..estimates import Estimate, Moments, Point
from ..method import Filter
from ..needs import Need
from .base import VariationalMethod
from .cost import LARGEST_DIRECT, Cost

__all__ = ["Var3D"]


class Var3D(VariationalMethod, Filter):
    """3D-Var: the most probable state at each observation time, with a fixed B (Lorenc 1986).

    It minimises ½ (x − xᵇ)ᵀ B⁻¹ (x − xᵇ) − ln p(y | x), where xᵇ is the forecast. A small problem
    also gets the variances of the inverse Hessian, which are only as true as B is.
    """

    def needs(self) -> Iterator[Need]:
        yield from super().needs()
        yield needs.MODEL
        yield Need(
            "a state without estimated parameters, because a static B does not link the two",
            lambda problem: not isinstance(problem.model, AugmentedModel),
        )

    def forecast(self, estimate: Estimate, start: float, stop: float, context: Context) -> Estimate:
        state: Array = context.confine(context.advance(estimate.mean[None], start, stop)[0])
        covariance = self.background_covariance(state, context)
        if max(covariance.rank, covariance.size) > LARGEST_DIRECT:
            return Point(state)
        if "background root" not in context.cache:
            context.cache["background root"] = covariance.root(np.eye(covariance.rank))
        return Moments(state, context.cache["background root"])

    def update(self, forecast: Estimate, observation: Observation, context: Context) -> Estimate:
        cost = Cost(forecast.mean, self.background_covariance(forecast.mean, context), observation)
        control = self.minimise(cost, context)
        state, root = context.confine(cost.state(control)), cost.analysis_root(control)
        return Point(state) if root is None else Moments(state, root)
