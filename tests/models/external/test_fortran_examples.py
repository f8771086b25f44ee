"""Build and run examples/external as its comments say, against the built-in Lorenz-96."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import dates
from dates.process.config_files import read_config

EXAMPLE = Path(__file__).parents[3] / "examples" / "external"

pytestmark = pytest.mark.skipif(
    not shutil.which("gfortran") and os.environ.get("DATES_FORTRAN") != "1",
    reason="there is no gfortran",
)


def run(folder, *command):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        command, cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = shutil.copytree(EXAMPLE, tmp_path_factory.mktemp("fortran") / "with space")
    run(folder, "gfortran", "-O2", "ring.f90", "main.f90", "-o", "ring")
    return folder


@pytest.fixture(scope="module")
def built_in():
    model = {"name": "lorenz96", "size": 40, "dt": 0.05}
    return dates.run(read_config(EXAMPLE / "files.toml") | {"model": model})


@pytest.mark.parametrize(("mode", "cycles"), [("files", 10), ("runner", 60)])
def test_the_program_gives_the_built_in_models_run(folder, built_in, mode, cycles):
    config = read_config(folder / f"{mode}.toml")
    result = dates.run(config | {"process": {"cycles": cycles, "threads": 2}})
    for name in "truth", "analysis_mean":
        np.testing.assert_allclose(result.data[name], built_in.data[name][:cycles], atol=1e-7)


def test_the_wrapped_subroutine_gives_the_built_in_models_score(built_in, tmp_path):
    folder = shutil.copytree(EXAMPLE, tmp_path / "wrapped")
    build = "python -m numpy.f2py -c ring.f90 -m ring_core only: advance :"
    assert build in (folder / "wrapped.py").read_text()
    run(folder, sys.executable, *build.split()[1:])
    score = float(run(folder, sys.executable, "wrapped.py").split()[-1])
    assert score == pytest.approx(built_in.summary()["rmse_analysis"], abs=1e-4)
    assert score < 0.6
