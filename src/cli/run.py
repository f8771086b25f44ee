"""`dates run`: one experiment, scored beside a run without assimilation."""

import json
import os
import sys
from collections.abc import Mapping
from contextlib import redirect_stdout, suppress
from itertools import takewhile
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..utility.errors import DatesError, NumericalError, warn
from .options import (
    Json,
    Out,
    Overwrite,
    Scheduler,
    Set,
    Source,
    configure,
    output_folder,
    progress_bar,
)

if TYPE_CHECKING:
    from ..process.process import AssimilationProcess
    from ..results.result import Result

__all__ = ["NoBaseline", "conclude", "run", "run_and_salvage"]

NoBaseline = Annotated[
    bool, typer.Option("--no-baseline", help="Leave out the run without assimilation.")
]

_BASELINE_MEMBERS = 20


def run(
    source: Source,
    settings: Set = None,
    out: Out = None,
    as_json: Json = False,
    overwrite: Overwrite = False,
    no_baseline: NoBaseline = False,
    scheduler: Scheduler = None,
) -> None:
    """Run one experiment, print its scores and save it with a report."""
    from ..process.config_files import preset_paths
    from ..process.process import AssimilationProcess

    with redirect_stdout(sys.stderr):  # A plug-in's prints must not spoil the JSON.
        config = configure(source, settings, scheduler)
        if source in preset_paths():  # Its opening comment says what to expect.
            lines = preset_paths()[source].read_text("utf-8").splitlines()
            comment = (line[2:] for line in takewhile(lambda line: line.startswith("# "), lines))
            print("The preset, before --set:" if settings else "The preset:", *comment)
        for study in ("sweep", "tune"):
            if config.get(study):
                print(f"This is one run; `dates {study}` uses the table '{study}'.")
        with output_folder(config, source, out, overwrite) as placed:
            result = run_and_salvage(AssimilationProcess.from_config(placed))
    conclude(result, config, as_json, no_baseline)


def _run_with_progress(process: "AssimilationProcess") -> "Result":
    """Run a process under a progress bar."""
    with progress_bar(process.method.label, len(process)) as show:
        return process.run(lambda cycle: show(cycle.number))


def run_and_salvage(process: "AssimilationProcess") -> "Result":
    """Run a process; if its numbers fail, report the cycles before that and raise the error."""
    try:
        return _run_with_progress(process)
    except NumericalError:
        with suppress(DatesError):  # It may have failed before it began.
            if process.result.folder is not None:
                _write_report(process.result, None)
        raise


def conclude(result: "Result", config: Mapping[str, Any], as_json: bool, no_baseline: bool) -> None:
    """Run the baseline, print the scores, and then draw the figures and the report."""
    with redirect_stdout(sys.stderr):
        free = None if no_baseline else _free_run(config, result)
    if as_json:
        print(json.dumps(result.summary()), flush=True)
    else:
        _print_scores(result, free)
    print(f"Saved in {result.folder}", file=sys.stderr)
    _write_report(result, free)


def _write_report(result: "Result", free: "Result | None") -> None:
    """Draw what can be drawn. The run is saved already, so a failure here is only a warning."""
    from ..results.report.baseline import stored_baseline
    from ..results.report.page import REPORT
    from ..results.report.run import write_run_report

    assert result.folder is not None
    try:
        free = free or stored_baseline(result)
        path = write_run_report(result, result.folder / REPORT, free)
        print(f"Report: {path.resolve().as_uri()}", file=sys.stderr)
        result.plot(free).savefig(result.folder / "summary.png", dpi=110)
        if "drift_tracks" in result.data:
            result.plot_drift(free).savefig(result.folder / "drift.png", dpi=110)
    except Exception as error:
        if os.environ.get("DATES_TRACEBACK"):
            raise
        warn(f"The run is saved, but drawing it failed. {type(error).__name__}: {error}")


def _free_run(config: Mapping[str, Any], result: "Result") -> "Result | None":
    """Return the run without assimilation, which is computed once and kept in the folder."""
    from ..process.process import AssimilationProcess
    from ..results.report.baseline import save_baseline, stored_baseline

    assert result.folder is not None
    method = result.config["method"]
    if method["name"] == "free":
        return None
    if (stored := stored_baseline(result)) is not None:
        return stored
    members = min(method.get("members", _BASELINE_MEMBERS), _BASELINE_MEMBERS)
    changes = {
        "method": {"name": "free", "members": max(members, 2)},
        "output": {"every": result.summary()["cycles"]},
    }
    try:
        free = _run_with_progress(AssimilationProcess.from_config({**config, **changes}))
    except DatesError as error:
        warn(f"There is no baseline, because the run without assimilation failed. {error}")
        return None
    try:
        save_baseline(free, result.folder)
    except OSError as error:
        warn(f"The baseline could not be saved: {error}")
    return free


def _print_scores(result: "Result", free: "Result | None") -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    from ..results.report.score_table import score_rows, span_of
    from ..results.status_counts import status_counts

    table = Table("", box=box.SIMPLE_HEAD, pad_edge=False)
    table.add_column(result.config["method"]["name"].rpartition(":")[2], justify="right")
    if free is not None:
        table.add_column("no assimilation", justify="right")
    for row in score_rows([result], free):
        table.add_row(row.label, *row.cells)
    console = Console(markup=False, highlight=False)
    console.print(table)
    console.print(span_of(result))
    counts = ", ".join(f"{count:,} {name}" for name, count in status_counts(result).items())
    console.print(f"Observations: {counts or 'none'}.")
