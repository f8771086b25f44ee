import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dates
from dates.cli.main import main
from dates.process.offline import analyse_files


def command(*arguments, status=0):
    with pytest.raises(SystemExit) as stop:
        main(["analyse", *map(str, arguments)])
    assert stop.value.code == status


@pytest.mark.parametrize(
    ("answer", "settings"),
    [
        ("global", []),
        ("radius0", ["method.name=letkf", 'method.localization={taper="step", radius=0}']),
    ],
)
def test_pdafs_tutorial_is_reproduced(reference_data, tmp_path, answer, settings):
    given = reference_data / "pdaf"
    keys = [
        f"--set={one}" for one in ("observations.sd=0.5", "observations.missing=-999", *settings)
    ]
    command(
        given / "input/ens_*.txt",
        "--observations",
        given / "input/obs.txt",
        "--out",
        tmp_path,
        *keys,
    )
    for member in range(1, 10):
        theirs = np.loadtxt(given / answer / f"ens_0{member}_ana.txt")
        np.testing.assert_allclose(
            np.loadtxt(tmp_path / f"ens_{member}.txt"), theirs, rtol=0, atol=1e-13
        )


@pytest.mark.parametrize("one_file", [False, True])
def test_netcdf_members_keep_their_form_and_their_land(tmp_path, rng, capsys, one_file):
    values = rng.standard_normal((5, 2, 4, 3))
    values[:, :, 3, 2] = np.nan
    data = xr.Dataset(
        {"T": (("member", "depth", "lon", "lat"), values, {"units": "K"}), "step": 7},
        {"depth": [0, 50], "lon": [0, 1, 2, 3], "lat": [12, 11, 10]},
        {"model": "mine"},
    )
    names = ["all.nc"] if one_file else [f"run{k}/restart.nc" for k in range(5)]
    for number, name in enumerate(names):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (data if one_file else data.isel(member=number)).to_netcdf(tmp_path / name)
    (tmp_path / "obs.csv").write_text(
        "lon,lat,value,sd\n0.5,12,1,0.5\n3,10,1,1\n9,9,1,1\n1,11,50,1"
    )
    (tmp_path / "a.yaml").write_text(
        f"ensemble: {{file: {names}}}\noutput: {{folder: out}}\n"
        "observations: {file: obs.csv, field: T_0, outlier: 5}"
    )
    command(tmp_path / "a.yaml", "--json")
    assert json.loads(capsys.readouterr().out)["observations_outside_domain"] == 2
    table = pd.read_csv(tmp_path / "out/observation_status.csv").sort_values("line")
    assert table.status.tolist() == ["used", "outside_domain", "outside_domain", "outlier"]
    written = [xr.load_dataset(tmp_path / "out" / name) for name in names]
    predicted = values[:, 0, :2, 0].mean(axis=1)
    gain = (
        np.tensordot(predicted - predicted.mean(), values, 1) / 4 / (predicted.var(ddof=1) + 0.25)
    )
    expected = values.mean(axis=0) + gain * (1 - predicted.mean())
    np.testing.assert_allclose(
        xr.concat([one["T"] for one in written], "member").mean("member"), expected
    )
    assert (written[0].model, written[0].step, written[0]["T"].units) == ("mine", 7, "K")


def test_inputs_are_never_touched(tmp_path, rng, capsys):
    members = rng.standard_normal((6, 4))
    np.save(tmp_path / "ens.npy", members)
    (tmp_path / "obs.csv").write_text("time,index,value,sd\n1,0,1,1\n2,3,0,2")
    (tmp_path / "link").symlink_to(tmp_path)
    arguments = [tmp_path / "ens.npy", "--observations", tmp_path / "obs.csv"]
    command(*arguments, "--out", tmp_path / "out", status=2)
    arguments.append("--set=observations.time=0")
    command(*arguments, "--out", tmp_path / "link", "--overwrite", status=2)
    command(*arguments, "--out", tmp_path / "out")
    command(*arguments, "--out", tmp_path / "out", status=2)
    messages = capsys.readouterr().err
    assert all(part in messages for part in ("has 2 times", "is an input", "--overwrite"))
    np.testing.assert_array_equal(np.load(tmp_path / "ens.npy"), members)
    observation = dates.Observation(0, [1, 0], indices=[0, 3], variance=[1, 4])
    np.testing.assert_array_equal(
        np.load(tmp_path / "out/ens.npy"), dates.analyse(members, observation)
    )


def test_an_analysis_beyond_the_packing_writes_nothing(tmp_path, capsys):
    packing = {"h": {"dtype": "int8", "scale_factor": 0.01, "_FillValue": -128}}
    xr.Dataset({"h": (("member", "x"), [[0.0, 0], [1, 1]])}).to_netcdf(
        tmp_path / "a.nc", encoding=packing
    )
    arguments = [
        tmp_path / "a.nc",
        "--observations",
        tmp_path / "obs.csv",
        "--out",
        tmp_path / "out",
    ]
    (tmp_path / "obs.csv").write_text("index,value,sd\n0,5,0.001")
    command(*arguments, status=2)
    assert "packed" in capsys.readouterr().err
    assert not list((tmp_path / "out").iterdir())
    (tmp_path / "obs.csv").write_text("index,value,sd\n0,0.3,0.001")
    command(*arguments)
    np.testing.assert_allclose(xr.load_dataset(tmp_path / "out/a.nc").h, 0.3)


ROW, COLUMN = np.mgrid[:3, :4]


@pytest.mark.parametrize(
    ("dimensions", "coordinates", "table", "cell"),
    [
        ("ji", {}, "x,y,depth\n3,1,7\n9,9,1", (1, 3)),
        ("xy", {}, "x,y,value\n2,3,7", (2, 3)),
        ("yx", {"y": [9, 8, 7], "x": [0, 2, 4, 6]}, "x,y,value\n2,9,7", (0, 1)),
        (
            "ji",
            {"lat": (("j", "i"), ROW + COLUMN / 10), "lon": (("j", "i"), COLUMN + ROW / 10)},
            "lon,lat,value\n2.1,1.2,7\n50,50,1",
            (1, 2),
        ),
    ],
)
def test_an_exact_value_lands_in_its_cell(tmp_path, rng, dimensions, coordinates, table, cell):
    members = (("member", *dimensions), rng.standard_normal((6, 3, 4)))
    xr.Dataset({"depth": members}, coordinates).to_netcdf(tmp_path / "a.nc")
    (tmp_path / "obs.csv").write_text(table)
    keys = [f"--observations={tmp_path}/obs.csv", "--set=observations.sd=1e-4"]
    command(tmp_path / "a.nc", *keys, "--out", tmp_path / "out")
    np.testing.assert_allclose(xr.load_dataset(tmp_path / "out/a.nc").depth[:, *cell], 7, atol=1e-3)


def test_a_list_of_points_is_not_taken_for_a_grid(tmp_path):
    for member in range(3):
        (tmp_path / f"m{member}.csv").write_text(f"x,y,eta\n0,0,{member}\n1,0,2")
    config = {"ensemble": {"file": tmp_path / "m*.csv"}, "output": {"folder": tmp_path / "out"}}
    with pytest.raises(dates.DataError, match="list of points"):
        analyse_files(config | {"observations": {"file": "none.csv"}})
