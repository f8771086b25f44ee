from contextlib import nullcontext

import numpy as np
import pytest
import xarray as xr

from dates.models import Model
from dates.models.ocean.positions import read_positions
from dates.utility.errors import ConfigError, DataError

TABLE = [[1.5, 2000.0], [3.0, 4.25], [5.0, 6.0]]


@pytest.mark.parametrize(
    "content",
    [
        b"1.5 2000\n3 4.25\n5 6",
        b"# depths\r\n1.5, 2e+03\r\n\r\n3,4.25 # a note\r\n5 ,6\r\n,\r\n",
        b"1,5;2000\n3;4,25\n5;6\n",
        b"1,5\t2.0D+03\n3\t4,25\n5\t6\n",
        b"1.5,\t2000\n3,\t4.25\n5,\t6\n",
        b"Gauges 2024,,\nname,y,x\n,km,m\nA,2,1.5\nB,0.00425,3\nC,0.006,5\n",
        b"# y x\n2000 1.5\n4.25 3\n6 5\n",
        b'"Y","X"\n2000,1.5\n4.25,3\n6,5\n',
        "# Tromsø\n1.5 2000\n3 4.25\n5 6".encode("latin-1"),
        "1.5 2000\n3 4.25\n5 6".encode("utf-16"),
        "1.5 2000\n3 4.25\n5 6".encode("utf-8-sig"),
    ],
)
def test_tables_are_read_as_people_save_them(content, tmp_path):
    (tmp_path / "table.txt").write_bytes(content)
    np.testing.assert_allclose(read_positions(tmp_path / "table.txt")[:, ::-1], TABLE, 1e-15)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"1 2\n3 nan", "line 2"),
        (b"#DIV/0!,2\n3,4", "line 1"),
        (b"about 1,2\n3,4", "line 1"),
        (b"1,2\n3,", "line 2"),
        (b"1 2\n\n3", "line 3 has 1"),
        (b"1 2 3", "shape"),
        (b"# nothing", "no numbers"),
        (b"CDF\x01\0\0", "neither text"),
    ],
)
def test_a_bad_table_is_refused_with_its_name(content, message, tmp_path):
    (tmp_path / "table.txt").write_bytes(content)
    with pytest.raises(DataError, match=f"table.txt.*{message}"):
        read_positions(tmp_path / "table.txt")


def test_a_npy_file_cannot_run_code(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{}]))
    with pytest.raises(DataError, match=r"objects\.npy"):
        read_positions(tmp_path / "objects.npy")


def test_every_form_of_bathymetry_gives_the_same_model(tmp_path):
    def model(depth, nx=2):
        return Model.from_config({"name": "tsunami", "nx": nx, "ny": 3, "depth": depth})

    bed = np.array([[10, 11], [12, 13], [14, 15]])
    np.save(tmp_path / "bed.npy", bed)
    np.savetxt(tmp_path / "bed.txt", bed)
    (tmp_path / "bed.py").write_text("def bed(y, x):\n    return 10 + (x + 2 * y) / 1e4\n")
    files = [tmp_path / "bed.npy", {"file": tmp_path / "bed.txt"}, f"{tmp_path}/bed.py:bed"]
    for depth in [bed.tolist(), *files]:
        np.testing.assert_array_equal(model(depth).bathymetry, bed)
    with pytest.raises(ConfigError, match=r"depth: .*bed.npy has shape \(3, 2\)"):
        model(files[0], nx=4)
    with pytest.raises(DataError, match=r"absent\.txt"):
        model("absent.txt")


@pytest.mark.parametrize(
    ("clock", "units", "times", "select", "problem"),
    [
        ([6, 7, 9], "hours since 2020-01-01", [100, 3700, 10_900], None, None),
        ([6, 7, 9], "hours since 2020-01-01", [0, 1, 3], None, "begin 0, 3600, 10800"),
        ([6, 7, 9], "hours since 2020-01-01", [0, 10_800], [0, 2], None),
        ([6, 7, 9], "hours since 2020-01-01", [0, 3600], [0, 2], "begin 0, 10800"),
        ([0, 1, 3], "", [0, 10, 30], None, None),
        ([0, 1, 3], "", [0, 10, 20], None, "begin 0, 10, 30"),
        ([3, 1, 0], "s", [0, 1, 3], None, "do not increase"),
        ([3, 1, 0], "s", [0, 1, 3], [2, 1, 0], None),
    ],
)
def test_boundary_times_must_be_spaced_as_the_files(clock, units, times, select, problem, tmp_path):
    eta = (("time", "y", "x"), np.full((3, 4, 4), 0.1))
    xr.Dataset({"eta": eta}, {"time": ("time", clock, {"units": units})}).to_netcdf(
        tmp_path / "a.nc"
    )
    file = {"file": tmp_path / "a.nc", "select": select and {"time": select}}
    table = {"name": "shallow_water", "nx": 4, "boundary": "prescribed"}
    with pytest.raises(ConfigError, match=problem) if problem else nullcontext():
        model = Model.from_config(table | {"boundary_values": {"eta": file, "times": times}})
        np.testing.assert_allclose(model._edges_at(times)[:, 0], 0.1)
