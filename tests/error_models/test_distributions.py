"""Densities against SciPy, and samples against the stated moments."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from dates.error_models import ErrorModel
from dates.error_models.base import static_error
from dates.error_models.stacked import stack_errors
from dates.linalg import Space
from dates.utility.errors import ConfigError, DataError, NumericalError

FULL = np.array([[2.0, 0.6, 0.1], [0.6, 1.0, -0.3], [0.1, -0.3, 0.5]])
SCALES = np.array([0.5, 1.0, 2.0])


def make(table, space=None):
    return ErrorModel.from_config(table).on(space or Space.plain(3))


def modes(errors):
    return 0.25 * stats.norm(3, 1).pdf(errors) + 0.75 * stats.laplace(-1, 0.5).pdf(errors)


def joint_modes(errors):
    first = stats.multivariate_normal(np.ones(3), FULL).pdf(errors)
    return np.log((first + stats.multivariate_normal(-np.ones(3), 2).pdf(errors)) / 2)


MIXTURE = {
    "name": "mixture",
    "components": [{"variance": 1}, {"name": "laplace", "scale": 0.5}],
    "weights": [0.25, 0.75],
    "means": [3, -1],
}
JOINT = {"name": "mixture", "means": [1, -1], "joint": True}
LAPLACE = {"name": "laplace", "scale": SCALES}
MARGINALS = {
    "gaussian": (make(SCALES**2), stats.norm(0, SCALES).logpdf),
    "student": (
        make({"name": "student_t", "variance": SCALES**2 * 9 / 7, "degrees_of_freedom": 9}),
        stats.t(9, 0, SCALES).logpdf,
    ),
    "laplace": (make(LAPLACE), stats.laplace(0, SCALES).logpdf),
    "scaled": (make(LAPLACE)._scaled(0.25), stats.laplace(0, SCALES / 2).logpdf),
    "mixture": (make(MIXTURE), lambda errors: np.log(modes(errors))),
    "stacked": (
        stack_errors([make(4, Space.plain(1)), make(LAPLACE).subset(np.array([0, 1]))]),
        lambda errors: np.hstack(
            [
                stats.norm(0, 2).logpdf(errors[:, :1]),
                stats.laplace(0, [0.5, 1]).logpdf(errors[:, 1:]),
            ]
        ),
    ),
}
DENSITIES = {
    name: (error, lambda errors, marginal=marginal: marginal(errors).sum(axis=1))
    for name, (error, marginal) in MARGINALS.items()
} | {
    "correlated": (make({"covariance": FULL}), stats.multivariate_normal(cov=FULL).logpdf),
    "part": (
        make({"covariance": FULL})._scaled(0.3),
        stats.multivariate_normal(cov=0.3 * FULL).logpdf,
    ),
    "joint": (make(JOINT | {"components": [{"covariance": FULL}, 2]}), joint_modes),
}


@pytest.mark.parametrize("name", DENSITIES)
def test_density_equals_scipy(name, rng):
    error, expected = DENSITIES[name]
    errors = 2 * rng.standard_normal((5, 3))
    assert_allclose(error.log_density(errors), expected(errors))
    assert_allclose(error.log_density(errors[0]), expected(errors)[0])
    assert error.is_independent == (name in MARGINALS)


@pytest.mark.parametrize("name", DENSITIES)
def test_gradient_equals_differences_of_the_density(name, rng):
    error, errors = DENSITIES[name][0], 2 * rng.standard_normal((5, 3))
    differences = ErrorModel.log_density_gradient(error, errors)
    assert_allclose(error.log_density_gradient(errors), differences, atol=1e-7)
    assert_allclose(error.log_density_gradient(errors[0]), differences[0], atol=1e-7)


@pytest.mark.parametrize("name", MARGINALS)
def test_marginals_and_subsets_equal_scipy(name, rng):
    error, marginal = MARGINALS[name]
    errors = 2 * rng.standard_normal((5, 3))
    expected = marginal(errors)
    for index in (slice(None), slice(1, 3), 0, 2):
        assert_allclose(error.marginal_log_density(errors[:, index], index), expected[:, index])
    for chosen in ([0, 2], [2, 0, 1], [1], []):
        part = error.subset(np.array(chosen, dtype=np.intp))
        assert_allclose(part.log_density(errors[:, chosen]), expected[:, chosen].sum(axis=1))


@pytest.mark.parametrize("name", [*DENSITIES, "joint, diagonal"])
def test_samples_have_the_stated_moments(name, rng):
    error = DENSITIES[name][0] if name in DENSITIES else make(JOINT | {"components": [1, 2]})
    draws, covariance = error.sample(rng, 40_000), error.covariance_matrix.to_dense()
    assert (np.abs(draws.mean(axis=0)) < 4.5 * draws.std(axis=0) / 200).all()
    products = draws[:, :, None] * draws[:, None, :]
    assert (np.abs(products.mean(axis=0) - covariance) < 4.5 * products.std(axis=0) / 200).all()


def test_samples_follow_the_stated_distribution(rng):
    def mixed(values):
        return 0.25 * stats.norm(3, 1).cdf(values) + 0.75 * stats.laplace(-1, 0.5).cdf(values)

    laws = {"student": stats.t(9, 0, 2).cdf, "laplace": stats.laplace(0, 2).cdf, "mixture": mixed}
    for name, law in laws.items():
        assert stats.kstest(MARGINALS[name][0].sample(rng, 20_000)[:, 2], law).pvalue > 1e-3


def test_variances_by_field_and_correlation_within_each():
    space = Space.ring(30, fields=("a", "b"))
    dense = make({"variance": {"a": 4, "b": 1}, "correlation_length": 2}, space).covariance_matrix
    distances = np.minimum(np.arange(30), 30 - np.arange(30))
    expected = np.r_[4 * np.exp(-(distances**2) / 8), np.zeros(30)]
    assert_allclose(dense.to_dense()[0], expected, atol=1e-9)
    assert_allclose(dense.diagonal()[30:], 1)


@pytest.mark.parametrize(
    ("table", "key"),
    [
        ({}, "variance"),
        ({"variance": -1}, "variance"),
        ({"variance": [1, 2]}, "variance"),
        ({"variance": {"stat": 1}}, "variance"),
        ({"variance": {"state": [1, 2]}}, "variance.state"),
        ({"variance": 1, "covariance": FULL}, "covariance"),
        ({"covariance": np.eye(2)}, "covariance"),
        ({"covariance": -FULL}, "covariance"),
        ({"variance": 1, "correlation_length": 1}, "correlation_length"),
        ({"name": "student_t", "variance": 1, "degrees_of_freedom": 2}, "variance"),
        ({"name": "laplace", "scale": 0}, "scale"),
        (MIXTURE | {"weights": [0.5, 0.6]}, "weights"),
        (MIXTURE | {"means": [1, 1]}, "means"),
        (MIXTURE | {"means": [[3, 3], [-1, -1]]}, "means"),
        (MIXTURE | {"components": [{"covariance": FULL}, 1]}, "joint"),
    ],
)
def test_bad_settings_name_their_key(table, key):
    with pytest.raises(ConfigError) as caught:
        make(table)
    assert caught.value.key == key


def test_what_does_not_exist_is_refused():
    with pytest.raises(NumericalError, match="singular"):
        make([1, 0, 1]).marginal_log_density(np.zeros(3), slice(None))
    with pytest.raises(ConfigError, match="degrees_of_freedom"):
        make({"name": "student_t", "scale": 1, "degrees_of_freedom": 1}).build_covariance()
    with pytest.raises(ConfigError, match="model error only"):
        static_error(None, None, ErrorModel.from_config({"variance": 1, "interval": 1}))
    with pytest.raises(DataError, match="together"):
        stack_errors([make({"covariance": FULL}), make(LAPLACE)]).subset(np.array([0, 4, 1]))
