from datetime import datetime

import h5py
import numpy as np
import pytest
import xarray as xr

import dates
from dates import ConfigError, DataError
from dates.observations.quality import Status

GLOBE = dates.Space.sphere([-80, 80], np.arange(0, 360, 90), fields=["sst"])
CURRENTS = dates.Space.sphere([-80, 80], np.arange(0, 360, 90), fields=["u", "v"])
START = datetime(2020, 1, 1)
HOURS = {"units": "hours since 2020-01-01 06:00 +06:00"}
EAST, NORTH = {"units": "degrees_east"}, {"units": "degrees_north"}
STATIONS = {
    "a": ("station", [10.0, 20], EAST),
    "b": ("station", [1.0, 2], NORTH),
    "name": ("station", ["Utsira", "Hopen"], {"cf_role": "timeseries_id"}),
}
LAYOUTS = {
    "points": {
        "t": ("obs", [1, 2, 2], HOURS),
        "a": ("obs", [10.0, 10, 20], EAST),
        "b": ("obs", [1.0, 1, 2], NORTH),
        "station": ("obs", ["Utsira", "Utsira", "Hopen"]),
        "sst": ("obs", [5.0, 6, 7]),
    },
    "orthogonal": STATIONS
    | {"t": ("t", [1, 2], HOURS), "sst": (("t", "station"), [[5, np.nan], [6, 7]])},
    "incomplete": STATIONS
    | {
        "t": (("station", "obs"), [[1, 2], [2, np.nan]], HOURS),
        "sst": (("station", "obs"), [[5, 6], [7, np.nan]]),
    },
    "contiguous": STATIONS
    | {
        "count": ("station", [2, 1], {"sample_dimension": "obs"}),
        "t": ("obs", [1, 2, 2, np.nan], HOURS),
        "sst": ("obs", [5, 6, 7, np.nan]),
    },
    "indexed": STATIONS
    | {
        "owner": ("obs", [1, 0, 0], {"instance_dimension": "station"}),
        "t": ("obs", [2, 2, 1], HOURS),
        "sst": ("obs", [7.0, 6, 5]),
    },
}


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_cf_layout_gives_the_same_values(load, tmp_path, layout, form):
    xr.Dataset(LAYOUTS[layout]).to_netcdf(tmp_path / "a.nc", format=form)
    records = load(tmp_path / "a.nc", GLOBE, START, sd=1, time_unit="hours", withhold=["hopen"])
    records = records.take(records.status != Status.MISSING)
    np.testing.assert_array_equal(records.time, [1, 2, 2])
    np.testing.assert_array_equal(records.value, [5, 6, 7])
    np.testing.assert_array_equal(records.location, [[1, 10], [1, 10], [2, 20]])
    np.testing.assert_array_equal(records.status, [0, 0, Status.WITHHELD])


def grid(path, **extra):
    values = np.array([[[280.01, np.nan], [290.5, 400]]])
    data = xr.Dataset(
        {"T": (("time", "lat", "lon"), values, {"valid_max": np.int16(3000)})},
        {"time": ("time", [24], HOURS), "lat": [10, -10], "lon": [-170, 170]},
    )
    packing = {"dtype": "int16", "scale_factor": 0.01, "add_offset": 273.0, "_FillValue": -1}
    data.expand_dims(**extra).to_netcdf(path, encoding={"T": packing})
    return path


def test_a_packed_grid_with_gaps(load, tmp_path):
    records = load(grid(tmp_path / "a.nc"), GLOBE, START, columns={"t": "sst"}, sd=1)
    np.testing.assert_array_equal(records.time, 86400)
    np.testing.assert_array_equal(
        records.location, [[-10, -170], [-10, 170], [10, -170], [10, 170]]
    )
    np.testing.assert_allclose(records.value, [290.5, np.nan, 280.01, np.nan])


@pytest.mark.parametrize("dimension", ["depth", "sensor"])
def test_a_further_dimension_must_be_chosen(load, tmp_path, dimension):
    path, keys = grid(tmp_path / "a.nc", **{dimension: [0, 5]}), {"columns": {"T": "sst"}, "sd": 1}
    with pytest.raises(ConfigError, match=f"where.*{dimension}"):
        load(path, GLOBE, START, **keys)
    assert (load(path, GLOBE, START, where={dimension: 5}, **keys).status == 0).sum() == 2


def test_a_cut_file_is_refused(load, tmp_path):
    xr.Dataset({"sst": ("obs", np.ones(999))}).to_netcdf(
        tmp_path / "a.nc", format="NETCDF3_CLASSIC"
    )
    with pytest.raises(DataError, match="cut short"):
        load((tmp_path / "a.nc").read_bytes()[:4000], GLOBE)


def test_the_barents_drifters_load_as_velocities(load, reference_data):
    path = reference_data / "drifters/barents.nc"
    records = load(path, CURRENTS, datetime(2022, 10, 7), sd=0.1, longest_gap=1e9)
    with xr.open_dataset(path) as data:
        assert len(records) == 2 * (int(data.lon.count()) - 2)
        seconds = data.time.diff("obs") / np.timedelta64(1, "s")
        north = (np.radians(data.lat.diff("obs")) * 6.371e6 / seconds).to_numpy()
    np.testing.assert_allclose(
        np.sort(records.value[records.field == 1]), np.sort(north[~np.isnan(north)]), atol=1e-9
    )
    assert 0.05 < np.median(np.abs(records.value)) < 0.3


def test_noaa_positions_give_its_own_velocities(load, reference_data):
    path, start = reference_data / "drifters/noaa_erddap.csv", datetime(1987, 10, 3)
    given = load(path, CURRENTS, start, sd=1).value.reshape(-1, 2)
    derived = load(path, CURRENTS, start, sd=1, names={"u": False, "v": False}).value.reshape(-1, 2)
    assert (
        np.median(np.abs(derived - (given[1:] + given[:-1]) / 2)) < 0.02 < np.abs(given).mean() / 4
    )


def test_particleda(tmp_path, rng):
    truth = rng.standard_normal((3, 3, 4, 5))
    with h5py.File(tmp_path / "obs.h5", "w") as file:
        for step, fields in enumerate(truth):
            for name, field in zip(("height", "vx", "vy"), fields, strict=True):
                file[f"state/t{step:04}/{name}"] = field
            if step:
                file[f"observations/t{step:04}"] = fields[[0, 0, 2, 2], [1, 3, 1, 3], [2, 0, 2, 0]]
    (tmp_path / "stations.txt").write_text("# x, y\n29000, 10000\n0, 30000\n")
    keys = {
        "file": tmp_path / "obs.h5",
        "stations": tmp_path / "stations.txt",
        "interval": 2,
        "sd": 1,
    }
    config = {"model": {"name": "tsunami", "nx": 5, "ny": 4}, "method": "etkf"}
    data = dates.run(config | {"observations": keys | {"field": ["height", "vy"]}}).data
    np.testing.assert_array_equal(data.time, [2, 4])
    np.testing.assert_array_equal(data.truth, truth[1:].reshape(2, -1))
    np.testing.assert_array_equal(data.record_index, [7, 15, 47, 55] * 2)
    np.testing.assert_array_equal(data.record_value, data.truth[:, [7, 15, 47, 55]].data.ravel())
    with pytest.raises(ConfigError, match="field.*4 values a time"):
        dates.run(config | {"observations": keys})
