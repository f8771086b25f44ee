"""The compiled Metropolis chains of the sequential filters.

A chain's state is an ancestor j and the coordinates w of the model error, whose prior is N(0, I).
The chains know nothing of states or observations: they are given each proposal's log-likelihood.
"""

import math
from typing import NamedTuple

import numpy as np

from ...utility.arrays import Array, Indices
from ...utility.compiled import kernel, summing_kernel

__all__ = ["Chains", "Rules", "advance_all", "run_linear", "start_chains"]

_TARGET = 0.234


class Rules(NamedTuple):
    """How chains move, and which of their states are kept."""

    crank_nicolson: bool
    ancestor_probability: float
    burn_in: int
    thinning: int


class Chains(NamedTuple):
    """Chains side by side. Chain r owns the members from `bounds[r]` to `bounds[r + 1]`."""

    bounds: Indices
    offsets: Array
    """The members' centres in the coordinates w. With no rows, a new ancestor leaves w alone."""
    log_steps: Array
    positions: Array
    ancestors: Indices
    log_likelihoods: Array
    proposals: Array
    proposed_ancestors: Indices
    log_prior_ratios: Array
    tallies: Indices
    """Of the moves within an ancestor: all in the burn-in, all after it, and those accepted."""
    kept_positions: Array
    kept_ancestors: Indices


def start_chains(
    bounds: Indices, offsets: Array, log_steps: Array, rng: np.random.Generator
) -> Chains:
    """Return chains whose first proposal, which is always accepted, is a draw of the prior."""
    runs, rank, members = len(log_steps), offsets.shape[1], int(bounds[-1])
    positions = rng.standard_normal((runs, rank))
    ancestors = rng.integers(bounds[:-1], bounds[1:]).astype(np.intp)
    return Chains(
        bounds,
        np.ascontiguousarray(offsets),
        log_steps.copy(),
        positions,
        ancestors,
        np.full(runs, -np.inf),
        positions.copy(),
        ancestors.copy(),
        np.zeros(runs),
        np.zeros((runs, 3), np.intp),
        np.empty((members, rank)),
        np.empty(members, np.intp),
    )


@summing_kernel
def _advance(
    chains: Chains,
    rules: Rules,
    run: int,
    number: int,
    log_likelihood: float,
    normals: Array,
    uniforms: Array,
) -> None:
    """Decide on a chain's proposal of this `number`, keep its state if due, and propose again."""
    position, proposal, rank = chains.positions[run], chains.proposals[run], len(normals)
    first, count = chains.bounds[run], chains.bounds[run + 1] - chains.bounds[run]
    change = log_likelihood - chains.log_likelihoods[run] + chains.log_prior_ratios[run]
    chance = 1.0 if change >= 0 else math.exp(change) if change < 0 else 0.0
    accepted = uniforms[0] < chance
    if number > 0 and chains.proposed_ancestors[run] == chains.ancestors[run]:
        if number <= rules.burn_in:
            chains.tallies[run, 0] += 1
            chains.log_steps[run] += (chance - _TARGET) * float(chains.tallies[run, 0]) ** -0.6
            if rules.crank_nicolson:
                chains.log_steps[run] = min(chains.log_steps[run], 0.0)
        else:
            chains.tallies[run, 1] += 1
            chains.tallies[run, 2] += accepted
    if accepted:
        for i in range(rank):
            position[i] = proposal[i]
        chains.ancestors[run] = chains.proposed_ancestors[run]
        chains.log_likelihoods[run] = log_likelihood
    old = new = chains.ancestors[run]

    draw = (number - rules.burn_in) // rules.thinning
    if 0 < draw <= count and (number - rules.burn_in) % rules.thinning == 0:
        chains.kept_ancestors[first + draw - 1] = old
        for i in range(rank):
            chains.kept_positions[first + draw - 1, i] = position[i]

    step, retained = math.exp(chains.log_steps[run]), 1.0
    if count > 1 and uniforms[1] < rules.ancestor_probability:
        if rules.crank_nicolson:
            distance, step = 1 + int(uniforms[2] * (count - 1)), 0.0
        else:
            distance = 1 if uniforms[2] < 0.5 else count - 1
        new = first + (old - first + distance) % count
    if rules.crank_nicolson:
        retained = math.sqrt(1 - step * step)
    for i in range(rank):
        proposal[i] = retained * position[i] + step * normals[i]
    if new != old and len(chains.offsets):
        for i in range(rank):
            proposal[i] += chains.offsets[old, i] - chains.offsets[new, i]
    fall = 0.0
    if not rules.crank_nicolson:
        for i in range(rank):
            fall += (position[i] - proposal[i]) * (position[i] + proposal[i])
    chains.proposed_ancestors[run], chains.log_prior_ratios[run] = new, fall / 2


@kernel
def advance_all(
    chains: Chains,
    rules: Rules,
    number: int,
    log_likelihoods: Array,
    normals: Array,
    uniforms: Array,
) -> None:
    """Take one step of every chain, given the log-likelihoods of their proposals."""
    for run in range(len(log_likelihoods)):
        _advance(chains, rules, run, number, log_likelihoods[run], normals[run], uniforms[run])


@summing_kernel
def run_linear(
    chains: Chains,
    rules: Rules,
    run: int,
    number: int,
    matrix: tuple[Array, Indices, Indices],
    departures: Array,
    remainders: Array,
    normals: Array,
    uniforms: Array,
) -> None:
    """Take one step of a chain for each row of `normals`, starting at the step `number`.

    The log-likelihood is −½ (|departuresⱼ − G w|² + remaindersⱼ), with G in compressed rows.
    """
    values, columns, starts = matrix
    proposal = chains.proposals[run]
    for step in range(len(normals)):
        ancestor = chains.proposed_ancestors[run]
        square = remainders[ancestor]
        for row in range(len(starts) - 1):
            misfit = departures[ancestor, row]
            for entry in range(np.uintp(starts[row]), np.uintp(starts[row + 1])):
                misfit -= values[entry] * proposal[np.uintp(columns[entry])]
            square += misfit * misfit
        _advance(chains, rules, run, number + step, -square / 2, normals[step], uniforms[step])
