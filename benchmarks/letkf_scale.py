"""Time and peak memory of one LETKF analysis at two sizes, and memory against the cycles run.

Targets: 1,000,000 variables, 20 members and 100,000 observations within 1.5 GB, and at most 12
times the cost of a tenth of that. With an output folder, memory does not grow with the cycles.
Each measurement has a process of its own, whose peak includes Python and the input ensemble.
"""

import multiprocessing
import resource
import sys
import tempfile
import time

import numpy as np
from scipy.ndimage import gaussian_filter

import dates

MEMBERS, RADIUS = 20, 5.0


def peak_megabytes():
    unit = 1e-6 if sys.platform == "darwin" else 1024e-6
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def analysis(side, tile):
    """Return CPU seconds, peak megabytes, and the RMSE before and after."""
    rng, size = np.random.default_rng(1), side * side
    fields = np.empty((MEMBERS + 1, size))
    for field in fields:
        field[:] = 14 * gaussian_filter(rng.standard_normal((side, side)), 4, mode="wrap").ravel()
    truth, ensemble = fields[0], fields[1:]
    indices = rng.choice(size, size // 10, replace=False)
    values = truth[indices] + 0.5 * rng.standard_normal(len(indices))
    observation = dates.Observation(0.0, values, indices=indices, variance=0.25)
    method = {"name": "letkf", "localization": RADIUS, "tile": tile}
    space = dates.Space.grid((side, side), periodic=False)
    began = time.process_time()
    updated = dates.analyse(ensemble, observation, method, space=space)
    seconds = time.process_time() - began
    errors = [float(np.std(one.mean(axis=0) - truth)) for one in (ensemble, updated)]
    return seconds, peak_megabytes(), *errors


def warm_analysis(side, tile):
    analysis(60, tile)
    return analysis(side, tile)


def run_peak(cycles):
    with tempfile.TemporaryDirectory() as folder:
        dates.run(
            {
                "preset": "lorenz96",
                "model": {"size": 2000},
                "method": {"name": "letkf", "members": 8, "inflation": 1.04, "localization": 7.28},
                "process": {"cycles": cycles},
                "output": {"folder": folder},
            }
        )
    return peak_megabytes()


def main():
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for tile in (1, 4):
            times = []
            for side in (316, 1000):
                seconds, peak, before, after = pool.apply(warm_analysis, (side, tile))
                times.append(seconds)
                print(
                    f"{side**2:>9,} variables, tile {tile}: {seconds:.2f} CPU-s, {peak:.0f} MB, "
                    f"RMSE {before:.2f} to {after:.2f}",
                    flush=True,
                )
            print(f"Ten times the size costs {times[1] / times[0]:.1f} times as much")
        for cycles in (1000, 5000):
            print(f"{cycles} cycles of 2000 variables: {pool.apply(run_peak, (cycles,)):.0f} MB")


if __name__ == "__main__":
    main()
