"""Score the smoothers and variational methods, estimate parameters, and time a 4D-Var gradient.

Published analysis errors are those recorded in DAPPER 1.7.1 for the same settings. The fluid models
are compared with a free run. Targets: smoothed errors below analysis errors, Lorenz-63's rho within
1, Lorenz-96's forcing within 0.3, and a gradient of the QG cost within 4 forecasts of its window.
"""

import argparse
import time
import warnings

import numpy as np

import dates
from dates.assimilation.context import Context
from dates.assimilation.smoothers.window import Window
from dates.assimilation.variational.cost import Cost


def span(preset, cycles, burn_in, **tables):
    process = {"cycles": cycles, "burn_in": burn_in, "threads": 1}
    return {"preset": preset, "process": process, **tables}


def matern(length, variance):
    return {"name": "matern", "correlation_length": length, "variance": variance}


LORENZ63, LORENZ96 = span("lorenz63", 2000, 100), span("lorenz96", 2000, 100)
SELDOM = span("lorenz96", 1000, 100, observations={"interval": 0.2})
LOCAL = {"members": 10, "inflation": 1.04, "localization": 7.28}
QG_BACKGROUND = matern(3.0, 0.3)

# name: (experiment, method, published analysis error)
SCORES = {
    "var3d-96": (LORENZ96, {"name": "var3d", "scale": 0.02}, "0.41–0.45"),
    "ienks-63": (
        LORENZ63,
        {"name": "ienks", "members": 10, "inflation": 1.02, "rotate": True},
        "0.31",
    ),
    "ienks-96": (
        SELDOM,
        {"name": "ienks", "members": 20, "lag": 4, "inflation": 1.05, "rotate": True},
        "0.31",
    ),
    "var4d-96": (SELDOM, {"name": "var4d", "window": 4, "shift": 1, "background": 0.028}, "0.37"),
    "enks-96": (LORENZ96, {"name": "enks", "lag": 8, **LOCAL}, ""),
    "esmda-96": (
        LORENZ96,
        {"name": "esmda", "window": 4, "shift": 1, "iterations": 2, **LOCAL},
        "",
    ),
    "envar-96": (span("lorenz96", 600, 100), {"name": "envar", "static_weight": 0.05, **LOCAL}, ""),
}

# name: (experiment, keys of var4d)
FLUIDS = {
    "qg": (span("qg", 160, 80), {"background": QG_BACKGROUND}),
    "shallow-water": (span("shallow-water", 12, 0), {"window": 12}),
    "tsunami": (
        span("tsunami", 20, 0, observations={"interval": 30.0, "variance": 1e-2}),
        {
            "window": 20,
            "constraint": "strong",
            "background": matern(1e4, {"eta": 25, "u": 0, "v": 0}),
        },
    ),
}

# name: (experiment, method, prior of the parameter)
PARAMETERS = {
    "rho": (
        span("lorenz63", 200, 100),
        {"name": "etkf", "members": 20, "inflation": 1.05},
        {"mean": 24, "variance": 9},
    ),
    "forcing": (span("lorenz96", 400, 100), {"name": "denkf"}, {"mean": 6, "variance": 4}),
}


def runs(config, seeds):
    return [dates.run(config | {"seed": seed}) for seed in range(1, seeds + 1)]


def median(results, key):
    values = [result.summary().get(key) for result in results]
    return "none" if None in values else f"{np.median(values):.3g}"


def describe(results):
    errors = [round(result.summary()["rmse_analysis"], 3) for result in results]
    others = (
        f"{key} {median(results, key)}" for key in ("rmse_smoothed", "iterations", "converged")
    )
    return f"rmse_analysis {median(results, 'rmse_analysis')} {errors}, {', '.join(others)}"


def gradient_in_forecasts():
    """Return the least CPU time of J and ∇J, with B and H, over that of the window's forecast."""
    process = dates.AssimilationProcess.from_config(span("qg", 4, 0, method={"name": "free"}))
    model, batches = process.model, [cycle.observation for cycle in process]
    state, times = model.initial_state(), [0.0, *(batch.time for batch in batches)]
    window = Window(Context(model.space, model), times, model_error=False)
    covariance = model.place(dates.ErrorModel.from_config(QG_BACKGROUND)).covariance_matrix
    cost = Cost(state, covariance, window.observe(batches, linearised=True))
    seconds = []
    for control in np.random.default_rng(0).standard_normal((30, cost.size)):
        began = time.process_time()
        cost(control)
        middle = time.process_time()
        model.advance(state, times[0], times[-1])
        seconds.append((middle - began, time.process_time() - middle))
    gradient, forecast = np.min(seconds, axis=0)
    return gradient / forecast


def measure(case, seeds):
    if case in SCORES:
        experiment, method, published = SCORES[case]
        results = runs(experiment | {"method": method}, seeds)
        return f"{describe(results)}; published {published or 'none'}"
    if case in FLUIDS:
        experiment, keys = FLUIDS[case]
        free = runs(experiment | {"method": {"name": "free", "members": 10}}, 1)
        results = runs(experiment | {"method": {"name": "var4d", **keys}}, 1)
        return f"{describe(results)}; free run {median(free, 'rmse_analysis')}"
    if case in PARAMETERS:
        experiment, method, prior = PARAMETERS[case]
        results = runs(experiment | {"method": method, "parameters": {case: prior}}, seeds)
        last = [round(result.data["parameter_mean"][-1].item(), 2) for result in results]
        return f"last estimates {last}; truth {results[0].data['parameter_truth'].item():g}"
    return f"{gradient_in_forecasts():.1f} forecasts"


def main():
    cases = [*SCORES, *FLUIDS, *PARAMETERS, "gradient"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"default: {' '.join(cases)}")
    parser.add_argument("--seeds", type=int, default=5, help="for the Lorenz models")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(cases):
        parser.error(f"no case {', '.join(sorted(unknown))}; choose from {', '.join(cases)}")
    warnings.filterwarnings("ignore", "The minimisation")  # The share that converged is printed.
    for case in options.cases or cases:
        print(f"{case}: {measure(case, options.seeds)}", flush=True)


if __name__ == "__main__":
    main()
