"""The localized sequential MCMC filter."""

from collections.abc import Iterator

import numpy as np
from pydantic import PositiveInt

from ...observations.observation import Observation
from ...utility.arrays import Indices
from ..context import Context
from ..domains import find_domains
from ..estimates import Ensemble
from ..needs import Need
from .sequential import SMCMC

__all__ = ["LSMCMC"]


class LSMCMC(SMCMC):
    """The sequential MCMC filter on the subdomains that are observed (Ruzayqat and Knio 2024).

    The grid is cut into tiles. In each cycle, the tiles that the operator reads for any member are
    sampled jointly, with the marginal of Q, and elsewhere each member keeps its forecast. Fields
    without coordinates, such as drifters' positions and parameters, are always sampled.
    """

    tile: PositiveInt = 3
    """The number of grid points along each axis of a subdomain."""

    def needs(self) -> Iterator[Need]:
        yield from super().needs()
        yield Need(
            "coordinates for its subdomains, and the state has none",
            lambda problem: problem.space.geometry is not None,
            "Give the model a space.",
        )

    def sampled_entries(
        self, forecast: Ensemble, observation: Observation, context: Context
    ) -> Indices:
        if "subdomains" not in context.cache:
            context.cache["subdomains"] = find_domains(context.space, self.tile, share_fields=True)
        domains, operator = context.cache["subdomains"], observation.operator
        chosen = np.isnan(domains.centres[:, 0])
        if operator.entries is not None:
            chosen[domains.owners[operator.entries]] = True
        else:
            for member in forecast.members[: 1 if operator.is_linear else None]:
                chosen[domains.owners[operator.jacobian(member).nonzero()[1]]] = True
        entries = np.flatnonzero(chosen[domains.owners])
        context.record("sampled_share", len(entries) / context.space.size)
        return entries
