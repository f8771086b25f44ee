import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats
from scipy.interpolate import RegularGridInterpolator

import dates
from dates import Observation, Space
from dates.observations.composition import leading
from dates.observations.observation import merge

SPACE = Space.grid((4, 5), spacing=(2.0, 1.0), fields=("a", "b"))
MATRIX = np.cos(np.arange(120.0)).reshape(3, 40)
POINTS = [[0.5, 3.2], [6.0, 4.0], [3.3, 0.0]]
KEYS = {
    "selection": {"indices": [3, 3, 25]},
    "field": {"indices": [0, 1, 2], "field": "b"},
    "interpolation": {"locations": POINTS, "field": "b"},
    "matrix": {"operator": MATRIX},
    "sparse": {"operator": sparse.csr_array(MATRIX)},
    "square": {"operator": "square", "locations": POINTS, "field": "a"},
    "exponential": {"operator": {"name": "exponential", "rate": 0.2}, "indices": [1, 2, 39]},
    "function": {"operator": lambda x: [x[0] * x[1], np.sin(x[2]), x.sum()]},
    "derivative": {
        "operator": {
            "name": "function",
            "function": np.sin,
            "derivative": lambda x: np.diag(np.cos(x)),
        },
        "indices": [4, 5, 6],
    },
}


@pytest.mark.parametrize("missing", [False, True])
@pytest.mark.parametrize("name", [*KEYS, "merged", "leading"])
def test_derivatives_agree_with_differences_and_each_other(name, missing, rng):
    values = [1.0, np.nan if missing else 2.0, 3.0]
    placed = {
        key: Observation(0, values, variance=1, **keys).on(SPACE) for key, keys in KEYS.items()
    }
    observation = placed.get(name) or merge(list(placed.values()))
    if name == "leading":
        observation = observation._through(leading(observation.operator, Space.plain(43)))
    state, direction = rng.standard_normal((2, observation.space.size))
    covector = rng.standard_normal(observation.size)
    change = observation.predict(state + 1e-5 * direction) - observation.predict(
        state - 1e-5 * direction
    )
    tangent = observation.tangent(state, direction)
    assert_allclose(tangent, change / 2e-5, atol=1e-7)
    assert observation.adjoint(state, covector) @ direction == pytest.approx(
        tangent @ covector, rel=1e-11
    )
    assert_allclose(observation.operator.jacobian(state) @ direction, tangent, atol=1e-12)


def test_the_adjoint_of_an_ensemble_is_taken_at_each_member():
    observation = Observation(0, [0.0], indices=[1], operator="square", variance=1)
    spread = observation.adjoint([[1.0, 2.0], [1.0, 5.0]], [[1.0], [10.0]])
    assert spread.tolist() == [[0, 4], [0, 100]]


def test_interpolation_matches_scipy(rng):
    state, points = rng.standard_normal(40), rng.uniform(0, [6, 4], (30, 2))
    expected = RegularGridInterpolator(SPACE.fields["b"].axes, state[20:].reshape(4, 5))(points)
    observation = Observation(0, np.zeros(30), locations=points, field="b", variance=1).on(SPACE)
    assert_allclose(observation.predict(state), expected)


@pytest.mark.parametrize(
    ("space", "locations", "expected"),
    [
        (Space.ring(4), [3.5, -0.25, 4.0], [1.5, 0.75, 0]),
        (Space.sphere([10, 0], [0, 120, 240]), [[10, -60], [5, 120]], [1, 2.5]),
        (Space.sphere([0, 10], [-10, 0, 10]), [[0, 355]], [0.5]),
        (Space.points([[0, 0], [1, 0], [5, 5]]), [[4, 4], [0.6, 0]], [2, 1]),
    ],
)
def test_interpolation_wraps_and_follows_either_direction(space, locations, expected):
    observation = Observation(0, expected, locations=locations, variance=1).on(space)
    assert_allclose(observation.predict(np.arange(space.size)), expected, atol=1e-14)


