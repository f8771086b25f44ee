import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import dates
from dates.assimilation.context import Context
from dates.assimilation.estimates import Ensemble
from dates.assimilation.mcmc import transition
from dates.assimilation.method import Method
from dates.assimilation.particle.blocks import SplitForecast
from dates.linalg.structured import LowRankMatrix

KERNELS = ["exact", "pcn", "random_walk"]
FULL = np.array([[0.5, 0.2, 0.0], [0.2, 0.4, 0.1], [0.0, 0.1, 0.3]])
NOISES = {
    "diagonal": {"variance": [0.5, 0.0, 0.3]},
    "dense": {"covariance": FULL},
    "low rank": {"covariance": LowRankMatrix([[0.7, 0.3, -0.2]])},
}
CENTRES = np.array([[0.0, 0.0, 0.0], [1.0, 0.5, -0.5], [-0.5, 1.0, 1.0], [0.5, -1.0, 0.0]])


def update(method, noise, observation, centres, rng):
    model = dates.Model.from_config({"name": "autoregressive", "nx": 3, "ny": 1, "error": noise})
    error, context = model.placed_error, Context(model.space, model)
    forecast = SplitForecast(centres + error.sample(rng, len(centres)), None, centres, error)
    method = Method.from_config({"members": len(centres)} | method)
    members = method.update(forecast, observation.on(model.space), context).members
    return members, forecast, {name: value for name, _, value in context._records}


def mixture_moments(covariance, matrix, values, errors):
    """Return the mean and covariance of the target, a mixture of Kalman analyses."""
    total = matrix @ covariance @ matrix.T + errors
    gain, departures = covariance @ matrix.T @ np.linalg.inv(total), values - CENTRES @ matrix.T
    weights = stats.multivariate_normal(cov=total).pdf(departures)
    means = CENTRES + departures @ gain.T
    between = np.cov(means.T, aweights=weights, ddof=0)
    return np.average(means, 0, weights), covariance - gain @ matrix @ covariance + between


def assert_moments(members, mean, covariance):
    """Allow 4.5 standard errors of a sample that is worth half its size."""
    scales, error = np.sqrt(np.diag(covariance)), 4.5 * (2 / len(members)) ** 0.5
    np.testing.assert_allclose((members.mean(axis=0) - mean) / scales, 0, atol=error)
    misses = (np.cov(members.T) - covariance) / np.outer(scales, scales)
    np.testing.assert_allclose(misses, 0, atol=2**0.5 * error)


@pytest.mark.parametrize("errors", [np.diag([0.4, 0.8]), [[0.4, 0.2], [0.2, 0.8]]], ids=["R", "RR"])
@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("kernel", KERNELS)
def test_every_kernel_draws_from_the_target(kernel, noise, errors, rng):
    matrix, values = np.array([[1.0, 0.0, 1.0], [0.0, 1.0, 0.0]]), np.array([1.5, 0.2])
    observation = dates.Observation(1.0, values, operator=matrix, covariance=errors)
    method = {"name": "smcmc", "kernel": kernel, "chains": 4}
    centres = np.tile(CENTRES, (4000, 1))
    members, forecast, records = update(method, NOISES[noise], observation, centres, rng)
    covariance = forecast.error.covariance_matrix.to_dense()
    assert_moments(members, *mixture_moments(covariance, matrix, values, errors))
    assert records["r_hat"] < 1.01 and records["effective_sample_size"] > 8000
    if kernel == "random_walk":
        assert records["acceptance_rate"] == pytest.approx(0.234, abs=0.07)


