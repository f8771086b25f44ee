import numpy as np
import pytest
from scipy import stats

import dates
from dates.assimilation.mcmc import background, posterior
from dates.assimilation.mcmc.hamiltonian import SPLITTINGS, Hamiltonian
from dates.assimilation.mcmc.mixture import select_mixture
from dates.assimilation.mcmc.posterior import Posterior
from dates.linalg.forms import DenseMatrix
from dates.models.checks import check_gradient

COVARIANCE = np.array([[2.0, 0.8, 0.0], [0.8, 1.0, -0.3], [0.0, -0.3, 0.5]])
MATRIX = np.array([[1.0, 0.0, 1.0], [0.0, 2.0, 0.0]])
LINEAR = dates.Observation(0.0, [3.0, -1.0], operator=MATRIX, variance=[0.2, 0.5])


def kalman(mean, covariance, matrix, values, variances):
    gain = (
        covariance @ matrix.T @ np.linalg.inv(matrix @ covariance @ matrix.T + np.diag(variances))
    )
    return mean + gain @ (values - matrix @ mean), covariance - gain @ matrix @ covariance


def assert_drawn_from(members, mean, covariance):
    """Allow 4.5 standard errors of a sample that is worth half its size."""
    white = np.linalg.solve(np.linalg.cholesky(covariance), (members - mean).T)
    error = 4.5 * (2 / len(members)) ** 0.5
    np.testing.assert_allclose(white.mean(axis=1), 0, atol=error)
    np.testing.assert_allclose(np.cov(white), np.eye(len(mean)), atol=2**0.5 * error)


@pytest.mark.parametrize(
    "method",
    [
        *({"name": "hmc", "integrator": integrator} for integrator in SPLITTINGS),
        *({"name": "hmc", "mass": mass} for mass in ("prior", "precision", "variance", "identity")),
        {"name": "hmc", "mass": "prior", "step": 1e3},
        {"name": "hmc", "adapt": False, "step": 0.2},
        {"name": "hmc_smoother"},
        {"name": "cluster_mcmc", "components": 1, "kernel": "random_walk"},
    ],
    ids=lambda method: "-".join(map(str, method.values())),
)
def test_a_gaussian_posterior_is_recovered(method, rng):
    ensemble = rng.multivariate_normal([1.0, 0.0, -1.0], COVARIANCE, 4000)
    exact = kalman(ensemble.mean(0), np.cov(ensemble.T), MATRIX, LINEAR.values, [0.2, 0.5])
    assert_drawn_from(dates.analyse(ensemble, LINEAR, method | {"chains": 400}), *exact)


@pytest.mark.parametrize("large", [False, True])
def test_the_prior_is_the_localized_hybrid(large, rng, monkeypatch):
    if large:
        monkeypatch.setattr(background, "LARGEST_DENSE", 0)
        monkeypatch.setattr(posterior, "_LARGEST_ARRAY", 0)
    ensemble = rng.multivariate_normal([1.0, 0.0, -1.0], COVARIANCE, 200 if large else 4000)
    taper = np.exp(-(np.subtract.outer(range(3), range(3)) ** 2) / 2)
    prior = 0.3 * 4.0 * np.eye(3) + 0.7 * taper * np.cov(ensemble.T)
    method = {
        "name": "hmc",
        "chains": len(ensemble) // 10,
        "background": 4.0,
        "static_weight": 0.3,
        "localization": {"taper": "gaussian", "radius": 1.0},
    }
    members = dates.analyse(ensemble, LINEAR, method, space=dates.Space.grid((3,)))
    assert_drawn_from(members, *kalman(ensemble.mean(0), prior, MATRIX, LINEAR.values, [0.2, 0.5]))


def test_a_small_ensemble_stays_in_its_span_and_a_constant_stays_put(rng):
    ensemble = np.column_stack([rng.standard_normal((4, 9)), np.full(4, 7.0)])
    observation = dates.Observation(0.0, [1.0, 2.0], indices=[0, 1], variance=0.1)
    members = dates.analyse(ensemble, observation, "hmc")
    assert np.linalg.matrix_rank(np.vstack([members, ensemble]) - ensemble[0], tol=1e-9) == 3
    np.testing.assert_allclose(members[:, -1], 7.0)
    same = np.ones((5, 10))
    for name in "hmc", "cluster_mcmc":
        np.testing.assert_array_equal(dates.analyse(same, observation, name), same)


