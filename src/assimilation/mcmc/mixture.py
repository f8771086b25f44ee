"""Fit a Gaussian mixture to an ensemble by expectation–maximisation."""

import math
from typing import Literal, NamedTuple

import numpy as np
import scipy.linalg

from ...utility.arrays import Array

__all__ = ["Criterion", "Form", "Mixture", "select_mixture"]

Form = Literal["diagonal", "spherical", "tied", "full"]
Criterion = Literal["aic", "bic"]

_RIDGE = 1e-6
_RESTARTS = 3
_ITERATIONS = 100
_TOLERANCE = 1e-4


class Mixture(NamedTuple):
    """Σₖ τₖ N(μₖ, Σₖ). Each Σₖ is a row of variances, or for `tied` and `full` a matrix."""

    shares: Array
    means: Array
    covariances: Array

    def log_densities(self, points: Array) -> Array:
        """Return ln τₖ N(x; μₖ, Σₖ) as (components, points)."""
        rows = []
        for share, mean, covariance in zip(*self, strict=True):
            if covariance.ndim == 1:
                scales = np.sqrt(covariance)
                white = (points - mean) / scales
            else:
                factor = np.linalg.cholesky(covariance)
                scales = np.diag(factor)
                white = scipy.linalg.solve_triangular(factor, (points - mean).T, lower=True).T
            constant = math.log(share) - np.log(math.sqrt(2 * math.pi) * scales).sum()
            rows.append(constant - np.einsum("ij,ij->i", white, white) / 2)
        return np.array(rows)


def select_mixture(
    ensemble: Array,
    form: Form,
    criterion: Criterion,
    most: int,
    least_members: int,
    rng: np.random.Generator,
) -> Mixture | None:
    """Return the mixture of up to `most` components that the criterion prefers; None if one.

    Variables are standardised for the fit, so units do not matter, and constant ones are left out.
    Fits in which a component has fewer than `least_members` are passed over.
    """
    centre, scales, varies = (
        ensemble.mean(axis=0),
        ensemble.std(axis=0),
        np.ptp(ensemble, axis=0) > 0,
    )
    points = (ensemble - centre)[:, varies] / scales[varies]
    count, size = points.shape
    least_members = max(least_members, size + 1) if form == "full" else least_members
    penalty = 2.0 if criterion == "aic" else math.log(count)
    best, lowest = None, math.inf
    for components in range(1, min(most, count // least_members) + 1):
        for _ in range(_RESTARTS if components > 1 else 1):
            if fit := _fit(points, _seed(points, components, rng), form, least_members):
                score = penalty * _parameters(form, components, size) - 2 * fit[1]
                if score < lowest:
                    best, lowest = fit[0], score
    if best is None or len(best.shares) == 1:
        return None
    means = np.tile(centre, (len(best.shares), 1))
    means[:, varies] += best.means * scales[varies]
    if best.covariances.ndim == 2:
        covariances = np.zeros_like(means)
        covariances[:, varies] = best.covariances * scales[varies] ** 2
    else:
        spread = np.diag(scales)[varies]
        covariances = spread.T @ best.covariances @ spread
    return Mixture(best.shares, means, covariances)


def _parameters(form: Form, components: int, size: int) -> int:
    matrix = size * (size + 1) // 2
    own = {"diagonal": size, "spherical": 1, "tied": 0, "full": matrix}[form]
    return components * (1 + size + own) - 1 + matrix * (form == "tied")


def _seed(points: Array, components: int, rng: np.random.Generator) -> Array:
    """Return hard memberships, (components, points), round centres chosen as in k-means++."""
    distances = [((points - points[rng.integers(len(points))]) ** 2).sum(axis=1)]
    for _ in range(components - 1):
        nearest = np.min(distances, axis=0) + 1e-300
        centre = points[rng.choice(len(points), p=nearest / nearest.sum())]
        distances.append(((points - centre) ** 2).sum(axis=1))
    return np.asarray(np.eye(components)[:, np.argmin(distances, axis=0)])


def _fit(
    points: Array, memberships: Array, form: Form, least_members: int
) -> tuple[Mixture, float] | None:
    """Return the mixture and its log-likelihood, or None if a component is too small."""
    previous = -math.inf
    for _ in range(_ITERATIONS):
        if memberships.sum(axis=1).min() < 1:
            return None
        mixture = _maximise(points, memberships, form)
        densities = mixture.log_densities(points)
        totals = np.logaddexp.reduce(densities, axis=0)
        memberships, likelihood = np.exp(densities - totals), float(totals.sum())
        if likelihood - previous < _TOLERANCE * len(points):
            break
        previous = likelihood
    sizes = np.bincount(memberships.argmax(axis=0), minlength=len(memberships))
    return (mixture, likelihood) if sizes.min() >= least_members else None


def _maximise(points: Array, memberships: Array, form: Form) -> Mixture:
    shares = memberships.mean(axis=1)
    weights = memberships / memberships.sum(axis=1, keepdims=True)
    means = weights @ points
    if form in ("diagonal", "spherical"):
        variances = np.maximum(weights @ points**2 - means**2, 0.0) + _RIDGE
        if form == "spherical":
            variances[:] = variances.mean(axis=1, keepdims=True)
        return Mixture(shares, means, variances)
    anomalies = points - means[:, None]
    matrices = (weights[:, :, None] * anomalies).swapaxes(1, 2) @ anomalies
    if form == "tied":
        matrices[:] = np.tensordot(shares, matrices, 1)
    return Mixture(shares, means, matrices + _RIDGE * np.eye(points.shape[1]))
