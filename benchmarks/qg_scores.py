"""Score the QG, Kuramoto–Sivashinsky and two-scale presets over several seeds, beside free runs.

The references are the analysis errors recorded in DAPPER 1.8.1 for the same settings. The target
for qg is 0.70. With --out, the first seed's figures are saved: for qg-dates these are the errors,
rank histogram and maps of the DATeS paper's worked example.
"""

import argparse
from pathlib import Path

import numpy as np

import dates

REFERENCES = {
    "qg": 0.64,
    "qg-dates": None,
    "kuramoto-sivashinsky": 0.11,
    "lorenz96-two-scale": 0.27,
}


def save_figures(result: dates.Result, free: dates.Result, stem: Path) -> None:
    stem.parent.mkdir(parents=True, exist_ok=True)
    result.plot(free).savefig(f"{stem}.png")
    if len(result.space.axes) == 2:
        result.plot_fields(times=[300, 600, 900, 1200]).savefig(f"{stem}-fields.png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("presets", nargs="*", default=list(REFERENCES))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--out", type=Path, help="a folder for the figures")
    options = parser.parse_args()
    for preset in options.presets:
        free, errors = dates.run({"preset": preset, "method": "free"}), []
        for seed in range(1, options.seeds + 1):
            result = dates.run({"preset": preset, "seed": seed})
            errors.append(result.summary()["rmse_analysis"])
            if seed == 1 and options.out:
                save_figures(result, free, options.out / preset)
        print(
            f"{preset}: {np.mean(errors):.3f} (seeds {np.round(errors, 3).tolist()}); "
            f"free run {free.summary()['rmse_analysis']:.2f}; reference {REFERENCES.get(preset)}",
            flush=True,
        )


if __name__ == "__main__":
    main()
