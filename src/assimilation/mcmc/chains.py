"""Chains on the posterior of a Gaussian prior or of a mixture of them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...utility.arrays import Array, Indices
from .hamiltonian import Move

__all__ = ["Draws", "Sampler", "Schedule"]


class Schedule(NamedTuple):
    """How long chains run, and whether their step adapts in the burn-in."""

    chains: int
    burn_in: int
    thinning: int
    adapt: bool


class Draws(NamedTuple):
    """The kept states of each chain, and the share of moves accepted after the burn-in."""

    chains: list[Array]
    acceptance: float


class Sampler:
    """Chains on π(k, v) ∝ τₖ exp(−Jₖ(v)), with one move for each component k of the prior.

    After each move, a chain also tries an independent draw of its prior, which crosses between
    modes, and with several components a jump to another.
    """

    def __init__(self, moves: Sequence[Move], log_shares: Array, rng: np.random.Generator) -> None:
        self._moves, self._log_shares, self._rng = moves, log_shares, rng

    def run(self, labels: Indices, controls: Array, count: int, schedule: Schedule) -> Draws:
        """Return `count` draws of chains that start in the components `labels`, at `controls`."""
        self._labels, self._controls = labels.copy(), controls.copy()
        self._potentials = np.empty(len(labels))
        for move, rows in self._groups(labels):
            self._potentials[rows] = move.posterior.potential(controls[rows])
        lengths = np.diff(np.arange(len(labels) + 1) * count // len(labels))
        kept = np.empty((len(labels), lengths.max(), self._moves[0].posterior.mean.size))
        with np.errstate(over="ignore", invalid="ignore"):  # A step may be far too long.
            for _ in range(schedule.burn_in):
                self._sweep(schedule.adapt)
            accepted = 0
            for draw in range(kept.shape[1]):
                accepted += sum(self._sweep(False) for _ in range(schedule.thinning))
                for move, rows in self._groups(self._labels):
                    kept[rows, draw] = move.posterior.states(self._controls[rows])
        chains = [chain[:length] for chain, length in zip(kept, lengths, strict=True)]
        return Draws(chains, accepted / (len(labels) * kept.shape[1] * schedule.thinning))

    def _groups(self, labels: Indices) -> list[tuple[Move, Indices]]:
        groups = [(move, np.flatnonzero(labels == k)) for k, move in enumerate(self._moves)]
        return [(move, rows) for move, rows in groups if rows.size]

    def _decide(
        self, move: Move, rows: Indices, proposals: Array, log_ratios: Array | float
    ) -> tuple[Array, Indices]:
        """Accept or reject proposals; return their chances and the chains that moved."""
        potentials = move.posterior.potential(proposals)
        change = np.nan_to_num(self._potentials[rows] - potentials + log_ratios, nan=-np.inf)
        chances = np.exp(np.minimum(change, 0.0))
        taken = self._rng.random(len(rows)) < chances
        moved = rows[taken]
        self._controls[moved], self._potentials[moved] = proposals[taken], potentials[taken]
        return chances, moved

    def _sweep(self, adapt: bool) -> int:
        accepted = 0
        for move, rows in self._groups(self._labels):
            chances, moved = self._decide(
                move, rows, *move.propose(self._controls[rows], self._rng)
            )
            accepted += len(moved)
            if adapt:
                move.adapt(float(chances.mean()))
            fresh = self._rng.standard_normal((len(rows), move.posterior.size))
            self._decide(move, rows, fresh, (fresh**2 - self._controls[rows] ** 2).sum(axis=1) / 2)
        if len(self._moves) > 1:
            self._jump()
        return accepted

    def _jump(self) -> None:
        """Propose the point of another component that has the same standardised coordinates."""
        count, standard = len(self._moves), np.empty_like(self._controls)
        for move, rows in self._groups(self._labels):
            standard[rows] = move.posterior.standardise(self._controls[rows])
        volumes = np.array([move.posterior.hessian.log_determinant() for move in self._moves])
        log_masses = self._log_shares - volumes / 2
        targets = self._rng.integers(count, size=len(standard))
        for move, rows in self._groups(targets):
            log_ratios = log_masses[targets[rows]] - log_masses[self._labels[rows]]
            moved = self._decide(move, rows, move.posterior.restore(standard[rows]), log_ratios)[1]
            self._labels[moved] = targets[moved]
