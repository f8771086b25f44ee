from dataclasses import replace

import numpy as np
import pytest

import dates
from dates.linalg.space import Space
from dates.models import Model
from dates.models.checks import check_adjoint
from dates.observations.networks import Network, Scene
from dates.observations.observation import Observation
from dates.utility.errors import ConfigError

DRIFTERS = {"x": [3.3, 19.9, 11.4], "y": [4.2, 9.6, 13.1]}
FLOW = {
    "eta": lambda x, y: 0.01 * x - 0.02 * y,
    "u": lambda x, y: 0.1 + 0.01 * y,
    "v": lambda x, y: 0.002 * x,
}


def water(**keys):
    keys = {"nx": 20, "ny": 8, "dx": 1, "dy": 2, "depth": 3, "initial": FLOW} | keys
    return Model.from_config({"name": "shallow_water", **keys})


def scene(model, space=None, cycle=1, time=0.0):
    start = model.initial_state()
    truth = model.advance(start, 0, time) if time else start
    return Scene(cycle, time, 0.0, space or model.space, model, truth, start, None, model)


def observe(network, scene):
    operator = Network.from_config(network).operator(scene).on(scene.space)
    return operator, operator.apply(scene.truth[None, : scene.space.size])[0]


def test_the_stations_of_particleda_are_read(reference_data):
    model = Model.from_config({"name": "tsunami", "nx": 51, "dx": 4000})
    network = {"name": "stations", "file": reference_data / "tsunami" / "stationsW1.txt"}
    operator, _ = observe(network, scene(model))
    assert operator.size == 15
    assert operator.entries[[0, 11]].tolist() == [26 * 51 + 7, 23 * 51 + 25]


def test_stations_read_their_cell_or_interpolate():
    network = {"name": "stations", "x": [3.3, 20.0], "y": [4.2, 9.6]}
    _, values = observe(network, scene(water()))
    np.testing.assert_allclose(values, FLOW["eta"](np.array([3.5, 19.5]), np.array([5, 9])))
    operator, values = observe(
        network | {"interpolate": True, "field": ["eta", "hv"]}, scene(water())
    )
    np.testing.assert_allclose(values[:2], FLOW["eta"](np.array([3.3, 19.5]), np.array([4.2, 9.6])))
    assert operator.is_linear
    assert operator.size == 4


def test_the_moorings_of_the_double_jet_stand_every_25_cells():
    model = water(nx=500, ny=300, dx=2220, dy=2220, initial={}, boundary="periodic")
    operator, _ = observe({"name": "moorings", "nx": 20, "ny": 12}, scene(model))
    cells = np.add.outer(500 * np.arange(12, 300, 25), np.arange(12, 500, 25)).ravel()
    np.testing.assert_array_equal(operator.entries, np.r_[cells + 150_000, cells + 300_000])


def test_moorings_measure_velocities():
    network = {"name": "moorings", "x": [3.3], "y": [4.2], "quantity": "velocity"}
    np.testing.assert_allclose(observe(network, scene(water()))[1], [0.15, 0.007])
    network["interpolate"] = True
    np.testing.assert_allclose(observe(network, scene(water()))[1], [0.142, 0.0066])


@pytest.mark.parametrize("network", [{"name": "moorings", **DRIFTERS}, {"name": "drifters"}])
def test_a_wrong_depth_misleads_the_method_but_not_the_instrument(network):
    network = network | {"quantity": "velocity"}
    moment = scene(water(drifters=DRIFTERS), water().space)
    true = observe(network, moment)[1]
    moment = replace(moment, model=water(depth=6))
    np.testing.assert_allclose(Network.from_config(network).measure(moment), true)
    np.testing.assert_allclose(observe(network, moment)[1], true / 2, rtol=0.05)


def swath(cycle, **keys):
    space = Space.grid((100, 100))
    moment = Scene(cycle, 0.0, 0.0, space, None, np.zeros(space.size), None, None, None)
    seen = np.zeros(space.size, dtype=bool)
    seen[observe({"name": "swath", **keys}, moment)[0].entries] = True
    return seen.reshape(100, 100)


def test_the_swath_has_its_width_and_leans_both_ways_as_it_moves_west():
    for cycle, lean in ((9, 1), (10, -1)):
        y, x = np.nonzero(swath(cycle))
        assert len(x) == pytest.approx(7 * 100 / np.sin(np.radians(70)), rel=0.01)
        assert np.polyfit(y, x, 1)[0] == pytest.approx(lean / np.tan(np.radians(70)), rel=0.01)
        assert x.mean() == pytest.approx(97 - 5 * (cycle - 1), abs=0.1)
    assert np.any([swath(cycle) for cycle in range(1, 21)], axis=0).mean() > 0.9
    np.testing.assert_array_equal(swath(3), swath(23))
    assert swath(11, angle=90, width=4, gap=2)[0].nonzero()[0].tolist() == [44, 45, 48, 49]


