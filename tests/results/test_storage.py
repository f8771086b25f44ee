import tracemalloc

import netCDF4
import numpy as np
import pytest
import xarray
from numpy.testing import assert_array_equal

import dates
from dates.results.layout import restore_space, space_variables

CONFIG = {"preset": "lorenz63", "process": {"cycles": 7}}


def test_a_stored_run_equals_the_one_in_memory_and_repeats_from_its_configuration(tmp_path):
    output = {"every": 3, "ensembles": True}
    memory = dates.run(CONFIG | {"output": output})
    dates.run(CONFIG | {"output": output | {"folder": tmp_path / "a"}})
    assert sorted(path.name for path in (tmp_path / "a").iterdir()) == ["config.toml", "result.nc"]
    dates.load(tmp_path / "a").save(tmp_path / "b")
    for other in dates.load(tmp_path / "b"), dates.run(tmp_path / "b/config.toml"):
        xarray.testing.assert_equal(other.data, memory.data)
        assert other.config == memory.config
    assert_array_equal(memory.data["stored_time"], [0.25, 1.0, 1.75])
    assert memory.data["analysis_ensemble"].shape == (3, 10, 3)
    assert memory.data["rmse_analysis"].shape == (7,)
    assert_array_equal(memory.fields("truth")["z"][:, 0], memory.data["truth"][:, 2])


def test_python_writes_nothing_unless_asked(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    dates.run(CONFIG)
    assert not list(tmp_path.iterdir())


def test_results_are_not_overwritten_unasked(tmp_path):
    dates.run(CONFIG | {"output": {"folder": tmp_path}})
    with pytest.raises(dates.ConfigError, match="result.nc exists"):
        dates.run(CONFIG | {"seed": 2, "output": {"folder": tmp_path}})
    assert dates.load(tmp_path).config["seed"] == 1
    dates.run(CONFIG | {"seed": 2, "output": {"folder": tmp_path, "overwrite": True}})
    assert dates.load(tmp_path).config["seed"] == 2


def test_files_that_are_not_results_say_what_they_are(tmp_path):
    with pytest.raises(dates.DataError, match="There is no"):
        dates.load(tmp_path)
    dates.run(CONFIG).save(tmp_path)
    with netCDF4.Dataset(tmp_path / "result.nc", "a") as file:
        file.dates_format_version = 99
    with pytest.raises(dates.DataError, match="format 99.*upgrade"):
        dates.load(tmp_path)
    (tmp_path / "result.nc").write_text("text")
    with pytest.raises(dates.DataError, match="not a NetCDF file"):
        dates.load(tmp_path)


@pytest.mark.parametrize(
    "space",
    [
        dates.Space.plain(3),
        dates.Space.grid(
            (2, 3, 4), periodic=(True, False, True), spacing=2.5, fields={"a": "m", "b": ""}
        ),
        dates.Space.join(dates.Space.sphere([10, 0], [0, 90, 180]), dates.Space.plain(1, ["rate"])),
        dates.Space.points([[0, 1], [2, 5]]),
    ],
    ids=repr,
)
def test_the_space_is_stored_whole(space):
    variables, description = space_variables(space)
    restored = restore_space(description, {name: one.values for name, one in variables.items()})
    assert (repr(restored), restored.geometry) == (repr(space), space.geometry)
    state = np.arange(space.size)
    xarray.testing.assert_identical(
        dates.StateVector(state, restored).to_xarray(), dates.StateVector(state, space).to_xarray()
    )


def test_with_a_folder_memory_does_not_grow_with_the_cycles(tmp_path):
    model, method = {"name": "lorenz96", "size": 2000}, {"name": "free", "members": 3}
    held = {}
    tracemalloc.start()
    for cycle in dates.FilteringProcess(model, method, cycles=60, output={"folder": tmp_path}):
        held[cycle.number] = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held[60] - held[10] < 3 * 8 * 2000  # Keeping the rows would take 350 states.


def test_the_summary_figure_shows_the_results_own_numbers():
    result = dates.run(CONFIG)
    errors, trajectory, ranks = result.plot(dates.run(CONFIG | {"method": "free"})).axes
    lines = {line.get_label(): line.get_ydata() for line in [*errors.lines, *trajectory.lines]}
    assert_array_equal(lines["analysis error"], result.data["rmse_analysis"])
    assert_array_equal(lines["truth"], result.data["truth"][:, 0])
    assert "no assimilation" in lines
    assert sum(bar.get_height() for bar in ranks.patches) == pytest.approx(1)
