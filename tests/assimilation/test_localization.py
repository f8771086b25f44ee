"""Localized filters against dense textbook formulas."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import dates
from dates.assimilation import Localization, localization
from dates.assimilation.filters import gain


def gaspari_cohn(z):
    z = np.maximum(z, 1e-300)
    inner = -(z**5) / 4 + z**4 / 2 + 5 * z**3 / 8 - 5 * z**2 / 3 + 1
    outer = z**5 / 12 - z**4 / 2 + 5 * z**3 / 8 + 5 * z**2 / 3 - 5 * z + 4 - 2 / (3 * z)
    return np.where(z <= 1, inner, np.where(z < 2, outer, 0.0))


def dense_weights(space, radius):
    entries = np.arange(space.size)
    distances = np.nan_to_num(space.distance(entries[:, None], entries))
    return gaspari_cohn(distances / np.reshape(radius, (-1, 1)))


def textbook_letkf(ensemble, indices, values, noise, weights):
    members, mean = len(ensemble), ensemble.mean(axis=0)
    anomalies, analysis = ensemble - mean, ensemble.copy()
    for entry, row in enumerate(weights):
        near = np.flatnonzero(row > 0)
        precision = np.linalg.inv(noise[np.ix_(near, near)]) * np.sqrt(
            np.outer(row[near], row[near])
        )
        observed = anomalies[:, indices[near]]
        inverse = np.linalg.inv((members - 1) * np.eye(members) + observed @ precision @ observed.T)
        pull = inverse @ observed @ precision @ (values - mean[indices])[near]
        transform = scipy.linalg.sqrtm((members - 1) * inverse).real + pull
        analysis[:, entry] = mean[entry] + transform @ anomalies[:, entry]
    return analysis


SPACES = {
    "ring": dates.Space.ring(70),
    "two fields": dates.Space.grid((5, 6), periodic=(True, False), fields=("a", "b")),
    "sphere": dates.Space.sphere([-60, -20, 20, 60], np.arange(0, 360, 45), radius=3),
    "with a parameter": dates.Space.join(dates.Space.ring(20), dates.Space.plain(2, ["rate"])),
}


def draw(rng, space, members, count=15):
    indices = rng.choice(space.size, count)
    return rng.standard_normal((members, space.size)), indices, rng.standard_normal(count)


@given(
    st.sampled_from(list(SPACES)),
    st.integers(2, 12),
    st.floats(-3.5, 2),
    st.booleans(),
    st.integers(0, 99),
)
def test_letkf_is_one_etkf_for_each_point(name, members, exponent, varying, seed):
    rng, space = np.random.default_rng(seed), SPACES[name]
    ensemble, indices, values = draw(rng, space, members)
    radius = rng.uniform(1, 3, space.size) if varying else 1.7
    if varying and name == "with a parameter":
        radius[-1] = radius[-2]
    variance = 10**exponent * rng.uniform(0.5, 2, 15)
    observation = dates.Observation(0, values, indices=indices, variance=variance)
    analysis = dates.analyse(
        ensemble, observation, {"name": "letkf", "localization": {"radius": radius}}, space=space
    )
    weights = dense_weights(space, radius)[:, indices]
    expected = textbook_letkf(ensemble, indices, values, np.diag(variance), weights)
    assert_allclose(analysis, expected, atol=1e-12 / min(10**exponent, 1))


def test_letkf_with_correlated_errors(rng):
    space = SPACES["ring"]
    ensemble, indices, values = draw(rng, space, 6)
    noise = 0.5 * np.eye(15) + 0.2
    observation = dates.Observation(0, values, indices=indices, covariance=noise)
    analysis = dates.analyse(
        ensemble, observation, {"name": "letkf", "localization": 4}, space=space
    )
    weights = dense_weights(space, 4)[:, indices]
    assert_allclose(analysis, textbook_letkf(ensemble, indices, values, noise, weights), atol=1e-12)


def test_a_tile_shares_the_analysis_of_its_centre(rng):
    space = dates.Space.grid((5, 4), fields=("a", "b"))
    ensemble, indices, values = draw(rng, space, 6)
    observation = dates.Observation(0, values, indices=indices, variance=1)
    method = {"name": "letkf", "localization": 1.5, "tile": 2}
    centres = np.minimum(space.coordinates // 2 * 2 + 0.5, [4, 9])
    distances = np.linalg.norm(centres[:, None] - space.coordinates[indices], axis=-1)
    expected = textbook_letkf(ensemble, indices, values, np.eye(15), gaspari_cohn(distances / 1.5))
    assert_allclose(dates.analyse(ensemble, observation, method, space=space), expected, atol=1e-12)


@pytest.mark.parametrize("limit", [1_000, 3_000, 9_000])
def test_chunks_share_out_evenly(limit, rng, monkeypatch):
    space = dates.Space.grid((40, 40))
    ensemble, indices, values = draw(rng, space, 5, count=240)
    observation = dates.Observation(0, values, indices=indices, variance=1)
    monkeypatch.setattr(localization, "_PAIRS_IN_A_CHUNK", limit)
    heights = []

    def note(self, task, *arguments):
        heights.append(map_domains(self, lambda starts, *_: len(starts) - 1, *arguments))

    map_domains = Localization._map_domains
    monkeypatch.setattr(Localization, "_map_domains", note)
    method = {"name": "letkf", "localization": 2}
    dates.analyse(ensemble, observation, method, space=space)
    (found,) = heights
    assert sum(found) == space.size and len(found) % 4 == 0
    assert max(found) - min(found) < len(found)


@pytest.mark.parametrize("name", ["letkf", "denkf"])
def test_chunks_and_sparse_solves_change_nothing(name, rng, monkeypatch):
    space = dates.Space.grid((20, 20))
    ensemble, indices, values = draw(rng, space, 5, count=60)
    arguments = (
        ensemble,
        dates.Observation(0, values, indices=indices, variance=1),
        {"name": name, "localization": 2},
    )
    whole = dates.analyse(*arguments, space=space)
    monkeypatch.setattr(localization, "_PAIRS_IN_A_CHUNK", 100)
    monkeypatch.setattr(gain, "_LARGEST_DENSE_SYSTEM", 0)
    assert_allclose(dates.analyse(*arguments, space=space), whole, atol=1e-13)


@pytest.mark.parametrize("name", list(SPACES))
@pytest.mark.parametrize("mode", ["observation", "state"])
def test_denkf_tapers_the_covariance(name, mode, rng):
    space = SPACES[name]
    ensemble, indices, values = draw(rng, space, 8)
    operator = np.eye(space.size)[indices]
    if mode == "state":  # These observations have no single location.
        operator += 0.5 * np.roll(operator, 7, axis=1)
    observation = dates.Observation(0, values, operator=operator, variance=0.5)
    method = {"name": "denkf", "localization": {"radius": 1.5, "mode": mode}}
    cross = dense_weights(space, 1.5) * np.cov(ensemble.T) @ operator.T
    matrix = cross @ np.linalg.inv(operator @ cross + 0.5 * np.eye(15))
    innovations = values - (ensemble + ensemble.mean(axis=0)) @ operator.T / 2
    analysis = dates.analyse(ensemble, observation, method, space=space)
    assert_allclose(analysis, ensemble + innovations @ matrix.T, atol=1e-12)


@pytest.mark.parametrize("varying", [False, True])
def test_eakf_tapers_each_regression(varying, rng):
    space = SPACES["ring"]
    ensemble, indices, values = draw(rng, space, 8)
    radius = rng.uniform(2, 9, space.size) if varying else 5.0
    expected, weights = ensemble.copy(), dense_weights(space, radius)
    for index, value in zip(indices, values, strict=True):
        own = expected[:, index]
        mean, variance = own.mean(), own.var(ddof=1)
        updated = (mean + variance * value) / (1 + variance) + (own - mean) / np.sqrt(1 + variance)
        slopes = np.cov(expected.T)[index] / variance
        expected = expected + np.outer(updated - own, weights[:, index] * slopes)
    observation = dates.Observation(0, values, indices=indices, variance=1)
    method = {"name": "eakf", "localization": {"radius": radius}}
    assert_allclose(dates.analyse(ensemble, observation, method, space=space), expected, atol=1e-12)


@pytest.mark.parametrize("name", ["enkf", "denkf", "letkf", "eakf", "llsenkf", "rhf"])
def test_a_radius_that_reaches_everything_changes_nothing(name, rng):
    space = SPACES["two fields"]
    ensemble, indices, values = draw(rng, space, 8)
    observation = dates.Observation(0, values, indices=indices, variance=1)
    local, plain = (
        dates.analyse(ensemble, observation, {"name": name, "localization": table}, space=space)
        for table in ({"taper": "step", "radius": 100}, False)
    )
    assert_allclose(local, plain, atol=1e-11)


DISTANCES = np.minimum(np.arange(20), 20 - np.arange(20))


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ({"radius": 3}, gaspari_cohn(DISTANCES / 3)),
        ({"taper": "gaussian", "radius": 2}, np.exp(-(DISTANCES**2) / 8)),
        ({"taper": "step", "radius": 3}, DISTANCES <= 3),
        ({"taper": lambda z: 1 / (1 + z), "radius": 2}, 2 / (2 + DISTANCES)),
        ({"taper": np.ones_like, "radius": 2, "reach": 2}, DISTANCES <= 4),
        ({"radius": {"times": [0, 10], "values": [2, 6]}}, gaspari_cohn(DISTANCES / 4)),
        ({"radius": lambda x, time: time + x[:, 0]}, gaspari_cohn(DISTANCES / (5 + np.arange(20)))),
    ],
)
def test_tapers_and_radii(table, expected):
    space = dates.Space.ring(20)
    placed = Localization.from_config(table).on(space)
    observation = dates.Observation(0, [0.0], indices=[0], variance=1).on(space)
    placed.weights(observation)  # What is kept for one time must not serve another.
    weights = placed.weights(observation._with_values(5.0, observation.values))
    assert_allclose(weights.toarray()[0], expected, atol=1e-14)


def test_each_field_may_have_its_own_radius(rng):
    space = dates.Space.ring(9, fields=("a", "b"))
    ensemble = rng.standard_normal((5, 18))
    method = {"name": "letkf", "localization": {"taper": "step", "radius": {"a": 0, "b": 1}}}
    analysis = dates.analyse(
        ensemble, dates.Observation(0, [1.0], indices=[4], variance=1), method, space=space
    )
    assert np.flatnonzero((analysis != ensemble).any(axis=0)).tolist() == [4, 12, 13, 14]
