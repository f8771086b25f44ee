"""The drift experiments of Holm et al. (2020) on `double-jet-small`: about 2 CPU-minutes each.

Targets: equal weights to rounding; drift forecasts best with all moorings and worst with no data;
the bootstrap filter collapses. Finished runs in the folder are read, not repeated.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import dates

LATTICE = np.arange(240).reshape(12, 20)
DRIFTERS = {"name": "drifters", "displacement": True}
TEN = [2, 7, 13, 24, 28, 35, 42, 49, 54, 61]


def network(**keys):
    return {"observations": {"network": keys}}


CASES = {
    "all-moorings": {},
    "no-data": {"method": {"name": "free"}} | network(select=[0]),
    "all-drifters": network(**DRIFTERS),
    "west-moorings": network(select=LATTICE[:, :10].ravel()),
    "south-moorings": network(select=LATTICE[:6].ravel()),
    "ten-drifters": network(**DRIFTERS, select=TEN),
    "bootstrap": {"method": {"name": "bootstrap_pf"}},
}


def run(case, folder, preset, seed):
    """Run one case, and count the ranks of the observations among the noisy forecasts."""
    if (folder / "ranks.npy").exists():
        return dates.load(folder), np.load(folder / "ranks.npy")
    config = {"preset": preset, "seed": seed, "output": {"folder": folder, "overwrite": True}}
    process = dates.AssimilationProcess.from_config(config | CASES[case])
    rng, ranks = np.random.default_rng(seed), np.zeros(process.method.members + 1)

    def count(cycle):
        if cycle.number > len(process) / 7:
            observation, members = cycle.observation, cycle.forecast.members
            noisy = observation.predict(members) + observation.error.sample(rng, len(members))
            np.add.at(ranks, (noisy < observation.values).sum(axis=0), 1)

    began = time.process_time()
    result = process.run(count)
    print(f"{case}: {time.process_time() - began:.0f} CPU-seconds", flush=True)
    np.save(folder / "ranks.npy", ranks)
    return result, ranks


def figure(runs):
    picture = Figure(figsize=(11, 3.4), layout="constrained")
    errors, observed, state = picture.subplots(1, 3, width_ratios=[3, 2, 2])
    for case, (result, _) in runs.items():
        data = result.data
        errors.plot(data["drift_time"] / 3600, data["drift_error"] / 1e3, label=case)
    errors.set(xlabel="lead time (hours)", ylabel="drift error (km)", ylim=(0, None))
    errors.legend(frameon=False, fontsize="small")
    if "all-moorings" in runs:
        result, ranks = runs["all-moorings"]
        for axes, counts, label in (
            (observed, ranks, "rank of the observations in the forecast"),
            (state, result.data["rank_histogram"].to_numpy(), "rank of the truth in the analysis"),
        ):
            axes.bar(range(len(counts)), counts / counts.mean(), width=1)
            axes.axhline(1, color="black", linewidth=0.8)
            axes.set(xlabel=label, ylabel="frequency over that of a flat histogram")
    return picture


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"default: {' '.join(CASES)}")
    parser.add_argument("--out", type=Path, default=Path("results/double-jet"))
    parser.add_argument("--preset", default="double-jet-small")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"unknown cases {sorted(unknown)}; choose from {' '.join(CASES)}")
    warnings.simplefilter("ignore")
    folder = options.out / f"{options.preset}-{options.seed}"
    runs = {
        case: run(case, folder / case, options.preset, options.seed)
        for case in options.cases or CASES
    }
    print("| Case | RMSE | Spread | Sample size | Drift error, km: 6 h | 1 day | 3 days | Spread |")
    print("|---" * 8 + "|")
    for case, (result, _) in runs.items():
        summary, data = result.summary(), result.data
        drift = np.interp([6 * 3600, 86400, 3 * 86400], data["drift_time"], data["drift_error"])
        row = [summary["rmse_analysis"], summary["spread_analysis"]]
        row += [summary.get("effective_sample_size", result.config["method"]["members"])]
        row += [*drift / 1e3, summary["drift_spread"] / 1e3]
        print(f"| {case} | " + " | ".join(f"{value:.1f}" for value in row) + " |")
    for case, (result, _) in runs.items():
        if "weight_error" in result.data:
            print(f"{case}: log-weights differ by {result.data['weight_error'].max():.1e} at most")
    figure(runs).savefig(folder / "double_jet.png", dpi=90)
    print(f"Figure: {folder / 'double_jet.png'}")


if __name__ == "__main__":
    main()
