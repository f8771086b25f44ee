"""The discrete quasi-geostrophic equation, as the numbers that both cores read."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...utility.arrays import Array

__all__ = ["Equation"]


@dataclass(frozen=True)
class Equation:
    """(L − screening) ψ_t = beta D ψ + advection J(ψ, L ψ) + L stress + wind.

    Here stress = bottom ψ + lateral L ψ + biharmonic L L ψ. The five-point Laplacian L, the centred
    difference D along x and Arakawa's Jacobian J are plain sums of neighbours: their powers of the
    spacing are in the coefficients. J(ψ, q) has become J(ψ, L ψ) because J(ψ, ψ) is exactly zero.
    """

    cells: int
    screening: float
    beta: float
    advection: float
    bottom: float
    lateral: float
    biharmonic: float

    @cached_property
    def wind(self) -> Array:
        """The forcing of each row of the grid."""
        y = np.linspace(0.0, 1.0, self.cells + 1)
        return -2 * np.pi * np.sin(2 * np.pi * y) / self.cells**2

    @cached_property
    def second_differences(self) -> Array:
        """The eigenvalue of the second difference for each sine mode along one axis."""
        return np.asarray(-4 * np.sin(np.pi * np.arange(1, self.cells) / (2 * self.cells)) ** 2)

    def fastest_damping(self) -> float:
        """Return the highest rate at which friction damps a mode."""
        laplacian = 2 * self.second_differences[-1]
        stress = self.bottom + self.lateral * laplacian + self.biharmonic * laplacian**2
        return float(-laplacian * stress / (laplacian - self.screening))
