"""Random fields against their formulae."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import kv

from dates.error_models import ErrorModel
from dates.linalg import Space
from dates.utility.errors import ConfigError, NumericalError

FLOW = ("eta", "hu", "hv")
MATERN = {"name": "matern", "variance": 2.0, "correlation_length": 1.5}
SINES = {"name": "sine_series", "variance": 2.0, "modes": 4}
SOAR = {"name": "balanced_soar", "amplitude": 0.1, "coarsening": 3, "depth": 20, "coriolis": 50}
BOX = Space.grid((6, 9), spacing=(2.0, 1.0))
SEA = Space.grid((15, 18), periodic=True, spacing=(2.0, 3.0), fields=FLOW)
CHANNEL = Space.grid((7, 6), periodic=(False, True), spacing=(2.0, 3.0), fields=FLOW)
EXTENDED = Space.join(
    Space.plain(2, fields="parameters"), CHANNEL, Space.points(np.ones((3, 2)), (0, 18), "drifters")
)
GLOBE = Space.sphere([-90, -40, 0, 35, 80], np.arange(0, 360, 45), radius=2.0)
CASES = {
    "box": (MATERN, BOX),
    "rough": (MATERN | {"smoothness": 0.8}, BOX),
    "short": (MATERN | {"correlation_length": 0.1, "smoothness": 0.5}, BOX),
    "long": (MATERN | {"correlation_length": 200, "smoothness": 1.5}, BOX),
    "cube": (MATERN | {"correlation_length": 0.4}, Space.grid((3, 1, 4))),
    "points": (MATERN, Space.points(np.random.default_rng(0).uniform(0, 9, (12, 2)))),
    "globe": (MATERN, GLOBE),
    "region": (MATERN, Space.sphere([10, 30, 50], [100, 60, 20], radius=2.0)),
    "uneven": (MATERN, Space.sphere([10, 30, 50], [0, 7, 50], radius=2.0)),
    "channel": (MATERN | {"variance": {"eta": 1, "hu": 0, "hv": np.arange(42)}}, EXTENDED),
    "sines": (SINES, BOX),
    "soar": (SOAR, SEA),
    "soar, walls": (SOAR | {"depth": np.arange(42).reshape(7, 6), "coarsening": 2}, EXTENDED),
    "soar, fine": (SOAR | {"coarsening": 1, "variance": {"drifters": 3}}, EXTENDED),
}


def make(table, space):
    return ErrorModel.from_config(table).on(space)


def root_of(table, space):
    matrix = make(table, space).covariance_matrix
    return matrix.root(np.eye(matrix.rank))


def matern(distances, length, order):
    ratio = np.maximum(distances / length, 1e-30)
    return 2 ** (1 - order) / math.gamma(order) * ratio**order * kv(order, ratio)


@pytest.mark.parametrize("name", CASES)
def test_adjoint_entries_and_diagonal_agree_with_the_root(name, rng):
    matrix = make(*CASES[name]).covariance_matrix
    root = matrix.root(np.eye(matrix.rank))
    dense, vectors = root.T @ root, rng.standard_normal((2, matrix.size))
    assert_allclose(matrix.root_adjoint(vectors), vectors @ root.T, atol=1e-11)
    assert_allclose(matrix.apply(vectors[0]), dense @ vectors[0], atol=1e-10)
    assert_allclose(matrix.diagonal(), np.diag(dense), atol=1e-11)
    for count in (0, 9):
        chosen = rng.integers(matrix.size, size=count)
        assert_allclose(matrix.submatrix(chosen), dense[np.ix_(chosen, chosen)], atol=1e-11)
        assert_allclose(matrix.subset(chosen).to_dense(), dense[np.ix_(chosen, chosen)], atol=1e-11)


@pytest.mark.parametrize("name", ["box", "globe", "channel", "sines", "soar"])
def test_sampled_fields_have_their_stated_covariance(name, rng):
    error, count = make(*CASES[name]), 4000
    chosen = np.arange(0, error.space.size, 1 + error.space.size // 60)
    draws, stated = error.sample(rng, count)[:, chosen], error.covariance_matrix.submatrix(chosen)
    standard_error = np.sqrt((stated**2 + np.outer(np.diag(stated), np.diag(stated))) / count)
    assert (np.abs(draws.T @ draws / count - stated) <= 5 * standard_error).all()


@pytest.mark.parametrize("name", list(CASES)[:9])
def test_matern_has_the_covariance_of_its_formula(name):
    table, space = CASES[name]
    distances = space.distance(np.arange(space.size)[:, None], np.arange(space.size))
    if "latitude" in space.axes:
        distances = 4 * np.sin(distances / 4)
    expected = 2 * matern(distances, table["correlation_length"], table.get("smoothness", 2.5))
    root = root_of(table, space)
    assert_allclose(root.T @ root, expected, atol=3e-8)


def test_matern_on_a_ring_sums_the_ways_round():
    """For ν = 1/2 the sum is a hyperbolic cosine."""
    table = MATERN | {"smoothness": 0.5, "correlation_length": 4}
    expected = 2 * np.cosh((np.arange(12) - 6) / 4) / np.cosh(6 / 4)
    for space in (Space.ring(12), Space.points(np.arange(12), periods=12)):
        assert_allclose(make(table, space).covariance_matrix.to_dense()[0], expected)


def test_large_grids_are_sampled_without_a_dense_matrix(rng):
    globe = Space.sphere(np.linspace(-87, 87, 48), 3.75 * np.arange(96), 1.0, ("u", "v"))
    for space, length in ((Space.grid((200, 300)), 2.0), (globe, 0.03)):
        draws = make(MATERN | {"correlation_length": length}, space).sample(rng, 8)
        assert draws.var() == pytest.approx(2, rel=0.1)


def test_further_fields_get_noise_only_if_it_is_asked_for(rng):
    draws = make(MATERN, EXTENDED).sample(rng, 3)
    assert draws[:, 2:-3].all() and not draws[:, :2].any() and not draws[:, -3:].any()
    named = dict.fromkeys(FLOW, 1) | {"drifters": 5}
    for table in (MATERN | {"variance": named}, SOAR | {"variance": {"drifters": 5}}):
        dense = make(table, EXTENDED).covariance_matrix.to_dense()
        assert_allclose(dense[-3:], 5 * np.eye(EXTENDED.size)[-3:])
        assert not dense[:2].any()


def test_sine_series_is_its_formula_and_vanishes_on_the_boundary(rng):
    y, x = (BOX.coordinates / [10, 8]).T
    expected = 0
    for i in range(4):
        for j in range(4):
            mode = np.sin(np.pi * i * y) * np.sin(np.pi * j * x)
            expected = expected + 2 / (max(i, j) + 1) * np.outer(mode, mode)
    error = make(SINES, BOX)
    assert_allclose(error.covariance_matrix.to_dense(), expected, atol=1e-13)
    field = error.sample(rng, 1).reshape(6, 9)
    assert field[1:-1, 1:-1].all() and np.count_nonzero(field) == 4 * 7
    with pytest.raises(NumericalError, match="singular"):
        error.log_density(field.ravel())


def test_soar_has_its_weights_at_the_coarse_points_and_is_balanced():
    eta, hu, hv = root_of(SOAR, SEA)[2 * 6 + 2].reshape(3, 15, 18)
    ratio = np.hypot(*np.meshgrid(9.0 * np.arange(-2, 3), 6.0 * np.arange(-2, 3))) / 6.75
    assert_allclose(eta[1::3, 1:15:3], 0.1 * (1 + ratio) * np.exp(-ratio))
    assert not eta[1::3, 16].any()
    nodes = eta[7, 1::3]  # A third of the way along, the cubic has these weights.
    assert eta[7, 5] == pytest.approx(nodes[:4] @ np.array([-2, 21, 9, -1]) / 27)
    balance = 9.81 * 20 / 50
    assert_allclose(hu, -balance * (np.roll(eta, -1, 0) - np.roll(eta, 1, 0)) / 4, atol=1e-15)
    assert_allclose(hv, balance * (np.roll(eta, -1, 1) - np.roll(eta, 1, 1)) / 6, atol=1e-15)


def test_soar_does_not_wrap_round_an_open_axis():
    wide = Space.grid((60, 6), periodic=True, spacing=(2.0, 3.0), fields=FLOW)
    same = np.arange(wide.size).reshape(3, 60, 6)[:, :7].ravel()
    expected = make(SOAR, wide).covariance_matrix.submatrix(same)
    assert_allclose(make(SOAR, CHANNEL).covariance_matrix.to_dense(), expected, atol=1e-14)


@pytest.mark.parametrize(
    ("table", "space", "key"),
    [
        (MATERN, Space.plain(4), "name"),
        (MATERN | {"variance": {"eta": 1}}, SEA, "variance"),
        (MATERN | {"correlation_length": 1e3}, Space.ring(9), "correlation_length"),
        (MATERN, Space.points(np.arange(6000)), "correlation_length"),
        (SINES, SEA, "name"),
        (SINES | {"modes": 6}, BOX, "modes"),
        (SOAR, BOX, "fields"),
        (SOAR, Space.ring(9, fields=FLOW), "fields"),
        (SOAR | {"fields": ["eta", "hv", "hu"]}, SEA, "fields"),
        (SOAR | {"coarsening": 5}, SEA, "coarsening"),
        (SOAR | {"coriolis": 0}, SEA, "coriolis"),
        (SOAR | {"depth": None}, SEA, "depth"),
        (SOAR | {"depth": np.ones(18)}, SEA, "depth"),
        (SOAR | {"variance": {"eta": 1}}, SEA, "variance"),
    ],
)
def test_bad_settings_name_their_key(table, space, key):
    with pytest.raises(ConfigError) as caught:
        make(table, space)
    assert caught.value.key == key
