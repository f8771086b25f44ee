import numpy as np
import pytest
import xarray as xr

import dates
from dates import ConfigError, DataError, DatesWarning, Observation

STILL = {"name": "linear", "matrix": np.eye(3), "space": {"shape": [3], "spacing": 10}}
TABLE = """time,x,value,id,flag
-1,0,1,a,0
1,0,2,a,0
1,10,,a,0
1,99,1,a,0
1,10,4.3,a,0
1,20,5,kept,0
2,0,1,a,9
2,20,-4.2,a,0
3,0,1,a,0
"""
TWIN = {
    "model": {"name": "lorenz96", "size": 8},
    "observations": {"outlier": 1.5, "withhold": 0.25},
    "process": {"cycles": 8},
}


def from_table(tmp_path, table=TABLE, method="kalman", process=None, **keys):
    (tmp_path / "obs.csv").write_text(table)
    observations = {"file": tmp_path / "obs.csv", "variance": 1} | keys
    config = {"model": STILL, "prior": {"mean": 0, "variance": 1}, "observations": observations}
    return dates.run(config | {"method": method, "process": process or {}})


def test_every_value_has_a_status_and_only_the_used_ones_act(tmp_path):
    keys = {"outlier": 3, "withhold": ["kept"], "where": {"flag": 0}, "process": {"cycles": 2}}
    with pytest.warns(DatesWarning, match="1 values come before the start"):
        result = from_table(tmp_path, **keys)
    data, summary = result.data, result.summary()
    meanings = np.array(data.record_status.flag_meanings.split())[data.record_status]
    assert meanings[np.argsort(data.record_line.data)].tolist() == [
        *("outside_time", "used", "missing", "outside_domain", "outlier", "withheld"),
        *("excluded", "used", "outside_time"),
    ]  # The threshold is 3 √2 = 4.24.
    for name in data.record_status.flag_meanings.split():
        assert summary[f"observations_{name}"] == (meanings == name).sum()
    np.testing.assert_allclose(data.analysis_mean, [[1, 0, 0], [1, 0, -2.1]])
    np.testing.assert_array_equal(data.observation_value, [2, -4.2])
    assert summary["withheld_rmse_analysis"] == 5


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"table": "time,x,value\n1,500,1"}, "outside the model's domain.*x is 500.*0 to 20"),
        ({"table": "time,x,value\n1,5,NA"}, "lack a value"),
        ({"table": "time,x,value\n1,5,99", "outlier": 3}, "observations.outlier"),
        (
            {"table": "time,x,value\n1,5,1", "method": {"name": "letkf", "localization": 2}},
            "radius",
        ),
    ],
)
def test_a_run_that_used_nothing_says_why(tmp_path, keys, reason):
    with pytest.warns(DatesWarning, match=f"No observation was used.*{reason}"):
        data = from_table(tmp_path, **keys).data
    np.testing.assert_allclose(data.analysis_mean, data.forecast_mean, atol=1e-15)


def test_a_start_after_every_observation_is_explained(tmp_path):
    with pytest.raises(DataError, match="from -1 to 3, and process.start is 7"):
        from_table(tmp_path, process={"start": 7})


def test_a_value_that_meets_no_spread_has_no_influence():
    config = {"model": STILL, "prior": {"variance": [1, 0, 1]}, "process": {"cycles": 2}}
    np.testing.assert_array_equal(
        dates.run(config | {"method": "etkf"}).data.record_status, [0, 5, 0] * 2
    )


@pytest.mark.parametrize(
    ("method", "idle"),
    [
        ({"name": "letkf"}, 1),
        ({"name": "denkf"}, 1),
        ({"name": "enks", "filter": "eakf"}, 1),
        ({"name": "esmda"}, 1),
        ({"name": "enoi", "samples": 20}, 1),
        ({"name": "denkf", "localization": {"radius": 1, "mode": "state"}}, 0),
        ({"name": "envar", "static_weight": 0}, 0),
    ],
)
def test_a_value_beyond_every_taper_has_no_influence(method, idle):
    between = Observation(
        1, [2, 2], operator=[[0.5, 0.5, 0], [0, 0, 1]], locations=[[5], [20]], variance=1
    )
    config = {"model": STILL | {"error": 1.0}, "observations": [between]}
    result = dates.run(config | {"method": {"localization": 1} | method})
    assert result.summary()["observations_no_influence"] == idle
    change = (result.data.analysis_mean - result.data.forecast_mean)[0, 0]
    assert (abs(change) < 1e-12) == idle


