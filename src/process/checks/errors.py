"""The checks of an error model: its draws, density and covariance must be of one distribution."""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from ...error_models.base import ErrorModel
from ...linalg.matrix import Matrix
from ...utility.arrays import Array
from ...utility.errors import NumericalError
from ...utility.functions import directional_derivatives
from .common import advising, agree, call_untouched, expect_array, repeatable, travels
from .report import Doubt, Fault, Skip, Stages

__all__ = ["error_checks"]

Place = Callable[[ErrorModel], ErrorModel]

_DRAWS, _NUMBERS, _PROBES = 40_000, 10_000_000, 40
_LIMIT = 6.0  # Standard errors: chance alone almost never fails a sound model.
_LARGEST_DENSITY = 2000
_GENERATOR = "Draw from the argument rng of sample."


def _draw(place: Place, error: ErrorModel) -> Array:
    return place(error).sample(np.random.default_rng(0), 3)


def _many_draws(error: ErrorModel) -> Array:
    count = min(_DRAWS, max(_NUMBERS // error.space.size, 200))
    return error.sample(np.random.default_rng(1), count)


def _standard_errors(rows: Array) -> Array:
    return np.asarray(rows.std(axis=0) / math.sqrt(len(rows)))


def _check_moments(what: str, draws: Array, covariance: Matrix) -> None:
    """Compare single variables, and sums that reveal correlations, with the stated covariance."""
    size, rng = draws.shape[1], np.random.default_rng(2)
    chosen = np.unique(np.linspace(0, size - 1, _PROBES).astype(int))
    singles = (chosen[:, None] == np.arange(size)) * 1.0
    pairs = singles + np.roll(singles, 1, axis=1)
    probes = np.vstack([singles, pairs, np.ones(size), rng.standard_normal((_PROBES, size))])
    names = [f"variable {entry}" for entry in chosen]
    names += ["a sum of several variables"] * (len(probes) - len(names))
    seen, stated = draws @ probes.T, (covariance.apply(probes) * probes).sum(axis=1)
    squares, rounding = seen**2, 1e-10 * np.abs(stated).max()
    means, variances = seen.mean(axis=0), squares.mean(axis=0)
    for probe in np.flatnonzero(np.abs(means) > _LIMIT * _standard_errors(seen) + rounding**0.5):
        raise Fault(
            f"In {what}, {names[probe]} has the mean {means[probe]:.3g}. An error must have mean "
            "zero: subtract it in sample and in log_density."
        )
    wrong = np.abs(variances - stated) > _LIMIT * _standard_errors(squares) + rounding
    # If a few draws make up much of a variance, a sample usually falls short of the true one.
    erratic = (variances < stated) & (squares.max(axis=0) > 0.02 * squares.sum(axis=0)).any()
    for probe in [*np.flatnonzero(wrong & ~erratic), *np.flatnonzero(wrong)]:
        found = (
            f"In {what}, {names[probe]} has the variance {variances[probe]:.4g}, but the "
            f"covariance says {stated[probe]:.4g}."
        )
        if erratic[probe]:
            raise Doubt(f"{found} The tails are too heavy to be sure of a fault.")
        raise Fault(
            f"{found} Make sample and build_covariance agree; a standard deviation is often taken "
            "for a variance."
        )


class _Checks:
    def __init__(self, error: ErrorModel) -> None:
        self.error, self.size, self.label = error, error.space.size, error.label

    @cached_property
    def draws(self) -> Array:
        return _many_draws(self.error)

    def _few(self) -> Array:
        return self.error.sample(np.random.default_rng(0), 4 if self.size == 3 else 3)

    @cached_property
    def no_density(self) -> str | None:
        """Why the density cannot be tested, if it cannot."""
        if self.size > _LARGEST_DENSITY:
            return f"the state has over {_LARGEST_DENSITY} variables."
        try:
            self.error.log_density(self._few())
        except NumericalError:
            return "the covariance is singular, so there is no density."
        return None

    def shapes(self) -> None:
        error, label = self.error, self.label
        for count in 1, 5:
            draws = error.sample(np.random.default_rng(0), count)
            expect_array(f"{label}.sample", draws, (count, self.size), "one row for each draw")
        if error.has_variance:
            matrix = error.covariance_matrix
            if not isinstance(matrix, Matrix) or matrix.size != self.size:
                raise Fault(
                    f"{label}.build_covariance returned {matrix!r:.40}; return a dates.Matrix of "
                    "size self.space.size, such as dates.linalg.DiagonalMatrix(variances)."
                )
        for errors in () if self.no_density else (self._few(), self._few()[0]):
            with advising("It takes one error or rows of them: sum over axis=-1."):
                density = error.log_density(errors.copy())
            layout = "one number for each error, by summing over axis=-1"
            expect_array(f"{label}.log_density", density, errors.shape[:-1], layout)

    def inputs(self) -> None:
        if self.no_density:
            raise Skip(self.no_density)
        for name in "log_density", "log_density_gradient":
            arguments = {"errors": self._few()}
            call_untouched(f"{self.label}.{name}", getattr(self.error, name), arguments)

    def seeded(self, given: ErrorModel, place: Place) -> None:
        repeatable(given, partial(_draw, place), _GENERATOR)
        first, second = (self.error.sample(np.random.default_rng(seed), 50) for seed in (0, 1))
        if first.any() and np.array_equal(first, second):
            raise Fault(f"{self.label} gives the same draws whatever the seed. {_GENERATOR}")

    def moments(self) -> None:
        if not self.error.has_variance:
            raise Skip("the variance is not finite.")
        _check_moments(f"the draws of {self.label}", self.draws, self.error.covariance_matrix)

    def density(self) -> None:
        """Test by the bridge identity E_p[q / (p + q)] = E_q[p / (p + q)] (Meng and Wong 1996).

        It holds for any q, here a Gaussian like the draws, if p is their normalised density.
        """
        from scipy.special import expit

        from ...error_models.gaussian import Gaussian

        if self.no_density:
            raise Skip(self.no_density)
        draws = self.draws[: max(_NUMBERS // self.size**2, 500)]
        if self.error.has_variance:
            other = Gaussian(covariance=self.error.covariance_matrix)
        else:
            other = Gaussian(variance=(2 * np.median(np.abs(draws), axis=0)) ** 2)
        theirs = other.sample(np.random.default_rng(3), len(draws))
        ratios = [self.error.log_density(one) - other.log_density(one) for one in (draws, theirs)]
        if self.error.is_gaussian and not np.abs(ratios[0]).max() < 1e-4 * self.size:
            raise Fault(
                f"{self.label} sets is_gaussian, but log_density is not that of its covariance; "
                "subclass GaussianErrorModel, which derives it, or remove is_gaussian."
            )
        gaps = expit(-ratios[0]) - expit(ratios[1])
        if not abs(gaps.mean()) <= _LIMIT * float(_standard_errors(gaps)) + 10 / len(gaps):
            raise Fault(
                f"{self.label}.log_density is not the normalised density of its draws. Check its "
                "scale, and add the normalising constant once for each variable."
            )

    def gradient(self) -> None:
        error = self.error
        if self.no_density or type(error).log_density_gradient is ErrorModel.log_density_gradient:
            raise Skip(self.no_density or "it is found by differences.")
        errors = self._few()
        slopes = error.log_density_gradient(errors.copy())
        expect_array(f"{self.label}.log_density_gradient", slopes, errors.shape, "as the errors")
        differences = directional_derivatives(  # Along other draws, which have the right scale.
            lambda weights: error.log_density(errors[0] + weights @ errors)[:, None],
            np.zeros(len(errors)),
            np.eye(len(errors)),
        )
        if not agree(errors @ slopes[0], differences[:, 0], 1e-4):
            raise Fault(
                f"{self.label}.log_density_gradient is not the gradient of log_density; check its "
                "sign, or remove it to have it found by differences."
            )

    def marginals(self) -> None:
        if self.no_density or not self.error.is_independent:
            raise Skip(self.no_density or "independence is not claimed.")
        errors = self._few()
        advice = "With is_independent, marginal_log_density gives log_density's terms one by one."
        with advising(advice):
            terms = self.error.marginal_log_density(errors.copy(), slice(None))
            last = self.error.marginal_log_density(errors[:, -1].copy(), self.size - 1)
        total = self.error.log_density(errors)
        if not (np.shape(terms) == errors.shape and agree(last, terms[:, -1])) or not agree(
            terms.sum(axis=1), total
        ):
            raise Fault(f"The marginal densities of {self.label} do not add up. {advice}")

    def missing(self) -> None:
        if type(self.error).subset is ErrorModel.subset:
            raise Skip(f"they will be refused until {self.label}.subset is defined.")
        kept = np.unique(np.linspace(self.size // 3, self.size - 1, 4).astype(np.intp))
        with advising("subset(indices) must return the error of those variables alone, placed."):
            part = self.error.subset(kept)
            draws = _many_draws(part)
            shape = len(draws), len(kept)
            expect_array(f"The sample of {self.label}.subset", draws, shape, "a column a variable")
            if self.error.has_variance:
                _check_moments("the subset", draws, self.error.covariance_matrix.subset(kept))


def error_checks(error: ErrorModel, place: Place) -> Stages:
    """Return the checks of an error model, which `place` puts in a space."""
    checks = _Checks(place(error))
    return [
        {"shapes": checks.shapes},
        {
            "inputs untouched": checks.inputs,
            "same seed, same answer": partial(checks.seeded, error, place),
        },
        {"sampled moments": checks.moments},
        {
            "density of the draws": checks.density,
            "gradient of the density": checks.gradient,
            "marginal densities": checks.marginals,
            "partly missing observations": checks.missing,
            "can be sent to a worker": partial(travels, error, partial(_draw, place)),
        },
    ]
