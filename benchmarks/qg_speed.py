"""Time the QG model on 129 × 129 points: a step, a gradient, and a whole cycle of the preset.

Targets: a Fortran step at least 10 times faster than a SciPy one, a gradient within 4 forecasts, a
cycle of 250 ms, and 1.7 times the speed on two threads. One-thread figures are CPU times, taken in
turn so that their ratios hold on a busy machine; the two-thread figures need an idle one.
"""

import argparse
import resource
import tempfile
import time
from collections.abc import Callable

import numpy as np

import dates
from dates.assimilation.propagation import Propagator
from dates.models.qg.model import QG
from dates.utility.streams import Stream
from dates.utility.threads import Threads

STEPS, MEMBERS, CYCLES = 40, 25, 10


def in_turn(tasks: list[Callable[[], object]], repeats: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the median CPU and wall-clock seconds of each task, after one untimed run."""
    timings = np.empty((repeats + 1, len(tasks), 2))
    for row in timings:
        for entry, task in zip(row, tasks, strict=True):
            cpu, wall = time.process_time(), time.perf_counter()
            task()
            entry[:] = time.process_time() - cpu, time.perf_counter() - wall
    cpu, wall = np.median(timings[1:], axis=0).T
    return cpu, wall


def time_steps(state: np.ndarray, repeats: int) -> None:
    tasks = []
    for model in QG(core="fortran"), QG(core="scipy"):
        span = 0.0, STEPS * model.dt
        tasks.append(lambda model=model, span=span: model.advance(state, *span))
        tasks.append(lambda model=model, span=span: model.linearise(state, *span).adjoint(state))
    forecasts, gradients = in_turn(tasks, repeats)[0].reshape(2, 2).T
    for name, forecast, gradient in zip(("Fortran", "SciPy"), forecasts, gradients, strict=True):
        step = 1e3 * forecast / STEPS
        print(f"{name}: {step:.2f} ms a step; a gradient is {gradient / forecast:.1f} forecasts")
    print(f"Fortran is {forecasts[1] / forecasts[0]:.1f} times faster")


def time_threads(state: np.ndarray, repeats: int) -> None:
    states = np.tile(state, (MEMBERS, 1))
    both = (Propagator(QG(), Stream(0, "noise"), Threads(count)) for count in (1, 2))
    cpu, wall = in_turn([lambda one=one: one.advance(states, 0.0, 5.0) for one in both], repeats)
    print(f"Ensemble forecast: {1e3 * cpu[0]:.0f} ms; two threads {wall[0] / wall[1]:.2f} times")


def time_cycles(repeats: int, tile: int) -> None:
    def run(threads: int) -> None:
        process = {"cycles": CYCLES, "burn_in": 0, "threads": threads}
        dates.run({"preset": "qg", "method": {"tile": tile}, "process": process})

    cpu, wall = in_turn([lambda: run(1), lambda: run(2)], repeats)
    print(
        f"Whole cycle, tile {tile}: {1e3 * cpu[0] / CYCLES:.0f} ms; "
        f"two threads {wall[0] / wall[1]:.2f} times"
    )


def time_whole_run() -> None:
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        summary = dates.run({"preset": "qg", "output": {"folder": folder}}).summary()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    print(
        f"Whole run: {time.perf_counter() - began:.0f} s, {peak:.0f} MB, "
        f"RMSE {summary['rmse_analysis']:.3f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=7, help="the median timing counts")
    repeats, state = parser.parse_args().repeats, QG().initial_state()
    with Threads(1).limit_blas(1):
        time_steps(state, repeats)
        time_threads(state, repeats)
        for tile in (1, 2):
            time_cycles(repeats, tile)
    time_whole_run()


if __name__ == "__main__":
    main()
