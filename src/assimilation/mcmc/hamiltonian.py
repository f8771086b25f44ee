"""Moves of a chain that follow Hamilton's equations, or a random walk, and adapt their step."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar, Literal

import numpy as np

from ...linalg.matrix import Matrix
from ...utility.arrays import Array
from .posterior import Posterior

__all__ = ["SPLITTINGS", "Hamiltonian", "Integrator", "Move", "RandomWalk"]

Integrator = Literal["verlet", "two_stage", "three_stage", "four_stage"]


def _palindrome(*first: float) -> tuple[float, ...]:
    """Complete a symmetric splitting, whose position and momentum shares each sum to 1."""
    half = (*first, 0.5 - sum(first[len(first) % 2 :: 2]))
    return (*half, 1 - 2 * sum(half[len(half) % 2 :: 2]), *half[::-1])


SPLITTINGS: dict[Integrator, tuple[float, ...]] = {
    "verlet": _palindrome(),
    "two_stage": _palindrome((3 - math.sqrt(3)) / 6),
    "three_stage": _palindrome(0.11888010966548, 0.29619504261126),
    "four_stage": _palindrome(0.071353913450279725904, 0.1916678, 0.268548791161230105820),
}
"""The shares of a step by which position and momentum move in turn, the position first (Blanes,
Casas and Sanz-Serna 2014)."""


class Move(ABC):
    """A Metropolis move of several chains at once, which share one step."""

    target: ClassVar[float]
    """The acceptance rate that adaptation aims for."""

    def __init__(self, posterior: Posterior, mass: Matrix, step: float) -> None:
        self.posterior, self.mass, self.step = posterior, mass, step
        self._last_error, self._reversals = 0.0, 0

    @abstractmethod
    def propose(self, positions: Array, rng: np.random.Generator) -> tuple[Array, Array | float]:
        """Return new positions, and the logarithm of their Hastings ratio."""

    def adapt(self, acceptance: float) -> None:
        """Double or halve the step until the target is passed, then settle by Kesten's rule."""
        error = acceptance - self.target
        self._reversals += error * self._last_error < 0
        if self._reversals:
            self.step *= math.exp(error / (1 + self._reversals) ** 0.6)
        else:
            self.step *= 2.0 ** (error / (1 - self.target if error > 0 else self.target))
        self._last_error = error


class Hamiltonian(Move):
    """A trajectory of the energy J(v) + ½ pᵀ M⁻¹ p from a fresh momentum p ~ N(0, M)."""

    target = 0.8

    def __init__(
        self, posterior: Posterior, mass: Matrix, step: float, integrator: Integrator, steps: int
    ) -> None:
        super().__init__(posterior, mass, step)
        self._shares, self._steps = SPLITTINGS[integrator], steps

    def integrate(self, positions: Array, momenta: Array, step: Array) -> tuple[Array, Array]:
        """Return the ends of the trajectories, given a column with the step of each."""
        drifts, kicks = list(self._shares[::2]), self._shares[1::2]
        positions = positions + drifts[0] * step * self.mass.solve(momenta)
        joined = [*drifts[1:-1], 2 * drifts[-1]]  # One step's last drift and the next one's first.
        for left in reversed(range(self._steps)):
            for kick, drift in zip(kicks, joined if left else drifts[1:], strict=True):
                momenta = momenta - kick * step * self.posterior.gradient(positions)
                positions = positions + drift * step * self.mass.solve(momenta)
        return positions, momenta

    def _kinetic(self, momenta: Array) -> Array:
        return np.asarray((momenta * self.mass.solve(momenta)).sum(axis=1) / 2)

    def propose(self, positions: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        momenta = self.mass.root(rng.standard_normal((len(positions), self.mass.rank)))
        step = self.step * rng.uniform(0.8, 1.2, (len(positions), 1))  # Against periodic orbits.
        ends, end_momenta = self.integrate(positions, momenta, step)
        return ends, self._kinetic(momenta) - self._kinetic(end_momenta)


class RandomWalk(Move):
    """A Gaussian step of covariance h² M⁻¹."""

    target = 0.234

    def propose(self, positions: Array, rng: np.random.Generator) -> tuple[Array, float]:
        momenta = self.mass.root(rng.standard_normal((len(positions), self.mass.rank)))
        return positions + self.step * self.mass.solve(momenta), 0.0
