import shutil
import subprocess

import numpy as np
import pytest
import xarray as xr

import dates


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    (folder / "obs.csv").write_text("time,lon,lat,sst\n2020-01-02,5,5,1\n2020-01-03,5,5,\n,5,5,2")
    space = {"name": "sphere", "latitudes": [0, 10], "longitudes": [0, 10, 20]}
    space["fields"] = {"sst": "K", "sea ice": "1"}
    config = {
        "model": {"name": "linear", "matrix": np.eye(12), "space": space},
        "observations": {"file": folder / "obs.csv", "sd": 1, "time_unit": "days"},
        "process": {"start": "2020-01-01T00:00Z"},
    }
    dates.run(config | {"method": "kalman", "output": {"folder": folder}})
    return folder


def test_xarray_sees_named_fields_on_their_grid(folder):
    data, result = xr.load_dataset(folder / "result.nc"), dates.load(folder)
    field = data.analysis_mean_sst
    assert (field.dims, field.units) == (("time", "grid_latitude", "grid_longitude"), "K")
    assert data.grid_longitude.units == "degrees_east"
    np.testing.assert_array_equal(field, result.fields().sst)
    np.testing.assert_array_equal(data.time, np.array(["2020-01-02", "2020-01-03"], "M8[D]"))
    assert np.isnat(data.record_time).data.tolist() == [False, False, True]
    assert {"field", "latitude", "longitude"} <= set(data.analysis_mean.coords)
    assert "analysis_mean_sst" not in result.data
    for variable in data.variables.values():
        assert "long_name" in variable.attrs
        if "flag_values" in variable.attrs:
            flags = np.atleast_1d(variable.attrs["flag_values"])
            assert flags.dtype == variable.encoding["dtype"]
            assert len(flags) == len(variable.attrs["flag_meanings"].split())


def test_a_loaded_result_is_saved_alike(folder, tmp_path):
    dates.load(folder).save(tmp_path)
    xr.testing.assert_identical(*(xr.load_dataset(one / "result.nc") for one in (folder, tmp_path)))


@pytest.mark.skipif(not shutil.which("ncdump"), reason="ncdump is not installed")
def test_ncdump_reads_it(folder):
    text = subprocess.check_output(["ncdump", "-t", folder / "result.nc"], text=True)
    assert "double analysis_mean_sea_ice(time, grid_latitude, grid_longitude)" in text
    assert 'time = "2020-01-02", "2020-01-03"' in text
