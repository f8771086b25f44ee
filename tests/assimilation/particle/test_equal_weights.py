"""The conditioning of model error, and the equal-weights filter, against dense formulas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import dates
from dates.assimilation.context import Context
from dates.assimilation.particle import conditioning as module
from dates.assimilation.particle.blocks import Block
from dates.assimilation.particle.equal_weights import solve_log_alpha

pytestmark = pytest.mark.filterwarnings("ignore::dates.DatesWarning")
BALANCED = {"name": "balanced_soar", "amplitude": 2e-3, "coarsening": 2}
OCEAN = {
    "name": "shallow_water",
    "nx": 10,
    "ny": 8,
    "dx": 1e4,
    "dt": 60,
    "depth": 230,
    "coriolis": 1e-4,
    "boundary": "periodic",
    "error": BALANCED,
}
ERRORS = {
    "diagonal": {"variance": 0.7},
    "balanced": BALANCED,
    "matern": {"name": "matern", "variance": 1.0, "correlation_length": 1e4},
    "low rank": {"name": "sine_series", "variance": 1.0, "modes": 3},
}
NETWORKS = {
    "neighbours": {"indices": [80, 81, 90, 161], "variance": [0.1, 0.2, 0.3, 0.4]},
    "repeated": {"indices": [91, 91, 92, 5], "covariance": 0.1 + 0.2 * np.eye(4)},
    "dense": {"operator": np.random.default_rng(0).standard_normal((4, 240)), "variance": 0.5},
}


@pytest.mark.parametrize("members", [2, 100])
@pytest.mark.parametrize("network", NETWORKS)
@pytest.mark.parametrize("error", ERRORS)
def test_conditioning_is_exact_for_nearby_observations(error, network, members, rng):
    model = dates.Model.from_config(OCEAN | {"error": ERRORS[error], "boundary": "wall"})
    observation = dates.Observation(0.0, np.zeros(4), **NETWORKS[network]).on(model.space)
    error, states = model.placed_error._scaled(0.3), np.zeros((1, 240))
    block = Block(0, slice(1), states, states, error)
    given = module.conditioning(block, observation, members, Context(model.space))
    q, h = error.covariance_matrix.to_dense(), observation.predict(np.eye(240)).T
    s = h @ q @ h.T + observation.covariance.to_dense()
    gain, departures = q @ h.T @ np.linalg.inv(s), rng.standard_normal((3, 4))
    coordinates, rank = given.coordinates(departures), error.covariance_matrix.rank
    assert_allclose(
        given.log_density(coordinates), stats.multivariate_normal(cov=s).logpdf(departures)
    )
    assert_allclose(given.spread(coordinates / (1 + given.values)), departures @ gain.T, atol=1e-6)
    assert_allclose(
        given.posterior(departures, np.zeros((3, rank))), departures @ gain.T, atol=1e-6
    )
    root = given.posterior(np.zeros((rank, 4)), np.eye(rank))
    assert_allclose(root.T @ root, q - gain @ h @ q, atol=1e-6)


@pytest.mark.parametrize(("network", "expected"), [({}, 1), ({"name": "random", "count": 3}, 6)])
def test_factors_are_kept_while_the_network_is_unchanged(network, expected, monkeypatch):
    made, factors = [], module._Factors
    monkeypatch.setattr(module, "_Factors", lambda *given: made.append(1) or factors(*given))
    dates.run(
        {
            "model": {"name": "lorenz96", "error": {"variance": 0.1, "correlation_length": 1}},
            "observations": {"interval": 0.07, "network": network or None},
            "method": "optimal_pf",
            "process": {"cycles": 6},
        }
    )
    assert len(made) == expected


@pytest.mark.parametrize("count", [1, 80])
def test_a_particle_takes_one_pass_however_many_the_observations(count, monkeypatch):
    model, rows = dates.Model.from_config(OCEAN), []
    observation = dates.Observation(0.0, np.ones(count), indices=80 + np.arange(count), variance=1)
    noise, states = model.placed_error.covariance_matrix, np.zeros((5, 240))
    for name in "root", "root_adjoint":
        product = getattr(noise, name)
        monkeypatch.setattr(noise, name, lambda x, own=product: rows.append(len(x)) or own(x))
    given = Block(0, slice(5), states, states, model.placed_error), observation.on(model.space)
    method, context = dates.assimilation.IEWPF(members=5), Context(model.space)
    _, orders = method._reweigh(method.weigh(*given, context), False, context)
    method.move(given[0], orders, given[1], context)
    assert sum(rows) == 5


@given(st.floats(0.5, 1.5), st.floats(0, 1e7), st.sampled_from([2, 40, 6000, 450_000]))
def test_alpha_is_the_root_on_the_principal_branch(ratio, gap, size):
    (log_alpha,) = solve_log_alpha(np.array([ratio * size]), np.array([gap]), size)
    residual = np.expm1(log_alpha) * ratio * size - size * log_alpha - gap
    assert abs(residual) < 1e-13 * (gap + size)
    if 1e-6 < gap / size < 500:
        lambert = special.lambertw(-ratio * np.exp(-ratio - gap / size)).real
        assert np.exp(log_alpha) == pytest.approx(-lambert / ratio, rel=1e-8)


@pytest.mark.parametrize("keys", [{"stages": 1}, {}, {"beta": 0.5}])
def test_the_moved_particles_have_equal_weights(keys, rng):
    """Recover each particle's draw from its new state, and weigh it by Bayes' rule."""
    size, count = 60, 12
    model = dates.Model.from_config({"name": "lorenz96", "size": size, "error": {"variance": 0.3}})
    observation = dates.Observation(0.0, np.ones(20), indices=range(20), variance=0.5)
    observation, centres = observation.on(model.space), 0.4 * rng.standard_normal((count, size))
    block, context = (
        Block(0, slice(count), centres, centres, model.placed_error),
        Context(model.space),
    )
    method = dates.assimilation.IEWPF(members=count, **keys)
    scalars = method.weigh(block, observation, context)
    weights, orders = method._reweigh(scalars, False, context)
    moved = method.move(block, orders, observation, context)
    target = observation.log_likelihood(moved) + model.placed_error.log_density(moved - centres)
    proposal = -(scalars[:, 1] + scalars[:, 2]) / 2 - size * np.log(orders[:, 0])
    assert weights is None and np.ptp(target - proposal) < 1e-11
    assert np.ptp(scalars[:, 0]) > 1 and np.ptp(orders[:, 0]) > 0.05


def test_iewpf_tracks_where_the_optimal_proposal_collapses():
    config = {
        "model": {"name": "lorenz96", "size": 200, "error": {"variance": 0.25}},
        "observations": {"variance": 0.25},
        "process": {"cycles": 40, "burn_in": 10},
    }
    equal, optimal = (
        dates.run(config | {"method": {"name": name, "members": 25}})
        for name in ("iewpf", "optimal_pf")
    )
    assert "degenerate" in optimal.notices[0] and not equal.notices
    equal, optimal = equal.summary(), optimal.summary()
    assert equal["effective_sample_size"] == pytest.approx(25) and equal["weight_error"] < 1e-10
    assert equal["rmse_analysis"] < min(0.5, 0.9 * optimal["rmse_analysis"])
    assert equal["spread_analysis"] == pytest.approx(equal["rmse_analysis"], rel=0.25)


def test_iewpf_warns_in_low_dimension_and_refuses_keys_without_meaning():
    config = {"preset": "lorenz63-stochastic", "process": {"cycles": 3}}
    assert "optimal_pf" in dates.run(config | {"method": "iewpf"}).notices[0]
    with pytest.raises(dates.ConfigError, match="without estimated parameters"):
        dates.run(config | {"method": "iewpf", "parameters": {"rho": {"variance": 1.0}}})
    for keys, key in ({"jitter": 0.1}, "jitter"), ({"stages": 1, "beta": 0.5}, "beta"):
        with pytest.raises(dates.ConfigError, match=f"method.{key}"):
            dates.run(config | {"method": {"name": "iewpf", **keys}})
