"""Three-dimensional variational assimilation."""

from collections.abc import Iterator

import numpy as np

from ...observations.observation import Observation
from ...utility.arrays import Array
from .. import needs
from ..context import Context
from ..estimates import Estimate, Moments, Point
from ..method import Filter
from ..needs import Need
from .base import VariationalMethod
from .cost import LARGEST_DIRECT, Cost
from .fixed_gain import FixedGain, StaticMoments

__all__ = ["Var3D"]


class Var3D(VariationalMethod, Filter):
    """3D-Var: the most probable state at each observation time, with a fixed B (Lorenc 1986).

    It minimises ½ (x − xᵇ)ᵀ B⁻¹ (x − xᵇ) − ln p(y | x), where xᵇ is the forecast. A small problem
    also gets the variances of the inverse Hessian, which are only as true as B is.
    """

    def needs(self) -> Iterator[Need]:
        yield from super().needs()
        yield needs.MODEL
        yield needs.NO_PARAMETERS

    def forecast(self, estimate: Estimate, start: float, stop: float, context: Context) -> Estimate:
        state = context.confine(context.advance(estimate.mean[None], start, stop)[0])
        return self._background(state, context)

    def _background(self, state: Array, context: Context) -> Estimate:
        """Return `state` with the covariance B, if that is small enough to carry."""
        if "background moments" not in context.cache:
            covariance = self.background_covariance(state, context)
            if max(covariance.rank, covariance.size) > LARGEST_DIRECT:
                return Point(state)
            root = covariance.root(np.eye(covariance.rank))
            context.cache["background moments"] = StaticMoments(state, root)
        return context.cache["background moments"].about(state)  # type: ignore[no-any-return]

    def update(self, forecast: Estimate, observation: Observation, context: Context) -> Estimate:
        mean = forecast.mean
        if gain := self._gain(mean, observation, context):
            increment, minimum = gain.solve(observation.values - observation.predict(mean))
            minimum.report(context)
            return gain.analysis.about(context.confine(mean + increment))
        cost = Cost(mean, self.background_covariance(mean, context), observation)
        control = self._minimise(cost, context)
        state, root = context.confine(cost.state(control)), cost.analysis_root(control)
        return Point(state) if root is None else Moments(state, root)

    def _gain(self, mean: Array, observation: Observation, context: Context) -> FixedGain | None:
        """Return the gain, unless the problem needs an optimiser or the user has chosen one."""
        gain: FixedGain | None = context.cache.get("gain")
        if gain is not None and gain.serves(observation):
            return gain
        quadratic = observation.operator.is_linear and observation.error.is_gaussian
        if self.optimiser is not None or not quadratic or observation.size > LARGEST_DIRECT:
            return None
        background = self._background(mean, context)
        if not isinstance(background, Moments):
            return None
        gain = context.cache["gain"] = FixedGain(background, observation)
        return gain
