"""Assimilate surface pressure at 50 stations into SPEEDY, beside a run without assimilation.

The setting follows Giles et al. (2024, section 7), with fewer members and a shorter spin-up.
"""

import argparse
from pathlib import Path

import numpy as np
from speedy import LAYERS, Speedy

import dates

SPIN_UP_DAYS, DAYS_APART = 40, 2
NOISE = {"u": 1.0, "v": 1.0, "T": 1.0, "q": 0.001}  # Standard deviations; 1 hPa for pressure.
LETKF = {"name": "letkf", "localization": {"taper": "gaspari_cohn", "radius": 1500.0}}
RUNS = {  # The method, and the standard deviation of the observations in hPa.
    "free": ({"name": "free"}, 10.0),
    "letkf-1hPa": (LETKF, 1.0),
    "letkf-10hPa": (LETKF, 10.0),
    "optimal_pf-10hPa": ({"name": "optimal_pf"}, 10.0),
}


def climate(model, count, path):
    """Return states of one run from rest, some days apart, the last on 1 January."""
    if not path.exists():
        spacing = 24 * DAYS_APART
        time = -spacing * (count - 1)
        states = [model.advance(model.initial_state(), time - 24 * SPIN_UP_DAYS, time)]
        for start in range(time, 0, spacing):
            states.append(model.advance(states[-1], start, start + spacing))
        np.save(path, states)
    return np.load(path)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="*", default=list(RUNS), help=", ".join(RUNS))
    parser.add_argument("--members", type=int, default=12)
    parser.add_argument("--cycles", type=int, default=24, help="of six hours each")
    parser.add_argument("--workers", type=int, help="start this many Dask workers")
    parser.add_argument("--out", type=Path, default=Path("results/speedy"))
    options = parser.parse_args()
    if unknown := set(options.runs) - RUNS.keys():
        parser.error(f"there is no run {unknown.pop()}; choose from {', '.join(RUNS)}")
    options.out.mkdir(parents=True, exist_ok=True)

    variances = {"ps": 1.0} | {name: NOISE[name[0]] ** 2 for name in LAYERS}
    model = Speedy(error={"name": "matern", "variance": variances, "correlation_length": 6371.0})
    rng, count = np.random.default_rng(0), options.members + 1
    stations = np.sort(rng.choice(48 * 96, 50, replace=False))
    truth, *members = rng.permutation(climate(model, count, options.out / f"climate-{count}.npy"))
    np.save(prior := options.out / f"prior-{options.members}.npy", members)
    workers = {"executor": "dask", "workers": options.workers} if options.workers else {}

    for name in options.runs:
        method, deviation = RUNS[name]
        config = {
            "model": model,
            "truth": {"state": truth},
            "prior": {"file": prior},
            "observations": {"field": "ps", "indices": stations, "variance": deviation**2},
            "method": {**method, "members": options.members},
            "process": {"cycles": options.cycles, "burn_in": options.cycles // 3, **workers},
            "output": {"folder": options.out / name, "every": 4, "overwrite": True},
        }
        errors = dates.run(config).data["rmse_by_field"].sel(field_name="ps")
        mean = float(errors[options.cycles // 3 :].mean())
        print(f"{name:18} surface-pressure RMSE {mean:.2f} hPa", flush=True)


if __name__ == "__main__":
    main()
