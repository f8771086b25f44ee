"""Time the loading of a table of observations beside pandas.read_csv, and its growth with size.

Targets: a million rows load within 3 times pandas' time, and ten times the rows cost about ten
times the time and memory. Loading is all that precedes the first forecast of a run.
"""

import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import dates

GRID = {"name": "tsunami", "nx": 100, "dx": 1000.0, "dt": 0.5}
START = "2020-01-01T00:00:00Z"


def table(kind: str, rows: int) -> pd.DataFrame:
    """Return a thousand values at each time."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"time": 1 + np.arange(rows) // 1000})
    if kind == "dated, located":
        moments = np.datetime64(START[:-1]) + frame["time"].to_numpy()
        frame["time"] = np.datetime_as_string(moments, timezone="UTC")
        frame[["x", "y"]] = rng.uniform(0, 99e3, (rows, 2)).round(1)
    else:
        frame["index"] = np.arange(rows) % 1000
    frame["value"], frame["sd"] = rng.standard_normal(rows).round(6), 0.5
    return frame.sample(frac=1, random_state=0) if kind == "shuffled" else frame


def seconds(task: Callable[[], Any]) -> float:
    """Return the least CPU time of three runs."""
    times = []
    for _ in range(3):
        began = time.process_time()
        task()
        times.append(time.process_time() - began)
    return min(times)


def measure(kind: str, rows: int, path: Path) -> None:
    table(kind, rows).to_csv(path, index=False)
    observations: dict[str, Any] = {"file": path}
    observations |= {"field": "eta"} if "located" in kind else {}

    def load() -> None:
        dates.AssimilationProcess(GRID, "etkf", observations, start=START if "dated" in kind else 0)

    ours, theirs = seconds(load), seconds(lambda: pd.read_csv(path))
    tracemalloc.start()
    load()
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    print(f"{kind:<16}{rows:>10,}{ours:>9.3f}{theirs:>9.3f}{ours / theirs:>7.1f}{peak:>9.0f}")


if __name__ == "__main__":
    print(f"{'table':<16}{'rows':>10}{'DATeS s':>9}{'pandas s':>9}{'ratio':>7}{'peak MB':>9}")
    with tempfile.TemporaryDirectory() as folder:
        for kind in ("sorted", "shuffled", "dated, located"):
            for rows in (100_000, 1_000_000):
                measure(kind, rows, Path(folder, "obs.csv"))
