import json
from pathlib import Path

import numpy as np
import pytest

import dates
from dates.cli.main import main
from dates.process.config_files import read_config

EXAMPLES = Path(__file__).parents[3] / "examples" / "files"
RING = {"name": "lorenz96", "size": 8}
WATER = {"name": "shallow_water", "nx": 6}
SPHERE = dates.Space.sphere([-30, 0, 30], [0, 90, 180, 270], fields=["=T", "S"])
TWINS = {
    "shuffled": (RING, {"indices": [5, 0, 3], "variance": [1, 2, 3], "withhold": 0.2}),
    "gaps": (RING, {"network": [[1, 2], [], [7]], "operator": "square"}),
    "between": (RING, {"locations": [7.5, 0.25], "error": {"name": "student_t", "variance": 2}}),
    "matrix": (RING, {"operator": np.eye(8)[:2] + 0.5, "covariance": [[1, 0.5], [0.5, 1]]}),
    "selection": (RING, {"operator": {"name": "selection", "indices": [2, 0, 1]}}),
    "square of": (RING, {"operator": {"name": "square", "of": {"indices": [2, 0, 1]}}}),
    "field": (WATER, {"every": 7, "withhold": ["hu"]}),
    "currents": (
        WATER,
        {"network": {"name": "moorings", "nx": 2, "quantity": "velocity"}, "variance": 0.01},
    ),
    "sphere": (
        {"name": "linear", "matrix": 0.9 * np.eye(24), "space": SPHERE},
        {"locations": [[-10, 300], [20, -20]], "field": "=T"},
    ),
}


@pytest.mark.parametrize("name", ["obs.csv", "obs.nc", "obs_seq.out"])
@pytest.mark.parametrize("twin", TWINS)
def test_reading_back_gives_the_same_analysis(twin, name, tmp_path):
    model, observations = TWINS[twin]
    config = {"seed": 3, "model": model, "observations": observations, "process": {"cycles": 4}}
    config["method"] = {"name": "bootstrap_pf" if twin == "between" else "enkf", "members": 8}
    table = dates.write_observations(config, tmp_path / name)
    first, second = (dates.run(config | one).data for one in ({}, {"observations": table}))
    np.testing.assert_allclose(second.time, first.time, rtol=1e-14)
    np.testing.assert_array_equal(second.observation_value, first.observation_value)
    np.testing.assert_allclose(second.analysis_mean, first.analysis_mean, rtol=0, atol=1e-11)
    if (twin, name) == ("sphere", "obs.csv"):
        assert ",'=T," in (tmp_path / name).read_text()


@pytest.mark.parametrize("name", ["obs.csv", "obs.nc"])
@pytest.mark.parametrize("quantity", ["velocity", "transport", "position"])
def test_drifters_of_the_state_are_read_back(quantity, name, tmp_path):
    network = {"name": "drifters", "positions": "estimated", "quantity": quantity, "select": [3, 1]}
    config = {
        "model": WATER | {"dx": 1.0, "drifters": {"nx": 2}},
        "prior": {"variance": 1e-4},
        "observations": {"network": network, "variance": 1e-4},
        "method": {"name": "letkf", "members": 6, "localization": 1.5},
        "process": {"cycles": 3},
    }
    table = dates.write_observations(config, tmp_path / name)
    first, second = (dates.run(config | one).data for one in ({}, {"observations": table}))
    assert not np.allclose(first.analysis_mean, first.forecast_mean)
    np.testing.assert_allclose(second.analysis_mean, first.analysis_mean, rtol=0, atol=1e-12)


def test_a_file_that_numbers_the_outputs_of_a_matrix_is_converted(tmp_path):
    (tmp_path / "in.csv").write_text("time,index,value\n1,1,2\n2,0,3\n2,1,NA\n3,1,4")
    config = {"model": RING, "method": "etkf"}
    config["observations"] = {"file": tmp_path / "in.csv", "sd": 2, "operator": np.eye(8)[:2] + 1}
    table = dates.write_observations(config, tmp_path / "out.csv")
    first, second = (dates.run(config | one).data for one in ({}, {"observations": table}))
    np.testing.assert_array_equal(second.analysis_mean, first.analysis_mean)


def test_the_command_writes_the_truth_and_replaces_nothing(tmp_path, capsys):
    arguments = ["observe", "lorenz63", "--set=process.cycles=5", f"--out={tmp_path}/a.csv"]
    for status in 0, 2:
        with pytest.raises(SystemExit, match=str(status)):
            main(arguments)
    (tmp_path / "again.toml").write_text('preset = "lorenz63"\n' + capsys.readouterr().out)
    twin = dates.run({"preset": "lorenz63", "process": {"cycles": 5}})
    np.testing.assert_array_equal(dates.run(tmp_path / "again.toml").data.truth, twin.data.truth)


@pytest.mark.parametrize("name", ["a.csv", "a.nc", "obs_seq.out"])
def test_a_file_with_dates_is_converted(name, tmp_path):
    (tmp_path / "in.csv").write_text("time,x,value\n2020-01-02T06:00Z,1.5,2\n2020-01-03,2.5,3")
    config = {"model": RING, "method": "etkf", "process": {"start": "2020-01-01T00:00Z"}}
    config["observations"] = {"file": tmp_path / "in.csv", "sd": 2, "time_unit": "days"}
    table = dates.write_observations(config, tmp_path / name)
    first, second = (dates.run(config | one).data for one in ({}, {"observations": table}))
    np.testing.assert_array_equal(second.time, np.array(["2020-01-02T06", "2020-01-03"], "M8[h]"))
    np.testing.assert_allclose(second.analysis_mean, first.analysis_mean)


@pytest.mark.parametrize(
    ("name", "score", "counts"),
    [
        ("table", "withheld_rmse_analysis", {"missing": 3, "outlier": 1}),
        ("gauges", "rmse_forecast", {"missing": 2, "used": 46}),
        ("dart", "rmse_analysis", {"used": 90}),
        ("drifters", "withheld_rmse_analysis", {"used": 336, "withheld": 48}),
        ("particleda", "rmse_analysis", {"used": 54}),
    ],
)
def test_each_example_beats_its_free_run(name, score, counts):
    config = read_config(EXAMPLES / f"{name}.toml")
    result = dates.run(config)
    ours, free = result.summary(), dates.run(result.config | {"method": "free"}).summary()
    assert {status: ours[f"observations_{status}"] for status in counts} == counts
    assert ours[score] < free[score]


def test_the_offline_example(tmp_path, capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["analyse", f"{EXAMPLES}/offline/analyse.toml", f"--out={tmp_path}", "--json"])
    summary = json.loads(capsys.readouterr().out)
    assert (summary["observations_used"], summary["observations_outside_domain"]) == (4, 1)
    assert summary["rmse_analysis"] < summary["rmse_forecast"]