def nonlinear_posterior():
    observation = dates.Observation(
        0.0, [1.0, 2.0], indices=[0, 2], operator="square", variance=1.0
    )
    return Posterior(np.ones(3), DenseMatrix(COVARIANCE), observation.on(dates.Space.plain(3)))


def test_the_gradient_is_that_of_the_potential(rng):
    target = nonlinear_posterior()
    check_gradient(
        lambda v: (target.potential(v[None])[0], target.gradient(v[None])[0]), rng.random(3)
    )


def test_the_splittings_are_the_published_ones():
    assert SPLITTINGS["verlet"] == (0.5, 1, 0.5)
    assert SPLITTINGS["two_stage"] == pytest.approx((0.211325, 0.5, 0.57735, 0.5, 0.211325), 1e-5)
    assert SPLITTINGS["three_stage"][:4] == pytest.approx(
        (0.11888, 0.296195, 0.38112, 0.40761), 1e-5
    )
    assert SPLITTINGS["four_stage"][3:5] == pytest.approx((0.3083322, 0.3201946), 1e-6)


@pytest.mark.parametrize("integrator", SPLITTINGS)
def test_integrators_are_reversible_and_of_second_order(integrator, rng):
    target, (start, push) = nonlinear_posterior(), 0.3 * rng.standard_normal((2, 1, 3))
    mass, errors = target.mass("prior"), []
    for steps in 16, 32:
        move, step = Hamiltonian(target, mass, 1.0, integrator, steps), np.array([[0.3 / steps]])
        end, momentum = move.integrate(start, push, step)
        np.testing.assert_allclose(move.integrate(end, -momentum, step)[0], start, atol=1e-12)
        energies = target.potential(np.vstack([start, end]))
        errors.append(energies[1] - energies[0] + ((momentum**2).sum() - (push**2).sum()) / 2)
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.05)


def quadrature(prior, observation):
    """Return the distribution function of a posterior in one variable."""
    grid = np.linspace(-12, 12, 24_001)
    density = prior(grid) * np.exp(observation.log_likelihood(grid[:, None]))
    return lambda x: np.interp(x, grid, density.cumsum() / density.sum())


@pytest.mark.parametrize(
    "keys",
    [
        {"operator": "square", "variance": 0.5},
        {"operator": "exponential", "variance": 4.0},
        {"error": {"name": "student_t", "scale": 0.3, "degrees_of_freedom": 1.5}},
    ],
    ids=["square", "exponential", "student"],
)
def test_a_posterior_that_is_not_gaussian(keys, rng):
    ensemble, observation = rng.normal(0.3, 1.5, (4000, 1)), dates.Observation(0.0, [4.0], **keys)
    members = dates.analyse(ensemble, observation, {"name": "hmc", "chains": 1000, "thinning": 4})
    exact = quadrature(stats.norm(ensemble.mean(), ensemble.std()).pdf, observation)
    assert stats.kstest(members[:, 0], exact).statistic < 0.05


def test_states_at_which_the_operator_fails_are_rejected(rng):
    def root(x):
        with np.errstate(invalid="ignore"):
            return np.sqrt(x)

    observation = dates.Observation(0.0, [0.5], operator=root, variance=0.1)
    members = dates.analyse(rng.uniform(0.1, 2, (20, 1)), observation, "hmc")
    assert members.min() > 0 and len(np.unique(members)) > 10


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"per_component": False},
        {"per_component": False, "kernel": "random_walk", "thinning": 1, "burn_in": 5},
        {"covariance_form": "full", "criterion": "aic"},
        {"covariance_form": "spherical"},
    ],
    ids=str,
)
@pytest.mark.parametrize("operator", [None, "square"])
def test_both_modes_get_their_mass(keys, operator, rng):
    groups = rng.normal(-3, 0.4, 2800), rng.normal(4, 1.0, 1200)
    observation = dates.Observation(0.0, [13.5 if operator else 1.5], operator=operator, variance=4)
    method = {"name": "cluster_mcmc", "criterion": "bic", "components": 3, "chains": 200} | keys
    members = dates.analyse(np.concatenate(groups)[:, None], observation, method)[:, 0]
    exact = quadrature(
        lambda x: sum(len(one) * stats.norm.pdf(x, one.mean(), one.std()) for one in groups),
        observation,
    )
    assert 0.2 < exact(0.0) < 0.8
    assert (members < 0).mean() == pytest.approx(exact(0.0), abs=0.04)
    assert stats.kstest(members, exact).statistic < 0.05


