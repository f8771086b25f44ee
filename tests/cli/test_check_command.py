import json

import pytest

from dates.cli.main import main

PLUG_INS = """
import numpy as np
import dates

print("loading")

class Sound(dates.Model):
    size: int

    def step(self, states, time, dt):
        return np.roll(states, 1, axis=-1) * 0.9**dt

class ModifiesInput(dates.EnsembleFilter):
    def analyse(self, ensemble, observation, context):
        misfit = observation.values - observation.predict(ensemble)
        ensemble += observation.adjoint(ensemble, misfit)
        return ensemble

class WrongAdjoint(dates.Model):
    size: int = 5

    def step(self, states, time, dt):
        return np.roll(states, 1, axis=-1) * 0.9**dt

    def step_tangent(self, state, directions, time, dt):
        return self.step(directions, time, dt)

    def step_adjoint(self, state, sensitivities, time, dt):
        return self.step(sensitivities, time, dt)

class GlobalRandomness(dates.EnsembleFilter):
    def analyse(self, ensemble, observation, context):
        return ensemble + 0.1 * np.random.randn(*ensemble.shape)
"""


@pytest.fixture
def check(tmp_path, monkeypatch, capsys):
    (tmp_path / "my.py").write_text(PLUG_INS)
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        with pytest.raises(SystemExit) as end:
            main(["check", *arguments])
        return (end.value.code, *capsys.readouterr())

    return call


@pytest.mark.parametrize(
    ("name", "finding", "remedy"),
    [
        ("ModifiesInput", "modifies its input `ensemble`", "Work on a copy"),
        ("WrongAdjoint", "The adjoint is not the transpose", "step_adjoint by its transpose"),
        ("GlobalRandomness", "uses global randomness", "Draw from context.rng"),
    ],
)
def test_a_broken_plug_in_fails_with_its_one_message(check, name, finding, remedy):
    status, out, _ = check(f"my.py:{name}")
    (line,) = (line for line in out.splitlines() if "FAILED" in line)
    assert status == 1 and finding in line and remedy in line


def test_a_sound_plug_in_passes_and_json_is_all_that_is_printed(check):
    status, out, err = check(
        "my.py:Sound", "--set", "size=4", "--set", "error.variance=1", "--json"
    )
    report = json.loads(out)
    assert status == 0 and report["passed"] and report["subject"] == "model Sound"
    assert report["outcomes"][0] == {"check": "shapes", "status": "passed", "message": ""}
    assert "loading" in err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["my.py:Sound"], "size: this key is required"),
        (["my.py:Sonud"], "Did you mean 'Sound'"),
        (["my.py"], "file.py:Class"),
        (["other.py:Sound"], "does not exist"),
        (["my.py:Sound", "--set", "size"], "KEY=VALUE"),
    ],
)
def test_bad_input_exits_with_2(check, arguments, words):
    status, _, err = check(*arguments)
    assert status == 2 and words in err and "Traceback" not in err