@pytest.mark.parametrize("quantity", ["transport", "velocity"])
def test_known_drifters_need_be_in_the_truth_alone(quantity):
    keys = {"boundary": "periodic", "initial": {"u": 0.5, "v": -0.2, "eta": 1}}
    moment = scene(water(drifters=DRIFTERS, **keys), water(**keys).space, cycle=2, time=2.0)
    network = {"name": "drifters", "quantity": quantity, "displacement": True, "select": [1, 2]}
    operator, values = observe(network, moment)
    np.testing.assert_allclose(operator.positions, [[9, 0.5], [13, 12.5]] * 2)
    expected = np.repeat([0.5, -0.2], 2) * (4 if quantity == "transport" else 1)
    np.testing.assert_allclose(values, expected)
    np.testing.assert_allclose(Network.from_config(network).measure(moment), expected)
    assert operator.is_linear == (quantity == "transport")


def test_a_drifter_that_has_left_is_silent():
    model = water(drifters=DRIFTERS, boundary="prescribed", initial={"u": 0.5})
    network = {"name": "drifters", "quantity": "position"}
    operator, values = observe(network, scene(model, time=2.0))
    np.testing.assert_allclose(values, [4.3, 12.4, 4.2, 13.1])
    np.testing.assert_allclose(operator.positions, [[4.2, 4.3], [13.1, 12.4]] * 2)
    for keys in ({}, {"interpolate": True}, {"quantity": "velocity"}, {"positions": "estimated"}):
        assert observe({"name": "drifters", **keys}, scene(model, time=40.0))[1].size == 0


def test_estimated_drifters_read_each_member_at_its_own_positions():
    model = water(drifters=DRIFTERS)
    network = {"name": "drifters", "positions": "estimated", "quantity": "velocity", "select": [0]}
    operator, _ = observe(network, scene(model))
    states = np.tile(model.initial_state(), (2, 1))
    states[1, model.space.slices["drifter_y"]] += 3
    np.testing.assert_allclose(operator.apply(states), [[0.142, 0.0066], [0.172, 0.0066]])


@pytest.mark.parametrize("boundary", ["wall", "periodic"])
@pytest.mark.parametrize(
    "keys",
    [
        {"quantity": "velocity", "interpolate": True},
        {"quantity": "velocity", "positions": "estimated"},
        {"quantity": "transport", "positions": "estimated"},
    ],
)
def test_currents_have_exact_derivatives(boundary, keys, rng):
    model = water(drifters=DRIFTERS, boundary=boundary)
    operator, values = observe({"name": "drifters", **keys}, scene(model))
    observation = Observation(0.0, values, operator=operator, variance=1).on(model.space)
    state = model.initial_state() + 0.01 * rng.standard_normal(model.space.size)
    assert check_adjoint(observation, state) < 1e-13


@pytest.mark.parametrize(
    ("network", "truth", "message"),
    [
        ({"name": "stations"}, {}, "give the positions"),
        ({"name": "stations", "x": [1], "y": [17]}, {}, "y: point 0 .*outside"),
        ({"name": "stations", "nx": 2, "field": "et"}, {}, "field: .*'eta'"),
        ({"name": "swath", "width": 1e-4}, {}, "width"),
        ({"name": "drifters"}, {}, "truth.drifters"),
        ({"name": "drifters", "select": [3]}, {"drifters": DRIFTERS}, "select"),
        ({"name": "drifters", "quantity": "position"}, {"drifters": DRIFTERS}, "model.drifters"),
    ],
)
def test_bad_networks_are_named(network, truth, message):
    with pytest.raises(ConfigError, match=message):
        observe(network, scene(water(**truth), water().space))


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"observations": {"network": {"name": "swath", "width": 4}}},
        {"observations": {"network": {"name": "drifters"}}, "truth": {"drifters": {"nx": 5}}},
    ],
)
def test_a_coarse_run_of_the_preset_beats_the_free_run(changes):
    def error(method):
        config = {"preset": "shallow-water", "model": {"nx": 16, "dx": 2}, "method": method}
        config["process"] = {"cycles": 30, "burn_in": 20, "threads": 1}
        return dates.run(config | changes).summary()["rmse_analysis"]

    assert error({}) < 0.5 * error({"name": "free"})


def test_an_operator_is_not_left_out_of_what_a_network_measures():
    config = {"model": water(), "truth": {"drifters": DRIFTERS}, "method": "etkf"}
    network = {"name": "drifters", "displacement": True}
    with pytest.raises(ConfigError, match=r"observations\.operator: cannot act"):
        dates.run(config | {"observations": {"network": network, "operator": "square"}})
