"""Make the example files in this folder. All their numbers are simulated."""

from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import xarray as xr

import dates
from dates.linalg.files.geography import Origin
from dates.process.config_files import read_config

HERE = Path(__file__).parent
rng = np.random.default_rng(1)


def twin(name, observations, cycles):
    """Return the configuration of an example, with simulated observations in place of its file."""
    config = read_config(HERE / f"{name}.toml")
    return config | {"seed": 1, "observations": observations, "process": {"cycles": cycles}}


def table():
    times = np.cumsum(rng.integers(3, 15, 40)) / 100
    config = twin("table", {"times": times, "variance": [1, 1, 4]}, 40)
    dates.write_observations(config, HERE / "table.csv", overwrite=True)
    frame = pd.read_csv(HERE / "table.csv").drop(columns="truth").round(2)
    frame.loc[[4, 31, 77], "value"] = np.nan
    frame.loc[50, "value"] += 100
    frame.to_csv(HERE / "table.csv", index=False)


def gauges():
    levels = dates.run(twin("gauges", {"variance": 0.0025}, 24)).data.observation_value
    frame = pd.DataFrame(levels.data.reshape(-1, 2), columns=["Upstream (m)", "Downstream (m)"])
    frame.index = pd.date_range("2024-05-14 01:00", periods=24, freq="h", name="Read at")
    frame.iloc[5, 0], frame.iloc[9, 1] = -999, np.nan
    text = frame.round(2).to_csv(sep=";", decimal=",", date_format="%d.%m.%Y %H:%M")
    (HERE / "gauges.csv").write_text(f"Simulated level above normal;;\n;;\n{text}", "utf-8-sig")


def dart():
    config = twin("dart", {"interval": 0.1, "variance": 2}, 30)
    unit = dates.write_observations(config, HERE / "obs_seq.out", overwrite=True)["time_unit"]
    config = (HERE / "dart.toml").read_text()
    assert f"time_unit = {unit}\n" in config, unit


def drifters():
    bed = xr.Dataset(coords={"lat": np.arange(59, 56, -0.25), "lon": np.arange(-3, 2, 0.25)})
    bed["elevation"] = (-80 - 10 * (bed.lat - 57) - 5 * bed.lon).assign_attrs(units="m")
    bed.lat.attrs["units"], bed.lon.attrs["units"] = "degrees_north", "degrees_east"
    packing = {"dtype": "int16", "scale_factor": 0.05, "_FillValue": -32767}
    bed.to_netcdf(HERE / "sea_bed.nc", format="NETCDF3_CLASSIC", encoding={"elevation": packing})
    config = read_config(HERE / "drifters.toml")
    model = dates.Model.from_config(config["model"])
    state = dates.models.Prior.from_config(config["prior"]).sample(model, rng, 1)
    seconds = np.arange(25) * 600.0
    tracks = model.drift(state, seconds, rng.uniform(4e4, 12e4, (8, 2)), None)[:, 0]
    places = Origin(**config["observations"]["origin"]).to_sphere(*tracks.reshape(-1, 2).T)
    north, east = places.reshape(tracks.shape).T
    along = ("trajectory", "time")
    xr.Dataset(
        {
            "name": ("trajectory", [f"D{k}" for k in range(8)], {"cf_role": "trajectory_id"}),
            "lat": (along, north, {"standard_name": "latitude", "units": "degrees_north"}),
            "lon": (along, east, {"standard_name": "longitude", "units": "degrees_east"}),
        },
        {"time": ("time", seconds, {"units": "seconds since 2024-06-01"})},
        {"Conventions": "CF-1.10", "featureType": "trajectory", "title": "Simulated drifters"},
    ).to_netcdf(HERE / "drifters.nc", format="NETCDF3_CLASSIC")


def particleda():
    x, y = (axis.ravel() for axis in np.meshgrid([4e4, 1e5, 1.6e5], [4e4, 1e5, 1.6e5]))
    np.savetxt(HERE / "stations.txt", np.column_stack([x, y]), "%.0f", ", ", header="x, y")
    network = {"name": "stations", "file": HERE / "stations.txt"}
    data = dates.run(
        twin("particleda", {"interval": 50, "network": network, "variance": 0.0025}, 6)
    ).data
    with h5py.File(HERE / "particleda.h5", "w") as file:
        for step, values in enumerate(data.observation_value.data.reshape(6, -1), 1):
            file[f"observations/t{step:04}"] = values
            fields = data.truth.data[step - 1].reshape(3, 11, 11).astype(np.float32)
            for name, field in zip(("height", "vx", "vy"), fields, strict=True):
                file[f"state/t{step:04}/{name}"] = field


def offline():
    y, x = np.mgrid[:6, :9]
    for member in range(1, 7):
        phase, height = rng.normal([0, 1], [0.5, 0.2])
        wave = height * np.sin(x / 2 + y / 3 + phase)
        np.savetxt(HERE / "offline" / f"member_{member}.txt", wave, "%7.3f")
    frame = pd.DataFrame({"x": [1.5, 4, 6.2, 7, 12], "y": [1, 4.5, 2, 5, 3]})
    frame["value"], frame["sd"] = np.sin(frame.x / 2 + frame.y / 3 + 0.4).round(2), 0.1
    frame.to_csv(HERE / "offline" / "observations.csv", index=False)


if __name__ == "__main__":
    for make in table, gauges, dart, drifters, particleda, offline:
        make()