@pytest.mark.parametrize("kernel", ["pcn", "random_walk"])
@pytest.mark.parametrize("per_run", [2, 4])
def test_the_first_and_last_ancestors_of_a_run_get_their_share(kernel, per_run, rng):
    observation = dates.Observation(1.0, [0.0], indices=[2], variance=1e6)
    centres = np.tile(np.outer(np.arange(per_run), [0.0, 1.0, 0.0]), (4000 // per_run, 1))
    method = {"name": "smcmc", "kernel": kernel, "chains": 4000 // per_run, "burn_in": 20}
    members = update(method, NOISES["diagonal"], observation, centres, rng)[0]
    shares = np.bincount(members[:, 1].astype(int)) / 4000
    np.testing.assert_allclose(shares, 1 / per_run, atol=0.035)


@pytest.mark.parametrize("kernel", [None, "random_walk"])
def test_nonlinear_observations_with_heavy_tails(kernel, rng):
    error = {"name": "student_t", "scale": 0.5, "degrees_of_freedom": 3}
    observation = dates.Observation(1.0, [1.5], indices=[0], operator="square", error=error)
    method = {"name": "smcmc", "kernel": kernel, "chains": 200, "burn_in": 100, "thinning": 30}
    members, forecast, _ = update(
        method, NOISES["dense"], observation, np.tile(CENTRES, (1000, 1)), rng
    )
    prior = np.tile(CENTRES, (50_000, 1)) + forecast.error.sample(rng, 200_000)
    weights = np.exp(observation.log_likelihood(prior))
    assert_moments(members, np.average(prior, 0, weights), np.cov(prior.T, aweights=weights))


def test_a_root_too_large_to_hold(rng, monkeypatch):
    monkeypatch.setattr(transition, "_LARGEST_ROOT", 0)
    observation = dates.Observation(1.0, [1.5], indices=[0], variance=0.4)
    method = {"name": "smcmc", "kernel": "random_walk", "chains": 200, "burn_in": 100}
    members = update(method, NOISES["dense"], observation, np.tile(CENTRES, (1000, 1)), rng)[0]
    assert_moments(members, *mixture_moments(FULL, np.eye(3)[:1], 1.5, 0.4))


@pytest.mark.parametrize("kernel", KERNELS)
def test_lsmcmc_samples_the_marginal_on_observed_tiles_alone(kernel, rng):
    observation = dates.Observation(1.0, [1.5], indices=[0], variance=0.4)
    method = {"name": "lsmcmc", "kernel": kernel, "chains": 4, "tile": 2}
    members, forecast, records = update(
        method, NOISES["dense"], observation, np.tile(CENTRES, (2000, 1)), rng
    )
    mean, covariance = mixture_moments(FULL, np.eye(3)[:1], 1.5, 0.4)
    assert_moments(members[:, :2], mean[:2], covariance[:2, :2])
    np.testing.assert_array_equal(members[:, 2], forecast.members[:, 2])
    assert records["sampled_share"] == 2 / 3


SMALL_SWATH = {
    "preset": "swath-linear",
    "model": {"nx": 12},
    "observations": {"network": {"width": 1.5}},
    "process": {"cycles": 10},
}


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("name", ["smcmc", "lsmcmc"])
def test_the_swath_is_filtered_as_by_kalman(name, kernel):
    exact = dates.run(SMALL_SWATH | {"method": "kalman"}).data
    method = {"name": name, "kernel": kernel, "members": 200, "chains": 20}
    data = dates.run(SMALL_SWATH | {"method": method}).data
    seen = exact.analysis_variance.values < 0.002
    errors = (data.analysis_mean - exact.analysis_mean).values
    increments = (exact.analysis_mean - exact.forecast_mean).values
    assert errors[seen].std() < 0.3 * increments[seen].std()
    assert (abs(errors) < 0.025).mean() > 0.98
    ratios = (data.analysis_variance / exact.analysis_variance).values
    assert ratios[seen].mean() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("kernel", KERNELS)
def test_threads_do_not_change_the_draws(kernel):
    config = SMALL_SWATH | {"method": {"kernel": kernel, "members": 7, "chains": 3}}
    one, two = (dates.run(config | {"process": {"cycles": 3, "threads": n}}) for n in (1, 2))
    np.testing.assert_array_equal(one.data.analysis_mean, two.data.analysis_mean)


@pytest.mark.parametrize("kernel", KERNELS)
def test_observations_at_the_start_late_and_missing(kernel):
    batches = [
        dates.Observation(0.0, [1.0], indices=[0], variance=1.0),
        dates.Observation(1.0, [np.nan], indices=[0], variance=1.0),
        dates.Observation(4.0, [-1.0], indices=[0], variance=1.0),
    ]
    model = {"name": "linear", "matrix": [[0.9]], "error": {"variance": 0.3}}
    config = {"model": model, "observations": batches}
    exact = dates.run(config | {"method": "kalman"}).data
    method = {"name": "smcmc", "kernel": kernel, "members": 8000, "chains": 2}
    data = dates.run(config | {"method": method}).data
    np.testing.assert_allclose(data.analysis_mean, exact.analysis_mean, atol=0.08)
    np.testing.assert_allclose(data.analysis_variance, exact.analysis_variance, rtol=0.15)


@pytest.mark.filterwarnings("ignore:The filter has diverged")
def test_a_single_ancestor_gives_a_warning():
    method = {"name": "smcmc", "members": 10, "chains": 1}
    config = {"preset": "swath-linear", "model": {"nx": 40, "coefficient": 1.0}, "method": method}
    with pytest.warns(UserWarning, match="ancestors of smcmc are degenerate.*letkf"):
        dates.run(config | {"prior": {"variance": 1.0}, "process": {"cycles": 5}})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": {"nx": 12, "error": False}}, "needs a model with error"),
        ({"model": {"nx": 12, "error": {"variance": 0.0}}}, "not zero"),
        ({"model": {"nx": 12, "error": {"name": "laplace", "scale": 1}}}, "Gaussian model error"),
        ({"method": {"chains": 101}}, "method.chains"),
        ({"method": {"burn_in": 10}}, "method.burn_in.*no effect"),
        ({"method": {"kernel": "exact", "thinning": 10}}, "method.thinning.*no effect"),
        ({"method": {"kernel": "pcn", "step": 2.0}}, "method.step"),
        ({"method": {"kernel": "exact"}, "observations": {"operator": "square"}}, "linear.*pcn"),
        (
            {
                "model": {"name": "linear", "matrix": [[1.0]], "error": 1.0},
                "observations": {"every": 1},
            },
            "coordinates for its subdomains.*smcmc",
        ),
    ],
)
def test_bad_pairings_are_refused(changes, message):
    with pytest.raises(dates.ConfigError, match=message):
        dates.run(SMALL_SWATH | changes)


@pytest.mark.parametrize("name", ["smcmc", "lsmcmc"])
def test_exact_draws_with_more_observations_than_the_rank(name, rng):
    matrix, values = np.array([[1.0, 0, 0], [0, 1, 0], [0, 1, 1], [1, 0, -1]]), np.ones(4) / 2
    errors, factor = 1.5 * np.eye(4) + 0.3, np.array([[0.7, 0.3, -0.2], [0.0, 1.5, 1.0]])
    observation = dates.Observation(1.0, values, operator=matrix, covariance=errors)
    noise, centres = {"covariance": LowRankMatrix(factor)}, np.tile(CENTRES, (8000, 1))
    members = update({"name": name, "chains": 4}, noise, observation, centres, rng)[0]
    assert_moments(members, *mixture_moments(factor.T @ factor, matrix, values, errors))


def test_proposals_at_which_the_operator_fails_are_rejected(rng):
    def root(x):
        with np.errstate(invalid="ignore"):
            return np.sqrt(x[..., :1])

    observation = dates.Observation(1.0, [0.5], operator=root, variance=0.1)
    method = {"name": "smcmc", "burn_in": 50, "thinning": 10}
    members = update(method, NOISES["dense"], observation, np.full((20, 3), 0.3), rng)[0]
    assert members[:, 0].min() > 0 and len(np.unique(members[:, 0])) > 10


def sampled_entries(function, members, tile):
    space = dates.Space.grid((members.shape[1],))
    observation = dates.Observation(1.0, np.ravel(function(members[0])), operator=function, error=1)
    method = Method.from_config({"name": "lsmcmc", "tile": tile})
    return method._sampled_entries(Ensemble(members), observation.on(space), Context(space))


@given(st.sets(st.integers(0, 39), min_size=1), st.integers(1, 41))
def test_the_tiles_that_a_function_reads_are_found(read, tile):
    members, read = np.random.default_rng(0).standard_normal((3, 40)), np.array(sorted(read))
    expected = np.flatnonzero(np.isin(np.arange(40) // tile, read // tile))
    found = sampled_entries(lambda x: np.tanh(x[read]).sum(), members, tile)
    np.testing.assert_array_equal(found, expected)


def test_tiles_are_found_without_derivatives_and_for_any_member(rng):
    members = rng.standard_normal((30, 100_000))
    found = sampled_entries(lambda x: np.sign(x[7 if x[50_000] > 1 else 90_000]), members, 1)
    np.testing.assert_array_equal(found, [7, 50_000, 90_000])
    together = np.array([np.zeros(4), np.ones(4)])
    assert {0, 3} <= set(sampled_entries(lambda x: x[0] * x[3], together, 1))
