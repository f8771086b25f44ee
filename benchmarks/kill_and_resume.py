"""Kill `dates run` at random moments, resume each, and compare with the unbroken run, bit for bit.

The run has model error, perturbed observations and adaptive inflation, and writes a checkpoint
after every cycle, so that most kills fall within a write. A kill that comes after the last cycle
is checked too, but another takes its place in the count.
"""

import argparse
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import dates

COMMAND = Path(sys.executable).with_name("dates")
CYCLES = 300
CONFIG = f"""
preset = "lorenz96"
model.error = {{ variance = 0.01 }}
method = {{ name = "enkf", members = 20, inflation = {{ name = "adaptive" }}, localization = 6 }}
process = {{ cycles = {CYCLES}, burn_in = 10 }}
output = {{ checkpoint_seconds = 0, ensembles = true }}
"""


def start(config, folder):
    """Start a run, and return when its first checkpoint exists."""
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    driver = subprocess.Popen([COMMAND, "run", config, "--out", folder], **quiet)
    while not (folder / "unfinished" / "checkpoint.npz").exists():
        if driver.poll() is not None:
            sys.exit(f"The run ended at once, with status {driver.returncode}.")
        time.sleep(0.005)
    return driver


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=20)
    kills, moments = parser.parse_args().kills, random.Random(1)
    interrupted = different = 0
    with tempfile.TemporaryDirectory() as name:
        root = Path(name)
        config = root / "experiment.toml"
        config.write_text(CONFIG)
        # Compile first, or the timed run would be far longer than those that are killed.
        warm_up = [COMMAND, "run", config, "--out", root / "warm_up"]
        subprocess.run(warm_up, check=True, capture_output=True)
        with start(config, root / "unbroken"):
            began = time.monotonic()
            while not (root / "unbroken" / "result.nc").exists():
                time.sleep(0.005)
            length = time.monotonic() - began
        unbroken = dates.load(root / "unbroken").data
        for number in range(3 * kills):
            folder = root / str(number)
            with start(config, folder) as driver:
                time.sleep(moments.uniform(0, length))
                driver.kill()
            try:
                cycles = dates.load(folder).summary()["cycles"]
            except dates.DataError:  # It was killed before its first cycle ended.
                cycles = 0
            subprocess.run([COMMAND, "resume", folder], check=True, capture_output=True)
            same = dates.load(folder).data.equals(unbroken)
            different += not same
            interrupted += cycles < CYCLES
            print(f"Killed after cycle {cycles}: {'equal' if same else 'DIFFERENT'}", flush=True)
            if interrupted == kills:
                break
    print(f"{interrupted} of {kills} kills interrupted a run; {different} resumed runs differ.")
    sys.exit(different > 0 or interrupted < kills)


if __name__ == "__main__":
    main()
