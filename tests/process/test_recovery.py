"""Interrupted runs, and members that fail."""

import errno
import subprocess
import sys
import time

import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose

import dates
from dates.results.checkpoint import Checkpoint
from dates.results.columns import Column

BASE = {
    "model": {"name": "lorenz96", "size": 8, "error": {"variance": 0.01}},
    "observations": {"network": {"name": "random", "count": 6}},
    "method": {"name": "enkf", "members": 12, "inflation": {"name": "adaptive"}, "rotate": True},
    "process": {"cycles": 12, "burn_in": 2},
}


def stored(folder, **changes):
    return BASE | {"output": {"folder": folder, "checkpoint_seconds": 0, "every": 2}} | changes


def interrupt(config, cycle=7):
    def press(current):
        if current.number == cycle:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        dates.AssimilationProcess.from_config(config).run(press)


def assert_same(result, config):
    unbroken = dates.run(config | {"output": config["output"] | {"folder": None}})
    xarray.testing.assert_equal(result.data, unbroken.data)
    assert result.summary() | {"seconds": 0} == unbroken.summary() | {"seconds": 0}
    assert result.status == "complete" and not (result.folder / "unfinished").exists()


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"method": "ekf"},
        {"method": {"name": "var3d", "samples": 20, "spin_up": 1}},
        {"method": {"name": "enoi", "samples": 20, "spin_up": 1}},
        {"method": {"name": "etkf", "analysis_interval": 0.15}},
        {"method": {"name": "enks", "lag": 3}},
        {"parameters": {"forcing": {"variance": 1.0}}},
    ],
    ids=str,
)
def test_a_resumed_run_equals_the_unbroken_one(tmp_path, changes):
    config = stored(tmp_path, **changes)
    interrupt(config)
    assert dates.load(tmp_path).status == "stopped early"
    assert_same(dates.resume(tmp_path), config)


def test_a_run_can_be_read_but_not_taken_over_while_it_goes(tmp_path):
    for cycle in dates.AssimilationProcess.from_config(stored(tmp_path)):
        if cycle.number == 5:
            meanwhile = dates.load(tmp_path)
            assert meanwhile.status == "unfinished"
            assert_allclose(meanwhile.data["analysis_mean"][-1], cycle.analysis.mean)
            with pytest.raises(dates.ConfigError, match="another run is writing"):
                dates.resume(tmp_path)
            with pytest.raises(dates.ConfigError, match="holds an unfinished run"):
                dates.run(stored(tmp_path))
    assert_same(dates.resume(tmp_path), stored(tmp_path))


def test_a_full_disk_loses_nothing(tmp_path, monkeypatch):
    extend = Column.extend

    def fill(column, values, count=1):
        if column.rows > 30:
            raise OSError(errno.ENOSPC, "No space left on device")
        extend(column, values, count)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space.*dates resume"):
        patch.setattr(Column, "extend", fill)
        dates.run(stored(tmp_path))
    assert_same(dates.resume(tmp_path), stored(tmp_path))


def test_a_killed_run_resumes(tmp_path):
    config = stored(str(tmp_path), process={"cycles": 150})
    with subprocess.Popen([sys.executable, "-c", f"import dates; dates.run({config!r})"]) as child:
        rows = tmp_path / "unfinished/0.rows"
        while child.poll() is None and not (rows.exists() and rows.stat().st_size > 500):
            time.sleep(0.005)
        child.kill()
    assert 0 < dates.load(tmp_path).summary()["cycles"] < 150
    assert_same(dates.resume(tmp_path), config)


def test_python_objects_are_given_again_and_changes_are_refused(tmp_path):
    config = stored(tmp_path, observations={"operator": lambda x: x[:4]})
    interrupt(config)
    with pytest.raises(dates.ConfigError, match=r"give them again: dates.resume\(folder, config\)"):
        dates.resume(tmp_path)
    with pytest.raises(dates.ConfigError, match="seed: differs"):
        dates.resume(tmp_path, config | {"seed": 5})
    assert_same(dates.resume(tmp_path, config), config)


def test_a_complete_run_is_not_passed_off_as_that_of_another_configuration(tmp_path):
    config = stored(tmp_path)
    dates.run(config)
    assert_same(dates.resume(tmp_path, config), config)
    with pytest.raises(dates.ConfigError, match="process.cycles: differs"):
        dates.resume(tmp_path, config | {"process": {"cycles": 20, "burn_in": 2}})


