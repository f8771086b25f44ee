"""Hybrid ensemble-variational assimilation."""

import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np
from pydantic import Field, PositiveInt

from ...linalg.matrix import Matrix
from ...linalg.structured import LowRankMatrix
from ...observations.observation import Observation
from ...utility.arrays import Array
from ...utility.errors import ConfigError
from ...utility.score_kernels import scaled_anomalies
from ..context import Context
from ..estimates import Estimate
from ..profiles import varies_in_time
from ..smoothers.asynchronous import assimilate_together
from ..smoothers.ensemble_smoother import FilterUser
from .base import VariationalMethod
from .taper_root import TaperMatrix

__all__ = ["EnVar", "HybridMatrix", "taper_matrix"]


class EnVar(FilterUser, VariationalMethod):
    """Hybrid 3D- and 4D-EnVar, with the extended control variable (Lorenc 2003; Buehner 2010).

    The mean minimises the 3D-Var cost with the covariance β B + (1 − β) ρ ∘ P, where P is the
    ensemble's and ρ the localization. Over a window, P links the times through the members'
    trajectories while B and ρ stay fixed, so no adjoint model is needed. The anomalies are those
    of an ensemble filter's analysis.
    """

    remedy = "Try more inflation, more members, or a larger method.static_weight."

    static_weight: float = Field(default=0.2, ge=0, le=1)
    """β: 0 uses the ensemble alone, and 1 the static B alone."""

    window: PositiveInt = 1
    """The number of observation times in an analysis; above 1 it is 4D-EnVar."""

    def check_settings(self) -> None:
        super().check_settings()
        for key in "background", "scale", "samples", "spin_up", "spacing":
            if self.static_weight == 0 and getattr(self, key) is not None:
                raise ConfigError("has no effect while static_weight is 0; remove it.", key)
        timing = self.at_most_one("analysis_interval", "analysis_times")
        if timing is not None and self.window > 1:
            raise ConfigError("cannot be given together with 'window'; keep one.", timing)

    @property
    def _weighs_by_location(self) -> bool:
        return False  # The mean has the taper of P itself.

    def windows(self, times: Array, start: float) -> Iterable[int]:
        return itertools.repeat(self.window) if self.window > 1 else super().windows(times, start)

    def assimilate(
        self, estimate: Estimate, observations: Sequence[Observation], context: Context
    ) -> Sequence[tuple[Estimate, Estimate]]:
        if self.window > 1:
            return assimilate_together(self, estimate, observations, context)
        return super().assimilate(estimate, observations, context)

    def analyse(self, ensemble: Array, observation: Observation, context: Context) -> Array:
        mean, root = scaled_anomalies(ensemble)
        static = self.background_covariance(mean, context) if self.static_weight else None
        hybrid = HybridMatrix(static, self.static_weight, root, taper_matrix(context))
        centre = self.minimise(mean, hybrid, observation, context)
        members = self._inner.analyse(ensemble, observation, context)
        return np.asarray(members + (centre - members.mean(axis=0)))


def taper_matrix(context: Context) -> Matrix:
    """Return the localization as a correlation matrix; all ones if there is none."""
    localization = context.localization
    if localization is None:
        return LowRankMatrix(np.ones((1, context.space.size)))
    if "taper" not in context.cache or varies_in_time(localization.radius):
        context.cache["taper"] = TaperMatrix(localization, context.time)
    return context.cache["taper"]  # type: ignore[no-any-return]


class HybridMatrix(Matrix):
    """β B + (1 − β) ρ ∘ XᵀX, whose root gives √β B^(1/2) v + √(1 − β) Σₘ Xₘ ∘ ρ^(1/2) αₘ.

    If the state holds several times, the static part is the same at each.
    """

    def __init__(
        self, static: Matrix | None, weight: float, anomalies: Array, taper: Matrix
    ) -> None:
        self.size = anomalies.shape[1]
        self._static, self._taper, self._share = static, taper, math.sqrt(weight)
        self._anomalies = math.sqrt(1 - weight) * anomalies
        self._split = len(anomalies) * taper.rank

    @property
    def rank(self) -> int:
        return self._split + (0 if self._static is None else self._static.rank)

    def root(self, vectors: Array) -> Array:
        fields = self._taper.root(vectors[..., : self._split].reshape(-1, self._taper.rank))
        fields = fields.reshape(*vectors.shape[:-1], *self._anomalies.shape)
        change: Array = np.einsum("...mi,mi->...i", fields, self._anomalies)
        if self._static is not None:
            static = self._share * self._static.root(vectors[..., self._split :])
            change += np.tile(static, self.size // self._static.size)
        return change

    def root_adjoint(self, vectors: Array) -> Array:
        leading = vectors.shape[:-1]
        weighted = (vectors[..., None, :] * self._anomalies).reshape(-1, self.size)
        parts = [self._taper.root_adjoint(weighted).reshape(*leading, self._split)]
        if self._static is not None:
            total = vectors.reshape(*leading, -1, self._static.size).sum(axis=-2)
            parts.append(self._share * self._static.root_adjoint(total))
        return np.concatenate(parts, axis=-1)

    def diagonal(self) -> Array:
        variances: Array = (self._anomalies**2).sum(axis=0)
        if self._static is None:
            return variances
        return variances + self._share**2 * np.resize(self._static.diagonal(), self.size)