def test_a_missing_value_leaves_the_marginal_of_correlated_errors():
    noise = np.array([[2, 1, 0.5], [1, 2, 1], [0.5, 1, 2]])
    observation = Observation(0, [1, np.nan, 3], covariance=noise).on(Space.ring(3))
    expected = stats.multivariate_normal([0, 1], noise[::2, ::2]).logpdf([1, 3])
    assert observation.log_likelihood([0.0, 9.0, 1.0]) == pytest.approx(expected)
    assert observation.vector.space.coordinates.tolist() == [[0], [2]]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"values": [np.inf, 0]}, "finite"),
        ({"values": [[1, 2]]}, "flat list"),
        ({"time": np.nan}, "finite time"),
        ({"indices": [0]}, "2 values but 1 indices"),
        ({"indices": [0, 40]}, "indices: hold 40"),
        ({"indices": [0, -1]}, "counted from 0"),
        ({"variance": -1}, "variance: cannot be negative"),
        ({"variance": 0}, "positive variance"),
        ({"variance": None}, "variance: give this key"),
        ({"variance": [1, 2, 3]}, "2 values but 3 variances"),
        ({"covariance": np.eye(2)}, "keep one"),
        ({"indices": None}, "2 values but 40 outputs"),
        ({"indices": None, "operator": np.eye(2)}, "has 2 columns; give 40"),
        ({"operator": np.eye(2)}, "already says what is observed"),
        ({"indices": None, "locations": [[0, 0], [0, 5]], "field": "a"}, "x = 5 lies outside"),
        ({"indices": None, "locations": [[0, 0], [0, 1]]}, "name one of the fields"),
    ],
)
def test_bad_observations_are_refused(keys, message):
    with pytest.raises(dates.DatesError, match=message):
        Observation(**{"time": 0, "values": [1, 2], "indices": [0, 1], "variance": 1} | keys).on(
            SPACE
        )


@pytest.mark.parametrize(
    ("network", "expected"),
    [
        ({"name": "shifting", "every": 3}, [[0, 3], [1, 4], [2], [0, 3]]),
        ([[0, 1], [], [4]], [[0, 1], [], [4], [0, 1]]),
        (lambda cycle, time, rng: range(cycle), [[0], [0, 1], [0, 1, 2], [0, 1, 2, 3]]),
    ],
)
def test_networks_change_from_cycle_to_cycle(network, expected):
    observations = {"network": network, "variance": 1e-12}
    process = dates.FilteringProcess(
        {"name": "lorenz96", "size": 5}, "free", observations, cycles=4
    )
    for cycle, indices in zip(process, expected, strict=True):
        assert_allclose(cycle.observation.values, cycle.truth[indices], atol=1e-5)


def test_a_random_network_visits_every_entry_and_its_noise_has_the_variance():
    observations = {"network": {"name": "random", "count": 10}, "variance": 4.0}
    cycles = list(dates.FilteringProcess("lorenz96", "free", observations, cycles=200))
    chosen = np.concatenate([cycle.observation.locations[:, 0] for cycle in cycles])
    assert stats.chisquare(np.bincount(chosen.astype(int), minlength=40)).pvalue > 1e-3
    noise = [cycle.observation.values - cycle.observation.predict(cycle.truth) for cycle in cycles]
    assert stats.kstest(np.ravel(noise) / 2, "norm").pvalue > 1e-3


def test_the_likelihood_leaves_out_missing_values():
    observation = Observation(0, [1.0, np.nan], covariance=[[4.0, 1.0], [1.0, 2.0]])
    assert observation.log_likelihood([0.0, 0.0]) == pytest.approx(stats.norm.logpdf(1, scale=2))


def test_values_keep_their_entries_when_others_are_missing():
    observation = Observation(0, [np.nan, 1.0], indices=[3, 8], operator="square", variance=1)
    assert observation.on(SPACE).operator.entries.tolist() == [8]
