"""Compare the particle filters with exact answers and published scores: about a CPU-minute.

Targets. oscillator: errors against the Kalman filter fall as N^(-1/2), the optimal proposal's being
lower, and so does that of the log-likelihood. tsunami: the optimal proposal is closer to the Kalman
mean. lorenz63: 0.28 within 0.05. lorenz96: local_pf below 0.6 where the bootstrap filter collapses.
"""

import argparse
import warnings

import numpy as np

import dates

FILTERS = ("bootstrap_pf", "optimal_pf")


def run(preset, method, seed=1, **tables):
    return dates.run({"preset": preset, "method": method, "seed": seed, **tables})


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def oscillator():
    sizes, seeds, span = (10, 100, 1000, 10_000), range(1, 9), {"process": {"cycles": 100}}
    exact = [run("oscillator", "kalman", seed, **span) for seed in seeds]
    print(f"| Error against kalman | {' | '.join(f'N = {n}' for n in sizes)} | Power of N |")
    print("|---" * 6 + "|")
    for name in FILTERS:
        runs = [
            [run("oscillator", {"name": name, "members": n}, seed, **span) for seed in seeds]
            for n in sizes
        ]
        for label, measure in (
            ("mean", lambda result: result.data["analysis_mean"].to_numpy()),
            ("log-likelihood", lambda result: result.summary()["log_likelihood"]),
        ):
            errors = [
                rms(
                    [measure(ours) - measure(right) for ours, right in zip(row, exact, strict=True)]
                )
                for row in runs
            ]
            power = np.polyfit(np.log(sizes), np.log(errors), 1)[0]
            print(f"| {name}, {label} | {' | '.join(f'{e:.3g}' for e in errors)} | {power:.2f} |")


def kalman_means(process, observations, cycles):
    """Return the exact filter means at these cycles, with no state-by-state matrix.

    The prior is N(0, Q), and the model, network and intervals never change. So observation s is
    Σⱼ H M^(s−j) eⱼ plus noise, for draws eⱼ ~ N(0, Q), and all observations are solved for at once.
    """
    model, first = process.model, observations[0]
    noise, size, count = model.placed_error.covariance_matrix, first.size, max(cycles)
    step = model.linearise(np.zeros(model.space.size), 0.0, first.time)
    rows = [first.adjoint(np.zeros(model.space.size), np.eye(size))]
    for _ in range(count):
        rows.append(step.adjoint(rows[-1]))
    pushed = np.array([noise.apply(lagged) for lagged in rows])
    products = np.vstack(rows) @ np.vstack(pushed).T
    for lag in range(1, count + 1):
        products[lag * size : (lag + 1) * size, size:] += products[(lag - 1) * size :][
            :size, :-size
        ]
    covariance = products[size:, size:] + np.kron(np.eye(count), first.covariance.to_dense())
    values = np.concatenate([observation.values for observation in observations])
    for cycle in cycles:
        known = cycle * size
        pulls = np.zeros((cycle + 1, size))
        pulls[1:].flat = np.linalg.solve(covariance[:known, :known], values[:known])
        mean = np.zeros((1, model.space.size))
        for draw in range(cycle + 1):
            mean = step.tangent(mean) + np.tensordot(pulls[draw:], pushed[: cycle + 1 - draw], 2)
        yield mean[0]


def tsunami_means(name, cycles, **tables):
    config = {"preset": "tsunami", "method": name, "process": {"cycles": max(cycles)}}
    process = dates.AssimilationProcess.from_config(config | tables)
    seen = [(cycle.observation, cycle.analysis.mean) for cycle in process]
    observations, means = zip(*seen, strict=True)
    return process, observations, [means[cycle - 1] for cycle in cycles]


def tsunami():
    process, observations, means = tsunami_means("kalman", [6], model={"nx": 8})
    np.testing.assert_allclose(list(kalman_means(process, observations, [6])), means, atol=1e-8)
    cycles, exact = (1, 10, 25, 50, 100), None
    print(f"| Error against kalman | {' | '.join(f'{2 * cycle} s' for cycle in cycles)} |")
    print("|---" * 6 + "|")
    for name in FILTERS:
        process, observations, means = tsunami_means(name, cycles)
        exact = exact or list(kalman_means(process, observations, cycles))
        errors = [rms(ours - right) for ours, right in zip(means, exact, strict=True)]
        print(f"| {name} | {' | '.join(f'{error:.3g}' for error in errors)} |")


def lorenz():
    local = {"inflation": False, "localization": 5}
    print("| Preset | Method | RMSE, seeds 1 to 5 | Median |\n|---|---|---|---|")
    for preset, method in (
        ("lorenz63", {"name": "bootstrap_pf", "members": 800, "jitter": 0.3, "threshold": 0.2}),
        ("lorenz96", {"name": "local_pf", "members": 40, **local}),
        ("lorenz96", {"name": "bootstrap_pf", "members": 40, "jitter": 0.3}),
        ("lorenz63-stochastic", {"name": "optimal_pf"}),
        ("lorenz63-stochastic", {"name": "bootstrap_pf"}),
    ):
        errors = [run(preset, method, seed).summary()["rmse_analysis"] for seed in range(1, 6)]
        listed = " ".join(f"{error:.3f}" for error in errors)
        print(f"| {preset} | {method['name']} | {listed} | {np.median(errors):.3f} |")


def main():
    cases = {"oscillator": oscillator, "tsunami": tsunami, "lorenz": lorenz}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", choices=cases, help="default: all")
    chosen = parser.parse_args().case
    warnings.simplefilter("ignore", dates.DatesWarning)
    for case in [chosen] if chosen else cases:
        cases[case]()
        print(flush=True)


if __name__ == "__main__":
    main()
