"""The localized particle filter."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pydantic import Field, NonNegativeFloat

from ...observations.observation import Observation
from ...utility.arrays import Array, Indices
from ...utility.errors import NumericalError
from .. import needs
from ..context import Context
from ..filters.local import LocalFilter
from .resampling import is_degenerate

__all__ = ["LocalPF"]

_IMPOSSIBLE = -1e200  # Stands for a log-density of −∞, which cannot be tapered or tempered.


class LocalPF(LocalFilter):
    """A particle filter with its own weights at every point (after Farchi and Bocquet 2018).

    At a point, ln wᵢ = Σⱼ ρⱼ ln p(yⱼ | xᵢ) for the taper ρ of each observation within reach. Each
    variable is then moved to equal weights by the monotone optimal transport (Cheng and Reich
    2015), and stretched to the weighted variance. Unlike resampling, that is continuous in the
    weights, so neighbouring points fit together. Operators and errors need not be Gaussian.
    """

    remedy = "Try more method.jitter, more members, or localization with a smaller radius."

    members: int = Field(default=40, ge=2)
    """The number of particles."""

    jitter: NonNegativeFloat = 0.35
    """Independent Gaussian noise added near observations, as a share of the analysis spread."""

    tempering: float = Field(default=0.2, ge=0, lt=1)
    """A point's likelihood is flattened until its effective sample size is this share of all."""

    def needs(self) -> Iterator[needs.Need]:
        yield from super().needs()
        yield needs.INDEPENDENT_ERRORS

    def analyse(self, ensemble: Array, observation: Observation, context: Context) -> Array:
        from scipy import sparse

        count, ensemble = len(ensemble), ensemble.copy()
        errors = observation.values - observation.predict(ensemble)
        densities = observation.error.marginal_log_density(errors, slice(None)).T
        best = densities.max(axis=1, keepdims=True)
        if not np.isfinite(best).all():
            raise NumericalError(
                f"At time {context.time:g}, observation {np.argmin(np.isfinite(best))} is "
                "impossible for every particle. Widen its error, or use student_t."
            )
        densities = np.ascontiguousarray(np.maximum(densities - best, _IMPOSSIBLE))
        draws = context.rng.standard_normal(ensemble.shape[::-1]) if self.jitter else None

        def analyse_domains(starts: Indices, entries: Indices, tapers: Any) -> Array:
            reached = np.flatnonzero(np.diff(tapers.indptr))
            if not len(reached):
                return np.empty(0)
            weights = _tempered((tapers @ densities)[reached], self.tempering * count)
            lengths = np.diff(starts)
            own = entries[starts[0] : starts[-1]][np.repeat(np.diff(tapers.indptr) > 0, lengths)]
            owners = np.repeat(np.arange(len(reached)), lengths[reached])
            mean, anomalies = _transport(ensemble.T[own], weights[owners])
            if draws is not None:
                nearest = np.maximum.reduceat(tapers.data, tapers.indptr[reached])[owners, None]
                noise = draws[own] - draws[own].mean(axis=1, keepdims=True)
                spread = anomalies.std(axis=1, ddof=1, keepdims=True)
                anomalies += self.jitter * np.minimum(nearest, 1) * spread * noise
            ensemble[:, own] = (mean + anomalies).T
            return _effective_sizes(weights)

        if context.localization is not None:
            sizes = context.localization._map_domains(analyse_domains, observation, context.threads)
        else:
            self._warn_if_global("its weights are global", context)
            state, everywhere = ensemble.shape[1], sparse.csr_array(np.ones((1, observation.size)))
            sizes = [analyse_domains(np.array([0, state]), np.arange(state), everywhere)]
        self._watch(np.concatenate(sizes), count, context)
        return ensemble

    def _watch(self, sizes: Array, count: int, context: Context) -> None:
        context.record("effective_sample_size", sizes.mean() if len(sizes) else count)
        if len(sizes) and is_degenerate(float(np.median(sizes)), count):
            context.warn(
                "degenerate",
                f"The local weights are degenerate: at time {context.time:g} the {count} particles "
                f"are typically worth {np.median(sizes):.1f}. Shorten the localization's radius, "
                "raise method.tempering, or use letkf.",
            )


def _effective_sizes(weights: Array) -> Array:
    return np.asarray(1 / np.einsum("ij,ij->i", weights, weights))


def _normalised(log_weights: Array) -> Array:
    weights = np.exp(log_weights)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def _tempered(log_weights: Array, least: float) -> Array:
    """Return each row's weights, to the highest power up to 1 that leaves `least` effective."""
    log_weights = log_weights - log_weights.max(axis=1, keepdims=True)
    weights = _normalised(log_weights)
    poor = np.flatnonzero(_effective_sizes(weights) < least)
    if len(poor):
        rows, exponents, step = log_weights[poor], np.full((len(poor), 1), -64.0), 32.0
        while step > 0.005:  # Bisect the power's binary logarithm.
            enough = _effective_sizes(_normalised(rows * 2 ** (exponents + step))) >= least
            exponents[enough] += step
            step /= 2
        weights[poor] = _normalised(rows * 2**exponents)
    return weights


def _transport(values: Array, weights: Array) -> tuple[Array, Array]:
    """Return the weighted mean of each row, and anomalies of equal weight in the same order.

    The member of rank k gets the mean of the weighted quantile function from k/N to (k + 1)/N.
    """
    rows, count = values.shape
    mean = np.einsum("ij,ij->i", weights, values)[:, None]
    lines, order = np.arange(rows)[:, None], values.argsort(axis=1)
    ranked, masses = (values - mean)[lines, order], weights[lines, order]
    # The integral of the quantile function starts and ends at 0, so the rows can be laid end to
    # end and interpolated in one call.
    ends = lines + np.minimum(masses.cumsum(axis=1), 1.0)
    integrals = (masses * ranked).cumsum(axis=1)
    ends[:, -1], integrals[:, -1] = lines[:, 0] + 1, 0.0
    wanted = lines + np.arange(count + 1) / count
    moved = np.diff(np.interp(wanted, np.r_[0, ends.ravel()], np.r_[0, integrals.ravel()]))
    moved -= moved.mean(axis=1, keepdims=True)
    # Σ wᵢ (1 − wᵢ) is summed this way to stay exact when one weight is nearly 1.
    others = 2 * np.einsum("ij,ij->i", masses[:, 1:], masses.cumsum(axis=1)[:, :-1])
    target = np.einsum("ij,ij->i", masses, ranked**2) / np.maximum(others, 1e-12)
    present = np.einsum("ij,ij->i", moved, moved) / (count - 1)
    stretch = np.sqrt(target / np.where(present > 0, present, 1.0))
    anomalies = np.empty_like(values)
    anomalies[lines, order] = moved * stretch[:, None]
    return mean, anomalies
