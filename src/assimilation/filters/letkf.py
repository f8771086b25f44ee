"""The local ensemble transform Kalman filter."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pydantic import PositiveInt

from ...observations.observation import Observation
from ...utility.arrays import Array, Indices
from ...utility.score_kernels import whitened_anomalies
from .. import needs
from ..context import Context
from ..needs import Need
from ..square_root import transform, whitened_departures
from .lane_transform import transform_domains
from .local import LocalFilter

__all__ = ["LETKF"]


class LETKF(LocalFilter):
    """The local ensemble transform Kalman filter (Hunt, Kostelich and Szunyogh 2007).

    Each grid point has its own ETKF analysis, in which R⁻¹ becomes ρ^(1/2) R⁻¹ ρ^(1/2) for the
    weights ρ of the observations within reach.
    """

    matches_kalman = "exactly"

    tile: PositiveInt = 1
    """The number of grid points, along each axis, that share the analysis of their centre."""

    def needs(self) -> Iterator[Need]:
        yield from super().needs()
        yield needs.FINITE_VARIANCE
        # Not in check_settings: as a smoother's `filter` it is given its localization later.
        yield Need(
            "a localization for its 'tile' to have any effect",
            lambda _: self.tile == 1 or self.localization is not None,
            "Add method.localization, or remove 'tile'.",
        )

    def analyse(self, ensemble: Array, observation: Observation, context: Context) -> Array:
        if context.localization is None:
            self._warn_if_global("it is the global etkf", context)
            return transform(ensemble, *whitened_departures(ensemble, observation))
        ensemble = ensemble.copy()
        predicted = np.ascontiguousarray(observation.predict(ensemble))
        covariance = observation.covariance
        # Correlated errors are whitened in each domain instead.
        variances = covariance.diagonal() if covariance.is_diagonal else np.ones(observation.size)
        by_value = whitened_anomalies(predicted, observation.values, variances).T.copy()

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

        context.localization._map_domains(analyse_domains, observation, context.threads, self.tile)
        return ensemble
