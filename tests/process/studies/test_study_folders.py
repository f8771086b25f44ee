"""What is reused from a folder, what never is, and the stored format."""

import importlib
import json
import sys
import tomllib

import netCDF4
import pandas as pd
import pytest

import dates
from dates.utility.files import locked

pytestmark = [
    pytest.mark.usefixtures("no_figures"),
    pytest.mark.filterwarnings("ignore:The folder"),
]


def computed(config):
    return dates.sweep(config).summary()["computed"]


def test_only_missing_runs_are_computed_and_earlier_tables_are_kept(short, tmp_path):
    first = dates.sweep(short(tmp_path, sweep={"method.members": [5, 6]}))
    again = dates.sweep(short(tmp_path, sweep={"method.members": [5, 6]}))
    assert (first.summary()["computed"], again.summary()["computed"]) == (2, 0)
    pd.testing.assert_frame_equal(first.table, again.table)
    stored = first.config | {"output": {"folder": tmp_path}}
    stored["process"] = stored["process"] | {"workers": 1}
    assert computed(stored) == 0 and not (tmp_path / "earlier").exists()
    wider = short(tmp_path, sweep={"method.members": [5, 6, 7], "repeats": 2})
    with pytest.warns(dates.DatesWarning, match="earlier"):
        assert computed(wider) == 4
    pd.testing.assert_frame_equal(dates.Sweep.load(tmp_path / "earlier/1").table, first.table)
    next((tmp_path / "runs").iterdir()).write_text('{"row": ')
    assert computed(wider) == 1
    assert computed(wider | {"observations": {"variance": 2.5}}) == 6
    assert computed(wider | {"output": {"folder": tmp_path, "overwrite": True}}) == 6


def test_runs_that_ended_before_an_interrupt_are_kept(short, plug_in, tmp_path):
    stop = {"name": f"{plug_in}:Nudging", "trouble": "interrupt", "once": str(tmp_path / "mark")}
    config = short(tmp_path / "out", sweep={"method": ["etkf", "enkf", stop, "denkf"]})
    with pytest.raises(KeyboardInterrupt):
        dates.sweep(config)
    with pytest.raises(dates.DataError, match="repeat the command"):
        dates.Sweep.load(tmp_path / "out")
    assert computed(config) == 2


def test_a_failed_run_is_tried_again(short, plug_in, tmp_path):
    method = {"name": f"{plug_in}:Nudging", "trouble": "raise", "once": str(tmp_path / "mark")}
    config = short(tmp_path / "out", method=method, sweep={"repeats": 2})
    with pytest.warns(dates.DatesWarning, match="1 of 2 runs failed"):
        dates.sweep(config)
    summary = dates.sweep(config).summary()
    assert (summary["computed"], summary["failed"]) == (1, 0)


def test_an_edited_plug_in_is_run_again_and_other_methods_are_not(short, plug_in, tmp_path):
    config = short(tmp_path / "out", sweep={"method": ["etkf", f"{plug_in}:Nudging"]})
    before = dates.sweep(config).table["rmse_analysis"]
    assert computed(config) == 0
    plug_in.write_text(plug_in.read_text().replace("= 0.5", "= 0.9"))
    after = dates.sweep(config)
    assert after.summary()["computed"] == 1
    assert (after.table["rmse_analysis"] == before).tolist() == [True, False]


def test_a_module_that_a_plug_in_imports_counts_as_its_source(
    short, plug_in, tmp_path, monkeypatch
):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "my_constants.py").write_text("SHARE = 1.0\n")
    source = plug_in.read_text().replace("self.gain *", "my_constants.SHARE * self.gain *")
    plug_in.write_text("import my_constants\n" + source)
    config = short(tmp_path / "out", method=f"{plug_in}:Nudging", sweep={"repeats": 1})
    assert (computed(config), computed(config)) == (1, 0)
    (tmp_path / "my_constants.py").write_text("SHARE = 1.25\n")
    importlib.reload(sys.modules["my_constants"])
    assert computed(config) == 1
    del sys.modules["my_constants"]


