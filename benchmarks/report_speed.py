"""Time the report of the Lorenz-96 preset, and the lab from a slider's move to the new picture.

    python benchmarks/report_speed.py

The lab's target is about a second. It needs the extra `dev`, and chromium on the PATH.
"""

import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from playwright.sync_api import sync_playwright

import dates

QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
QUIET += ["--disable-background-networking", "--disable-component-update"]
PAINTED = "new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))"


def time_report(folder):
    result = dates.run("lorenz96")
    result.plot()  # `dates run` has Matplotlib loaded for summary.png in any case.
    began = time.perf_counter()
    size = dates.report(result, Path(folder, "report.html")).stat().st_size
    print(f"report of lorenz96: {time.perf_counter() - began:.2f} s, {size / 1e3:.0f} kB")


def time_lab(page):
    def scores(side, other_than="none"):
        line = page.locator(f".outcome-{side} .scores strong")
        return line.filter(has_text="RMSE", has_not_text=other_than).text_content()

    for name, slider, sides in ("members", ".side-b .members", "b"), ("noise", ".noise", "ab"):
        seconds = []
        for key in ("ArrowRight", "ArrowLeft") * 3:
            before = {side: scores(side) for side in "ab"}
            began = time.perf_counter()
            page.locator(f"{slider} .noUi-handle").press(key)
            for side in sides:
                scores(side, before[side])
            page.evaluate(PAINTED)
            seconds.append(time.perf_counter() - began)
        print(f"lab, {name} ({len(sides)} of 2 sides): median {statistics.median(seconds):.2f} s")


def main():
    with tempfile.TemporaryDirectory() as folder:
        time_report(folder)
    command = [sys.executable, "-c", "from dates.cli.main import main; main()", "lab"]
    with subprocess.Popen([*command, "--no-browser"], stdout=subprocess.PIPE, text=True) as server:
        try:
            address = re.search(r"http\S+", server.stdout.readline())[0]
            with sync_playwright() as driver:
                path = shutil.which("chromium")
                browser = driver.chromium.launch(executable_path=path, args=QUIET)
                page = browser.new_page(viewport={"width": 1440, "height": 950})
                page.set_default_timeout(120_000)
                page.goto(address)
                time_lab(page)
        finally:
            server.terminate()


if __name__ == "__main__":
    main()
