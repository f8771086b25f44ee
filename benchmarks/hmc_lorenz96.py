"""Track Lorenz-96 through the squares of its variables, with hmc and with Kalman filters."""

import argparse
import time

import dates

TUNING = {"members": 30, "localization": 6, "inflation": 1.08}
METHODS = [
    {"name": "hmc", "chains": 15, "steps": 2, "burn_in": 8, **TUNING},
    {"name": "enkf", **TUNING},
    {"name": "letkf", **TUNING},
    {"name": "free", "members": 30},
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cycles", type=int, default=300)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    experiment = {
        "preset": "lorenz96",
        "seed": options.seed,
        "prior": {"variance": 0.1},
        "observations": {"operator": "square", "variance": 4.0, "interval": 0.2},
        "process": {"cycles": options.cycles, "burn_in": options.cycles // 10, "threads": 1},
    }
    for method in METHODS:
        began = time.process_time()
        summary = dates.run(experiment | {"method": method}).summary()
        keys = "rmse_analysis", "spread_analysis", "acceptance_rate", "r_hat"
        scores = ", ".join(f"{key} {summary[key]:.3f}" for key in keys if key in summary)
        print(f"{method['name']}: {scores}; {time.process_time() - began:.1f} s", flush=True)


if __name__ == "__main__":
    main()