def rewrite(folder, change):
    checkpoint = Checkpoint.read(folder)
    del checkpoint.groups["header"]
    change(*checkpoint)
    checkpoint.write(folder)


@pytest.mark.parametrize("given", [None, "tables", "objects"])
def test_a_checkpoint_from_before_a_key_and_a_score_were_added_resumes(tmp_path, given):
    config = stored(tmp_path, method={"name": "etkf", "members": 12})
    interrupt(config)

    def make_older(header, groups):
        del header["config"]["method"]["rotate"], header["config"]["model"]["forcing"]
        del header["variables"]["crps_analysis"], groups["variables"]["crps_analysis"]
        (width,), cycles = header["columns"]["scores"]
        header["columns"]["scores"][0] = [width - 1]
        rows = np.fromfile(tmp_path / "unfinished/0.rows").reshape(-1, width)[:cycles]
        np.delete(rows, 2, axis=1).tofile(tmp_path / "unfinished/0.rows")

    rewrite(tmp_path, make_older)
    with pytest.raises(dates.ConfigError, match="method.inflation: differs"):
        dates.resume(tmp_path, config | {"method": config["method"] | {"inflation": 1.1}})
    objects = config | {"model": dates.Model.from_config(config["model"])}
    resumed = dates.resume(tmp_path, {"tables": config, "objects": objects}.get(given)).data
    unbroken = dates.run(config | {"output": {"every": 2}}).data
    unbroken["crps_analysis"][:7] = np.nan
    xarray.testing.assert_equal(resumed, unbroken)


def test_a_checkpoint_of_a_later_format_is_refused(tmp_path):
    interrupt(stored(tmp_path))
    rewrite(tmp_path, lambda header, _: (header.clear(), header.update(format_version=2)))
    for call in dates.load, dates.resume:
        with pytest.raises(dates.DataError, match="format 2, from a later DATeS"):
            call(tmp_path)


def test_a_tilde_in_the_folder_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    interrupt(stored("~/run"))
    result = dates.resume("~/run")
    result.save("~/copy")
    assert result.status == "complete"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["copy", "run"]


class Brittle(dates.Model):
    """Stands still, but a state above 50 breaks in the third step."""

    size: int = 2

    def step(self, states, time, dt):
        return np.where((states > 50) & (time == 2), np.nan, states)


def brittle(**process):
    ensemble = np.array([[0.0, 1], [1, 0], [2, 2], [99, 0], [3, 1]])
    return {
        "model": Brittle(),
        "prior": ensemble,
        "truth": {"state": 1.5},
        "method": {"name": "free", "members": 5},
        "process": {"cycles": 4, **process},
    }


def test_a_failed_member_stops_the_run_and_the_cycles_so_far_are_saved(tmp_path):
    with pytest.raises(
        dates.NumericalError, match="Cycle 3: .*member 3 .*2 cycles before it are saved"
    ):
        dates.run(brittle() | {"output": {"folder": tmp_path}})
    saved = dates.load(tmp_path)
    assert saved.data["time"].values.tolist() == [1, 2] and saved.summary()["diverged"]
    with pytest.warns(dates.DatesWarning, match="dropped"):
        assert dates.resume(tmp_path, brittle(failed_members="drop")).status == "complete"


@pytest.mark.parametrize("policy", ["drop", "replace"])
def test_by_choice_the_run_goes_on(policy):
    with pytest.warns(dates.DatesWarning, match="first in cycle 3.*member 3"):
        result = dates.run(brittle(failed_members=policy) | {"output": {"ensembles": True}})
    members = result.data["analysis_ensemble"][-1].to_numpy()
    assert result.summary()["failed_members"] == 1
    assert result.data["rank_histogram"].sum() == pytest.approx(8)
    if policy == "drop":
        assert_allclose(members, [[0, 1], [1, 0], [2, 2], [3, 1], [np.nan, np.nan]])
    else:
        assert_allclose(members[[0, 1, 2, 4]], [[0, 1], [1, 0], [2, 2], [3, 1]])
        assert np.abs(members[3]).max() < 10
