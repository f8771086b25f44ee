import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, signal, stats

import dates
from dates import scores


def test_rmse_and_spread():
    assert scores.rmse([[3, 4], [1, 1]], np.zeros((2, 2))) == pytest.approx((12.5**0.5 + 1) / 2)
    assert scores.spread([[0, 0], [2, 4]]) == pytest.approx(5**0.5)
    members, weights = [[0.0], [1.0], [5.0]], [1, 2, 3]
    assert scores.spread(members, weights) ** 2 == pytest.approx(
        np.cov([0, 1, 5], aweights=weights)
    )


@given(st.sampled_from([2, 7, 64, 65]), st.sampled_from([1, 5, 300]), st.booleans())
def test_crps_is_the_integral_of_the_squared_distribution_error(count, size, weighted):
    rng = np.random.default_rng(count + size)
    members, truth = rng.standard_normal((count, size)), rng.standard_normal(size)
    weights = rng.dirichlet(np.ones(count)) if weighted else np.full(count, 1 / count)
    knots = np.sort(np.vstack([members, truth]), axis=0)
    below = np.einsum("m,mkv->kv", weights, members[:, None] <= knots[:-1])
    expected = ((below - (truth <= knots[:-1])) ** 2 * np.diff(knots, axis=0)).sum(axis=0).mean()
    assert scores.crps(members, truth, weights if weighted else None) == pytest.approx(expected)


def test_gaussian_crps():
    law = stats.norm(1, 2)
    left = integrate.quad(lambda x: law.cdf(x) ** 2, -np.inf, 2.5)[0]
    right = integrate.quad(lambda x: law.sf(x) ** 2, 2.5, np.inf)[0]
    assert scores.gaussian_crps(1, 4, 2.5) == pytest.approx(left + right)
    assert scores.gaussian_crps([1, 1], [0, 0], [3, 1]) == 1


def test_ranks_share_ties_and_skip_fixed_entries():
    members = [[0, 0, 1, 7], [1, 1, 2, 7], [2, 2, 3, 7]]
    assert scores.rank_histogram(members, [5, 1, 0, 7]).tolist() == [1, 0.5, 0.5, 1]
    assert scores.rank_histogram([[0], [1], [2]], [0.5], [8, 1, 1]).tolist() == [0, 0, 1, 0]


def test_rank_measures():
    assert scores.beta_kl(2, 3) == pytest.approx(0.2349, abs=5e-5)
    assert scores.beta_kl(0.4, 7) == pytest.approx(-stats.beta(0.4, 7).entropy())
    for shape in (2, 3), (0.3, 0.5), (1, 1):
        counts = np.diff(stats.beta(*shape).cdf(np.linspace(0, 1, 12)))
        assert_allclose(scores.beta_fit(counts), shape, rtol=1e-5)
    assert scores.rank_kl([5] * 11) == pytest.approx(0, abs=1e-12)
    assert 1 < scores.rank_kl([9, 0, 0, 0, 7]) < np.inf
    assert scores.rank_distance([3, 1, 0, 0]) == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("members", "count", "scale"), [(9, 3, 1), (3, 9, 1), (3, 9, 1e4), (9, 3, 1e4)]
)
def test_log_likelihood_and_innovations(members, count, scale, rng):
    predicted, values = scale * rng.standard_normal((members, count)), rng.standard_normal(count)
    noise = np.eye(count) + 0.3
    mean, covariance = predicted.mean(axis=0), np.cov(predicted.T) + noise
    law = stats.multivariate_normal(
        mean, stats.Covariance.from_cholesky(np.linalg.cholesky(covariance))
    )
    assert scores.log_likelihood(predicted, values, noise) == pytest.approx(law.logpdf(values))
    assert scores.innovation_statistics(predicted, values, 1.3) == pytest.approx(
        {
            "mean": np.mean(values - mean),
            "rms": scores.rmse(values, mean),
            "ratio": np.mean((values - mean) ** 2 / np.diag(covariance)),
        }
    )


@pytest.mark.parametrize("memory", [0.0, 0.9])
def test_standard_error_of_an_autoregression(memory, rng):
    series = signal.lfilter([1], [1, -memory], rng.standard_normal(100_000))
    assert scores.standard_error(series) == pytest.approx(100_000**-0.5 / (1 - memory), rel=0.1)
    assert scores.standard_error(series[:3]) is None


def test_bad_arguments_are_refused():
    with pytest.raises(dates.DataError, match="shape"):
        scores.crps(np.zeros((3, 2)), [1.0])
    with pytest.raises(dates.DataError, match="finite"):
        scores.rmse([np.nan], [1.0])


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("rmse", ([], [])),
        ("gaussian_crps", (0, -1, 1)),
        ("gaussian_crps", (0, np.nan, 1)),
        ("gaussian_crps", ([[0], [1]], 1, [1, 2])),
        ("beta_kl", (-1, 2)),
        ("innovation_statistics", (np.eye(2), [0, 1], -3)),
        ("innovation_statistics", (np.eye(2), [0, 1], [1, 2, 3])),
        ("log_likelihood", (np.eye(2), [0, 1], [[1, 0.9], [0, 1]])),
    ],
)
def test_no_score_of_impossible_arguments(name, arguments):
    with pytest.raises(dates.DataError):
        getattr(scores, name)(*arguments)
