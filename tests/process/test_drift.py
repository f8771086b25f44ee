"""Drift forecasts, and the double jet."""

import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose

import dates
from dates.process.merging import merge
from dates.process.process import resolve

pytestmark = pytest.mark.filterwarnings("ignore::dates.DatesWarning")
SPEEDS = np.array([0.1, 0.2, 0.6])


def uniform(speed):
    return np.repeat([0.0, 10 * speed, 0.0], 16)


CURRENT = {
    "model": {"name": "shallow_water", "nx": 4, "dx": 100, "depth": 10, "boundary": "periodic"}
    | {"dt": 10, "initial": {"u": 0.0}},
    "prior": {"ensemble": [uniform(speed) for speed in SPEEDS]},
    "truth": {"state": uniform(0.25)},
    "observations": {"indices": [16], "variance": 9.0},
    "method": {"name": "free", "members": 3},
    "process": {"cycles": 1},
    "drift": {"duration": 1000, "interval": 300, "x": [50, 350], "y": [20, 220]},
}


@pytest.mark.parametrize("name", ["free", "bootstrap_pf"])
def test_error_and_spread_in_uniform_currents(name):
    result = dates.run(merge(CURRENT, {"method": {"name": name}}))
    data, leads = result.data, np.array([0, 300, 600, 900, 1000])
    misfits = data["observation_value"].item() - 10 * SPEEDS
    weights = np.ones(3) if name == "free" else np.exp(-(misfits**2) / 18)
    weights /= weights.sum()
    assert_allclose(data["drift_time"], leads)
    assert_allclose(data["drift_weights"], weights)
    assert_allclose(data["drift_tracks"][-1, :, 1], [[220, 350 + 1000 * u] for u in SPEEDS])
    for measure, centre in ("drift_error", 0.25), ("drift_spread", weights @ SPEEDS):
        expected = leads * np.sqrt(weights @ (SPEEDS - centre) ** 2)
        assert_allclose(data[measure], expected, atol=1e-9)
        assert result.summary()[measure] == pytest.approx(expected[-1])


@pytest.mark.parametrize("table", ["truth", "model"])
def test_drifters_go_on_from_where_they_have_got_to(table):
    config = CURRENT | {"prior": {"variance": 0.0}, "truth": {}}
    config = merge(config, {"model": {"initial": {"u": 0.5}}})
    config = merge(config, {table: {"drifters": {"nx": 2}}})
    data = dates.run(config | {"drift": {"duration": 100, "select": [1]}}).data
    for name in "drift_mean", "drift_truth":
        assert_allclose(data[name][[0, -1], 0], [[100, 305], [100, 355]])


def test_without_a_truth_there_is_a_spread_but_no_error(tmp_path):
    observations = [dates.Observation(10.0, [2.0], indices=[16], variance=1.0)]
    config = CURRENT | {"truth": None, "observations": observations, "output": {"folder": tmp_path}}
    result = dates.run(config)
    assert "drift_error" not in result.data and result.summary()["drift_spread"] > 0
    assert dates.load(tmp_path).config["drift"]["duration"] == 1000
    assert [line.get_label() for line in result.plot_drift().axes[2].lines] == ["spread"]


def test_the_plot_shows_every_track_and_the_baseline():
    result = dates.run(CURRENT)
    tracks, one, measures = result.plot_drift(result).axes
    assert [len(lines.get_segments()) for lines in tracks.collections] == [6, 2, 2]
    assert len(one.collections[0].get_segments()) == 3 and len(measures.lines) == 4
    with pytest.raises(dates.ConfigError, match="no drift forecast"):
        dates.run(CURRENT | {"drift": False}).plot_drift()


def test_model_error_parts_the_tracks_the_same_way_on_any_threads():
    noisy = {"model": {"error": {"variance": 1e-4}}, "prior": {"ensemble": [uniform(0.1)] * 3}}
    one, two = (dates.run(merge(CURRENT, noisy | {"process": {"threads": n}})) for n in (1, 2))
    xarray.testing.assert_equal(one.data, two.data)
    assert (np.diff(one.data["drift_spread"]) > 0).all()


def test_a_member_that_fails_in_the_drift_stops_the_run_or_is_left_out():
    dry = np.repeat([-11.0, 0.0, 0.0], 16)
    config = CURRENT | {"prior": {"ensemble": [uniform(0.1), dry, uniform(0.3)]}}
    config = merge(config, {"observations": {"times": [0.0]}})
    with pytest.raises(dates.NumericalError, match="drift forecast failed"):
        dates.run(config)
    result = dates.run(merge(config, {"process": {"failed_members": "drop"}}))
    assert result.summary()["drift_spread"] == pytest.approx(100)
    assert "leaves out 1" in result.notices[0]


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"preset": "lorenz63", "drift": {"duration": 1}}, "drift: needs the model shallow_water"),
        (CURRENT | {"drift": {"duration": 1}}, "drift: say where"),
        (CURRENT | {"drift": {"nx": 2}}, "drift.duration"),
        (CURRENT | {"drift": {"duration": 1, "nx": 2, "select": [4]}}, "drift.select"),
        (merge(CURRENT, {"model": {"boundary": "wall"}, "drift": {"x": [1, 999]}}), "drift.x"),
    ],
)
def test_an_impossible_forecast_is_refused_before_the_run(config, message):
    with pytest.raises(dates.ConfigError, match=message):
        dates.AssimilationProcess.from_config(config)


def test_the_small_double_jet_goes_unstable_by_model_error_alone(rng):
    model = dates.Model.from_config(resolve("double-jet-small")["model"])
    state = model.simulate(model.initial_state()[None], 0.0, 8 * 86400.0, rng)[0]
    assert not model.initial_state()[model.space.slices["hv"]].any()
    assert state[model.space.slices["hv"]].std() > 50  # The noise alone would sum to 40 undamped.


def test_the_small_double_jet_has_equal_weights_and_draws_towards_the_moorings():
    changes = {"observations": {"first": 7200}, "method": {"members": 10}, "process": {"cycles": 2}}
    result = dates.run({"preset": "double-jet-small", "drift": {"duration": 900}} | changes)
    assert result.data["weight_error"].max() < 1e-10
    assert (result.data["observation_count"] == 480).all() and result.data.sizes["drifter"] == 64
    assert (result.data["rmse_analysis"] < result.data["rmse_forecast"]).all()


def test_the_double_jet_has_the_size_and_schedule_of_its_paper():
    process = dates.AssimilationProcess.from_config("double-jet")
    assert process.model.space.size == 450_000 and process.method.members == 100
    assert process.model.placed_error.covariance_matrix.rank == 6000
    assert process._experiment.source.times[-1] == 10 * 86400
