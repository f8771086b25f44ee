"""What the random fields share: variances by field, and states with further fields."""

from abc import abstractmethod

import numpy as np

from ...linalg.forms import DiagonalMatrix
from ...linalg.matrix import Matrix
from ...linalg.space import Field
from ...linalg.structured import BlockMatrix, LowRankMatrix, ScaledMatrix, WeightedMatrix
from ...utility.arrays import Array
from ...utility.errors import ConfigError
from ..gaussian import GaussianErrorModel
from ..magnitudes import Magnitude, spread_over

__all__ = ["RandomField", "even_spacing", "independent", "side_by_side"]


class RandomField(GaussianErrorModel):
    """Independent random fields, one on each gridded field of the state.

    A subclass defines `_build_pattern`. Further fields, such as parameters or the positions of
    drifters, get independent noise if `variance` gives them a value of their own, and else none.
    """

    variance: Magnitude
    """One number for all gridded fields, a table with an entry for each, or a list by variable."""

    @abstractmethod
    def _build_pattern(self, field: Field) -> Matrix:
        """Return the covariance of one field for a `variance` of 1."""

    def _covered_fields(self) -> list[str]:
        """Return the names of the fields that get a random field."""
        return [name for name, field in self.space.fields.items() if field.axes is not None]

    def build_covariance(self) -> Matrix:
        covered = self._covered_fields()
        if not covered:
            raise ConfigError(
                f"{self.label} needs a field on a grid, and {self.space} has none; "
                "give the model a space, or use gaussian.",
                "name",
            )
        given = self.variance
        if not isinstance(given, dict) and not given.ndim:
            given = dict.fromkeys(covered, given)
        if isinstance(given, dict):
            given = {name: np.zeros(()) for name in self.space.fields.keys() - covered} | given
        variances = spread_over(given, self.space, "variance")
        patterns: dict[tuple[bytes, ...], Matrix] = {}
        blocks = []
        for name, field in self.space.fields.items():
            own = variances[self.space.slices[name]]
            if name not in covered or not own.any():
                blocks.append(independent(own))
                continue
            place = tuple(np.asarray(line).tobytes() for line in field.axes or [field.points])
            if place not in patterns:
                patterns[place] = self._build_pattern(field)
            if (own == own[0]).all():
                blocks.append(ScaledMatrix(patterns[place], float(own[0])))
            else:
                blocks.append(WeightedMatrix(patterns[place], np.sqrt(own)))
        return side_by_side(blocks)


def independent(variances: Array) -> Matrix:
    """Return a diagonal covariance, which takes no random numbers if it is zero."""
    if variances.any():
        return DiagonalMatrix(variances)
    return LowRankMatrix(np.zeros((0, len(variances))))


def side_by_side(blocks: list[Matrix]) -> Matrix:
    """Return the block-diagonal matrix of one or more blocks."""
    return blocks[0] if len(blocks) == 1 else BlockMatrix(blocks)


def even_spacing(line: Array) -> float | None:
    """Return the signed step of evenly spaced coordinates, and None for any others."""
    if len(line) < 2:
        return 1.0
    step = float(line[-1] - line[0]) / (len(line) - 1)
    return step if step and np.allclose(np.diff(line), step, rtol=1e-6, atol=0) else None
