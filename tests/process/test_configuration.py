import copy
import subprocess
import sys

import numpy as np
import pytest

import dates
from dates.process.config_files import preset_paths
from dates.process.merging import merge
from dates.process.process import resolve


def merged(**changes):
    return resolve({"preset": "lorenz96", **changes})


def test_tables_merge_key_by_key_and_a_new_name_replaces():
    assert merged(method={"members": 9})["method"] == {
        "name": "denkf",
        "members": 9,
        "inflation": 1.01,
    }
    assert merged(method="etkf")["method"] == {"name": "etkf", "members": 40, "inflation": 1.01}
    assert merged(method={"name": "free"})["method"] == {"name": "free", "members": 40}
    assert merged(model={"name": "lorenz63"})["model"] == {"name": "lorenz63"}
    staged = merged(method={"inflation": {"stage": "forecast"}})
    assert staged["method"]["inflation"] == {"factor": 1.01, "stage": "forecast"}
    relaxed = merged(method={"inflation": {"name": "rtps"}})
    assert relaxed["method"]["inflation"] == {"name": "rtps"}


def test_a_preset_gives_way_to_alternatives():
    error = {"name": "laplace", "variance": 2}
    assert merged(observations={"error": error})["observations"] == {
        "interval": 0.05,
        "error": error,
    }
    assert merged(observations={"times": [1, 2]})["process"] == {}
    assert merged(process={"cycles": 50})["process"] == {"cycles": 50, "burn_in": 5}


def test_a_change_keeps_what_it_does_not_name():
    observations = {"file": "a.csv", "where": {"flag": 0, "name": "A"}, "names": {"value": "h"}}
    base = {"observations": observations, "process": {"cycles": 9, "burn_in": 3}}
    changes = {"file": "b.csv", "where": {"name": "B"}, "names": {"z": False}}
    assert merge(base, {"observations": changes}) == base | {
        "observations": {
            "file": "b.csv",
            "where": {"flag": 0, "name": "B"},
            "names": {"value": "h", "z": False},
        }
    }
    lattice = merge({"drift": {"duration": 1, "nx": 2}}, {"drift": {"x": [1], "y": [2]}})
    assert lattice["drift"] == {"duration": 1, "x": [1], "y": [2]}


@pytest.mark.parametrize(
    ("old", "cycles", "burn_in"), [({"burn_in": 0}, 0, 0), ({"cycles": None, "burn_in": 8}, 6, 3)]
)
def test_the_burn_in_shrinks_without_a_length_to_compare(old, cycles, burn_in):
    merged = merge({"process": old}, {"process": {"cycles": cycles}})
    assert merged["process"] == {"cycles": cycles, "burn_in": burn_in}


def test_a_run_of_a_file_says_that_it_leaves_out_the_sweep(tmp_path):
    (tmp_path / "a.toml").write_text('```toml\npreset = "nile"\nsweep.repeats = 2\n```')
    with pytest.warns(dates.DatesWarning, match="leaves out the table 'sweep'"):
        dates.run(tmp_path / "a.toml")


def test_the_callers_dictionary_is_left_alone():
    config = {"preset": "lorenz63", "method": {"members": 5}, "process": {"cycles": 2}}
    before = copy.deepcopy(config)
    dates.run(config)
    assert config == before


@pytest.mark.parametrize("name", list(preset_paths()))
def test_every_preset_says_what_it_is(name):
    assert preset_paths()[name].read_text("utf-8").startswith("# ")
    assert {"model", "method"} <= resolve(name).keys()


