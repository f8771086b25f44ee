"""Efficiency, state transfers and the driver's memory, for the members of one run on Dask.

python benchmarks/cluster_members.py [efficiency] [transfers] [memory]
"""

import argparse
import heapq
import os
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np

import dates
from dates.assimilation.particle.bootstrap import BootstrapPF
from dates.process.cluster.connection import ClusterSettings, connect

WORKERS, MEMBERS, WARM_UP = 8, 40, 3
PARENTS = []


class Waiting(dates.Model):
    """Waits 0.2 to 0.4 s a member: anew each time, or always as its first variable says."""

    size: int = 40
    steady: bool = False
    log: Path
    driver: int

    def step(self, states, now, dt):
        for state in states:
            began = time.time()
            time.sleep(
                0.2 + 0.2 * (state[0] % 1 if self.steady else np.random.default_rng().random())
            )
            if os.getpid() != self.driver:  # The truth waits too, but is no work of the workers'.
                with self.log.open("a") as file:
                    print(began, time.time(), file=file)
        return states


class Counting(BootstrapPF):
    def _choose_parents(self, weights, context):
        parents = super()._choose_parents(weights, context)
        PARENTS.append(len(set(parents)))
        return parents


def given(cycles):
    return [dates.Observation(k + 1.0, [0.0], indices=[1], variance=1.0) for k in range(cycles)]


def ceiling():
    """Return the efficiency if a free worker took the next member with no delay at all."""
    waits, total = np.random.default_rng(0).uniform(0.2, 0.4, (5000, MEMBERS)), 0.0
    for cycle in waits:
        ends = [0.0] * WORKERS
        for wait in cycle:
            heapq.heapreplace(ends, ends[0] + wait)
        total += max(ends)
    return waits.sum() / WORKERS / total


def efficiency(client, cycles):
    print(f"The most that waits drawn anew allow: {ceiling():.1%}")
    for method, steady in ("etkf", True), ("etkf", False), ("bootstrap_pf", False):
        with tempfile.TemporaryDirectory() as folder:
            log = Path(folder, "log")
            error = None if steady else {"variance": 1.0}
            process = dates.AssimilationProcess(
                Waiting(steady=steady, log=log, driver=os.getpid(), error=error),
                {"name": method, "members": MEMBERS},
                {"indices": [1], "variance": 1e8 if steady else 1.0},
                cycles=WARM_UP + cycles + 1,
                scheduler=client,
            )
            process.run()
            spans = np.loadtxt(log)
        starts = np.sort(spans[:, 0])[::MEMBERS]  # Each cycle's first member.
        first, last = starts[WARM_UP], starts[-1]
        busy = np.diff(np.clip(spans, first, last)).sum()
        share = busy / WORKERS / (last - first)
        print(
            f"{method:13} waits {'of their own' if steady else 'drawn anew  '}  "
            f"{(last - first) / cycles:.3f} s a cycle, efficiency {share:.1%}"
        )


def received(dask_worker):
    """Return the bytes of states that a worker has had from others since it was last asked."""
    log = [*dask_worker.transfer_incoming_log]
    dask_worker.transfer_incoming_log.clear()
    kinds = ("dates-forecast", "dates-take", "dates-move")
    return sum(
        size for entry in log for key, size in entry["keys"].items() if key.startswith(kinds)
    )


def transfers(client, cycles):
    size, counts = 50_000, []
    with tempfile.TemporaryDirectory() as folder:
        model = Waiting(size=size, log=Path(folder, "log"), driver=0, error={"variance": 1.0})
        method = Counting(members=MEMBERS, threshold=1.0)
        process = dates.AssimilationProcess(model, method, given(cycles + 2), scheduler=client)
        process.run(lambda cycle: counts.append(sum(client.run(received).values()) / (8 * size)))
    bound = np.mean(PARENTS) + WORKERS - 1
    print(
        f"States that move between workers: {np.mean(counts[1:-1]):.1f} a cycle, at most "
        f"{max(counts[1:-1]):.0f}; Q + R - 1 is {bound:.1f}, at least {min(PARENTS) + WORKERS - 1}"
    )


def memory(client, cycles):
    size = 50_000
    model = {"name": "function", "function": np.cos, "size": size, "error": {"variance": 1.0}}
    for members in 16, 64, 256, 512:  # The first run also loads what is imported late.
        method = {"name": "bootstrap_pf", "members": members}
        tracemalloc.start()
        dates.AssimilationProcess(
            model, method, {"indices": [1], "variance": 1.0}, cycles=2, scheduler=client
        ).run()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"{members:4} particles, {8e-6 * members * size:.0f} MB: driver {peak / 1e6:.0f} MB")


def main():
    parts = {part.__name__: part for part in (efficiency, transfers, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--cycles", type=int, default=20)
    options = parser.parse_args()
    warnings.simplefilter("ignore", dates.DatesWarning)
    for name in options.parts:
        workers = 2 if name == "memory" else WORKERS
        with connect(ClusterSettings(executor="dask", workers=workers)) as client:
            parts[name](client, options.cycles)


if __name__ == "__main__":
    main()
