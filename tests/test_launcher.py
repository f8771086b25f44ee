"""When the launcher installs, and gfortran, on a PATH where every tool of the install is a mock."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the launcher is a shell script")

PYTHON = """case "$*" in
*venv\\ --clear*) mkdir -p "$4/bin"; cp "$0" "$4/bin/python"; cp "$0" "$4/bin/dates" ;;
*pip\\ install*) echo pip >>"$LOG"; [ -z "${INTERRUPTED:-}" ] || kill -9 $PPID ;;
esac"""
APT = """echo "apt-get $1" >>"$LOG"
[ "$1" != install ] || { [ -z "${OFFLINE:-}" ] && cp "$0" "$PATH/gfortran"; }"""


def mock(path, script):
    path.write_text(f"#!/bin/sh\n{script}\n")
    path.chmod(0o755)


@pytest.fixture
def launch(tmp_path):
    tools, root, log = tmp_path / "tools", tmp_path / "a checkout", tmp_path / "log"
    tools.mkdir()
    (root / "src").mkdir(parents=True)
    for name in ("dates", "setup.py", "pyproject.toml"):
        shutil.copy(Path(__file__).parent.parent / name, root)
    for name in ("cat", "cksum", "cp", "dirname", "find", "mkdir", "rm", "sort"):
        (tools / name).symlink_to(shutil.which(name))
    for name, script in {"python3": PYTHON, "apt-get": APT, "id": 'echo "$USER_ID"'}.items():
        mock(tools / name, script)

    def run(user, *arguments, status=0, **variables):
        log.write_text("")
        environment = {"PATH": str(tools), "LOG": str(log), "USER_ID": str(user), **variables}
        done = subprocess.run(
            [root / "dates", *arguments], env=environment, capture_output=True, text=True
        )
        assert (done.returncode, done.stdout) == (status, ""), done.stderr
        return log.read_text().splitlines(), done.stderr

    return run


def test_root_gets_gfortran_once(launch):
    assert launch(0)[0] == ["apt-get update", "apt-get install", "pip"]
    assert launch(0) == ([], "")


def test_others_are_told_once_and_a_later_compiler_is_used(launch, tmp_path):
    calls, message = launch(1000)
    assert calls == ["pip"]
    assert "sudo apt-get install gfortran" in message
    assert launch(1000) == ([], "")
    mock(tmp_path / "tools" / "gfortran", "")
    calls, message = launch(1000)
    assert calls == ["pip"]
    assert "gfortran" not in message


def test_the_install_goes_on_when_apt_fails(launch):
    calls, message = launch(0, OFFLINE="1")
    assert calls[-1] == "pip"
    assert "will run on SciPy" in message


def test_the_compiler_can_be_declined(launch):
    assert launch(0, DATES_FORTRAN="0")[0] == ["pip"]


@pytest.mark.parametrize("changed", ["pyproject.toml", "setup.py", "src/core.f90"])
def test_a_change_of_packaging_or_fortran_installs_again(launch, tmp_path, changed):
    launch(1000)
    (tmp_path / "a checkout" / "src" / "model.py").write_text("")
    assert launch(1000)[0] == []
    with (tmp_path / "a checkout" / changed).open("a") as file:
        file.write("\n")
    assert launch(1000)[0] == ["pip"]
    assert launch(1000)[0] == []


def test_an_interrupted_install_starts_afresh(launch):
    assert launch(1000, status=-9, INTERRUPTED="1")[0] == ["pip"]
    assert launch(1000)[0] == ["pip"]
    assert launch(1000)[0] == []


def test_the_test_tools_are_installed_once_and_kept(launch):
    launch(1000)
    assert launch(1000, "test")[0] == ["pip"]
    assert launch(1000, "test")[0] == launch(1000, "list")[0] == []


def test_the_lab_gets_its_extra_once(launch):
    launch(1000)
    assert launch(1000, "lab")[0] == ["pip"]
    assert launch(1000, "list")[0] == launch(1000, "lab")[0] == []
