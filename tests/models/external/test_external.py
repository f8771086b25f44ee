import gc
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dates
from dates.models import External
from dates.models.external.model import _number

# x becomes factor * x + steps. `hook` runs before each answer; every start is noted in `starts`.
PROGRAM = """
import os, sys, time
print(os.getpid(), file=open({starts!r}, "a"), flush=True)

def forecast(steps):
    x = [float(word) for word in open("input.dat")]
    {hook}
    with open("output.dat", "w") as file:
        print(*({factor} * value + steps for value in x), file=file)

if len(sys.argv) > 1:
    forecast(int(sys.argv[1]))
else:
    for line in sys.stdin:
        print("some chatter, not done yet")
        forecast(int(line.split()[2]))
        print("done", flush=True)
"""
PYTHON = [sys.executable, "-I", "-S"]
both_modes = pytest.mark.parametrize("mode", ["files", "runner"])


@pytest.fixture
def program(tmp_path):
    def make(mode, hook="pass", factor=2, **keys):
        starts = str(tmp_path / "starts")
        (tmp_path / "model.py").write_text(PROGRAM.format(starts=starts, hook=hook, factor=factor))
        command = [*PYTHON, tmp_path / "model.py", *(["{steps}"] if mode == "files" else [])]
        return External(command=command, mode=mode, size=2, **keys)

    make.starts = lambda: [int(word) for word in (tmp_path / "starts").read_text().split()]
    return make


def one_liner(code, *arguments, **keys):
    return External(command=[*PYTHON, "-c", code, *arguments], **{"size": 2, **keys})


def has_ended(pid):
    for _ in range(1000):
        try:
            if psutil.Process(pid).status() == psutil.STATUS_ZOMBIE:
                return True
        except psutil.NoSuchProcess:
            return True
        time.sleep(0.01)
    return False


@both_modes
def test_files_launch_once_a_member_and_a_runner_once_in_all(program, mode):
    model, states = program(mode, dt=0.5), np.array([[0.1, 1e-300], [np.pi, -1e300], [3, 4]])
    np.testing.assert_array_equal(model.advance(states, 1.0, 2.5), 2 * states + 3)
    np.testing.assert_array_equal(model.advance(states, 1.0, 1.0), states)
    model.advance(states[0], 0, 0.5)
    assert len(program.starts()) == {"files": 4, "runner": 1}[mode]
    with pytest.raises(dates.ConfigError, match="whole steps"):
        model.advance(states, 0, 0.7)


def test_a_runner_and_its_folder_end_with_the_model(program):
    model = program("runner")
    model.advance([1, 2], 0, 1)
    (pid,) = program.starts()
    folder = Path(psutil.Process(pid).cwd())
    del model
    gc.collect()
    assert has_ended(pid) and not folder.exists()


def test_a_runner_that_dies_is_started_again(program):
    model = program("runner")
    model.advance([1, 2], 0, 1)
    psutil.Process(program.starts()[0]).kill()
    with pytest.warns(dates.DatesWarning, match="started again.*signal 9"):
        assert model.advance([[1, 2], [3, 4]], 0, 1).tolist() == [[3, 5], [7, 9]]
    assert len(program.starts()) == 2


@both_modes
def test_a_failure_quotes_standard_error_and_the_model_recovers(program, mode):
    model = program(mode, "if x[0] < 0: sys.exit('negative depth')")
    with pytest.raises(dates.NumericalError, match=r"(?s)status 1 .*time 0 to 1.*negative depth"):
        model.advance([-1, 2], 0, 1)
    assert model.advance([1, 2], 0, 1).tolist() == [3, 5]


@both_modes
def test_a_time_out_ends_the_program_and_its_children(program, mode, tmp_path):
    child = f"import time; time.sleep(60)  # {tmp_path}"
    hook = (
        f"import subprocess; child = subprocess.Popen({[*PYTHON, '-c', child]!r}); "
        "print('child', child.pid, file=sys.stderr, flush=True); child.wait()"
    )
    with pytest.raises(dates.NumericalError, match=r"after 2 s.*model\.timeout") as failure:
        program(mode, hook, timeout=2).advance([1, 2], 0, 1)
    assert has_ended(program.starts()[0]) and has_ended(int(str(failure.value).split()[-1]))


