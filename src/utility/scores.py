"""Scores of estimates and ensembles, as plain functions. Ensembles are (members, state)."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from . import gram_kernels, score_kernels
from .arrays import Array, as_ensemble, as_floats
from .errors import ConfigError, DataError
from .weighted_kernels import weighted_crps, weighted_ranks

__all__ = [
    "add_ranks",
    "beta_fit",
    "beta_kl",
    "crps",
    "gaussian_crps",
    "innovation_statistics",
    "log_likelihood",
    "rank_distance",
    "rank_histogram",
    "rank_kl",
    "rmse",
    "spread",
    "standard_error",
    "unchecked_crps",
    "whitened_log_density",
]


def _numbers(values: ArrayLike, what: str, size: int | None = None) -> Array:
    try:
        array = np.atleast_1d(as_floats(values))
    except ConfigError as error:
        raise DataError(f"{what}: {error}") from None
    if not array.size:
        raise DataError(f"{what} is empty.")
    if size is not None and array.shape != (size,):
        raise DataError(f"{what} has shape {array.shape}; it must be ({size},).")
    return array


def _variances(variance: ArrayLike, shape: tuple[int, ...]) -> Array:
    array = _numbers(variance, "The variance")
    if array.shape not in ((1,), shape) or (array < 0).any():
        raise DataError(f"The variance must be one number or have shape {shape}, none negative.")
    return np.broadcast_to(array, shape).flatten()


def _with_truth(estimate: ArrayLike, truth: ArrayLike) -> tuple[Array, Array]:
    first, second = _numbers(estimate, "The estimate"), _numbers(truth, "The truth")
    if first.shape != second.shape:
        raise DataError(f"The estimate has shape {first.shape} and the truth {second.shape}.")
    return first, second


def _shares(values: ArrayLike, what: str, size: int | None = None) -> Array:
    array = _numbers(values, what, size)
    if array.ndim != 1 or (array < 0).any() or not array.any():
        raise DataError(f"{what} must be a flat list, with none negative and not all zero.")
    return np.asarray(array / array.sum())


def rmse(estimate: ArrayLike, truth: ArrayLike) -> float:
    """Return √mean((estimate − truth)²) of one state; for rows of times, the mean of that."""
    first, second = _with_truth(estimate, truth)
    return float(np.sqrt(((first - second) ** 2).mean(axis=-1)).mean())


def spread(ensemble: ArrayLike, weights: ArrayLike | None = None) -> float:
    """Return the root of the mean variance, which divides by N − 1, or by 1 − Σw²."""
    members = as_ensemble(ensemble)
    shares = _shares(np.ones(len(members)) if weights is None else weights, "weights", len(members))
    variance = shares @ (members - shares @ members) ** 2
    return math.sqrt(variance.mean() / max(1 - shares @ shares, 1e-300))


def crps(ensemble: ArrayLike, truth: ArrayLike, weights: ArrayLike | None = None) -> float:
    """Return the continuous ranked probability score E|X − y| − ½ E|X − X′|, averaged over entries.

    It is that of the ensemble's own step distribution (Hersbach 2000).
    """
    members = as_ensemble(ensemble)
    shares = None if weights is None else _shares(weights, "weights", len(members))
    return unchecked_crps(members, _numbers(truth, "The truth", members.shape[1]), shares)


def unchecked_crps(members: Array, truth: Array, weights: Array | None) -> float:
    """Do the work of `crps`: over all pairs for few members, else by sorting."""
    count = len(members)
    if weights is not None:
        return weighted_crps(members, truth, weights)
    if count <= 64:
        return score_kernels.ensemble_crps(members, truth)
    errors = np.subtract(members.T, truth[:, None], order="C")
    errors.sort()
    below = np.arange(0.5, count) / count
    return 2 * float(np.vdot(errors, (errors > 0) - below)) / errors.size


def gaussian_crps(mean: ArrayLike, variance: ArrayLike, truth: ArrayLike) -> float:
    """Return the CRPS of Gaussians, σ [z (2Φ(z) − 1) + 2φ(z) − 1/√π], averaged over entries."""
    means, truths = _with_truth(mean, truth)
    variances = _variances(variance, means.shape)
    return score_kernels.normal_crps(means.flatten(), variances, truths.flatten())


def rank_histogram(
    ensemble: ArrayLike, truth: ArrayLike, weights: ArrayLike | None = None
) -> Array:
    """Return how often the truth has each rank 0…N among the members, over all entries.

    Ties are shared among their ranks. With weights, the rank is N times the weight below the
    truth, rounded.
    """
    members = as_ensemble(ensemble)
    shares = None if weights is None else _shares(weights, "weights", len(members))
    histogram = np.zeros(len(members) + 1)
    add_ranks(members, _numbers(truth, "The truth", members.shape[1]), shares, histogram)
    return histogram


def add_ranks(members: Array, truth: Array, weights: Array | None, histogram: Array) -> None:
    """Do the work of `rank_histogram`, adding to `histogram`, which may have more bins."""
    if len(histogram) != len(members) + 1:
        own = np.zeros(len(members) + 1)
        add_ranks(members, truth, weights, own)
        below = np.interp(
            np.linspace(0, len(own), len(histogram) + 1), range(len(own) + 1), [0, *own.cumsum()]
        )
        histogram += np.diff(below)
    elif weights is None:
        score_kernels.ensemble_ranks(members, truth, histogram)
    else:
        weighted_ranks(members, truth, weights, histogram)


def rank_distance(histogram: ArrayLike) -> float:
    """Return the mean of |relative frequency − 1/(N + 1)| over the ranks."""
    shares = _shares(histogram, "The histogram")
    return float(np.abs(shares - 1 / len(shares)).mean())


def beta_fit(histogram: ArrayLike) -> tuple[float, float]:
    """Return the (α, β) under which the counts, as equal bins of [0, 1], are most likely.

    A flat histogram gives (1, 1). Both are kept within [0.001, 1000], which a histogram that
    holds only its end bins, or only one bin, would leave.
    """
    shares = _shares(histogram, "The histogram")
    filled = np.flatnonzero(shares)  # Of the ranks among many particles, most are empty.
    ends = np.union1d(filled, filled + 1)
    edges, shares = ends / len(shares), shares[ends[:-1]]

    def cost(logarithms: Array) -> Array:
        alpha, beta = np.exp(logarithms[:, :1]), np.exp(logarithms[:, 1:])
        # Each side of the mean is measured from its own end, which keeps small tails accurate.
        split = edges.searchsorted(alpha[0, 0] / (alpha[0, 0] + beta[0, 0]))
        lower = special.betainc(alpha, beta, edges[:split])
        masses = np.diff(np.hstack([lower, -special.betainc(beta, alpha, 1 - edges[split:])]))
        if 0 < split < len(edges):
            masses[:, split - 1] += 1
        return np.asarray(-np.log(np.maximum(masses, 1e-300)) @ shares)

    def cost_and_gradient(point: Array) -> tuple[float, Array]:
        values = cost(point + 1e-5 * np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]]))
        return values[0], (values[1:3] - values[3:]) / 2e-5

    from scipy.optimize import minimize

    limit, options = math.log(1000), {"ftol": 1e-14, "gtol": 1e-8}
    best = minimize(
        cost_and_gradient, np.zeros(2), jac=True, bounds=[(-limit, limit)] * 2, options=options
    )
    return math.exp(best.x[0]), math.exp(best.x[1])


def beta_kl(alpha: float, beta: float) -> float:
    """Return KL(Beta(α, β) ‖ uniform).

    It is −ln B(α, β) + (α − 1)[ψ(α) − ψ(α + β)] + (β − 1)[ψ(β) − ψ(α + β)].
    """
    if not (0 < alpha < math.inf and 0 < beta < math.inf):
        raise DataError(f"α and β must be positive, not {alpha} and {beta}.")
    both = special.digamma(alpha + beta)
    terms = (alpha - 1) * (special.digamma(alpha) - both) + (beta - 1) * (
        special.digamma(beta) - both
    )
    return max(float(terms - special.betaln(alpha, beta)), 0.0)


def rank_kl(histogram: ArrayLike) -> float:
    """Return `beta_kl` of the Beta fit to a rank histogram (Attia and Sandu 2019)."""
    return beta_kl(*beta_fit(histogram))


def _departures(predicted: ArrayLike, values: ArrayLike) -> tuple[Array, Array]:
    mean, root = score_kernels.scaled_anomalies(as_ensemble(predicted))
    return _numbers(values, "The observed values", mean.size) - mean, root


def innovation_statistics(
    predicted: ArrayLike, values: ArrayLike, variance: ArrayLike
) -> dict[str, float]:
    """Return the `mean` and `rms` of the innovations d = y − mean(predicted), and their `ratio`.

    The ratio is the mean of d² / (ensemble variance + error variance): 1 if the spread is honest.
    """
    innovation, root = _departures(predicted, values)
    noise = _variances(variance, innovation.shape)
    moments = gram_kernels.innovation_moments(innovation, root, noise)
    return dict(zip(("mean", "rms", "ratio"), moments, strict=True))


def log_likelihood(predicted: ArrayLike, values: ArrayLike, covariance: ArrayLike) -> float:
    """Return ln N(y; mean, C + R), from the mean and covariance C of the members' predicted values.

    `covariance` is R: one variance, one for each value, or the matrix.
    """
    innovation, root = _departures(predicted, values)
    noise = _numbers(covariance, "The covariance")
    try:
        if noise.ndim == 2 and not np.allclose(noise, noise.T, atol=1e-12 * np.abs(noise).max()):
            raise ValueError
        factor = np.linalg.cholesky(noise if noise.ndim == 2 else noise * np.eye(innovation.size))
        whitened = np.linalg.solve(factor, np.vstack([root, innovation]).T).T.copy()
    except (np.linalg.LinAlgError, ValueError):
        raise DataError(
            f"The covariance must be symmetric and positive definite, of size {root.shape[1]}."
        ) from None
    return whitened_log_density(whitened[:-1], whitened[-1]) - float(np.log(np.diag(factor)).sum())


def whitened_log_density(root: Array, innovation: Array) -> float:
    """Return ln N(d; 0, I + SᵀS), working in the smaller of the two dimensions of S."""
    rows, size = root.shape
    root = np.ascontiguousarray(root)
    if gram_kernels.is_suited(root, min(rows, size)):
        return gram_kernels.log_density(root, np.ascontiguousarray(innovation))
    if not np.vdot(root, root) < gram_kernels.WELL_CONDITIONED:
        _, singular, right = np.linalg.svd(root, full_matrices=False)
        inside = right @ innovation
        outside = innovation - inside @ right if rows < size else inside[:0]
        log_determinant = np.log1p(singular**2).sum()
        square = outside @ outside + (inside**2 / (1 + singular**2)).sum()
    elif size <= rows:
        solved, log_determinant = gram_kernels.factor_and_solve(root.T, innovation[:, None])
        square = np.vdot(solved, solved)
    else:
        solved, log_determinant = gram_kernels.factor_and_solve(root, root @ innovation[:, None])
        square = innovation @ innovation - np.vdot(solved, solved)
    return -float(square + log_determinant + size * math.log(2 * math.pi)) / 2


def standard_error(series: ArrayLike) -> float | None:
    """Return the standard error of the mean of a correlated series; None below four values.

    The autocovariances are summed by Geyer's (1992) initial positive sequence.
    """
    if (count := np.size(series)) < 4:
        return None
    values = _numbers(series, "The series").ravel()
    spectrum = np.fft.rfft(values - values.mean(), 2 * count)
    covariances = np.fft.irfft(np.abs(spectrum) ** 2)[: count - count % 2] / (count - 1)
    pairs = covariances[::2] + covariances[1::2]
    positive = pairs[: np.argmax(np.append(pairs, 0.0) <= 0)]
    return math.sqrt(max(2 * positive.sum() - covariances[0], covariances[0] / count) / count)