class Untouchable(dates.Model):
    size: int = 3

    def step(self, states, time, dt):
        raise AssertionError("The refusal came after a forecast.")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"methd": {}}, "methd: unknown key. Did you mean 'method'"),
        ({"cycles": 3}, "belongs in the table 'process'"),
        ({"method": {"name": "enkf", "member": 3}}, "method.member: .*Did you mean 'members'"),
        ({"method": {"name": "letfk"}}, "method.name: .*Did you mean 'letkf'"),
        ({"method": {"name": "enkf", "members": 1}}, "method.members: .* equal to 2"),
        ({"method": {"name": "enkf", "members": True}}, "method.members: expected a number"),
        (
            {"method": {"name": "enkf", "inflation": -1}},
            "method.inflation.factor: cannot be negative",
        ),
        ({"method": {"name": "enkf", "inflation": 0}}, "method.inflation.factor: must be positive"),
        ({"method": {"name": "enkf", "inflation": [1, 2]}}, "method.inflation.factor: has shape"),
        ({"method": {"name": "letkf", "localization": 2}}, "needs coordinates.*would work: .*etkf"),
        ({"method": {"name": "etkf", "localization": 2}}, "method.localization: .*use letkf"),
        ({"method": {"name": "enkf", "localization": {"radius": 1, "taper": "gc"}}}, "taper"),
        ({"method": "kalman"}, "needs a linear model.*would work: .*ekf"),
        ({"method": None}, "method: this table is required"),
        ({"observations": {"variance": -1}}, "observations.variance: cannot be negative"),
        ({"observations": {"variance": 0}}, "observations.variance: .*positive variance"),
        ({"observations": {"variance": [1, 2]}}, "observations.variance: is given for 2 values"),
        ({"observations": {"indices": [3]}}, "observations.indices: hold 3"),
        ({"observations": {"every": 2, "indices": [0]}}, "observations.indices: cannot be given"),
        ({"observations": {"times": [2, 1]}}, "observations.times: .*increasing"),
        ({"observations": {"network": {"name": "random", "count": 4}}}, "network.count: exceeds"),
        (
            {"observations": {"error": {"name": "student_t", "scale": 1, "degrees_of_freedom": 1}}},
            "finite variance.*would work: .*rhf",
        ),
        ({"observations": [dates.Observation(-1, [0, 0, 0], variance=1)]}, "process.start"),
        ({"observations": [3]}, "observations.0: expected a dates.Observation"),
        ({"prior": {"mean": [1, 2]}}, "prior.mean: has shape"),
        (
            {"prior": {"covariance": [[1, 2, 0], [2, 1, 0], [0, 0, 1]]}},
            "prior.covariance: has a neg",
        ),
        ({"truth": {"forcing": 2}}, "truth.forcing: unknown key"),
        ({"truth": {"size": 4}}, "truth: its state"),
        ({"seed": -1}, "seed: expected a whole number"),
        ({"process": {"cycles": 5, "burn_in": 5}}, "process.burn_in: leaves none"),
        ({"process": {"threads": 0}}, "process.threads"),
        ({"output": {"evry": 2}}, "output.evry: .*Did you mean 'every'"),
        ({"preset": "lorenz69"}, "preset: .*Did you mean 'lorenz"),
        (
            {"model": {"name": "linear", "matrix": [[1]]}, "observations": {"interval": 1.5}},
            "whole steps",
        ),
    ],
)
def test_bad_input_is_refused_before_the_first_forecast(changes, message):
    with pytest.raises(dates.ConfigError, match=message):
        dates.run({"model": Untouchable(), "method": "etkf"} | changes)


PLUGIN = '''
import dates

class Still(dates.EnsembleFilter):
    """Shift the members."""

    shift: float = 0.0  # How far.

    def analyse(self, ensemble, observation, context):
        return ensemble + self.shift
'''


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.toml", 'preset = "lorenz63"\nmethod = {name = "own.py:Still", shift = 1e-3}\n'),
        ("a.yaml", "preset: lorenz63\nmethod: {name: 'own.py:Still', shift: 1e-3}\n"),
        ("a.json", '{"preset": "lorenz63", "method": {"name": "own.py:Still", "shift": 1e-3}}'),
    ],
)
def test_files_name_plugins_relative_to_themselves(tmp_path, name, text):
    (tmp_path / "own.py").write_text(PLUGIN)
    (tmp_path / name).write_text(text)
    first = next(iter(dates.AssimilationProcess.from_config(tmp_path / name)))
    assert np.allclose(first.analysis.mean - first.forecast.mean, 1e-3)


def test_an_installed_package_adds_names(tmp_path, monkeypatch):
    (tmp_path / "still_package.py").write_text(PLUGIN)
    (tmp_path / "still-1.dist-info").mkdir()
    (tmp_path / "still-1.dist-info/METADATA").write_text("Name: still\nVersion: 1\n")
    (tmp_path / "still-1.dist-info/entry_points.txt").write_text(
        "[dates.method]\nstill = still_package:Still\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    for name in ("still", "still_package:Still"):
        assert dates.Method.from_config({"name": name, "shift": 2}).shift == 2


def test_importing_is_light_and_writes_nothing(tmp_path):
    script = "import sys, dates, dates.cli.main; print({'numpy', 'pydantic'} & set(sys.modules))"
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout == "set()\n"
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "package", ["", "assimilation", "error_models", "linalg", "models", "observations"]
)
def test_every_public_name_exists(package):
    module = getattr(dates, package) if package else dates
    assert all(getattr(module, name) is not None for name in module.__all__)
