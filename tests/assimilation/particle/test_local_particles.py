"""The localized particle filter."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import dates

EXACT = {"name": "local_pf", "jitter": 0.0, "tempering": 0.0}
RING = dates.Space.ring(12)


@given(st.integers(3, 60), st.floats(0.5, 5), st.integers(0, 99))
def test_each_point_gets_the_moments_of_its_tapered_weights(count, variance, seed):
    prior = np.random.default_rng(seed).standard_normal((count, 12))
    error = {"name": "laplace", "variance": variance}
    observation = dates.Observation(0.0, [0.5, -1.0], indices=[0, 3], error=error)
    method = EXACT | {"localization": {"taper": "gaussian", "radius": 2}}
    analysis = dates.analyse(prior, observation, method, space=RING)
    densities = stats.laplace.logpdf([0.5, -1.0] - prior[:, [0, 3]], scale=(variance / 2) ** 0.5)
    for point, distances in (0, [0, 3]), (2, [2, 1]), (11, [1, 4]):
        weights = np.exp(densities @ np.exp(-np.square(distances) / 8))
        before, after = prior[:, point], analysis[:, point]
        assert_allclose(after.mean(), np.average(before, weights=weights), atol=1e-10)
        assert_allclose(after.var(ddof=1), np.cov(before, aweights=weights), atol=1e-10)
        assert (np.diff(after[before.argsort()]) > -1e-10).all()


def test_points_out_of_reach_are_untouched_and_useless_data_change_nothing(rng):
    prior, local = rng.standard_normal((20, 12)), {"localization": {"taper": "step", "radius": 1}}
    sharp, vague = (dates.Observation(0.0, [1.0], indices=[0], variance=v) for v in (1.0, 1e14))
    analysis = dates.analyse(prior, sharp, {"name": "local_pf", **local}, space=RING)
    assert_array_equal(analysis[:, 2:11], prior[:, 2:11])
    assert (analysis[:, [11, 0, 1]] != prior[:, [11, 0, 1]]).all()
    assert_allclose(dates.analyse(prior, vague, EXACT | local, space=RING), prior, atol=1e-10)


def test_a_bimodal_posterior_keeps_both_modes(rng):
    observation = dates.Observation(0.0, [4.0], operator=np.square, variance=0.25)
    prior = rng.normal(0.5, 2, (5000, 1))
    analysis = dates.analyse(prior, observation, EXACT | {"localization": False})
    assert np.mean(abs(abs(analysis) - 2) < 0.5) > 0.99
    assert np.mean(analysis > 0) == pytest.approx(1 / (1 + np.exp(-0.5)), abs=0.05)


def test_tempering_keeps_its_share_of_the_particles():
    method = {"name": "local_pf", "localization": 4, "tempering": 0.5, "inflation": False}
    tables = {"prior": {"variance": 1.0}, "observations": {"variance": 1e-4}}
    result = dates.run({"preset": "lorenz96", "method": method, "process": {"cycles": 1}} | tables)
    assert 20 <= result.summary()["effective_sample_size"] < 20.5


def test_it_tracks_lorenz96_where_the_bootstrap_filter_collapses():
    config = {"preset": "lorenz96", "process": {"cycles": 400}}
    local = dates.run(config | {"method": {"name": "local_pf", "localization": 5}})
    assert local.summary()["rmse_analysis"] < 0.6 and not local.notices
    with pytest.warns(dates.DatesWarning) as caught:
        bootstrap = dates.run(config | {"method": {"name": "bootstrap_pf", "jitter": 0.3}})
    assert bootstrap.summary()["rmse_analysis"] > 3 and bootstrap.summary()["diverged"]
    assert "local_pf" in str(caught[0].message)


def test_correlated_errors_are_refused(rng):
    observation = dates.Observation(0.0, [0, 0], indices=[0, 1], covariance=[[1, 0.5], [0.5, 1]])
    with pytest.raises(dates.ConfigError, match="independent observation errors"):
        dates.analyse(rng.standard_normal((9, 2)), observation, "local_pf")
