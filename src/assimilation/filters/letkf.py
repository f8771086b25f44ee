"""The local ensemble transform Kalman filter."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pydantic import PositiveInt

from ...observations.observation import Observation
from ...utility.arrays import Array, Indices
from ...utility.errors import ConfigError
from ...utility.score_kernels import scaled_anomalies
from .. import needs
from ..context import Context
from ..ensemble_filter import EnsembleFilter
from ..needs import Need
from ..square_root import transform, whitened_departures
from .lane_transform import transform_domains

__all__ = ["LETKF"]


class LETKF(EnsembleFilter):
    """The local ensemble transform Kalman filter (Hunt, Kostelich and Szunyogh 2007).

    Each grid point has its own ETKF analysis, in which R⁻¹ becomes ρ^(1/2) R⁻¹ ρ^(1/2) for the
    weights ρ of the observations within reach.
    """

    matches_kalman = "exactly"

    tile: PositiveInt = 1
    """The number of grid points, along each axis, that share the analysis of their centre."""

    def check_settings(self) -> None:
        if self.localization is None and self.tile > 1:
            raise ConfigError("has no effect without 'localization'; add that.", "tile")
        if self.localization is not None and self.localization.mode == "state":
            raise ConfigError("only enkf, denkf and enoi can taper P itself.", "localization.mode")

    def needs(self) -> Iterator[Need]:
        yield from super().needs()
        yield needs.FINITE_VARIANCE
        if self.localization is not None:
            yield needs.LOCATIONS

    def analyse(self, ensemble: Array, observation: Observation, context: Context) -> Array:
        if context.localization is None:
            if self.localization is None and "localization" not in self.model_fields_set:
                context.warn(
                    "localization",
                    "letkf has no method.localization, so it is the global etkf; give it a radius.",
                )
            return transform(ensemble, *whitened_departures(ensemble, observation))
        ensemble = ensemble.copy()
        predicted, observed = scaled_anomalies(np.ascontiguousarray(observation.predict(ensemble)))
        departures = np.vstack([observed, observation.values - predicted])
        covariance = observation.covariance
        if covariance.is_diagonal:
            departures = covariance.whiten(departures)
        by_value = np.ascontiguousarray(departures.T)

        def analyse_domains(starts: Indices, entries: Indices, weights: Any) -> None:
            pointers, columns, tapers = weights.indptr, weights.indices, weights.data
            if covariance.is_diagonal:
                left = transform_domains(ensemble, by_value, starts, entries, weights)
            else:
                left = np.flatnonzero(np.diff(pointers))
            for domain in left:
                near = slice(pointers[domain], pointers[domain + 1])
                local = by_value[columns[near]].T * np.sqrt(tapers[near])
                if not covariance.is_diagonal:
                    local = covariance.subset(columns[near]).whiten(local)
                own = entries[starts[domain] : starts[domain + 1]]
                ensemble[:, own] = transform(ensemble.take(own, axis=1), local[:-1], local[-1])

        context.localization.map_domains(analyse_domains, observation, context.threads, self.tile)
        return ensemble
