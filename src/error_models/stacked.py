"""Independent errors side by side, as when several batches of observations share a time."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..linalg.matrix import Matrix
from ..linalg.structured import BlockMatrix
from ..utility.arrays import Array, Indices
from ..utility.errors import DataError
from .base import ErrorModel
from .gaussian import Gaussian

__all__ = ["stack_errors"]


def stack_errors(parts: Sequence[ErrorModel]) -> ErrorModel:
    """Return the joint distribution of independent errors whose sizes are known."""
    if all(part.is_gaussian for part in parts):
        blocks = BlockMatrix([part.covariance_matrix for part in parts])
        if blocks.is_diagonal:
            return Gaussian(variance=blocks.diagonal())
        return Gaussian(covariance=blocks)
    return _Stacked(parts=list(parts))


class _Stacked(ErrorModel):
    parts: list[ErrorModel]

    @cached_property
    def _ends(self) -> Indices:
        return np.cumsum([0, *(part.space.size for part in self.parts)])

    def _split(self, errors: Array) -> list[tuple[ErrorModel, Array]]:
        return list(zip(self.parts, np.split(errors, self._ends[1:-1], axis=-1), strict=True))

    def implied_size(self) -> int:
        return int(self._ends[-1])

    @property
    def has_variance(self) -> bool:
        return all(part.has_variance for part in self.parts)

    @property
    def is_independent(self) -> bool:
        return all(part.is_independent for part in self.parts)

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        return np.hstack([part.sample(rng, count) for part in self.parts])

    def log_density(self, errors: Array) -> Array:
        return np.asarray(sum(part.log_density(piece) for part, piece in self._split(errors)))

    def log_density_gradient(self, errors: Array) -> Array:
        slopes = [part.log_density_gradient(piece) for part, piece in self._split(errors)]
        return np.concatenate(slopes, axis=-1)

    def marginal_log_density(self, errors: Array, index: int | slice) -> Array:
        if index == slice(None):
            whole = [part.marginal_log_density(piece, index) for part, piece in self._split(errors)]
            return np.concatenate(whole, axis=-1)
        if isinstance(index, slice):
            columns = range(self.implied_size())[index]
            pieces = [self.marginal_log_density(errors[..., k], at) for k, at in enumerate(columns)]
            return np.stack(pieces, axis=-1)
        owner = int(np.searchsorted(self._ends, index, side="right")) - 1
        return self.parts[owner].marginal_log_density(errors, index - int(self._ends[owner]))

    def build_covariance(self) -> Matrix:
        return BlockMatrix([part.covariance_matrix for part in self.parts])

    def subset(self, indices: Indices) -> ErrorModel:
        if not len(indices):
            return self.parts[0].subset(indices)
        owners = np.searchsorted(self._ends, indices, side="right") - 1
        breaks = np.flatnonzero(np.diff(owners)) + 1
        runs = owners[np.r_[0, breaks]]
        if len(set(runs)) < len(runs) and not self.is_independent:
            raise DataError(
                "Keep each batch of correlated errors together when choosing from them."
            )
        pieces = zip(runs, np.split(indices, breaks), strict=True)
        return stack_errors([self.parts[run].subset(own - self._ends[run]) for run, own in pieces])
