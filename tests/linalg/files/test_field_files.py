import numpy as np
import pytest
import xarray as xr

import dates
from dates import ConfigError, DataError
from dates.linalg.files import content
from dates.linalg.files.arrays import read_array
from dates.models import Model, Prior
from dates.models.ocean.positions import read_positions

ORIGIN = {"longitude": -1.0, "latitude": 60.0}
DEGREE = 6.371e6 * np.pi / 180
Y, X = np.meshgrid(np.arange(3) * 5e4, np.arange(4) * 5e4, indexing="ij")
BED = 1000 + 7 * (60 + Y / DEGREE) + 3 * (-1 + 2 * X / DEGREE)


def depth(**keys):
    return Model.from_config(
        {"name": "tsunami", "nx": 4, "ny": 3, "dx": 5e4, "depth": keys}
    ).bathymetry


def world(longitudes=range(-180, 180, 2), latitudes=range(50, 70)):
    data = xr.Dataset(coords={"lon": list(longitudes), "lat": list(latitudes)})
    return data.assign(z=1000.0 + 7 * data.lat + 3 * ((data.lon + 180) % 360 - 180))


@pytest.mark.parametrize(
    "data",
    [
        world(),
        world(range(0, 360, 2)),
        world(range(10, -10, -1), range(70, 50, -2)).transpose(),
        world([350, 355, 0, 5]).expand_dims(time=[0]),
        world(range(-4, 6)).stack(point=["lat", "lon"]).reset_index("point"),
    ],
)
def test_a_plane_is_interpolated_exactly_from_any_layout(data, tmp_path):
    data.to_netcdf(tmp_path / "bed.nc")
    np.testing.assert_allclose(depth(file=tmp_path / "bed.nc", origin=ORIGIN), BED, rtol=1e-13)


def test_text_and_npy_are_interpolated(tmp_path):
    z = world(range(-4, 6)).z
    np.save(tmp_path / "bed.npy", -z[::-1])
    extent = {"longitude": [-4, 5], "latitude": [69, 50]}
    bed = depth(file=tmp_path / "bed.npy", origin=ORIGIN, extent=extent, scale=-1)
    np.testing.assert_allclose(bed, BED)
    for rows in z.to_dataframe(), z.to_dataframe().sample(frac=0.9, random_state=0):
        rows.to_csv(tmp_path / "bed.csv")
        np.testing.assert_allclose(depth(file=tmp_path / "bed.csv", origin=ORIGIN), BED)


def test_what_a_file_leaves_open_is_asked(tmp_path):
    path = tmp_path / "bed.nc"
    world().where(lambda data: data.lon < 2).expand_dims(time=[0, 1]).to_netcdf(path)
    keys = {"file": path, "select": {"time": 0}, "origin": ORIGIN | {"longitude": 0.5}, "fill": 20}
    for key in ("select", "origin", "fill"):
        with pytest.raises((ConfigError, DataError), match=key):
            depth(**keys | {key: None})
    np.testing.assert_array_equal(depth(**keys)[:, 2:], 20)
    nearest = depth(**keys | {"fill": "nearest"})
    np.testing.assert_array_equal(nearest[:, 3], nearest[:, 1])
    with pytest.raises(DataError, match="covers latitude 50 to 69"):
        depth(**keys | {"origin": {"longitude": 0, "latitude": 69}})


def test_boundary_values_follow_the_files_times(tmp_path):
    eta = xr.DataArray([0.0, 20.0], dims="time", attrs={"units": "cm"})
    eta.expand_dims(x=[0, 9], y=[0, 9]).to_dataset(name="ssh").to_netcdf(tmp_path / "tide.nc")
    edges = {"eta": tmp_path / "tide.nc", "times": [0, 10]}
    water = {"name": "shallow_water", "nx": 4, "boundary": "prescribed", "boundary_values": edges}
    np.testing.assert_allclose(Model.from_config(water)._edges_at([5.0])[0, 0], 0.1)


def test_priors_from_every_kind_of_file(tmp_path, rng):
    model = Model.from_config({"name": "tsunami", "nx": 4, "ny": 3})
    members = rng.standard_normal((11, 3, 3, 4))
    data = dates.StateVector(members.reshape(11, -1), model.space).to_xarray()
    data.transpose("x", "member", "y").to_netcdf(tmp_path / "all.nc")
    np.save(tmp_path / "all.npy", members)
    for number, member in enumerate(members):
        np.savetxt(tmp_path / f"m{number}.txt", member.reshape(9, 4))
        data.isel(member=number).to_netcdf(tmp_path / f"m{number}.nc")
    for name in ("all.nc", "all.npy", "m*.txt", "m*.nc"):
        drawn = Prior.from_config({"file": tmp_path / name}).sample(model, rng, 11)
        np.testing.assert_array_equal(drawn, members.reshape(11, -1))
    mean = {"file": tmp_path / "all.nc", "variable": {"eta": "v"}, "select": {"member": 2}}
    expected = np.append(members[2, 2], np.zeros(24))
    np.testing.assert_array_equal(
        Prior.from_config({"mean": mean}).moments(model, rng)[0], expected
    )
    np.save(tmp_path / "turned.npy", members.reshape(11, -1).T)
    with pytest.raises(DataError, match="transposed"):
        Prior.from_config({"file": tmp_path / "turned.npy"}).check(model)


