"""The examples and plug-in pages work as written, with no display and no input.

The lessons are executed by the build of the manual.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import dates
from dates.cli.main import main
from dates.models.qg import fortran_core

pytestmark = pytest.mark.thorough

ROOT = Path(__file__).parents[1]
LESSONS = sorted(set((ROOT / "docs/lessons").glob("*.md")) - {ROOT / "docs/lessons/index.md"})


@pytest.fixture
def python(tmp_path):
    """Return the function that runs Python beside a copy of the examples, and gives its output."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    hidden = ("DISPLAY", "WAYLAND_DISPLAY", "MPLBACKEND")
    environment = {key: value for key, value in os.environ.items() if key not in hidden}

    def call(arguments):
        closed = ["sh", "-c", 'exec "$@" <&-', "sh", sys.executable, *shlex.split(arguments)]
        done = subprocess.run(closed, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return call


def _error(output):
    return float(re.findall(r"analysis RMSE ([\d.]+)", output)[-1])


@pytest.mark.parametrize(
    ("name", "lines", "error"), [("new_filter.py", 30, 0.25), ("new_model.py", 20, 0.1**0.5)]
)
def test_a_short_example_is_short_and_works(python, name, lines, error):
    assert len((ROOT / "examples" / name).read_text().splitlines()) <= lines
    assert _error(python(f"examples/{name}")) < error


def test_the_object_by_object_example_is_the_preset(python, tmp_path):
    if fortran_core.extension() is None:
        pytest.skip("the spin-up is too long for SciPy")
    output = python("examples/qg_objects.py --nx 33 --cycles 20")
    coarse = {"model": {"nx": 33}, "method": {"localization": {"radius": 20.8632 / 4}}}
    preset = dates.run({"preset": "qg-dates", **coarse, "process": {"cycles": 20, "burn_in": 5}})
    assert _error(output) == pytest.approx(preset.summary()["rmse_analysis"], rel=1e-3)
    assert _error(output) < 2 and (tmp_path / "results/qg-objects/fields.png").stat().st_size


def test_the_commands_of_the_pages_run_and_the_package_gives_its_filter_a_name(
    python, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    pages = "examples/README.md", "docs/own-filter.md", "docs/own-model.md"
    text = "".join((ROOT / page).read_text() for page in pages)
    (tmp_path / "my.py").write_text(re.search(r"```python\n(.*?)\nmethod = ", text, re.DOTALL)[1])
    for command in [*re.findall(r"^\$ (.*)", text, re.MULTILINE), "dates show nudging"]:
        if command.startswith("pip install"):  # Its own build, but offline and into a folder.
            (tmp_path / "site").mkdir()
            setup = "import os, setuptools; os.chdir('examples/package'); setuptools.setup()"
            python(f'-c "{setup}" egg_info --egg-base ../../site build_py --build-lib ../../site')
            monkeypatch.syspath_prepend(tmp_path / "site")
            continue
        with pytest.raises(SystemExit) as end:  # Under pytest, reading the input is an error.
            main(shlex.split(command)[1:])
        assert end.value.code == 0, (command, capsys.readouterr())
    assert "The share of the way" in capsys.readouterr().out


@pytest.mark.filterwarnings("ignore::dates.DatesWarning")
@pytest.mark.parametrize(("page", "count"), [("own-filter", 7), ("own-model", 2)])
def test_every_class_in_the_manual_passes_the_checks(page, count):
    names = {"__name__": "manual"}
    text = (ROOT / f"docs/{page}.md").read_text()
    exec("\n".join(re.findall(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL)), names)
    classes = [names[name] for name in re.findall(r"^class (\w+)", text, re.MULTILINE)]
    assert len(classes) == count
    for plug_in in classes:
        assert "warning" not in [outcome.status for outcome in dates.check(plug_in).outcomes]


def test_there_are_six_lessons_each_with_exercises():
    assert len(LESSONS) == 6
    for lesson in LESSONS:
        assert re.search(r"^## Exercises\n\n1\. ", lesson.read_text(), re.MULTILINE), lesson
