import json

import pytest

import dates
from dates.cli.catalogue import TABLES
from dates.cli.main import main
from dates.utility import registry
from dates.utility.documentation import describe_keys

SHORT = ["run", "lorenz63", "--set", "process.cycles=20"]


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        with pytest.raises(SystemExit) as end:
            main(list(arguments))
        return (end.value.code, *capsys.readouterr())

    return call


def test_run_prints_scores_beside_a_baseline_and_never_reuses_a_folder(command, tmp_path):
    status, out, err = command(*SHORT)
    assert status == 0 and "no assimilation" in out and "±" in out and "20/20" in err
    assert (tmp_path / "results/lorenz63/summary.png").read_bytes().startswith(b"\x89PNG")
    status, out, _ = command("run", "results/lorenz63/config.toml", "--json", "--no-baseline")
    assert json.loads(out) == dates.load("results/lorenz63-2").summary()
    assert (
        json.loads(out)["rmse_analysis"]
        == dates.load("results/lorenz63").summary()["rmse_analysis"]
    )
    status, _, err = command(*SHORT, "--out", "results/lorenz63")
    assert status == 2 and "--overwrite" in err


def test_the_order_of_settings_does_not_matter():
    from dates.cli.options import configure

    settings = ["method.rotate=true", "method.localization.radius=4", "method.name=letkf"]
    expected = {
        "name": "letkf",
        "members": 40,
        "inflation": 1.01,
        "rotate": True,
        "localization": {"radius": 4},
    }
    assert configure("lorenz96", settings)["method"] == expected
    assert configure("lorenz96", settings[::-1])["method"] == expected


def test_no_setting_displaces_another():
    from dates.cli.options import configure

    settings = ["observations.variance=2", "process.cycles=5", "observations.file=x.csv"]
    settings += ["observations.columns.a=0", "observations.columns.b=1"]
    settings += ["method.inflation.stage=forecast", "method.inflation=1.1"]
    for order in settings, settings[::-1]:
        config = configure("lorenz96", order)
        assert config["process"] == {"cycles": 5}
        assert config["method"]["inflation"] == {"factor": 1.1, "stage": "forecast"}
        assert config["observations"] == {
            "file": "x.csv",
            "variance": 2,
            "columns": {"a": 0, "b": 1},
        }


def test_commands_started_together_get_a_folder_each_and_leave_no_empty_one(command, tmp_path):
    from dates.cli.options import output_folder

    with output_folder({}, "a", None, False) as one, output_folder({}, "a", None, False) as two:
        assert [each["output"]["folder"].name for each in (one, two)] == ["a", "a-2"]
    assert command(*SHORT, "--set", "method.members=1")[0] == 2
    assert not list((tmp_path / "results").iterdir())


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["run", "lorenz69"], 2, "Did you mean 'lorenz"),
        ([*SHORT, "--set", "method.member=3"], 2, "method.member: unknown key"),
        ([*SHORT, "--set", "members"], 2, "KEY=VALUE"),
        ([*SHORT, "--set", "method.inflation={name=rtps}"], 2, "cannot read"),
        ([*SHORT, "--set", "method.name=gone.py:Filter"], 2, "does not exist"),
        ([*SHORT, "--set", "output=3"], 2, "output: expected a table"),
        ([*SHORT, "--set", "model.dt=0.25"], 1, "smaller model.dt"),
        (["show", "letfk"], 2, "Did you mean 'letkf'"),
        (["resume", "nowhere"], 2, "There is no"),
    ],
)
def test_failures_have_a_status_and_no_traceback(command, arguments, status, message):
    outcome = command(*arguments)
    assert outcome[:2] == (status, "")
    assert message in outcome[2] and "Traceback" not in outcome[2]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("return 1 / 0", "ZeroDivisionError"),
        ("return context.rng.normal(0, -1)", "ValueError"),
        ("return __import__('json').loads('')", "JSONDecodeError"),
        ("self.members = 3", "context.memory"),
    ],
)
def test_a_fault_in_a_plugin_names_its_line(command, tmp_path, line, message):
    (tmp_path / "own.py").write_text(
        "import dates\nclass Own(dates.EnsembleFilter):\n"
        f"    def analyse(self, ensemble, observation, context):\n        {line}\n"
    )
    status, _, err = command(*SHORT, "--set", "method.name=own.py:Own")
    assert status == 1 and message in err and "own.py, line 4" in err


def test_resume_finishes_a_run(command):
    config = {"preset": "lorenz63", "process": {"cycles": 9}}
    output = {"folder": "half", "checkpoint_seconds": 0}
    cycles = iter(dates.AssimilationProcess.from_config(config | {"output": output}))
    next(cycles)
    cycles.close()
    status, out, _ = command("resume", "half", "--json", "--set", "process.threads=1")
    assert status == 0
    assert json.loads(out)["rmse_analysis"] == dates.run(config).summary()["rmse_analysis"]


def test_list_and_show(command):
    status, out, _ = command("list")
    assert status == 0 and "Unusable" not in out
    assert all(name in out for name in ("nile", "letkf", "student_t", "rtps"))
    out = " ".join(command("show", "lorenz96")[1].split())
    assert "preset lorenz96" in out and "forcing 8.0 The forcing F" in out


def test_every_key_has_a_meaning():
    targets = [
        *TABLES.values(),
        *(one for kind in registry.kinds() for one in registry.names(kind).values()),
    ]
    keys = [(one, key) for one in targets for key in describe_keys(registry.import_object(one))]
    assert [(one, key.name) for one, key in keys if not key.meaning] == []
