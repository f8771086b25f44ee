"""The initial truth and ensemble of the DATeS paper's Lorenz-96 benchmark."""

import numpy as np

from ..linalg.forms import DenseMatrix
from ..linalg.matrix import Matrix
from ..utility.arrays import Array
from ..utility.errors import ConfigError
from .base import Model
from .priors import Prior

__all__ = ["DatesBackground"]

_SPIN_UP = 4.995
_NOISE_LEVEL = 0.08
_VARIANCE_FLOOR = 0.1
_CORRELATION_LENGTH = 4.0


class DatesBackground(Prior):
    """A first guess that misses a fixed truth by one draw, as in Attia and Sandu (2019).

    The truth x is a ramp from −2 to 2.001, integrated for 4.995 time units. With s = 0.08 x,
    Bᵢⱼ = sᵢ sⱼ exp(−dᵢⱼ² / 32) off the diagonal and Bᵢᵢ = 0.1 + 0.9 sᵢ². The first guess is x plus
    a draw from N(0, B), and each member adds another.
    """

    def sample_truth(self, model: Model, rng: np.random.Generator | None = None) -> Array:
        return model.advance(np.linspace(-2.0, 2.001, model.space.size), 0.0, _SPIN_UP)

    def moments(self, model: Model, rng: np.random.Generator) -> tuple[Array, Matrix]:
        truth, entries = self.sample_truth(model), np.arange(model.space.size)
        scales = _NOISE_LEVEL * truth
        distances = model.space.distance(entries[:, None], entries) / _CORRELATION_LENGTH
        matrix = np.outer(scales, scales) * np.exp(-(distances**2) / 2)
        matrix += np.diag(_VARIANCE_FLOOR * (1 - scales**2))
        if not np.isfinite(matrix).all() or np.linalg.eigvalsh(matrix)[0] <= 0:
            raise ConfigError(
                "dates_background gives no covariance for this model; it is made for lorenz96 "
                'with forcing 8. Use {name = "distribution"}.'
            )
        covariance = DenseMatrix(matrix)
        return truth + covariance.root(rng.standard_normal(covariance.rank)), covariance

    def check(self, model: Model) -> None:
        self.moments(model, np.random.default_rng(0))

    def sample(self, model: Model, rng: np.random.Generator, count: int) -> Array:
        guess, covariance = self.moments(model, rng)
        return guess + covariance.root(rng.standard_normal((count, covariance.rank)))