def test_a_class_defined_again_in_a_notebook_is_reused_only_if_it_is_the_same(
    short, plug_in, tmp_path
):
    def define(share, operator="*"):
        cell = {"__name__": "__main__", "SHARE": share}
        exec(plug_in.read_text().replace("self.gain *", f"SHARE {operator} 2 *"), cell)
        return short(tmp_path / "out", method=cell["Nudging"], sweep={"repeats": 1})

    assert [computed(define(*how)) for how in [(0.4,), (0.4,), (0.3,), (0.3, "/")]] == [1, 0, 1, 1]


def test_a_changed_data_file_is_run_again(tmp_path):
    data = tmp_path / "flow.csv"
    config = {
        "preset": "nile",
        "observations": {"file": str(data), "time": "t", "columns": {"v": 0}, "variance": 1.0},
        "process": {"workers": 1},
        "sweep": {"repeats": 1},
        "output": {"folder": tmp_path / "out"},
    }
    data.write_text("t,v\n1871,1000\n1872,1100\n")
    assert (computed(config), computed(config)) == (1, 0)
    data.write_text("t,v\n1871,1000\n1872,1200\n")
    assert computed(config) == 1


def test_the_stored_tables_hold_what_was_returned(short, tmp_path):
    grid = {"method": ["etkf", "kalman"], "method.members": [5, 6], "method.rotate": [True, False]}
    with pytest.warns(dates.DatesWarning, match="failed"):
        sweep = dates.sweep(short(tmp_path, sweep=grid))
    loaded = dates.Sweep.load(tmp_path)
    pd.testing.assert_frame_equal(loaded.table, sweep.table)
    assert (loaded.keys, loaded.config, loaded.best()) == (sweep.keys, sweep.config, sweep.best())
    text = pd.read_csv(tmp_path / "table.csv")
    pd.testing.assert_series_equal(text["rmse_analysis"], sweep.table["rmse_analysis"], rtol=1e-14)
    for opener, advice in (dates.load, "dates.Sweep.load"), (dates.Tuning.load, "dates.Sweep.load"):
        with pytest.raises(dates.DataError, match=advice):
            opener(tmp_path)


@pytest.mark.parametrize(
    "tables",
    [
        {"sweep": {"preset": ["lorenz63", "lorenz96"]}},
        {"sweep": {"method.inflation": [None, 1.1]}},
        {"sweep": {"method": [{"name": "etkf", "inflation": None}]}},
        {"sweep": {"repeats": 2}, "seed": 2**100},
    ],
    ids=str,
)
def test_the_stored_configuration_repeats_the_sweep(short, tmp_path, tables):
    first = dates.sweep(short(tmp_path, **tables))
    stored = tomllib.loads((tmp_path / "config.toml").read_text())
    again = dates.sweep(stored | {"process": stored["process"] | {"workers": 1}})
    for other in again, dates.Sweep.load(tmp_path):
        assert other.table["rmse_analysis"].tolist() == first.table["rmse_analysis"].tolist()


def test_a_later_format_is_refused(short, tmp_path):
    config = short(tmp_path, sweep={"repeats": 1})
    dates.sweep(config)
    with netCDF4.Dataset(tmp_path / "table.nc", "a") as file:
        assert (file.dates_format_version, file.study) == (1, "sweep")
        file.dates_format_version, file.study = 2, "a new kind"
    (tmp_path / "study.json").write_text(json.dumps({"format_version": 2}))
    for call in lambda: dates.Sweep.load(tmp_path), lambda: dates.sweep(config):
        with pytest.raises(dates.DataError, match="later DATeS"):
            call()


def test_other_peoples_files_and_a_folder_in_use_are_left_alone(short, tmp_path):
    config = short(tmp_path, sweep={"repeats": 1})
    (tmp_path / "table.csv").write_text("mine")
    with pytest.raises(dates.ConfigError, match="--overwrite"):
        dates.sweep(config)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    (tmp_path / "table.csv").unlink()
    dates.sweep(config)
    with locked(tmp_path), pytest.raises(dates.ConfigError, match="another run is writing"):
        dates.sweep(config)
    (tmp_path / "result.nc").touch()
    with pytest.raises(dates.ConfigError, match="single run"):
        dates.sweep(config)
