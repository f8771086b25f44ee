"""Install DATeS in every supported way, outside the checkout, and time its first runs.

Each case gets a new environment, runs `lorenz96` and a short `qg`, and prints the seconds of the
first and of a later run. It uses the last commit, needs the package index, and takes about two
minutes a case. Targets: `dates --help` in 0.4 s, and the first run within 20 s.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
SHORT_QG = ["run", "qg", "--set", "model.nx=65", "--set", "process.cycles=5", "--json"]
SHORT_QG += ["--set", "prior={name='spin_up', spin_up=500, spacing=5, samples=40}"]
CASES = ("wheel", "oldest", "archive", "git", "clone")


def call(*command, cwd, **variables):
    """Run a command with no input, and return its seconds and what it printed."""
    began, environment = time.perf_counter(), os.environ | variables
    done = subprocess.run(
        command, cwd=cwd, env=environment, stdin=subprocess.DEVNULL, capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stdout}{done.stderr}")
    return time.perf_counter() - began, done


def oldest_versions():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    return [requirement.replace(">=", "==") for requirement in project["dependencies"]]


def use(label, command, folder, fortran):
    """Run the commands as a new user, with empty caches."""
    caches = {name: str(folder / "cache") for name in ("XDG_CACHE_HOME", "DATES_CACHE")}
    first, done = call(*command, "run", "lorenz96", "--json", cwd=folder, **caches)
    later = min(call(*command, "run", "lorenz96", cwd=folder, **caches)[0] for _ in range(2))
    helping = min(call(*command, "--help", cwd=folder)[0] for _ in range(5))
    ocean = call(*command, *SHORT_QG, cwd=folder, **caches)[1]
    errors = [json.loads(one.stdout)["rmse_analysis"] for one in (done, ocean)]
    if "Warning" in done.stderr or ("gfortran" in ocean.stderr) == fortran:
        sys.exit(f"{label}: unexpected messages:\n{done.stderr}{ocean.stderr}")
    print(
        f"{label}: first run {first:.1f} s, later {later:.1f} s, --help {helping:.2f} s; "
        f"RMSE {errors[0]:.3f} and {errors[1]:.3f}",
        flush=True,
    )


def install(folder, python, *requirements, **variables):
    call(python, "-m", "venv", folder / "venv", cwd=folder)
    call(folder / "venv/bin/pip", "install", *requirements, cwd=folder, **variables)
    return [folder / "venv/bin/dates"]


def built(scratch, pattern):
    """Return the source archive or the portable wheel, building both on first use."""
    if not (scratch / "dist").exists():
        call("git", "clone", ROOT, "source", cwd=scratch)
        install(scratch, sys.executable, "build")
        build = scratch / "venv/bin/python", "-m", "build", "--outdir", "dist", "source"
        call(*build, cwd=scratch, DATES_PORTABLE="1", DATES_FORTRAN="1")
    return next((scratch / "dist").glob(pattern))


def try_case(case, scratch, other_python):
    folder = scratch / f"the {case} case" if case == "clone" else scratch / case
    folder.mkdir()
    if case == "wheel":
        command = install(folder, sys.executable, built(scratch, "*.whl"))
        call("chmod", "-R", "a-w", "venv", cwd=folder)
        if os.geteuid() == 0:  # Root would write there all the same.
            command = ["setpriv", "--bounding-set=-dac_override", *command]
        use("Wheel, read-only", command, folder, fortran=True)
        call("chmod", "-R", "u+w", "venv", cwd=folder)
    elif case == "oldest":
        command = install(folder, sys.executable, built(scratch, "*.whl"), *oldest_versions())
        use("Wheel, oldest dependencies", command, folder, fortran=True)
    elif case == "archive":
        command = install(folder, other_python, built(scratch, "*.tar.gz"))
        use(f"Source archive, {Path(other_python).name}", command, folder, fortran=True)
    elif case == "git":
        command = install(folder, other_python, f"git+{ROOT.as_uri()}", FC="no-such-compiler")
        use(f"Git URL, no gfortran, {Path(other_python).name}", command, folder, fortran=False)
    else:
        call("git", "clone", ROOT, ".", cwd=folder)
        call("./dates", "--help", cwd=folder)
        use("Launcher, in a path with spaces", ["./dates"], folder, fortran=True)
    shutil.rmtree(folder)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"default: {' '.join(CASES)}")
    parser.add_argument("--other-python", default="python3.13", help="for the archive and git")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"there is no case {unknown.pop()}; choose from {' '.join(CASES)}")
    with tempfile.TemporaryDirectory() as scratch:
        for case in options.cases or CASES:
            try_case(case, Path(scratch), options.other_python)


if __name__ == "__main__":
    main()
