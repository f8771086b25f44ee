"""The dot-product and Taylor tests, for every operator and for what every network makes."""

import numpy as np
import pytest
from scipy import sparse

import dates
from dates.assimilation.context import Context
from dates.assimilation.smoothers.joint import joint_space, observe_blocks
from dates.observations.composition import leading
from dates.observations.observation import merge
from dates.utility import registry

SPACE = dates.Space.grid((4, 5), periodic=(False, True), fields=("u", "v"))
MATRIX = np.cos(np.arange(120.0)).reshape(3, 40)
POINTS = [[0.3, 4.6], [2.5, 1.0], [3.0, 0.2]]
OPERATORS = {
    "selection": {"indices": [7, 31, 7]},
    "interpolation": {"locations": POINTS, "field": "v"},
    "matrix": {"operator": MATRIX},
    "sparse matrix": {"operator": sparse.csr_array(MATRIX * (MATRIX > 0))},
    "square": {"indices": [7, 31, 7], "operator": "square"},
    "exponential": {"locations": POINTS, "field": "u", "operator": "exponential"},
    "function": {"operator": lambda x: np.sin(x @ MATRIX.T)},
    "function of a selection": {"indices": [1, 2, 3], "operator": np.tanh},
}

WATER = {"name": "shallow_water", "scheme": "centred", "nx": 12, "dx": 1.0, "dt": 0.05}
NETWORKS = [
    {"name": "random", "count": 9},
    {"name": "shifting", "every": 7},
    {"name": "tracks", "count": 9, "field": "eta"},
    {"name": "tracks", "count": 9, "field": "hu", "interpolate": True},
    {"name": "stations", "nx": 3, "ny": 2},
    {"name": "moorings", "nx": 3, "ny": 2, "quantity": "velocity"},
    {"name": "moorings", "nx": 3, "ny": 2, "quantity": "transport"},
    {"name": "swath"},
    {"name": "drifters"},
    {"name": "drifters", "quantity": "velocity", "positions": "estimated"},
]


def placed(name, values=(1.0, 2.0, 3.0)):
    return dates.Observation(0.0, values, variance=1.0, **OPERATORS[name]).on(SPACE)


def verify(observation, state):
    assert dates.check_adjoint(observation, state) < 1e-11
    derivative = observation.tangent(state, np.eye(state.size)).T
    np.testing.assert_allclose(
        observation.operator.jacobian(state).toarray(), derivative, atol=1e-9
    )


def test_no_operator_or_network_is_left_out():
    assert set(registry.names("operator")) <= {*OPERATORS, "currents"}  # Moorings use currents.
    wrappers = {"sequence", "function"}  # They only choose among the other operators.
    assert set(registry.names("network")) <= {table["name"] for table in NETWORKS} | wrappers


@pytest.mark.parametrize("values", [(1.0, 2.0, 3.0), (1.0, np.nan, 3.0)])
@pytest.mark.parametrize("name", OPERATORS)
def test_operators(name, values, rng):
    verify(placed(name, values), rng.standard_normal(SPACE.size))


def test_combinations(rng):
    batches = [placed(name) for name in ("square", "interpolation", "exponential")]
    verify(merge(batches), rng.standard_normal(SPACE.size))
    longer = joint_space(Context(SPACE), 3)
    verify(observe_blocks(batches, longer, 0.0), rng.standard_normal(longer.size))
    verify(
        batches[0]._through(leading(batches[0].operator, longer)), rng.standard_normal(longer.size)
    )


@pytest.mark.parametrize("network", NETWORKS, ids=lambda table: table["name"])
def test_networks(network, rng):
    model = (
        WATER | {"drifters": {"x": [3.2, 7.7], "y": [4.1, 8.4]}}
        if network["name"] == "drifters"
        else WATER
    )
    process = dates.AssimilationProcess(
        model="lorenz96" if network["name"] in ("random", "shifting") else model,
        method={"name": "free", "members": 2},
        observations={"network": network, "variance": 1.0},
        prior={"variance": 1e-4},
        cycles=2,
    )
    for cycle in process:
        assert cycle.observation.size
        verify(cycle.observation, cycle.truth)


class Cube(dates.ObservationOperator):
    factor: float = 3.0

    def apply(self, states):
        return states**3

    def tangent(self, state, directions):
        return 3 * state**2 * directions

    def adjoint(self, state, covectors):
        return self.factor * state**2 * covectors


def test_a_bare_operator_can_be_checked():
    assert dates.check_adjoint(Cube(), [1.0, 2.0]) < 1e-14
    with pytest.raises(dates.NumericalError, match="dot-product"):
        dates.check_adjoint(Cube(factor=2), [1.0, 2.0])
    with pytest.raises(dates.ConfigError, match="state"):
        dates.check_adjoint(Cube())
    with pytest.raises(dates.DataError, match="state"):
        dates.check_adjoint(Cube().on(SPACE), [1.0, 2.0])
