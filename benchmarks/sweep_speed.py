"""Time `dates sweep lorenz96-dates`, start-up and files included. The target is 15 s on two cores.

It also prints the rows for which there is an independent calculation.
"""

import subprocess
import sys
import tempfile
import time

import dates

INDEPENDENT = {1.02: (0.080, 0.001), 1.1: (0.095, 0.06), 1.2: (0.124, 0.12)}


def seconds(folder: str, *options: str) -> float:
    command = [sys.executable, "-c", "from dates.cli.main import main; main()"]
    command += ["sweep", "lorenz96-dates", "--out", folder, *options]
    began = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - began


def main() -> None:
    with tempfile.TemporaryDirectory() as warm, tempfile.TemporaryDirectory() as folder:
        seconds(warm, "--set", "method.inflation.factor=1.1")  # This compiles the kernels.
        print(f"168 runs: {seconds(folder):.1f} s; again, all stored: {seconds(folder):.1f} s")
        table = dates.Sweep.load(folder).table
    table = table.set_index(["method.members", "method.inflation.factor"])
    for factor, (error, divergence) in INDEPENDENT.items():
        row = table.loc[25, factor]
        print(
            f"25 members, inflation {factor}: RMSE {row['rmse_analysis']:.3f} ({error}), "
            f"rank KL {row['rank_kl']:.4f} ({divergence})"
        )
    print(f"5 members, no inflation: {table['status'][5, 1.0]}")


if __name__ == "__main__":
    main()
