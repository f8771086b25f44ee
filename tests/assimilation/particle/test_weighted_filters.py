"""The bootstrap filter and the optimal proposal against exact answers."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose
from scipy import stats

import dates

pytestmark = pytest.mark.filterwarnings("ignore::dates.DatesWarning")
FILTERS = ["bootstrap_pf", "optimal_pf"]


def run(preset, name, cycles, seed=1, tables=None, **keys):
    method, process = {"name": name, **keys}, {"cycles": cycles, "threads": 1}
    config = {"preset": preset, "seed": seed, "method": method, "process": process}
    return dates.run(config | (tables or {}))


def distance(result, exact, name="analysis_mean"):
    return float(np.sqrt(((result.data[name] - exact.data[name]).to_numpy() ** 2).mean()))


def test_errors_against_kalman_fall_as_the_root_of_the_count():
    exact, sizes, errors = run("oscillator", "kalman", 150), [30, 300, 3000], {}
    for name in FILTERS:
        runs = [run("oscillator", name, 150, members=size) for size in sizes]
        errors[name] = np.array([distance(result, exact) for result in runs])
        assert np.polyfit(np.log(sizes), np.log(errors[name]), 1)[0] == pytest.approx(-0.5, abs=0.1)
        gaps = [distance(result, exact, "log_likelihood") for result in runs]
        assert gaps[-1] < min(gaps[0] / 5, 0.1)
        assert distance(runs[-1], exact, "analysis_variance") < 0.01
    assert np.log(errors["optimal_pf"] / errors["bootstrap_pf"]).mean() < 0


@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize(("threshold", "resampling"), [(0, "systematic"), (1, "residual")])
def test_uneven_times_gaps_and_correlated_errors_give_the_kalman_answer(
    name, threshold, resampling
):
    both = {"indices": [0, 1], "covariance": [[1.0, 0.4], [0.4, 2.0]]}
    config = {
        "model": {"name": "oscillator", "dt": 0.2},
        "observations": [
            dates.Observation(0.0, [0.5], indices=[0], variance=2.0),
            dates.Observation(0.5, [1.0, -0.5], **both),
            dates.Observation(0.6, [np.nan, np.nan], **both),
            dates.Observation(1.3, [np.nan, -1.0], **both),
            dates.Observation(1.4, [0.3], operator=[[1.0, 2.0]], variance=1.0),
        ],
    }
    method = {"name": name, "members": 40_000, "threshold": threshold, "resampling": resampling}
    ours, exact = (dates.run(config | {"method": one}).data for one in (method, "kalman"))
    for variable in "analysis_mean", "analysis_variance", "log_likelihood":
        assert_allclose(ours[variable], exact[variable], atol=0.035)


def test_the_optimal_proposal_is_closer_to_the_kalman_mean_on_the_tsunami():
    """The state is too large for `kalman`, so the benchmark solves for its mean directly."""
    benchmark = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks/particle_scores.py"))
    means_of, kalman_means = benchmark["tsunami_means"], benchmark["kalman_means"]
    *problem, means = means_of("kalman", [2, 5], model={"nx": 6})
    assert_allclose(list(kalman_means(*problem, [2, 5])), means, atol=1e-8)
    (*problem, bootstrap), (*_, optimal) = (means_of(name, [10]) for name in FILTERS)
    (exact,) = kalman_means(*problem, [10])
    assert np.linalg.norm(optimal - exact) < 0.8 * np.linalg.norm(bootstrap - exact)


def test_any_observation_density_gives_the_posterior_of_quadrature():
    error = {"name": "student_t", "scale": 0.5, "degrees_of_freedom": 1.5}
    data = dates.run(
        {
            "model": {"name": "linear", "matrix": [[1.0]]},
            "prior": {"mean": 0.3, "variance": 1.0},
            "observations": [dates.Observation(1.0, [2.0], operator=np.square, error=error)],
            "method": {"name": "bootstrap_pf", "members": 50_000},
        }
    ).data
    x, step = np.linspace(-8, 8, 4001, retstep=True)
    density = stats.norm.pdf(x, 0.3) * stats.t.pdf(2 - x**2, 1.5, scale=0.5)
    mean = np.average(x, weights=density)
    expected = mean, np.average((x - mean) ** 2, weights=density), np.log(density.sum() * step)
    found = [data[name].item() for name in ("analysis_mean", "analysis_variance", "log_likelihood")]
    assert_allclose(found, expected, atol=0.03)


def test_jitter_adds_its_share_of_the_weighted_covariance(rng):
    prior = rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 40_000)
    observation = dates.Observation(0.0, [1.0], indices=[0], variance=1.0)
    analysis = dates.analyse(prior, observation, {"name": "bootstrap_pf", "jitter": 0.5})
    assert_allclose(analysis.mean(axis=0), [0.5, 0.4], atol=0.02)
    assert_allclose(np.cov(analysis.T), 1.25 * np.array([[0.5, 0.4], [0.4, 0.68]]), atol=0.025)


def test_the_published_score_on_lorenz63():
    result = run("lorenz63", "bootstrap_pf", 1000, members=800, jitter=0.3, threshold=0.2)
    assert result.summary()["rmse_analysis"] == pytest.approx(0.28, abs=0.05)


def test_sharp_observations_need_the_optimal_proposal():
    bootstrap, optimal = (run("lorenz63-stochastic", name, 100) for name in FILTERS)
    assert optimal.summary()["rmse_analysis"] < 0.11 and not optimal.notices
    assert bootstrap.summary()["rmse_analysis"] > 0.2
    assert any("degenerate" in notice and "optimal_pf" in notice for notice in bootstrap.notices)


@pytest.mark.parametrize("name", ["optimal_pf", "iewpf"])
@pytest.mark.parametrize(
    ("tables", "need"),
    [
        ({"model": {"error": False}}, "a model with error"),
        ({"model": {"error": {"variance": 0.0}}}, "not zero"),
        ({"model": {"error": {"name": "laplace", "variance": 1.0}}}, "Gaussian model error"),
        ({"observations": {"operator": "square"}}, "linear observation operator"),
        ({"observations": {"error": {"name": "laplace", "variance": 1}}}, "Gaussian observation"),
    ],
)
def test_a_proposal_refuses_what_it_cannot_condition(name, tables, need):
    with pytest.raises(dates.ConfigError, match=f"{need}.*bootstrap_pf"):
        run("lorenz63-stochastic", name, 5, tables=tables)


def test_a_model_without_error_asks_for_jitter():
    assert any("method.jitter" in notice for notice in run("lorenz63", "bootstrap_pf", 9).notices)


def test_weights_survive_a_likelihood_that_underflows():
    observation = dates.Observation(0.0, [1e4], indices=[0], variance=1e-6)
    assert_allclose(dates.analyse([[0.0], [2.0], [1.0]], observation, "bootstrap_pf"), 2.0)


WIDE = {
    "model": {"name": "lorenz96", "size": 2000, "error": {"variance": 0.1}},
    "observations": {"every": 400},
}


@pytest.mark.parametrize(
    "method", [{"name": "bootstrap_pf", "jitter": 0.2}, {"name": "optimal_pf"}, {"name": "iewpf"}]
)
def test_threads_and_resuming_change_nothing(method, tmp_path):
    def config(threads):
        process = {"cycles": 5, "threads": threads}
        return WIDE | {"method": method | {"members": 20}, "process": process}

    def interrupt(cycle):
        if cycle.number == 3:
            raise KeyboardInterrupt

    output = {"output": {"folder": tmp_path, "checkpoint_seconds": 0}}
    with pytest.raises(KeyboardInterrupt):
        dates.AssimilationProcess.from_config(config(2) | output).run(interrupt)
    xarray.testing.assert_equal(dates.resume(tmp_path).data, dates.run(config(1)).data)


class Cliff(dates.Model):
    """Stands still, but fails beyond 50."""

    size: int = 2

    def step(self, states, time, dt):
        return np.where(states > 50, np.nan, states)


def failing(name, policy, count=4000):
    members = np.random.default_rng(0).standard_normal((count, 2))
    members[::4, 1] = 100.0
    return {
        "model": Cliff(error={"variance": 0.5}),
        "prior": {"ensemble": members},
        "observations": [
            dates.Observation(time, [1.0], indices=[0], variance=1.0) for time in (0.0, 1.0, 2.0)
        ],
        "method": {"name": name, "members": count},
        "process": {"failed_members": policy},
    }


@pytest.mark.parametrize("policy", ["drop", "replace"])
@pytest.mark.parametrize("name", FILTERS)
def test_the_survivors_of_a_failure_keep_their_weights(name, policy):
    result = dates.run(failing(name, policy))
    assert result.summary()["failed_members"] == 1000
    assert_allclose(result.data["analysis_mean"][:, 0], [1 / 2, 3 / 4, 7 / 8], atol=0.05)
    assert_allclose(result.data["analysis_variance"][:, 0], 0.5, atol=0.06)


@pytest.mark.parametrize("name", [*FILTERS, "iewpf", "local_pf"])
def test_failed_particles_stop_the_run_or_are_dropped_or_replaced(name):
    with pytest.raises(dates.NumericalError, match="member 0"):
        dates.run(failing(name, "stop", 40))
    for policy, left in ("drop", 30), ("replace", 40):
        config = failing(name, policy, 40) | {"output": {"ensembles": True}}
        config["observations"] = config["observations"][1:]
        members = dates.run(config).data["analysis_ensemble"][-1].to_numpy()
        assert np.isfinite(members).all(axis=1).sum() == left


def test_stored_weights_line_up_with_the_members_after_a_drop():
    data = dates.run(failing("bootstrap_pf", "drop", 40) | {"output": {"ensembles": True}}).data
    mean = (data["analysis_weights"] * data["analysis_ensemble"]).sum("member")
    assert_allclose(mean, data["analysis_mean"])
