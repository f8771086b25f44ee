"""Time the shallow-water schemes on the 500 × 300 cells of the double-jet experiment.

A cell-step is one cell carried through one whole Runge–Kutta sub-step. The targets for
central_upwind are 25 million a second on one thread, and 1.7 times that on two. The first column
is in CPU time, so it holds on a busy machine; the second needs an idle one.
"""

import argparse
import time

import numpy as np

from dates.assimilation.propagation import Propagator
from dates.models import Model
from dates.utility.streams import Stream
from dates.utility.threads import Threads

OCEAN = {
    "name": "shallow_water",
    "nx": 500,
    "ny": 300,
    "dx": 2220,
    "depth": 230,
    "coriolis": 1.405e-4,
    "boundary": "periodic",
    "initial": "double_jet",
    "dt": 10,  # Below the CFL limit of every scheme, so that a step is one sub-step.
}
MEMBERS, STEPS = 4, 30


def measure(scheme: str, precision: str, repeats: int) -> tuple[float, float]:
    """Return the cell-steps in a CPU second, and the gain from a second thread."""
    model = Model.from_config(OCEAN | {"scheme": scheme, "precision": precision})
    states = np.tile(model.initial_state(), (MEMBERS, 1))
    model.advance(states[0], 0, model.dt)
    one, two = (Propagator(model, Stream(0, "noise"), Threads(count)) for count in (1, 2))
    timings = []
    for _ in range(repeats):
        for propagator in one, two:
            cpu, wall = time.process_time(), time.perf_counter()
            propagator.advance(states, 0, STEPS * model.dt)
            timings.append((time.process_time() - cpu, time.perf_counter() - wall))
    (cpu, alone), (_, together) = np.median(np.reshape(timings, (repeats, 2, 2)), axis=0)
    return MEMBERS * STEPS * model.bathymetry.size / cpu, alone / together


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--repeats", type=int, default=5, help="timings, of which the median counts"
    )
    repeats = parser.parse_args().repeats
    print(f"{'scheme':16}{'precision':11}{'million cell-steps/s':>21}{'two threads':>13}")
    for scheme in ("central_upwind", "lax_friedrichs", "centred"):
        for precision in ("double", "single"):
            rate, gain = measure(scheme, precision, repeats)
            print(f"{scheme:16}{precision:11}{rate / 1e6:21.0f}{gain:12.2f}×", flush=True)


if __name__ == "__main__":
    main()
