"""Run the three experiments of Ruzayqat and Knio (2024) on one core, and print Markdown tables.

linear: accuracy against cost on swath-linear. The target for lsmcmc is 99.79% of its analysis
    means within half an observation error of the Kalman filter's, in 60 core-seconds.
skill: the errors of lsmcmc and of a free run on swath-ocean and drifters.
analysis: the time of an analysis of lsmcmc and of smcmc, with the same kernel and samples.
"""

import argparse
import time
from typing import Any

import numpy as np

import dates
from dates.assimilation.mcmc.local import LSMCMC
from dates.assimilation.mcmc.sequential import SMCMC

LONG_CHAINS = {"chains": 20, "burn_in": 2500, "thinning": 100}
POINT_BY_POINT = {"taper": "step", "radius": 0.5}  # The best radius: the points are independent.
LINEAR_METHODS = [
    {"name": "lsmcmc", "members": 50},
    {"name": "lsmcmc", "members": 100},
    {"name": "smcmc", "members": 100},
    {"name": "enkf", "members": 100},
    {"name": "letkf", "members": 100, "localization": POINT_BY_POINT},
    {"name": "free", "members": 100},
    {"name": "lsmcmc", "members": 100, "kernel": "pcn"},
    {"name": "lsmcmc", "members": 100, "kernel": "random_walk"},
    {"name": "lsmcmc", "members": 100, "kernel": "random_walk", **LONG_CHAINS},
    {"name": "smcmc", "members": 100, "kernel": "random_walk"},
]


def configure(preset: str, method: dict[str, Any], seed: int, cycles: int) -> dict[str, Any]:
    return {
        "preset": preset,
        "method": method,
        "seed": seed,
        "process": {"cycles": cycles, "threads": 1},
        "output": {"every": cycles},
    }


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_header(*titles: str) -> None:
    print()
    print_row(*titles)
    print_row(*["---"] * len(titles))


def against_kalman(method: dict[str, Any], seed: int) -> tuple[float, float, float]:
    """Return the share of means near the exact ones, that among observed points, and the cost."""
    dates.run(configure("swath-linear", method, seed, cycles=1))  # Compile.
    began = time.process_time()
    process = dates.AssimilationProcess.from_config(configure("swath-linear", method, seed, 100))
    model, shares = process.model, []
    mean, variance = model.initial_state(), np.zeros(model.space.size)
    for cycle in process:  # The Kalman filter is a scalar one at each point.
        mean *= model.coefficient
        variance = model.coefficient**2 * variance + model.placed_error.covariance_matrix.diagonal()
        seen, noise = cycle.observation.operator.entries, cycle.observation.covariance.diagonal()
        gain = variance[seen] / (variance[seen] + noise)
        mean[seen] += gain * (cycle.observation.values - mean[seen])
        variance[seen] *= 1 - gain
        near = np.abs(cycle.analysis.mean - mean) < np.sqrt(noise[0]) / 2
        shares.append((near.mean(), near[seen].mean()))
    everywhere, observed = np.mean(shares, axis=0)
    return everywhere, observed, time.process_time() - began


def linear(seed: int) -> None:
    print_header("Method", "Keys", "All points", "Observed points", "Core-seconds")
    for method in LINEAR_METHODS:
        everywhere, observed, seconds = against_kalman(method, seed)
        keys = ", ".join(f"{key} {value}" for key, value in method.items() if key != "name")
        print_row(method["name"], keys, f"{everywhere:.3%}", f"{observed:.2%}", f"{seconds:.1f}")


def skill(seed: int, presets: list[str]) -> None:
    print_header("Preset", "Method", "RMSE", "η (m)", "hu (m²/s)", "Drifter x (m)", "Core-seconds")
    for preset in presets:
        for name in "free", "lsmcmc":
            began = time.process_time()
            summary = dates.run(configure(preset, {"name": name}, seed, 100)).summary()
            parts = "", "_eta", "_hu", "_drifter_x"
            errors = [summary.get(f"rmse_analysis{part}") for part in parts]
            cells = ["" if error is None else f"{error:.4g}" for error in errors]
            print_row(preset, name, *cells, f"{time.process_time() - began:.0f}")


def time_analyses(preset: str, kernel: str, seed: int) -> tuple[float, float]:
    """Return the median seconds in which lsmcmc and smcmc analyse the same forecasts."""
    seconds = []

    class Timed(LSMCMC):
        def update(self, forecast, observation, context):
            keys = {key: getattr(self, key) for key in SMCMC.model_fields}
            whole, began = SMCMC(**keys), time.process_time()
            memory = dict(context.memory)
            whole.update(forecast, observation, context)
            context.memory, middle = memory, time.process_time()
            analysis = super().update(forecast, observation, context)
            seconds.append((time.process_time() - middle, middle - began))
            return analysis

    own = dates.AssimilationProcess.from_config(preset).method.to_config()
    dates.run(configure(preset, own | {"name": Timed, "kernel": kernel}, seed, cycles=4))
    local, whole = np.median(seconds[1:], axis=0)
    return local, whole


def analysis(seed: int, presets: list[str]) -> None:
    print_header("Preset", "Kernel", "lsmcmc (ms)", "smcmc (ms)", "Ratio")
    for preset in presets:
        for kernel in "random_walk", "pcn" if preset == "drifters" else "exact":
            local, whole = time_analyses(preset, kernel, seed)
            cells = f"{1e3 * local:.0f}", f"{1e3 * whole:.0f}", f"{whole / local:.1f}"
            print_row(preset, kernel, *cells)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("table", choices=["linear", "skill", "analysis"])
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--presets", nargs="+", default=["swath-ocean", "drifters"])
    options = parser.parse_args()
    if options.table == "linear":
        linear(options.seed)
    else:
        {"skill": skill, "analysis": analysis}[options.table](options.seed, options.presets)


if __name__ == "__main__":
    main()