def test_a_runner_cannot_pass_off_its_last_answer(program):
    model = program("runner", "if x[0] < 0: return")
    with pytest.raises(dates.NumericalError, match=r"(?s)wrote no output.dat.*some chatter"):
        model.advance([[1, 2], [-1, 2]], 0, 1)


def test_a_member_that_fails_can_be_dropped(program):
    config = {
        "model": program("runner", "if x[0] > 50: sys.exit('overflow')", factor=0.5),
        "prior": {"ensemble": [[0, 1], [1, 0], [99, 0], [2, 2]]},
        "truth": {"state": [1, 1]},
        "observations": {"variance": 1.0},
        "method": {"name": "etkf", "members": 4},
        "process": {"cycles": 2, "failed_members": "drop"},
    }
    with pytest.warns(dates.DatesWarning, match=r"(?s)dropped.*overflow"):
        data = dates.run(config).data
    np.testing.assert_allclose(data["forecast_mean"][0], [1.5, 1.5])


def test_arguments_reach_the_program_as_typed(tmp_path):
    class Forced(External):
        forcing: float = 8.5

    (tmp_path / "namelist").write_text("7 9")
    words = ["a b; touch c", "$HOME", "*", "{{size}}", "n={size}", "{start}", "{stop}", "{forcing}"]
    code = (
        f"import sys, shutil; print(sys.argv[2:], file=open({str(tmp_path / 'seen')!r}, 'w'));"
        "shutil.move('namelist', sys.argv[1])"
    )
    command = [*PYTHON, "-c", code, "{output}", *words]
    model = Forced(command=command, size=2, files=[tmp_path / "namelist"])
    assert model.advance([[0, 0], [1, 1]], 1, 3).tolist() == [[7, 9], [7, 9]]
    filled = [*words[:3], "{size}", "n=2", "1.0", "3.0", "8.5"]
    assert (tmp_path / "seen").read_text().strip() == str(filled)


def test_binary_states():
    code = "b = open('input.dat', 'rb').read(); open('output.dat', 'wb').write(b[8:] + b[:8])"
    assert one_liner(code, format="binary").advance([0.1, np.pi], 0, 1).tolist() == [np.pi, 0.1]


@pytest.mark.parametrize(
    ("content", "kind", "error", "message"),
    [
        ("1 2 3", "text", dates.DataError, "3 numbers, not 2"),
        ("1 two", "text", dates.DataError, "'two', which is no number"),
        ("1 NaN", "text", dates.NumericalError, "stopped being finite"),
        ("1 ******", "text", dates.NumericalError, "stopped being finite"),
        ("x" * 24, "binary", dates.DataError, "24 bytes, not 16.*record marks"),
    ],
)
def test_bad_output_is_never_taken_for_a_state(content, kind, error, message):
    model = one_liner(f"open('output.dat', 'w').write({content!r})", format=kind)
    with pytest.raises(error, match=message):
        model.advance([0, 0], 0, 1)


@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from(["e", "D", "d", ""]))
def test_fortran_numbers_are_read_exactly(value, letter):
    assert _number(f"{value:.16e}".replace("e", letter).encode()) == value


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"command": "./model --fast"}, "command: .*as a list"),
        ({"command": []}, "command: .*as a list"),
        ({"command": ["model", "{stpes}"]}, "Did you mean 'steps'"),
        ({"command": ["model", "{start}"], "mode": "runner"}, "standard input"),
        ({"command": ["model"], "size": None}, "size: give the length"),
        ({"command": ["model"], "files": ["a/input.dat"]}, "files: the name input.dat is taken"),
        ({"command": ["model"], "files": ["absent.nml"]}, "model.files: cannot copy"),
        ({"command": ["./absent"]}, "model.command: cannot start"),
    ],
)
def test_bad_settings(keys, message):
    with pytest.raises(dates.ConfigError, match=message):
        External(**{"size": 2, **keys}).advance([0, 0], 0, 1)


def test_a_script_named_without_its_folder_gets_a_hint(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("copy.py").write_text("import os; os.rename('input.dat', 'output.dat')")
    with pytest.raises(dates.NumericalError, match=r"write copy.py as \./copy.py"):
        External(command=[*PYTHON, "copy.py"], size=1).advance([4], 0, 1)
    assert External(command=[*PYTHON, "./copy.py"], size=1).advance([4], 0, 1) == 4
