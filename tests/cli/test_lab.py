import importlib.util
import socket
import threading
import tomllib

import numpy as np
import pytest

import dates
from dates.cli.lab.menu import Menu
from dates.cli.lab.runs import record
from dates.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::dates.DatesWarning")

PLUGINS = """
import dates

class Nudging(dates.EnsembleFilter):
    gain: float = 0.5

    def analyse(self, ensemble, observation, context):
        misfit = observation.values - observation.predict(ensemble)
        return ensemble + observation.adjoint(ensemble, misfit) / (1 / self.gain)

class Decay(dates.ODEModel):
    dt: float = 0.1
    size: int = 2

    def tendency(self, states, time):
        return -states
"""


def firsts(dials):
    return {key: dial.value for key, dial in dials.items()}


def config_of(menu, name, side=0, method=None, own=(), **shared):
    experiment = menu.experiment(name)
    method = method or menu.label_of(experiment.methods[side]["name"])
    own = firsts(experiment.method_dials(side)) | dict(own)
    return menu.config(name, firsts(experiment.dials()) | shared, side, method, own)


def open_page(*sources, plugins=()):
    pytest.importorskip("panel")
    from dates.cli.lab.page import Page

    return Page(Menu(sources, plugins))


@pytest.mark.parametrize("name", Menu().experiments)
def test_both_sides_of_each_experiment_are_valid_at_both_ends_of_each_shared_slider(name):
    menu = Menu()
    ends = {key: list(dial.options.values()) for key, dial in menu.experiment(name).dials().items()}
    for side, end in (0, 0), (1, -1):
        moved = {key: values[end] for key, values in ends.items() if values}
        assert len(dates.AssimilationProcess.from_config(config_of(menu, name, side, **moved)))


def test_sliders_become_the_keys_that_they_name():
    menu, own = Menu(), {"members": 12, "inflation": 1.1, "localization": 4.0}
    config = config_of(menu, "lorenz96", own=own, density=4, noise=0.5, gap=3, cycles=20, seed=7)
    assert config["method"] == {"name": "denkf", **own} and config["seed"] == 7
    assert config["observations"] == {"interval": 0.15, "variance": 0.25, "every": 4}
    assert config["process"] == {"cycles": 20, "burn_in": 5}
    assert config_of(menu, "lorenz96", 1, "kalman")["method"] == {"name": "kalman"}
    assert config_of(menu, "lorenz96-dates", own=own)["method"]["inflation"]["stage"] == "forecast"
    assert "localization" not in config_of(menu, "lorenz96", 1, own={"localization": 0})["method"]
    network = config_of(menu, "shallow-water", density=4)["observations"]["network"]
    assert (network["nx"], network["ny"]) == (4, 4)


def test_only_what_is_on_the_menu_is_accepted(tmp_path):
    (tmp_path / "own.py").write_text(f"open({str(tmp_path / 'imported')!r}, 'w')")
    (tmp_path / "own.toml").write_text('preset = "lorenz63"')
    menu, reference = Menu(), f"{tmp_path}/own.py:Own"
    for name, choice in (
        (str(tmp_path / "own.toml"), {}),
        ("lorenz96", {"method": reference}),
        ("lorenz96", {"own": {"inflation": reference}}),
        ("lorenz96", {"own": {"rotate": reference}}),
        ("lorenz96", {"method": "enks", "own": {"filter": reference}}),
        ("lorenz96", {"own": {"members": 10**9}}),
        ("lorenz96", {"cycles": 10**9}),
    ):
        with pytest.raises(dates.ConfigError, match="not on (offer|the slider)"):
            config_of(menu, name, **choice)
    assert not (tmp_path / "imported").exists()


def test_a_replay_holds_the_kalman_update_and_a_superseded_one_stops():
    config = config_of(Menu(), "nile")
    frame = record(config).frames[40]
    before, noise = frame.forecast.deviation**2, frame.noise**2
    assert noise == pytest.approx(15099)
    expected = frame.forecast.mean + before / (before + noise) * (
        frame.values - frame.forecast.mean
    )
    assert frame.analysis.mean == pytest.approx(expected, rel=1e-6)
    (superseded := threading.Event()).set()
    assert record(config, superseded).frames == []


