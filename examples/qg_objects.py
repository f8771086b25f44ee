"""The worked example of the DATeS paper (Attia and Sandu 2019, section 4), object by object.

A localized DEnKF follows a quasi-geostrophic ocean that is seen along 300-point tracks. The same
run is `dates run qg-dates`. The first run on a grid also spins the ocean up, and keeps that.
"""

import argparse
from pathlib import Path

import dates
from dates.assimilation import DEnKF, Localization
from dates.models import QG

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--cycles", type=int, default=100, help="the observation times, 12.5 apart")
parser.add_argument("--nx", type=int, default=129, choices=(33, 65, 129), help="points a side")
parser.add_argument("--out", type=Path, default=Path("results/qg-objects"), help="for the figures")
arguments = parser.parse_args()

# The model: the stream function on a square grid.
model = QG(nx=arguments.nx)

# The filter. The paper's radius of 12 cells is a Gaspari–Cohn half-width of 1.7386 times that.
radius = 12 * 1.7386 * (arguments.nx - 1) / 128
method = DEnKF(members=20, inflation=1.06, localization=Localization(radius=radius))

# The process, which makes a truth and observes it.
tracks = {"name": "tracks", "count": 300, "interpolate": True}
process = dates.FilteringProcess(
    model=model,
    method=method,
    observations={"interval": 12.5, "network": tracks, "variance": 4.0},
    cycles=arguments.cycles,
    burn_in=arguments.cycles // 4,
    seed=1,
)

# The run, one cycle at a time.
for cycle in process:
    before, after = cycle.scores["rmse_forecast"], cycle.scores["rmse_analysis"]
    print(f"time {cycle.time:6.1f}   forecast RMSE {before:.3f}   analysis RMSE {after:.3f}")

# The results: errors over time with the rank histogram, and maps.
result = process.result
arguments.out.mkdir(parents=True, exist_ok=True)
result.plot().savefig(arguments.out / "summary.png")
result.plot_fields().savefig(arguments.out / "fields.png")
print(f"{result}\nThe figures are in {arguments.out}.")
