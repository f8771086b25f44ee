"""The localized sequential MCMC filter."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pydantic import PositiveInt

from ...observations.observation import Observation
from ...observations.operator import ObservationOperator
from ...utility.arrays import Array, Indices
from ..context import Context
from ..domains import Domains, find_domains
from ..estimates import Ensemble
from ..needs import Need
from .sequential import SMCMC

__all__ = ["LSMCMC"]

_NUMBERS_IN_A_BATCH = 1 << 20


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

    def _sampled_entries(
        self, forecast: Ensemble, observation: Observation, context: Context
    ) -> Indices:
        if "subdomains" not in context.cache:
            context.cache["subdomains"] = find_domains(context.space, self.tile, share_fields=True)
        domains, operator = context.cache["subdomains"], observation.operator
        chosen = np.isnan(domains.centres[:, 0])
        if operator.entries is not None:
            chosen[domains.owners[operator.entries]] = True
        elif operator.is_linear:
            chosen[domains.owners[operator.jacobian(forecast.members[0]).nonzero()[1]]] = True
        else:
            _choose_by_trial(operator, forecast.members, domains, chosen)
        entries = np.flatnonzero(chosen[domains.owners])
        context.record("sampled_share", len(entries) / context.space.size)
        return entries


def _differ(first: Array, second: Array) -> Any:
    """Return, for each row, whether the two differ by more than rounding."""
    return ~(np.abs(first - second) <= 1e-13 * np.abs(second)).all(axis=1)


def _choose_by_trial(
    operator: ObservationOperator, members: Array, domains: Domains, chosen: Any
) -> None:
    """Add to `chosen` each tile in which another member's values would change H of a member.

    This needs no derivative of H, and finds tiles that only some members read.
    """
    predicted, pending = operator.apply(members), np.arange(len(members))
    while pending.size:
        trials, kept = members[pending - 1], np.flatnonzero(chosen[domains.owners])
        trials[:, kept] = members[np.ix_(pending, kept)]
        pending = pending[_differ(operator.apply(trials), predicted[pending])]
        if pending.size:
            pair, pending = members[[pending[0], pending[0] - 1]], pending[1:]
            chosen[_tiles_read(operator, pair, domains, np.flatnonzero(~chosen))] = True


def _tiles_read(
    operator: ObservationOperator, pair: Array, domains: Domains, tiles: Indices
) -> list[int]:
    """Halve the `tiles` for as long as the second state's values there change H of the first."""
    (state, other), sizes = pair, np.diff(domains.starts)
    entries = domains.entries[np.repeat(np.isin(np.arange(len(sizes)), tiles), sizes)]
    starts = np.concatenate([[0], sizes[tiles].cumsum()])
    base = operator.apply(state[None])
    trials = np.tile(state, (max(1, min(_NUMBERS_IN_A_BATCH // state.size, len(tiles))), 1))

    def changes(groups: list[range]) -> Iterator[bool]:
        for first in range(0, len(groups), len(trials)):
            some = groups[first : first + len(trials)]
            swaps = [entries[starts[group.start] : starts[group.stop]] for group in some]
            for row, swapped in enumerate(swaps):
                trials[row, swapped] = other[swapped]
            yield from _differ(operator.apply(trials[: len(some)]), base)
            for row, swapped in enumerate(swaps):
                trials[row, swapped] = state[swapped]

    found, groups = [], [range(len(tiles))]
    while groups:
        halves = [half for one in groups for half in (one[: len(one) // 2], one[len(one) // 2 :])]
        changed, parents, groups = list(changes(halves)), groups, []
        for number, parent in enumerate(parents):
            kept = [halves[k] for k in (2 * number, 2 * number + 1) if changed[k]]
            groups += [half for half in kept if len(half) > 1]
            found += [half[0] for half in kept if len(half) == 1]
            if not kept:  # The halves matter only together.
                found += parent
    return tiles[found].tolist()  # type: ignore[no-any-return]
