"""Every filter against the textbook Kalman formulas."""

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import dates


def kalman(mean, covariance, operator, noise, values):
    gain = covariance @ operator.T @ np.linalg.inv(operator @ covariance @ operator.T + noise)
    return mean + gain @ (values - operator @ mean), covariance - gain @ operator @ covariance, gain


def random_covariance(rng, size):
    root = rng.standard_normal((size, size))
    return root @ root.T / size + 0.3 * np.eye(size)


def problem(rng, members, size, count):
    ensemble = 3 + rng.standard_normal((members, size)) @ random_covariance(rng, size)
    operator, noise = rng.standard_normal((count, size)), random_covariance(rng, count)
    values = operator @ ensemble[0] + rng.standard_normal(count)
    covariance = np.atleast_2d(np.cov(ensemble.T))
    expected = kalman(ensemble.mean(axis=0), covariance, operator, noise, values)
    return ensemble, dates.Observation(0, values, operator=operator, covariance=noise), expected


shapes = st.tuples(st.integers(2, 14), st.integers(1, 9), st.integers(1, 9), st.integers(0, 999))


@pytest.mark.parametrize("rotate", [False, True])
@pytest.mark.parametrize("name", ["etkf", "letkf", "eakf"])
@given(shapes)
def test_square_root_filters_give_the_kalman_moments(name, rotate, shape):
    ensemble, observation, (mean, covariance, _) = problem(
        np.random.default_rng(shape[3]), *shape[:3]
    )
    before = ensemble.copy()
    method = {"name": name, "rotate": rotate, "localization": False}
    analysis = dates.analyse(ensemble, observation, method)
    assert_allclose(analysis.mean(axis=0), mean, atol=1e-11)
    assert_allclose(np.cov(analysis.T), covariance, atol=1e-11)
    assert np.array_equal(ensemble, before)


@given(shapes)
def test_denkf_has_the_kalman_mean_and_its_known_excess_covariance(shape):
    ensemble, observation, (mean, covariance, gain) = problem(
        np.random.default_rng(shape[3]), *shape[:3]
    )
    analysis = dates.analyse(ensemble, observation, "denkf")
    excess = gain @ np.atleast_2d(np.cov(observation.predict(ensemble).T)) @ gain.T / 4
    assert_allclose(analysis.mean(axis=0), mean, atol=1e-11)
    assert_allclose(np.cov(analysis.T), covariance + excess, atol=1e-11)


@pytest.mark.parametrize(
    "method", ["enkf", "llsenkf", {"name": "llsenkf", "sort": False}, "rhf"], ids=str
)
def test_stochastic_and_rank_filters_converge_to_the_kalman_moments(method, rng):
    def error(members):
        misses = []
        for seed in range(8):
            ensemble, observation, (mean, covariance, _) = problem(rng, members, 4, 3)
            analysis = dates.analyse(ensemble, observation, method, seed=seed)
            misses += [*(analysis.mean(axis=0) - mean), *(np.cov(analysis.T) - covariance).ravel()]
        return np.sqrt(np.mean(np.square(misses)))

    few, many = error(100), error(10_000)
    assert many < few / 4  # The rate N^(-1/2) gives a tenth.
    assert many < 2 / np.sqrt(10_000)


def test_rhf_follows_bayes_rule_for_a_bimodal_prior_and_heavy_tails():
    grid = np.linspace(-8, 8, 20_001)
    prior = stats.norm.pdf(grid, -2, 0.5) + stats.norm.pdf(grid, 2, 0.5)
    posterior = prior * stats.t.pdf(1.0 - grid, 3)
    levels = np.arange(1, 2001) / 2001
    members = np.interp(levels, prior.cumsum() / prior.sum(), grid)[:, None]
    error = {"name": "student_t", "degrees_of_freedom": 3, "scale": 1.0}
    analysis = dates.analyse(members, dates.Observation(0, [1.0], error=error), "rhf")
    reached = np.interp(analysis[:, 0], grid, posterior.cumsum() / posterior.sum())
    assert_allclose(reached, levels, atol=2e-3)