@pytest.mark.parametrize("per_component", [False, True])
def test_single_chains_find_both_modes(per_component, rng):
    ensemble = np.concatenate([rng.normal(-5, 0.5, 280), rng.normal(5, 0.5, 120)])[:, None]
    method = {"name": "cluster_mcmc", "chains": 1, "steps": 1, "thinning": 1}
    observation = dates.Observation(0.0, [0.0], variance=25.0)  # Equally likely in both modes.
    members = dates.analyse(ensemble, observation, method | {"per_component": per_component})
    assert (members < 0).mean() == pytest.approx(0.7, abs=0.1)


@pytest.mark.parametrize("form", ["diagonal", "spherical", "tied", "full"])
def test_the_mixture_is_found_in_any_units(form, rng):
    centres, units = np.array([[-6.0, 6.0], [0.0, -6.0], [6.0, 0.0]]), np.array([1e-4, 1e5])
    points = (np.repeat(centres, 200, axis=0) + rng.standard_normal((600, 2))) * units
    mixture = select_mixture(np.column_stack([points, np.ones(600)]), form, "bic", 5, 5, rng)
    order = np.argsort(mixture.means[:, 0])
    np.testing.assert_allclose(mixture.means[order, :2] / units, centres, atol=0.3)
    np.testing.assert_allclose(mixture.shares, 1 / 3, atol=0.01)
    variances = [np.diag(one) if one.ndim == 2 else one for one in mixture.covariances]
    np.testing.assert_allclose(np.array(variances) / [*units**2, 1], [[1, 1, 0]] * 3, atol=0.35)
    assert select_mixture(rng.standard_normal((600, 2)), form, "bic", 3, 5, rng) is None
    assert select_mixture(points, form, "bic", 5, 301, rng) is None


def test_hmc_tracks_lorenz96_through_squares():
    method = {"name": "hmc", "members": 30, "localization": 6, "inflation": 1.05, "burn_in": 8}
    summary = dates.run(
        {
            "preset": "lorenz96",
            "prior": {"variance": 0.1},
            "observations": {"operator": "square", "variance": 4.0, "interval": 0.2},
            "method": method | {"chains": 15, "steps": 2},
            "process": {"cycles": 40, "burn_in": 20},
        }
    ).summary()
    assert summary["rmse_analysis"] < 0.3  # The climate's is 3.6.
    assert 0.6 < summary["acceptance_rate"] < 0.95
    assert summary["effective_sample_size"] > 15 and summary["r_hat"] < 1.3


@pytest.mark.parametrize("error", [False, {"variance": 0.3}])
def test_the_smoother_agrees_with_rts(error):
    config = {
        "model": {"name": "linear", "matrix": [[0.9, 0.4], [-0.4, 0.9]], "error": error},
        "observations": {"indices": [0], "variance": 0.5},
        "process": {"cycles": 3},
    }
    exact = dates.run(config | {"method": "rts"}).data
    method = {"name": "hmc_smoother", "window": 3, "members": 600, "chains": 60}
    data = dates.run(config | {"method": method | {"steps": 1, "burn_in": 3, "thinning": 1}}).data
    errors = (data.smoothed_mean - exact.smoothed_mean) / exact.smoothed_variance**0.5
    assert abs(errors).max() < 0.25
    np.testing.assert_allclose(data.smoothed_variance, exact.smoothed_variance, rtol=0.3)


def test_chains_that_do_not_move_give_a_warning():
    method = {"name": "hmc", "members": 10, "adapt": False, "step": 50.0, "burn_in": 0, "steps": 1}
    with pytest.warns(UserWarning, match="mix poorly.*accepted 0%"):
        dates.run({"preset": "lorenz63", "method": method, "process": {"cycles": 4}})


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ({"name": "hmc", "static_weight": 0.5}, "method.background"),
        ({"name": "hmc", "background": 1.0}, "static_weight is 0"),
        ({"name": "hmc", "background": [1.0, 2.0], "static_weight": 0.5}, "method.background"),
        ({"name": "hmc", "integrator": "rk4"}, "method.integrator"),
        ({"name": "cluster_mcmc", "kernel": "random_walk", "steps": 9}, "method.steps"),
        ({"name": "hmc", "background": 1, "static_weight": 1, "analysis_interval": 1}, "one time"),
        ({"name": "cluster_mcmc", "covariance_form": "full"}, "at most 19 variables"),
        ({"name": "hmc_smoother", "window": 2, "shift": 3}, "method.shift"),
    ],
)
def test_bad_settings_are_refused(method, message):
    with pytest.raises(dates.ConfigError, match=message):
        dates.run({"preset": "lorenz96", "method": method})
