"""What a release has offered stays: its names, keys and flags, and the files that it stored."""

import json
import runpy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray

import dates

HERE = Path(__file__).parent
STORED = HERE / "version1"


@pytest.fixture(scope="module")
def surfaces():
    script = runpy.run_path(str(HERE / "surface.py"))
    return json.loads(script["RECORD"].read_text("utf-8")), script["surface"]()


def test_nothing_public_is_removed_or_changed(surfaces):
    recorded, present = surfaces
    assert {name: present.get(name) for name in recorded} == recorded


def test_everything_public_is_recorded(surfaces):
    recorded, present = surfaces
    new = sorted(present.keys() - recorded.keys())
    assert not new, "Make these private, or record them: python tests/compatibility/surface.py"


def test_a_stored_result_opens_whole():
    result = dates.load(STORED / "result")
    expected = json.loads((STORED / "result.json").read_text())
    assert result.summary().items() >= expected["summary"].items()
    for name, (dimensions, total) in expected["variables"].items():
        assert list(result.data[name].dims) == dimensions
        assert float(result.data[name].sum()) == pytest.approx(total, rel=1e-12)
    assert (result.status, result.config["method"]["name"]) == ("complete", "enkf")
    assert result.space.distance(0, 5) == 1


def test_its_configuration_still_gives_the_same_run():
    again = dates.run(STORED / "result" / "config.toml").data
    stored = dates.load(STORED / "result").data
    xarray.testing.assert_allclose(again[list(stored.data_vars)], stored, atol=1e-9)


def test_a_stored_checkpoint_opens_and_resumes(tmp_path):
    folder = shutil.copytree(STORED / "killed", tmp_path / "run")
    unbroken = dates.load(STORED / "result").data
    so_far = dates.load(folder).data["analysis_mean"]
    np.testing.assert_array_equal(so_far, unbroken["analysis_mean"][:5])
    resumed = dates.resume(folder).data
    xarray.testing.assert_allclose(resumed[list(unbroken.data_vars)], unbroken, atol=1e-9)


@pytest.mark.parametrize(("name", "kind"), [("sweep", dates.Sweep), ("tuning", dates.Tuning)])
def test_a_stored_study_opens_whole(name, kind):
    study, expected = kind.load(STORED / name), pd.read_csv(STORED / name / "table.csv")
    assert set(study.table.columns) >= set(expected.columns)
    assert list(study.table["status"]) == list(expected["status"])
    for column in ("method.inflation", "seed", "rmse_analysis"):
        np.testing.assert_allclose(study.table[column], expected[column], rtol=1e-12)
    assert study.summary()["best"]