@pytest.mark.parametrize(("members", "size"), [(6, 5), (9, 2), (4, 12), (2, 1)])
def test_enkf_n_minimises_the_finite_size_cost(members, size, rng):
    from scipy.optimize import minimize

    ensemble = rng.standard_normal((members, size))
    values, anomalies = np.full(size, 3.0), ensemble - ensemble.mean(axis=0)

    def cost(weights):
        misfit = values - ensemble.mean(axis=0) - weights @ anomalies
        square, cap = weights @ weights, 1 / (members * (members - 1))  # Below it, ζ = N − 1.
        prior = members * np.log(1 + 1 / members + max(square, cap))
        return (misfit @ misfit + prior + (members - 1) * min(square, cap)) / 2

    best = minimize(cost, np.zeros(members), method="BFGS", jac="3-point", tol=1e-12).x
    analysis = dates.analyse(ensemble, dates.Observation(0, values, variance=1), "enkf_n")
    assert_allclose(analysis.mean(axis=0), ensemble.mean(axis=0) + best @ anomalies, atol=1e-6)


@pytest.mark.parametrize("name", ["etkf", "eakf", "denkf", "enkf", "letkf"])
def test_a_nearly_exact_observation_is_fitted(name, rng):
    ensemble = rng.standard_normal((10, 4))
    observation = dates.Observation(0, [0.5, -0.5], indices=[0, 2], variance=1e-18)
    method = {"name": name, "localization": name == "letkf" and {"taper": "step", "radius": 9}}
    analysis = dates.analyse(ensemble, observation, method, space=dates.Space.ring(4))
    mean, _, _ = kalman(
        ensemble.mean(axis=0), np.cov(ensemble.T), np.eye(4)[[0, 2]], 0, observation.values
    )
    assert_allclose(analysis.mean(axis=0), mean, atol=1e-7)


@pytest.fixture
def linear_run(rng):
    matrix, noise = 0.5 * rng.standard_normal((4, 4)), 0.1 * random_covariance(rng, 4)
    mean, covariance = rng.standard_normal(4), random_covariance(rng, 4)
    config = {
        "model": {"name": "linear", "matrix": matrix, "error": {"covariance": noise}},
        "prior": {"mean": mean, "covariance": covariance},
        "observations": [],
    }
    means, variances, likelihood, now = [], [], 0.0, 0
    for time, count in zip([0, 1, 4, 5, 7, 8], [2, 3, 1, 0, 5, 2], strict=True):
        operator, error = rng.standard_normal((count, 4)), random_covariance(rng, count)
        values = rng.standard_normal(count)
        values[1:2] = np.nan
        config["observations"].append(
            dates.Observation(time, values, operator=operator, covariance=error)
        )
        for _ in range(time - now):
            mean, covariance = matrix @ mean, matrix @ covariance @ matrix.T + noise
        kept, now = ~np.isnan(values), time
        if count:
            operator, error, values = operator[kept], error[np.ix_(kept, kept)], values[kept]
            spread = operator @ covariance @ operator.T + error
            likelihood += stats.multivariate_normal(operator @ mean, spread).logpdf(values)
            mean, covariance, _ = kalman(mean, covariance, operator, error, values)
        means.append(mean)
        variances.append(np.diag(covariance))
    return config, means, variances, likelihood


@pytest.mark.parametrize("name", ["kalman", "ekf"])
def test_kalman_with_uneven_times_gaps_and_changing_operators(name, linear_run):
    config, means, variances, likelihood = linear_run
    result = dates.run(config | {"method": name})
    assert_allclose(result.data["analysis_mean"], means, atol=1e-12)
    assert_allclose(result.data["analysis_variance"], variances, atol=1e-12)
    assert result.summary()["log_likelihood"] == pytest.approx(likelihood, abs=1e-11)


