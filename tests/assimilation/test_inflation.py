"""Inflation and rotation against their definitions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dates
from dates.assimilation.rotation import rotate

OBSERVATION = dates.Observation(2.0, [1.0, -1.0], indices=[0, 2], variance=0.5)


@pytest.fixture
def prior(rng):
    return rng.standard_normal((8, 4))


def analyse(ensemble, inflation=None, name="etkf", **keys):
    method = {"name": name, "inflation": inflation, **keys}
    return dates.analyse(ensemble, OBSERVATION, method, space=dates.Space.ring(4))


def stretched(ensemble, factor):
    return ensemble.mean(axis=0) + factor * (ensemble - ensemble.mean(axis=0))


@pytest.mark.parametrize(
    "inflation",
    [
        1.0,
        False,
        {"factor": 1, "stage": "forecast"},
        {"name": "additive", "variance": 0},
        {"name": "rtps", "relaxation": 0},
        {"name": "rtpp", "relaxation": 0},
        {"name": "adaptive", "deviation": 0},
    ],
    ids=str,
)
def test_neutral_settings_change_nothing(prior, inflation):
    assert np.array_equal(analyse(prior, inflation, "enkf"), analyse(prior, None, "enkf"))


@pytest.mark.parametrize(
    ("factor", "expected"),
    [
        (1.3, 1.3),
        ([1, 2, 3, 4], np.arange(1, 5)),
        ({"times": [0, 4], "values": [1, [1, 3, 5, 7]]}, np.arange(1, 5)),
        (lambda x, time: time + x[:, 0], np.arange(2, 6)),
    ],
)
def test_multiplicative_inflation_scales_the_anomalies(prior, factor, expected):
    assert_allclose(analyse(prior, {"factor": factor}), stretched(analyse(prior), expected))
    before = analyse(prior, {"factor": factor, "stage": "forecast"})
    assert_allclose(before, analyse(stretched(prior, expected)))


def test_a_list_applies_each_in_turn(prior):
    both = analyse(prior, [{"factor": 1.2, "stage": "forecast"}, 1.1])
    assert_allclose(both, stretched(analyse(stretched(prior, 1.2)), 1.1))


def test_relaxation(prior):
    plain = analyse(prior)
    spread = analyse(prior, {"name": "rtps", "relaxation": 0.3})
    assert_allclose(spread.std(axis=0), 0.7 * plain.std(axis=0) + 0.3 * prior.std(axis=0))
    assert_allclose(spread.mean(axis=0), plain.mean(axis=0))
    moved = prior - prior.mean(axis=0) + plain.mean(axis=0)
    assert_allclose(analyse(prior, {"name": "rtpp", "relaxation": 0.3}), 0.7 * plain + 0.3 * moved)


def test_additive_inflation_adds_its_variance_and_keeps_the_mean(rng):
    prior = rng.standard_normal((20_000, 4))
    added = analyse(prior, {"name": "additive", "variance": 0.25}) - analyse(prior)
    assert_allclose(added.mean(axis=0), 0, atol=1e-13)
    assert_allclose(added.var(axis=0), 0.25, rtol=0.04)


def test_adaptive_inflation_takes_miyoshis_step(prior):
    observed = OBSERVATION.predict(prior)
    trace = observed.var(axis=0, ddof=1).sum() / 0.5
    suggested = (((OBSERVATION.values - observed.mean(axis=0)) ** 2).sum() / 0.5 - 2) / trace
    uncertainty = ((1.21 * trace + 2) / trace) ** 2
    factor = np.sqrt(1.21 + 0.25 / (0.25 + uncertainty) * (suggested - 1.21))
    table = {"name": "adaptive", "factor": 1.1, "deviation": 0.5, "minimum": 0.1}
    expected = analyse(stretched(prior, factor))
    assert_allclose(analyse(prior, table), expected)
    everywhere = {"taper": "step", "radius": 9}
    assert_allclose(
        analyse(prior, table | {"local": True}, "letkf", localization=everywhere), expected
    )


def test_adaptive_inflation_rescues_a_filter_whose_model_is_wrong():
    config = {"preset": "lorenz96", "truth": {"forcing": 9.0}, "process": {"cycles": 400}}
    with pytest.warns(dates.DatesWarning, match="diverged.*more inflation"):
        lost = dates.run(config | {"method": {"inflation": False}}).summary()
    kept = dates.run(config | {"method": {"inflation": {"name": "adaptive"}}}).summary()
    assert lost["diverged"] and not kept["diverged"]
    assert kept["rmse_analysis"] < 0.5 < lost["rmse_analysis"]


@pytest.mark.parametrize("size", [2, 3, 6])
def test_rotations_are_orthogonal_keep_the_mean_and_are_uniform(size, rng):
    draws = np.array([rotate(np.eye(size), rng) for _ in range(4000)])
    assert_allclose(draws @ draws.transpose(0, 2, 1) - np.eye(size), 0, atol=1e-14)
    assert_allclose(draws.sum(axis=2), 1)
    assert_allclose(draws.mean(axis=0), 1 / size, atol=0.04)
    # The trace of a uniform orthogonal matrix has variance 1, whatever its size.
    assert np.trace(draws, axis1=1, axis2=2).var() == pytest.approx(1, abs=0.1)


def test_a_long_state_is_rotated_as_its_pieces_are(rng):
    ensemble = rng.normal(size=(5, 200))
    whole, piece = (rotate(part, np.random.default_rng(1)) for part in (ensemble, ensemble[:, :3]))
    assert_allclose(whole[:, :3], piece, atol=1e-14)
