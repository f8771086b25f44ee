"""The Python in the manual and the README, and the README's commands, run as they stand."""

import os
import re
import shlex
import subprocess
import sys
import tomllib
import warnings
from pathlib import Path

import pytest

import dates

pytestmark = pytest.mark.thorough

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def pages_with(language):
    found = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", found, ids=lambda page: str(page.relative_to(ROOT)))


@pages_with("python")
def test_python_runs_without_a_warning(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "manual"}
    with warnings.catch_warnings(action="error", category=dates.DatesWarning):
        for block in blocks(page, "python"):
            exec(compile(block, f"{page.name} block", "exec"), namespace)
    assert len(namespace) > 2


@pages_with("toml")
def test_whole_configurations_are_accepted(page):
    for block in blocks(page, "toml"):
        if block.startswith("preset") and not re.search(r"file|\.n?py|command|scheduler", block):
            assert len(dates.AssimilationProcess.from_config(tomllib.loads(block))) > 0


def test_the_commands_of_the_readme_run(tmp_path):
    lines = "".join(blocks(ROOT / "README.md", "console")).splitlines()
    commands = [shlex.split(line, comments=True)[2:] for line in lines if "$ ./dates " in line]
    environment = {name: value for name, value in os.environ.items() if "DISPLAY" not in name}
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    assert ["run", "lorenz96"] in commands
    for arguments in commands:
        if arguments[0] not in ("test", "lab"):  # This is the first; the browser tests the second.
            done = subprocess.run(
                [Path(sys.executable).with_name("dates"), *arguments],
                cwd=tmp_path,
                env=environment,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
            )
            assert done.returncode == 0, done.stderr
            assert done.stdout
    assert (tmp_path / "results" / "lorenz96" / "report.html").is_file()
