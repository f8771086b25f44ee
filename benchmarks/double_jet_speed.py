"""Time one simulated hour of `double-jet`: 500 × 300 cells, 100 particles and 240 moorings.

Target: assimilation adds at most 25% to the cost of the forecast. Holm et al. (2020) took 41 s on a
GTX 780, where it added 160%. Each cycle is made by the plain stochastic forecast and by the filter
in turn, from the same particles. About 3 CPU-minutes and 3 GB.
"""

import argparse
import time

import numpy as np

import dates


def clocks():
    return np.array([time.perf_counter(), time.process_time()])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--members", type=int, default=100)
    parser.add_argument("--cycles", type=int, default=12)
    parser.add_argument("--threads", type=int)
    options = parser.parse_args()
    spent = {"forecast": np.zeros(2), "filter": np.zeros(2)}

    class Timed(dates.assimilation.IEWPF):
        def assimilate(self, estimate, observations, context):
            began = clocks()
            context.forecast(estimate.members, context.previous_time, context.time)
            between = clocks()
            steps = super().assimilate(estimate, observations, context)
            spent["forecast"] += between - began
            spent["filter"] += clocks() - between
            return steps

    def run(members, cycles):
        config = {"preset": "double-jet", "drift": False, "observations": {"first": 300}}
        process = {"cycles": cycles, "threads": options.threads}
        return dates.run(config | {"method": Timed(members=members), "process": process})

    run(2, 1)  # Compile.
    for total in spent.values():
        total[:] = 0
    began = clocks()
    run(options.members, options.cycles)
    whole = clocks() - began - spent["forecast"]
    print(f"{options.members} particles, {5 * options.cycles} simulated minutes")
    print("| | Seconds | CPU-seconds |\n|---|---|---|")
    for label, (wall, cpu) in (
        ("Forecast alone", spent["forecast"]),
        ("Forecast and assimilation", spent["filter"]),
        ("The whole run, with its truth and scores", whole),
    ):
        print(f"| {label} | {wall:.1f} | {cpu:.1f} |")
    wall, cpu = spent["filter"] / spent["forecast"] - 1
    print(f"| Assimilation adds | {wall:.0%} | {cpu:.0%} |")


if __name__ == "__main__":
    main()