def test_the_noaa_drifter_in_the_altimetrys_ocean(reference_data):
    origin = {"longitude": -137.7, "latitude": 46.45, "x": 2e5, "y": 2e5}
    (altimetry,) = (reference_data / "altimetry").glob("*.nc")
    names = {"eta": "adt", "u": "ugos", "v": "vgos"}
    initial = {
        key: {"file": altimetry, "variable": name, "origin": origin} for key, name in names.items()
    }
    error = {"name": "matern", "correlation_length": 1e5}
    config = {
        "model": {
            "name": "shallow_water",
            "nx": 16,
            "dx": 25e3,
            "dt": 300.0,
            "depth": 100.0,
            "coriolis": 1.057e-4,
            "boundary": "prescribed",
            "initial": initial,
            "error": error | {"interval": 3600.0, "variance": {"eta": 1e-6, "hu": 200, "hv": 200}},
        },
        "prior": {"error": error | {"variance": {"eta": 1e-4, "hu": 100, "hv": 100}}},
        "observations": {
            "file": reference_data / "drifters/noaa_erddap.csv",
            "origin": origin,
            "sd": {"u": "err_ve", "v": "err_vn"},
            "sd_factor": 0.51,
        },
        "process": {"start": "1987-10-03T00:00Z", "burn_in": 1},
    }
    ours, free = (dates.run(config | {"method": name}) for name in ("etkf", "free"))
    assert ours.summary()["observations_used"] == 48
    assert ours.summary()["rmse_forecast"] < free.summary()["rmse_forecast"]
    with xr.open_dataset(altimetry) as data:
        expected = data.adt[0].interp(
            latitude=46.45 + 12500 / DEGREE,
            longitude=222.3 + 12500 / DEGREE / np.cos(np.radians(46.45)),
        )
    model = Model.from_config(config["model"])
    assert model.initial_state()[8 * 16 + 8] == pytest.approx(float(expected), abs=1e-9)


def test_limits_are_met_before_the_data_is_read(tmp_path):
    import gzip

    import netCDF4

    (tmp_path / "a.gz").write_bytes(gzip.compress(b"0" * 2**21))
    with pytest.raises(DataError, match="limit of 1 MiB"):
        content.read_utf8(tmp_path / "a.gz", most=2**20)
    with netCDF4.Dataset(tmp_path / "huge.nc", "w") as file:
        file.createVariable(
            "z", "f4", [file.createDimension(name, 10**6) for name in "ab"], chunksizes=(9, 9)
        )
    with pytest.raises(DataError, match="limit on this machine"):
        depth(file=tmp_path / "huge.nc")
    (tmp_path / "a.npy").write_bytes(b"\x80\x04K\x01.")
    with pytest.raises(DataError, match="pickle"):
        read_array(tmp_path / "a.npy")


def test_an_ensemble_beyond_the_memory_is_refused():
    with pytest.raises(ConfigError, match=r"method.members: need at least 640,000 GB"):
        dates.run({"model": "lorenz96", "method": {"name": "etkf", "members": 10**12}})


@pytest.mark.parametrize(
    "text",
    ["# x, y\nkm, km\n1,2", "# x, y\n# km, km\n1,2", "x\ty\n(km)\t(km)\n1\t2", "```\n1e3 2e3\n```"],
)
def test_units_under_a_header_are_converted(text, tmp_path):
    (tmp_path / "stations.txt").write_text(text)
    np.testing.assert_array_equal(read_positions(tmp_path / "stations.txt"), [[2000, 1000]])


def test_a_fill_value_is_noticed_in_any_unit(tmp_path):
    (tmp_path / "bed.csv").write_text("x,y,depth (ft)\n0,0,-999\n2e5,0,9\n0,2e5,9\n2e5,2e5,9")
    with pytest.raises(DataError, match="missing = -999"):
        depth(file=tmp_path / "bed.csv")


def test_packed_numbers_that_were_never_written_are_missing(tmp_path):
    packed = np.full((3, 4), 100, np.int16)
    packed[0, 0] = -32767
    packing = {"scale_factor": np.float32(0.1), "add_offset": np.float32(5000)}
    xr.Dataset({"z": (("y", "x"), packed, packing)}).to_netcdf(tmp_path / "bed.nc")
    np.testing.assert_allclose(depth(file=tmp_path / "bed.nc", fill=7.0)[0, :2], [7, 5010])
