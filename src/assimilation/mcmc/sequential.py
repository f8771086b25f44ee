"""The sequential MCMC filter."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, Literal

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt

from ...models.priors import Prior
from ...observations.observation import Observation
from ...utility.arrays import Array, Indices
from ...utility.errors import ConfigError
from .. import needs
from ..context import Context
from ..estimates import Ensemble, Estimate
from ..method import Filter
from ..needs import Need, Problem
from ..particle.blocks import SplitForecast, split_forecast
from .diagnostics import is_persistent, mixing, report
from .metropolis import Rules, start_chains
from .transition import Transition, choose_ancestors, is_linear_gaussian

__all__ = ["SMCMC"]

_CHAIN_KEYS = ("burn_in", "thinning", "step", "ancestor_probability")


class SMCMC(Filter):
    """The sequential MCMC filter (Berzuini et al. 1997; Ruzayqat and Knio 2024).

    With cⱼ the forecasts before their last model error N(0, Q), the new members are draws of z
    from π(z, j) ∝ p(y | z) N(z; cⱼ, Q), where j is called the ancestor. The members are divided
    among independent chains, the paper's runs, each of which takes its ancestors from its own.

    The exact kernel draws j and then z directly. The paper's random walk moves z by a Gaussian
    step and j to a neighbour, here on a ring so that the proposal is symmetric. The preconditioned
    Crank–Nicolson kernel, pcn, leaves N(cⱼ, Q) invariant (Cotter et al. 2013).
    """

    matches_kalman = "in_the_limit"

    remedy = "Try more members and more chains, a larger model.error, or letkf."

    members: int = Field(default=100, ge=2)
    """The number of states that are kept and forecast, in all chains together."""

    chains: PositiveInt | None = None
    """The number of chains, which share the members among them. The default is one for every 10."""

    kernel: Literal["exact", "pcn", "random_walk"] | None = None
    """The sampler. The default is exact for linear Gaussian observations, and otherwise pcn."""

    burn_in: NonNegativeInt | None = None
    """The first steps of each chain, which adapt its scale and are dropped. The default is 500."""

    thinning: PositiveInt | None = None
    """The steps of a chain between the states that are kept. The default is 50."""

    step: PositiveFloat | None = None
    """A proposal's first scale, as a share of the model error's. The default suits its rank."""

    ancestor_probability: float | None = Field(default=None, gt=0, lt=1)
    """The share of steps that propose another ancestor: by default 0.66, or 0.25 for pcn."""

    def check_settings(self) -> None:
        if self.chains is not None and self.chains > self.members:
            raise ConfigError(f"must be at most the number of members, {self.members}.", "chains")
        if self.kernel == "exact":
            self._refuse_chain_keys("")
        if self.kernel != "random_walk" and self.step is not None and self.step > 1:
            raise ConfigError("must be at most 1 for pcn.", "step")

    def _refuse_chain_keys(self, table: str) -> None:
        for key in _CHAIN_KEYS:
            if getattr(self, key) is not None:
                raise ConfigError(
                    "has no effect, as linear Gaussian observations are sampled exactly; remove "
                    'it, or set kernel = "pcn" or "random_walk".',
                    table + key,
                )

    def needs(self) -> Iterator[Need]:
        yield needs.MODEL_ERROR
        yield needs.GAUSSIAN_MODEL_ERROR
        yield needs.SOME_MODEL_VARIANCE
        if self.kernel == "exact":
            for need in needs.LINEAR_OPERATOR, needs.GAUSSIAN_OBSERVATIONS:
                yield need._replace(remedy='Set method.kernel = "pcn".')

    def check(self, problem: Problem) -> None:
        super().check(problem)
        filled = [batch for batch in problem.observations if batch.size]
        if self.kernel is None and filled and all(map(is_linear_gaussian, filled)):
            self._refuse_chain_keys("method.")

    @cached_property
    def _bounds(self) -> Indices:
        """Where the members of each chain begin, and where the last end."""
        count = self.chains or max(self.members // 10, 1)
        return np.arange(count + 1, dtype=np.intp) * self.members // count

    def initialise(self, prior: Prior, context: Context) -> Estimate:
        members = prior.sample(context.model, context.stream("prior").generator(), self.members)
        return Ensemble(context.confine(np.ascontiguousarray(members, dtype=np.float64)))

    def forecast(self, estimate: Any, start: float, stop: float, context: Context) -> Estimate:
        return split_forecast(estimate, start, stop, context)

    def _sampled_entries(
        self, forecast: Ensemble, observation: Observation, context: Context
    ) -> Indices | None:
        """Return the entries that the analysis changes, in increasing order; None is all."""
        return None

    def update(self, forecast: Any, observation: Observation, context: Context) -> Estimate:
        entries = self._sampled_entries(forecast, observation, context)
        if entries is not None and not entries.size:
            return forecast  # type: ignore[no-any-return]
        columns = slice(None) if entries is None else entries
        acceptance = 1.0
        if not isinstance(forecast, SplitForecast):  # An observation at the start: Q = 0.
            likelihoods = observation.log_likelihood(forecast.members)
            ancestors = choose_ancestors(likelihoods, self._bounds, context)
            places = _places(ancestors)
            draws = forecast.members[:, columns][ancestors]
        elif self.kernel in (None, "exact") and is_linear_gaussian(observation):
            ancestors, draw = Transition(forecast, observation, entries).condition(
                self._bounds, context
            )
            places = _places(ancestors)
            draws = draw(ancestors[np.argsort(places)])[places]
        else:
            transition = Transition(forecast, observation, entries)
            ancestors, draws, acceptance = self._run_chains(transition, context)
            places = _places(ancestors)
        self._report(draws, ancestors, acceptance, context)
        members = forecast.members.copy()
        members[:, columns] = draws[np.argsort(places)]
        return Ensemble(context.confine(members))

    def _run_chains(self, transition: Transition, context: Context) -> tuple[Indices, Array, float]:
        walks, rank = self.kernel == "random_walk", transition.noise.rank
        rules = Rules(
            not walks,
            self.ancestor_probability or (0.66 if walks else 0.25),
            500 if self.burn_in is None else self.burn_in,
            self.thinning or 50,
        )
        step = self.step or min(2.38 / math.sqrt(max(rank, 1)), 1.0)
        log_steps = context.memory.get("log steps", np.full(len(self._bounds) - 1, math.log(step)))
        offsets = transition.offsets() if walks else np.empty((0, rank))
        chains = start_chains(self._bounds, offsets, log_steps, context.rng)
        transition.run(chains, rules, context)
        context.memory["log steps"] = chains.log_steps
        _, moves, accepted = chains.tallies.sum(axis=0)
        draws = transition.states(chains.kept_ancestors, chains.kept_positions)
        return chains.kept_ancestors, draws, accepted / moves if moves else math.nan

    def _report(
        self, draws: Array, ancestors: Indices, acceptance: float, context: Context
    ) -> None:
        distinct = len(np.unique(ancestors))
        context.record("ancestors", distinct)
        remedy = "Raise method.chains, or with pcn and random_walk method.thinning; or use letkf."
        size, r_hat = mixing(np.split(draws, self._bounds[1:-1]))
        report(size, r_hat, acceptance, self.members, remedy, context)
        if distinct == 1 and is_persistent("one ancestor", context):
            context.warn(
                "degenerate",
                f"The ancestors of {self.label} are degenerate: at time {context.time:g} all "
                "members descend from one. Raise method.chains, or use local_pf or letkf.",
            )


def _places(ancestors: Indices) -> Indices:
    """Return the member that each draw replaces: its own ancestor wherever that is free.

    A draw for part of the state then fits the rest of its member as well as it can.
    """
    survivors, first_copies = np.unique(ancestors, return_index=True)
    places = np.full(len(ancestors), -1)
    places[first_copies] = survivors
    places[places < 0] = np.setdiff1d(np.arange(len(ancestors)), survivors)
    return places