def test_observations_are_shown_beside_estimated_parameters():
    parameters = {"rho": {"mean": 27.0, "variance": 1.0}}
    replay = record({"preset": "lorenz63", "parameters": parameters, "process": {"cycles": 2}})
    assert replay.frames[0].entries.tolist() == [0, 1, 2]


def test_an_uneven_grid_is_drawn_where_its_points_are():
    states = pytest.importorskip("dates.cli.lab.states")
    assert states._nearest_points(np.array([2.0, 1.0, 0.0])).tolist() == [2, 1, 0]
    # Twelve pixels from −2 to 10; the points own the spans up to 1, up to 5, and beyond.
    assert np.bincount(states._nearest_points(np.array([0.0, 2.0, 8.0]))).tolist() == [3, 4, 5]


def test_stepping_goes_from_forecast_to_analysis_and_the_download_repeats_the_run():
    page = open_page()
    page.dials["cycles"].value = 20
    side = page.sides[1]
    side.dials["members"].value = 8
    result = dates.run(tomllib.loads(side.download.callback().read().decode()))
    assert result.config["method"]["members"] == 8
    assert f"{result.summary()['spread_analysis']:.3g}" in side.scores.object
    page.cycle.value, places = 19, []
    for direction in (1, 1, 1, 1, -1):
        page.step(direction)
        places.append((page.cycle.value, page.stage.value[0]))
    assert places == [(19, "A"), (20, "F"), (20, "A"), (20, "A"), (20, "F")]
    page.centred.value = True
    drawn = side.state.layout.select_one({"name": "forecast"}).data["y"]
    error = (result.data["forecast_mean"] - result.data["truth"])[-1]
    np.testing.assert_allclose(drawn, error, atol=1e-5)


def test_a_plugin_is_offered_and_its_faults_and_bad_settings_show_on_the_page(tmp_path):
    (tmp_path / "own.py").write_text(PLUGINS)
    (tmp_path / "short.toml").write_text('preset = "lorenz63"\nprocess = {cycles = 10}')
    page = open_page(str(tmp_path / "short.toml"), plugins=[f"{tmp_path}/own.py:Nudging"])
    first, second = page.sides
    assert (page.name, second.method.value) == ("short.toml", "Nudging")
    assert "RMSE" in second.scores.object and len(second.replay.frames) == 10
    second.extras["gain"].value = 0.0
    assert "ZeroDivisionError" in second.message.object and not second.replay.frames
    second.extras["gain"].value = 0.9
    assert second.message.object == "" and second.config["method"]["gain"] == 0.9
    first.method.value = "kalman"
    assert "kalman needs" in first.message.object and first.dials["members"].disabled
    assert "RMSE" in second.scores.object


def test_a_model_from_the_command_line_becomes_an_experiment(tmp_path):
    (tmp_path / "own.py").write_text(PLUGINS)
    menu = Menu(plugins=[f"{tmp_path}/own.py:Decay"])
    replay = record(config_of(menu, menu.experiments[0], cycles=10))
    assert menu.experiments[0] == "Decay" and replay.message == ""
    assert replay.frames[1].truth == pytest.approx(np.exp(-0.1) * replay.frames[0].truth, rel=1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--plugin", "gone.py:Own"], "does not exist"),
        (["--plugin", "math:pi"], "not the class of a method or a model"),
        (["lorenz69"], "Did you mean"),
        (["--port", "BUSY"], "--port: cannot listen there"),
    ],
)
def test_a_bad_command_is_refused_before_serving(arguments, message, capsys):
    pytest.importorskip("panel")
    with socket.create_server(("127.0.0.1", 0)) as own, pytest.raises(SystemExit) as end:
        main(["lab", *(one.replace("BUSY", str(own.getsockname()[1])) for one in arguments)])
    assert end.value.code == 2 and message in capsys.readouterr().err


def test_without_panel_the_command_says_how_to_install_it(monkeypatch, capsys):
    find = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util,
        "find_spec",
        lambda name, *rest: None if name == "panel" else find(name, *rest),
    )
    with pytest.raises(SystemExit):
        main(["lab"])
    (line,) = capsys.readouterr().err.splitlines()
    assert line.endswith("-m pip install 'panel>=1.9'")
