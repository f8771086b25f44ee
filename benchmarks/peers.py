"""Time DATeS beside DAPPER, filterpy and particles, with the RMSE beside every time.

Both sides run warm on one thread, in turn, and a time is the least CPU time of the repeats. Ours
is always a whole run: set-up, truth, observations, assimilation and all default scores. DAPPER's
is the same, in its default and its error_only mode. filterpy and particles are handed the data
and find the moments and the log-likelihood, or in their bare mode as little as they can. The peers
are installed from PyPI into environments of their own on first use.

Targets: DEnKF and LETKF 25 times DAPPER's defaults and 8 times its error_only mode; over all cases
a geometric mean of 25 and 10 times, with none below 4 times error_only; ahead of the other two.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from statistics import geometric_mean

import numpy as np

import dates

HERE = Path(__file__).resolve().parent
EKF_INFLATION = {"factor": 10**0.5, "stage": "forecast", "interval": 1}


def ensemble(name, members, inflation, **keys):
    return {"name": name, "members": members, "inflation": inflation, **keys}


# name: (preset, our method, DAPPER's class, its arguments). Its radius times 1.82 is ours.
CASES = {
    "enkf": (
        "lorenz96",
        ensemble("enkf", 40, 1.06),
        "EnKF",
        {"upd_a": "PertObs", "N": 40, "infl": 1.06},
    ),
    "denkf": (
        "lorenz96",
        ensemble("denkf", 40, 1.01),
        "EnKF",
        {"upd_a": "DEnKF", "N": 40, "infl": 1.01},
    ),
    "etkf": (
        "lorenz96",
        ensemble("etkf", 24, 1.013, rotate=True),
        "EnKF",
        {"upd_a": "Sqrt", "N": 24, "infl": 1.013, "rot": True},
    ),
    "eakf": (
        "lorenz96",
        ensemble("eakf", 28, 1.02, rotate=True),
        "EnKF",
        {"upd_a": "Serial", "N": 28, "infl": 1.02, "rot": True},
    ),
    "enkf_n": (
        "lorenz96",
        ensemble("enkf_n", 24, False, rotate=True),
        "EnKF_N",
        {"N": 24, "rot": True},
    ),
    "letkf": (
        "lorenz96",
        ensemble("letkf", 7, 1.04, rotate=True, localization=7.28),
        "LETKF",
        {"N": 7, "infl": 1.04, "rot": True, "loc_rad": 4},
    ),
    "local-eakf": (
        "lorenz96",
        ensemble("eakf", 7, 1.07, rotate=True, localization=10.92),
        "SL_EAKF",
        {"N": 7, "infl": 1.07, "rot": True, "loc_rad": 6},
    ),
    "var3d": ("lorenz96", {"name": "var3d", "scale": 0.02}, "Var3D", {"xB": 0.02}),
    "ekf": ("lorenz96", {"name": "ekf", "inflation": EKF_INFLATION}, "ExtKF", {"infl": 10}),
    "etkf-63": (
        "lorenz63",
        ensemble("etkf", 10, 1.02, rotate=True),
        "EnKF",
        {"upd_a": "Sqrt", "N": 10, "infl": 1.02, "rot": True},
    ),
    "ienks-63": (
        "lorenz63",
        ensemble("ienks", 10, 1.02, rotate=True, lag=1),
        "iEnKS",
        {"upd_a": "Sqrt", "N": 10, "infl": 1.02, "rot": True},
    ),
    "particle-63": (
        "lorenz63",
        {"name": "bootstrap_pf", "members": 800, "jitter": 0.3, "threshold": 0.2},
        "PartFilt",
        {"N": 800, "reg": 0.9, "NER": 0.2},
    ),
}

# name: (library, size of the state, our method)
LIBRARY_CASES = {
    "filterpy-2": ("filterpy", 2, {"name": "kalman"}),
    "filterpy-40": ("filterpy", 40, {"name": "kalman"}),
    "filterpy-200": ("filterpy", 200, {"name": "kalman"}),
    "particles-1000": ("particles", 2, {"name": "bootstrap_pf", "members": 1000}),
    "particles-100000": ("particles", 2, {"name": "bootstrap_pf", "members": 100_000}),
}


@contextmanager
def peer(folder, *packages):
    """Install packages in an environment once, and yield a function that times requests there."""
    python = folder / "bin" / "python"
    if not (folder / "installed").exists():
        subprocess.run([sys.executable, "-m", "venv", "--clear", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", *packages], check=True)
        (folder / "installed").touch()
    with tempfile.TemporaryDirectory() as home:  # Importing DAPPER creates folders there.
        threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        environment = os.environ | threads | {"MPLBACKEND": "agg", "HOME": home}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        command = [python, HERE / "peer_worker.py"]
        with subprocess.Popen(command, env=environment, cwd=home, **pipes) as worker:

            def ask(**request):
                print(json.dumps(request), file=worker.stdin, flush=True)
                answer = next(line for line in worker.stdout if line.startswith("answer "))
                return tuple(json.loads(answer.removeprefix("answer ")))

            yield ask


def timed(config):
    """Return the CPU seconds of a whole run on one thread, and its RMSE."""
    began = time.process_time()
    summary = dates.run(config | {"process": config["process"] | {"threads": 1}}).summary()
    return time.process_time() - began, summary["rmse_analysis"]


def ours(preset, method, cycles):
    process = {"cycles": cycles, "burn_in": cycles // 10}
    return timed({"preset": preset, "method": method, "process": process})


def in_turn(tasks, repeats):
    """Return the quickest (seconds, RMSE) of each task."""
    rounds = [[task() for task in tasks] for _ in range(repeats)]
    return [min(side) for side in zip(*rounds, strict=True)]


def print_row(*cells):
    print("|", " | ".join(cells), "|", flush=True)


def print_heading(*cells):
    print_row(*cells)
    print("|---" * len(cells) + "|")


def beside_dapper(ask, cases, cycles, repeats):
    print_heading(
        "Case", "DATeS ms", "RMSE", "DAPPER ms", "error_only ms", "RMSE", "Ratio", "To error_only"
    )
    ratios, scale = [], 1e3 / cycles
    for case in cases:
        preset, method, name, arguments = CASES[case]
        theirs = partial(ask, peer="dapper", model=preset, method=name, arguments=arguments)
        ours(preset, method, 100), theirs(cycles=100, error_only=False)
        modes = [partial(theirs, cycles=cycles, error_only=mode) for mode in (False, True)]
        tasks = [partial(ours, preset, method, cycles), *modes]
        (own, error), (full, their_error), (lean, _) = in_turn(tasks, repeats)
        ratios.append((full / own, lean / own))
        times = f"{full * scale:.2f}", f"{lean * scale:.2f}"
        gains = (f"{ratio:.1f}" for ratio in ratios[-1])
        print_row(case, f"{own * scale:.3f}", f"{error:.3f}", *times, f"{their_error:.3f}", *gains)
    means = (f"{geometric_mean(side):.1f}" for side in zip(*ratios, strict=True))
    print_row("geometric mean", *[""] * 5, *means)


def beside_libraries(ask, cases, cycles, repeats):
    """Filter x ← M x + N(0, 0.1 I), seen with variance 1. The peers get our truth and data."""
    print_heading("Case", "DATeS ms", "RMSE", "Peer ms", "bare ms", "RMSE", "Ratio", "To bare")
    for case in cases:
        library, size, method = LIBRARY_CASES[case]
        length = max(cycles // max(method.get("members", 0) // 10_000, size // 50, 1), 10)
        matrix = 0.95 * np.linalg.qr(np.random.default_rng(0).normal(size=(size, size)))[0]
        config = {
            "model": {"name": "linear", "matrix": matrix, "error": {"variance": 0.1}},
            "prior": {"mean": np.zeros(size), "variance": 1.0},
            "observations": {"variance": 1.0},
            "method": method,
            "process": {"cycles": length},
        }
        data = dates.run(config).data
        problem = {
            "matrix": matrix.tolist(),
            "truth": data["truth"].values.tolist(),
            "values": data["observation_value"].values.reshape(length, size).tolist(),
            "members": method.get("members"),
        }
        modes = [partial(ask, peer=library, bare=mode, **problem) for mode in (False, True)]
        modes[0]()
        tasks = [partial(timed, config), *modes]
        (own, error), (full, their_error), (bare, _) = in_turn(tasks, repeats)
        own_time, *times = (f"{1e3 * seconds / length:.3f}" for seconds in (own, full, bare))
        gains = f"{full / own:.1f}", f"{bare / own:.1f}"
        print_row(case, own_time, f"{error:.3f}", *times, f"{their_error:.3f}", *gains)


def main():
    every = [*CASES, *LIBRARY_CASES]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"default: {' '.join(every)}")
    parser.add_argument("--cycles", type=int, default=1000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--environments", type=Path, default=HERE.parent / ".venv-peers")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(every):
        parser.error(f"there is no case {unknown.pop()}; choose from {' '.join(every)}")
    for known, compare, folder, packages in (
        (CASES, beside_dapper, "dapper", ["dapper"]),
        (LIBRARY_CASES, beside_libraries, "others", ["particles", "filterpy"]),
    ):
        if cases := [case for case in options.cases or every if case in known]:
            with peer(options.environments.resolve() / folder, *packages) as ask:
                compare(ask, cases, options.cycles, options.repeats)
            print()


if __name__ == "__main__":
    main()
