"""Gaussian model error conditioned on linear observations, with no state-by-state matrix."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.linalg

from ...linalg.matrix import Matrix, check_dense_fits
from ...linalg.structured import ScaledMatrix
from ...observations.observation import Observation
from ...utility.arrays import Array
from ..context import Context
from .blocks import Block

__all__ = ["Conditioning", "conditioning"]

_BATCH_ENTRIES = 1 << 22
_MOST_LOOKED_UP = 10_000


class _Factors:
    """V and λ with Vᵀ R V = I and Vᵀ H Q Hᵀ V = diag(λ), for one network and one Q."""

    def __init__(
        self, noise: Matrix, observation: Observation, jacobian: Any, members: int
    ) -> None:
        from scipy import sparse

        self.noise, self.jacobian, self.transposed = noise, jacobian, jacobian.T.tocsr()
        self.operator, self.covariance = observation.operator, observation.covariance
        self.gain: Array | None = None
        self.vectors: Array | None = None
        self.observed_root: Any = None
        """HL, if the square root L of Q has sparse rows."""
        if noise.is_diagonal:
            projected = jacobian @ sparse.diags_array(noise.diagonal()) @ self.transposed
            rows, columns = projected.nonzero()
            if self.covariance.is_diagonal and np.array_equal(rows, columns):
                self.values = projected.diagonal() / self.covariance.diagonal()
                return
        check_dense_fits(observation.size)
        if noise.is_diagonal:
            projected = projected.toarray()
        elif hasattr(noise, "root_rows"):
            touched = np.unique(jacobian.indices).astype(np.intp)
            self.observed_root = jacobian[:, touched] @ noise.root_rows(touched)
            self.adjoint_root = self.observed_root.T.tocsr()
            projected = (self.observed_root @ self.adjoint_root).toarray()
        elif 2 * observation.size <= members and math.prod(jacobian.shape) <= _BATCH_ENTRIES:
            # With so few observations, keeping HQ is cheaper than a product with Q a particle.
            self.gain = np.vstack(list(self._products()))
            projected = jacobian @ self.gain.T
        else:
            projected = self._projected()
        whitener = self.covariance.whiten(np.eye(observation.size))
        values, vectors = scipy.linalg.eigh(
            self.covariance.whiten(self.covariance.whiten(projected).T)
        )
        self.values, self.vectors = np.maximum(values, 0.0), whitener @ vectors

    def _products(self) -> Iterator[Array]:
        """Yield the rows of HQ, a batch at a time."""
        batch = max(1, _BATCH_ENTRIES // max(self.noise.size, self.noise.rank))
        for first in range(0, self.jacobian.shape[0], batch):
            yield self.noise.apply(self.jacobian[first : first + batch].toarray())

    def _projected(self) -> Array:
        """Return HQHᵀ from the entries of Q that H touches, unless H touches most of the state."""
        touched = np.unique(self.jacobian.indices).astype(np.intp)
        count, size = self.jacobian.shape
        if len(touched) > max(count, min(_MOST_LOOKED_UP, math.isqrt(count * size))):
            return np.hstack([self.jacobian @ rows.T for rows in self._products()])
        narrow = self.jacobian[:, touched]
        return np.asarray(narrow @ (narrow @ self.noise.submatrix(touched)).T)

    def has_errors_of(self, observation: Observation) -> bool:
        """Whether R is the same."""
        own, other = self.covariance, observation.covariance
        if own is other:
            return True
        if own.is_diagonal and other.is_diagonal:
            return np.array_equal(own.diagonal(), other.diagonal())
        return own.size == other.size and np.array_equal(own.to_dense(), other.to_dense())


class Conditioning:
    """The algebra of e ~ N(0, Q) given H e + ε = d, for ε ~ N(0, R) and S = H Q Hᵀ + R.

    All observations are treated jointly. Vectors of observations are first put into `coordinates`
    in which R is the identity and H Q Hᵀ is diag(`values`).
    """

    def __init__(self, factors: _Factors, share: float) -> None:
        self._factors, self._share = factors, share
        self.values: Array = share * factors.values

    def coordinates(self, departures: Array) -> Array:
        """Return Vᵀ d for each row d."""
        factors = self._factors
        if factors.vectors is None:
            return factors.covariance.whiten(departures)
        return departures @ factors.vectors

    def log_density(self, coordinates: Array) -> Array:
        """Return ln N(d; 0, S) for each row."""
        constant = np.log(2 * math.pi * (1 + self.values)).sum()
        constant += self._factors.covariance.log_determinant()
        return np.asarray(-(coordinates**2 @ (1 / (1 + self.values)) + constant) / 2)

    def _pulls(self, coordinates: Array) -> Array:
        """Return V c for each row c."""
        vectors = self._factors.vectors
        return self.coordinates(coordinates) if vectors is None else coordinates @ vectors.T

    def spread(self, coordinates: Array) -> Array:
        """Return Q Hᵀ V c for each row c. With c = Vᵀ d / (1 + λ), this is Q Hᵀ S⁻¹ d."""
        factors, pulls = self._factors, self._pulls(self._share * coordinates)
        if factors.gain is not None:
            return pulls @ factors.gain
        if factors.observed_root is not None:
            return factors.noise.root((factors.adjoint_root @ pulls.T).T)
        return factors.noise.apply(np.ascontiguousarray((factors.transposed @ pulls.T).T))

    def posterior(self, departures: Array, draws: Array) -> Array:
        """Return Q Hᵀ S⁻¹ d + P^(1/2) z for rows d and z, where Q = LLᵀ and P = Q − Q Hᵀ S⁻¹ H Q.

        P^(1/2) = L (I + LᵀHᵀR⁻¹HL)^(−1/2). If L has sparse rows, it is applied only once.
        """
        factors, total = self._factors, 1 + self.values
        draws = math.sqrt(self._share) * draws

        def correction(observed: Array) -> Array:
            shrink = self.coordinates(observed.T) / (total + np.sqrt(total))
            return np.asarray(self.coordinates(departures) / total - shrink)

        if factors.observed_root is None:
            noise = factors.noise.root(draws)
            return noise + self.spread(correction(factors.jacobian @ noise.T))
        pulls = self._pulls(self._share * correction(factors.observed_root @ draws.T))
        return factors.noise.root(draws + (factors.adjoint_root @ pulls.T).T)


def conditioning(
    block: Block, observation: Observation, members: int, context: Context
) -> Conditioning:
    """Return the conditioning of a block's last model error, factorised anew only if it must be."""
    assert block.error is not None
    noise, share = block.error.covariance_matrix, 1.0
    while isinstance(noise, ScaledMatrix):
        share *= noise.factor
        noise = noise.matrix
    kept: _Factors | None = context.cache.get("conditioning")
    if kept is not None and kept.noise is noise and kept.has_errors_of(observation):
        if kept.operator is observation.operator:
            return Conditioning(kept, share)
    else:
        kept = None
    jacobian = observation.operator.jacobian(block.centres[0]).tocsr()
    if kept is None or kept.jacobian.shape != jacobian.shape or (kept.jacobian != jacobian).nnz:
        kept = context.cache["conditioning"] = _Factors(noise, observation, jacobian, members)
    kept.operator, kept.covariance = observation.operator, observation.covariance
    return Conditioning(kept, share)