def test_lists_take_the_keys_too():
    batches = [Observation(2, [9, 1, 1], variance=1), Observation(1, [np.nan, 1, 1], variance=1)]
    observations = {"batches": batches, "outlier": 3, "withhold": [2]}
    data = dates.run(
        {"model": STILL, "prior": {"mean": 0}, "method": "kalman", "observations": observations}
    ).data
    np.testing.assert_array_equal(data.record_status, [1, 0, 6, 4, 0, 6])
    np.testing.assert_allclose(data.analysis_mean[-1], [0, 2 / 3, 0])


@pytest.mark.parametrize(
    "changes",
    [
        {"method": "ekf"},
        {"method": "enks"},
        {"method": "ienks"},
        {"method": "envar"},
        {"method": {"name": "etkf", "analysis_interval": 0.1}},
        {"method": "etkf", "parameters": {"forcing": {"variance": 1}}},
    ],
)
def test_a_screened_twin_is_a_run_of_the_used_values(changes):
    screened = dates.run(TWIN | changes).data
    assert set(screened.record_status.data) == {0, 4, 6}
    used = screened.isel(record=screened.record_status == 0)
    batches = [
        Observation(time, used.record_value[rows], indices=used.record_index[rows], variance=1)
        for time in screened.time.data
        for rows in [used.record_time.data == time]
    ]
    plain = dates.run(TWIN | changes | {"observations": batches}).data
    np.testing.assert_allclose(plain.analysis_mean, screened.analysis_mean, atol=1e-10)


def test_rejection_has_the_gaussian_rate():
    model = {"name": "linear", "matrix": np.zeros((50, 50)), "error": {"variance": 3}}
    config = {"model": model, "method": "kalman", "observations": {"outlier": 2, "withhold": 0.2}}
    summary = dates.run(config).summary()
    assert summary["observations_withheld"] == pytest.approx(1000, abs=4 * 28)
    assert summary["observations_outlier"] == pytest.approx(0.0455 * 4000, abs=4 * 13)
    assert summary["withheld_rmse_forecast"] == pytest.approx(2, abs=4 * 0.045)


class Deaf(dates.EnsembleFilter):
    def analyse(self, ensemble, observation, context):
        return ensemble

    def assimilate(self, estimate, observations, context):
        return [(estimate, estimate)]


class Recalling(dates.EnsembleFilter):
    lookback = property(lambda self: 1)

    def analyse(self, ensemble, observation, context):
        return ensemble + 0.01 * (context.past(context.cycle - 1).size if context.cycle > 1 else 0)


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"method": Deaf}, "outlier"),
        ({"observations": {"withhold": [8]}}, "withhold"),
        ({"observations": {"withhold": ["eta"]}}, "withhold"),
        ({"observations": {"withhold": [1], "locations": [0.5]}}, "withhold"),
    ],
)
def test_keys_that_cannot_act_are_refused(changes, key):
    with pytest.raises(ConfigError, match=f"observations.{key}"):
        dates.run(TWIN | {"method": "etkf"} | changes)


@pytest.mark.filterwarnings("ignore::dates.DatesWarning")
@pytest.mark.parametrize("kind", ["twin", "file", "lookback"])
def test_statuses_survive_a_checkpoint(kind, tmp_path):
    config = TWIN | {"method": Recalling if kind == "lookback" else "etkf"}
    if kind == "file":
        config["observations"] = dates.write_observations(config, tmp_path / "obs.csv")
    whole, folder = dates.run(config), tmp_path / "run"
    config["output"] = {"folder": folder, "checkpoint_seconds": 0}
    cycles = iter(dates.AssimilationProcess.from_config(config))
    assert [next(cycles).number for _ in range(3)] == [1, 2, 3]
    np.testing.assert_array_equal(
        dates.load(folder).data.record_status, whole.data.record_status[:24]
    )
    cycles.close()
    if kind == "file":
        text = (tmp_path / "obs.csv").read_text()
        (tmp_path / "obs.csv").write_text(text.replace(",1.0,", ",2.0,"))
        with pytest.raises(DataError, match="have changed"):
            dates.resume(folder)
        (tmp_path / "obs.csv").write_text(text)
    resumed = dates.resume(folder, config)
    xr.testing.assert_equal(resumed.data, whole.data)
    assert resumed.summary() | {"seconds": 0} == whole.summary() | {"seconds": 0}


def test_a_cycle_that_cannot_be_recorded_reports_its_own_error(tmp_path):
    (tmp_path / "obs.csv").write_text(TABLE)
    config = {"model": STILL, "method": "kalman", "output": {"ensembles": True}}
    with pytest.raises(ConfigError, match="no ensemble"):
        dates.run(config | {"observations": {"file": tmp_path / "obs.csv", "sd": 1}})
