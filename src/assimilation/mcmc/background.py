"""The covariance of the Gaussian prior that a sampling filter fits to its ensemble."""

import math

import numpy as np

from ...linalg.matrix import Matrix
from ...linalg.structured import LowRankMatrix
from ...utility.arrays import Array
from ..context import Context
from ..variational.envar import HybridMatrix, taper_matrix
from .posterior import LARGEST_DENSE

__all__ = ["blend", "factorise", "from_anomalies"]

_NEGLIGIBLE = 1e-10


def from_anomalies(root: Array, static: Matrix | None, weight: float, context: Context) -> Matrix:
    """Return β B + (1 − β) ρ ∘ XᵀX for the rows X of `root`. A large one is never formed."""
    if static is None and context.localization is None:
        scales = np.linalg.norm(root, axis=0)
        _, values, vectors = np.linalg.svd(root / np.where(scales > 0, scales, 1), False)
        kept = values > math.sqrt(_NEGLIGIBLE) * values[0]
        return LowRankMatrix(values[kept, None] * vectors[kept] * scales)
    if root.shape[1] > LARGEST_DENSE:
        return HybridMatrix(static, weight, root, taper_matrix(context))
    return factorise(blend(root.T @ root, static, weight, context), full_rank=False)


def blend(covariance: Array, static: Matrix | None, weight: float, context: Context) -> Array:
    """Return β B + (1 − β) ρ ∘ P for a dense P, or its diagonal for a row of variances."""
    if covariance.ndim == 2 and context.localization is not None:
        taper = context.localization.state_weights(context.time).toarray()
        covariance = covariance * (taper + taper.T) / 2
    if static is None:
        return covariance
    fixed = static.to_dense() if covariance.ndim == 2 else static.diagonal()
    return weight * fixed + (1 - weight) * covariance


def factorise(covariance: Array, full_rank: bool) -> Matrix:
    """Return a matrix whose root has independent columns; with `full_rank`, one for each variance.

    A taper can leave negative eigenvalues. They are dropped, or with `full_rank` made tiny.
    """
    scales = np.sqrt(np.diag(covariance))
    varies = np.flatnonzero(scales > 0)
    correlations = covariance[np.ix_(varies, varies)] / np.outer(scales[varies], scales[varies])
    values, vectors = np.linalg.eigh(correlations)
    kept = full_rank | (values > _NEGLIGIBLE)
    factor = np.zeros((kept.sum(), len(scales)))
    factor[:, varies] = (vectors * np.sqrt(np.maximum(values, _NEGLIGIBLE))).T[kept]
    return LowRankMatrix(factor * scales)
