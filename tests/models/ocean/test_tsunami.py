import numpy as np
import pytest

import dates
from dates.models import Model
from dates.models.checks import check_adjoint
from dates.utility.errors import ConfigError


def tsunami(**keys):
    return Model.from_config({"name": "tsunami", **keys})


def coast(x, y):
    return 1000 + 3000 * np.sin(x / 3e4 + y / 5e4)


def test_a_step_is_the_textbook_formula(rng):
    depth = rng.uniform(5, 4000, (23, 30))
    model = tsunami(nx=30, ny=23, dx=4e3, dy=5e3, dt=2.0, depth=depth)
    eta, u, v = state = rng.standard_normal((3, 23, 30))
    depth = np.maximum(depth, 10)
    north, east = (np.ones(n) for n in depth.shape)
    for line in north, east:
        line[:3] = line[:-4:-1] = np.exp(-((0.015 * np.array([2, 1, 0])) ** 2))
    sponge = np.outer(north, east)
    west = (depth + np.c_[depth[:, :1], depth[:, :-1]]) / 2
    south = (depth + np.r_[depth[:1], depth[:-1]]) / 2
    u = sponge * (u - 9.80665 * west * 2 * np.diff(eta, axis=1, prepend=0) / 4e3)
    v = sponge * (v - 9.80665 * south * 2 * np.diff(eta, axis=0, prepend=0) / 5e3)
    loss = np.diff(u, axis=1, append=0) / 4e3 + np.diff(v, axis=0, append=0) / 5e3
    expected = np.ravel([sponge * (eta - 2 * loss), u, v])
    np.testing.assert_allclose(model.advance(state.ravel(), 0, 2), expected, atol=1e-12)


@pytest.mark.parametrize(("depth", "axis"), [(1000.0, 0), (4000.0, 1)])
def test_waves_travel_at_root_gh(depth, axis):
    def ridge(x, y):
        return np.exp(-((((y, x)[axis] - 1e5) / 1e4) ** 2))

    model = tsunami(nx=200, dx=1e3, depth=depth, absorbing_cells=0, initial={"eta": ridge})
    time = 5e4 / np.sqrt(9.80665 * depth)
    eta = model.advance(model.initial_state(), 0, time).reshape(3, 200, 200)[0]
    front = np.take(eta, 100, axis=1 - axis)[100:]
    lead = np.sqrt(9.80665 * depth) * model.dt / 2  # The transports lag η by half a step.
    assert front @ np.arange(100) * 1e3 / front.sum() == pytest.approx(5e4 + lead, rel=1e-4)
    assert front.max() == pytest.approx(0.5, rel=0.01)


def test_the_layer_absorbs_what_the_edges_would_reflect():
    def energy_left(**keys):
        model = tsunami(nx=101, dx=2e3, initial={"name": "wave", "x": 1e5, "y": 1e5}, **keys)
        start = model.initial_state()
        weights = np.repeat([9.80665 * 3000, 1, 1], 101**2)
        return weights @ model.advance(start, 0, 2500) ** 2 / (weights @ start**2)

    assert energy_left(absorption=0) == pytest.approx(1, abs=0.02)
    assert energy_left() < 0.1


def test_land_stops_waves():
    depth = np.full((41, 41), 3000.0)
    depth[:, 20] = -5
    model = tsunami(depth=depth, initial="wave")
    fields = model.advance(model.initial_state(), 0, 2000).reshape(3, 41, 41)
    assert fields[0, :, 19].any()
    assert not fields[:, :, 20:].any()


def test_the_model_is_linear_and_has_an_exact_adjoint(rng):
    model = tsunami(nx=20, ny=13, dy=9e3, depth=coast)
    states = rng.standard_normal((2, model.space.size))
    ends = model.advance(states, 0, 10.5)
    np.testing.assert_allclose(model.advance([2, -3] @ states, 0, 10.5), [2, -3] @ ends, atol=1e-11)
    assert model.is_linear
    assert model.has_adjoint
    assert check_adjoint(model, states[0], stop=10.5) < 1e-13


def test_the_wave_stands_where_it_is_asked_to():
    model = tsunami(initial={"name": "wave", "height": 30, "x": 2e5, "y": 5e4})
    eta = model.initial_state().reshape(3, 41, 41)[0]
    assert eta[5, 20] == eta.max() == 30
    assert eta[5, 21] == pytest.approx(30 * (1 + np.cos(np.pi / 3)) / 2)
    assert eta[7, 23] == 0


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"dt": 42.0}, "dt: .*unstable.*41.2"),
        ({"depth": -3000}, "depth: is land everywhere"),
        ({"absorbing_cells": 21}, "absorbing_cells"),
        ({"initial": {"hu": 1}}, "initial.hu"),
        ({"initial": "eddies"}, "initial: .*Coriolis"),
        ({"initial": {"name": "wave", "x": 1e9}}, "initial: .*no grid point"),
    ],
)
def test_bad_settings_are_named(keys, message):
    with pytest.raises(ConfigError, match=message):
        tsunami(**keys)


def test_the_presets_prior_alone_makes_the_exact_filter_overconfident():
    def innovation_ratio(**known):
        model = {"nx": 9, "dx": 25_000.0, "dt": 2.0, **known}
        config = {"preset": "tsunami", "model": model, "method": "kalman"}
        return dates.run(config | {"process": {"cycles": 60}}).summary()["innovation_ratio"]

    with pytest.warns(dates.DatesWarning, match="diverged"):
        assert innovation_ratio() > 4
    wave = {"name": "wave", "height": 30.0, "x": 1e4, "y": 1e4}
    assert innovation_ratio(initial=wave) == pytest.approx(1, abs=0.15)