@pytest.mark.parametrize("name", ["enkf", "etkf"])
def test_a_large_cycled_ensemble_approaches_the_kalman_filter(name, linear_run):
    config, means, variances, _ = linear_run
    data = dates.run(config | {"method": {"name": name, "members": 20_000}}).data
    assert_allclose((data["analysis_mean"] - np.array(means)) / np.sqrt(variances), 0, atol=0.08)
    assert_allclose(data["analysis_variance"], variances, rtol=0.08)


def test_kalman_stays_accurate_where_the_covariance_form_goes_negative():
    """A parabola from a vague prior and sharp observations: the condition number reaches 1e20."""
    matrix = [[1, 1, 0.5], [0, 1, 1], [0, 0, 1]]
    config = {
        "model": {"name": "linear", "matrix": matrix},
        "prior": {"variance": 1e10},
        "truth": {"state": [0.0, 1.0, 0.0]},
        "observations": {"indices": [0], "variance": 1e-10},
        "method": "kalman",
        "process": {"cycles": 300},
    }
    variances = dates.run(config).data["analysis_variance"].to_numpy()
    with mpmath.workdps(60):
        step, covariance, exact = mpmath.matrix(matrix), mpmath.eye(3) * 10**10, []
        for _ in range(300):
            covariance = step * covariance * step.T
            covariance -= covariance[:, 0] * covariance[0, :] / (covariance[0, 0] + 1e-10)
            exact.append([float(covariance[k, k]) for k in range(3)])
    assert_allclose(variances, exact, rtol=1e-4)


def test_nile(reference_data):
    expected = np.genfromtxt(reference_data / "nile/nile_expected.csv", delimiter=",", names=True)
    result = dates.run("nile")
    assert_allclose(result.data["time"], expected["year"])
    for name in ("analysis_mean", "analysis_variance"):
        assert_allclose(result.data[name][:, 0], expected[name], rtol=0, atol=1e-8)
    assert result.summary()["log_likelihood"] == pytest.approx(-640.3812628131, abs=1e-8)


@pytest.mark.parametrize(
    ("folder", "method"),
    [
        ("global", "etkf"),
        ("radius0", {"name": "letkf", "localization": {"taper": "step", "radius": 0}}),
    ],
)
def test_pdaf_tutorial(reference_data, folder, method):
    def read(pattern):
        return np.array(
            [np.loadtxt(reference_data / "pdaf" / pattern.format(k)).ravel() for k in range(1, 10)]
        )

    field = np.loadtxt(reference_data / "pdaf/input/obs.txt").ravel()
    observation = dates.Observation(0, np.where(field > -999, field, np.nan), variance=0.25)
    analysis = dates.analyse(
        read("input/ens_{}.txt"), observation, method, space=dates.Space.grid((18, 36))
    )
    assert_allclose(analysis, read(folder + "/ens_0{}_ana.txt"), rtol=0, atol=1e-12)


def test_climatology_has_the_stationary_moments_and_enoi_their_gain():
    config = {
        "model": {"name": "linear", "matrix": [[0.6]], "error": {"variance": 0.64}},
        "prior": {"mean": [0.0], "variance": 1.0},
        "observations": [dates.Observation(0, [3.0], variance=1.0)],
    }
    sampling = {"samples": 3000, "spacing": 4, "spin_up": 10}
    climate = dates.run(config | {"method": {"name": "climatology", **sampling}}).data
    assert climate["analysis_mean"].item() == pytest.approx(0, abs=0.07)
    variance = climate["analysis_variance"].item()
    assert variance == pytest.approx(1, abs=0.1)
    interpolated = dates.run(config | {"method": {"name": "enoi", "scale": 0.5, **sampling}}).data
    assert interpolated["analysis_mean"].item() == pytest.approx(3 * variance / (variance + 2))


def test_ekf_inflation_is_per_unit_time():
    inflation = {"factor": 10**0.5, "stage": "forecast", "interval": 2.0}
    config = {
        "model": {"name": "linear", "matrix": [[1.0]]},
        "observations": [dates.Observation(4, [0.0], variance=100.0)],
        "method": {"name": "ekf", "inflation": inflation},
    }
    assert dates.run(config).data["analysis_variance"].item() == pytest.approx(50)
