"""The rank histogram filter."""

from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np
from scipy.special import ndtri

from ...observations.observation import Observation
from ...utility.arrays import Array
from .. import needs
from ..context import Context
from ..needs import Need
from .serial import Neighbours, SerialFilter, regress

__all__ = ["RHF"]

_TAIL_KNOTS = 48
_TAIL_WIDTH = 6.0  # In standard deviations beyond the outermost member.


class RHF(SerialFilter):
    """The rank histogram filter, which assumes no shape for the prior (Anderson 2010).

    The sorted members of one observed value cut its prior into N + 1 parts of equal mass: uniform
    between members, with Gaussian tails of the ensemble's variance outside. The likelihood, of any
    independent error, is linear between members and between knots in the tails. The new members
    are the posterior's quantiles at k/(N + 1). Correlated Gaussian errors are whitened first.
    """

    matches_kalman = "in_the_limit"

    def _error_needs(self) -> Iterator[Need]:
        if self.localization is not None:
            yield needs.INDEPENDENT_ERRORS
        yield Need(
            "observation errors that are independent or Gaussian",
            needs.of_observations(
                lambda batch: batch.error.is_independent or batch.error.is_gaussian
            ),
        )

    def _predictions(self, ensemble: Array, observation: Observation) -> Array:
        if observation.error.is_independent:
            return observation.predict(ensemble) - observation.values
        return super()._predictions(ensemble, observation)

    def _sweep(
        self,
        rows: Array,
        predicted: Array,
        neighbours: Neighbours,
        observation: Observation,
        context: Context,
    ) -> None:
        error = observation.error
        for index, prior in enumerate(predicted):
            density = partial(error.marginal_log_density, index=index)
            updated = _posterior(prior, density if error.is_independent else _standard_normal)
            regress(rows, index, updated - prior, *neighbours)


def _standard_normal(errors: Array) -> Array:
    return -(errors**2) / 2


@cache
def _prior_shape(members: int) -> tuple[Array, Array]:
    """Return the tail knots' offsets in standard deviations, and the mass between all knots."""
    from scipy.special import ndtr

    offsets = _TAIL_WIDTH * (np.arange(_TAIL_KNOTS + 1) / _TAIL_KNOTS) ** 1.5
    tail = -np.diff(ndtr(ndtri(1 / (members + 1)) - offsets))
    return offsets[1:], np.concatenate([tail[::-1], np.full(members - 1, 1 / (members + 1)), tail])


def _posterior(departures: Array, log_density: Callable[[Array], Array]) -> Array:
    """Return the updated departures H(x) − y, each with the rank that it had."""
    members, order = len(departures), departures.argsort()
    ranked = departures[order]
    offsets, prior_mass = _prior_shape(members)
    anomalies = ranked - ranked.sum() / members
    reach = offsets * (anomalies @ anomalies / (members - 1)) ** 0.5
    knots = np.concatenate([ranked[0] - reach[::-1], ranked, ranked[-1] + reach])
    logarithms = log_density(-knots)
    likelihood = np.exp(logarithms - logarithms.max())
    mass = prior_mass * (likelihood[:-1] + likelihood[1:])
    cumulative = mass.cumsum()
    wanted = cumulative[-1] / (members + 1) * np.arange(1, members + 1)
    part = cumulative.searchsorted(wanted)
    share = np.clip(1 - (cumulative[part] - wanted) / mass[part], 1e-300, 1.0)
    # Within a part the density is linear, so its quantile solves a quadratic.
    left, right = likelihood[part], likelihood[part + 1]
    place = share * (left + right) / (left + np.sqrt((1 - share) * left**2 + share * right**2))
    updated = np.empty(members)
    updated[order] = knots[part] + place * (knots[part + 1] - knots[part])
    return updated
