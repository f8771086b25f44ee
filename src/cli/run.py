"""`dates run`: one experiment, scored beside a run without assimilation."""

import json
import sys
from collections.abc import Mapping
from contextlib import redirect_stdout
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..utility.errors import DatesError, warn
from .options import (
    Json,
    Out,
    Overwrite,
    Scheduler,
    Set,
    Source,
    configure,
    free_folder,
    progress_bar,
    with_scheduler,
)

if TYPE_CHECKING:
    from ..process.process import AssimilationProcess
    from ..results.result import Result

__all__ = ["Baseline", "conclude", "run", "run_with_progress"]

Baseline = Annotated[bool, typer.Option(help="Also run without assimilation, for comparison.")]

_BASELINE_MEMBERS = 20
_PARAMETER_KEYS = ("parameter", "parameter_mean", "parameter_variance")
_ROWS = {
    "rmse_analysis": "Analysis RMSE",
    "rmse_forecast": "Forecast RMSE",
    "rmse_smoothed": "Smoothed RMSE",
    "spread_analysis": "Analysis spread",
    "crps_analysis": "Analysis CRPS",
    "innovation_ratio": "Innovation ratio (1 is ideal)",
    "rank_kl": "Rank histogram KL (0 is flat)",
    "effective_sample_size": "Effective sample size",
    "acceptance_rate": "Acceptance rate",
    "converged": "Share of minimisations converged",
    "log_likelihood": "Log-likelihood",
}


def run(
    source: Source,
    settings: Set = None,
    out: Out = None,
    as_json: Json = False,
    overwrite: Overwrite = False,
    baseline: Baseline = True,
    scheduler: Scheduler = None,
) -> None:
    """Run one experiment, print its scores and save it with a summary figure."""
    from ..process.merging import merge
    from ..process.process import AssimilationProcess

    with redirect_stdout(sys.stderr):  # A plug-in's prints must not spoil the JSON.
        config = configure(source, with_scheduler(settings, scheduler))
        output = config.get("output")
        folder = out or (output.get("folder") if isinstance(output, Mapping) else None)
        if output is None or isinstance(output, Mapping):
            changes = {"folder": folder or free_folder(source)} | (
                {"overwrite": True} if overwrite else {}
            )
            config = merge(config, {"output": changes})
        for study in ("sweep", "tune"):
            if config.get(study):
                print(f"This is one run; `dates {study}` uses the table '{study}'.")
        result = run_with_progress(AssimilationProcess.from_config(config))
    conclude(result, config, as_json, baseline)


def run_with_progress(process: "AssimilationProcess") -> "Result":
    """Run a process under a progress bar."""
    with progress_bar(process.method.label, len(process)) as show:
        return process.run(lambda cycle: show(cycle.number))


def conclude(result: "Result", config: Mapping[str, Any], as_json: bool, baseline: bool) -> None:
    """Run the baseline, save the figure and print the scores."""
    assert result.folder is not None
    with redirect_stdout(sys.stderr):
        free = _free_run(config, result) if baseline else None
        result.plot(free).savefig(result.folder / "summary.png", dpi=110)
    if as_json:
        print(json.dumps(result.summary()))
    else:
        _print_scores(result, free)
    print(f"Saved in {result.folder}", file=sys.stderr)


def _free_run(config: Mapping[str, Any], result: "Result") -> "Result | None":
    from ..process.process import AssimilationProcess

    method = result.config["method"]
    if method["name"] == "free":
        return None
    members = min(method.get("members", _BASELINE_MEMBERS), _BASELINE_MEMBERS)
    changes = {
        "method": {"name": "free", "members": max(members, 2)},
        "output": {"every": result.summary()["cycles"]},
    }
    try:
        return run_with_progress(AssimilationProcess.from_config({**config, **changes}))
    except DatesError as error:
        warn(f"There is no baseline, because the run without assimilation failed. {error}")
        return None


def _print_scores(result: "Result", free: "Result | None") -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    summaries = [one.summary() for one in (result, free) if one is not None]
    own, config = summaries[0], result.config
    table = Table("", box=box.SIMPLE_HEAD, pad_edge=False)
    for heading in (config["method"]["name"].rpartition(":")[2], "no assimilation")[
        : len(summaries)
    ]:
        table.add_column(heading, justify="right")
    for key, label in _ROWS.items():
        if own.get(key) is not None:
            table.add_row(
                label, *(_with_error(one.get(key), one.get(f"{key}_se")) for one in summaries)
            )
    if result.space.size > len(result.space.fields) > 1:  # They may have different units.
        for field in result.space.fields:
            if (key := f"rmse_analysis_{field}") in own:
                table.add_row(
                    f"Analysis RMSE of {field}", *(_with_error(one[key], None) for one in summaries)
                )
    if "parameter_variance" in result.data:
        last = result.data.isel(time=-1)
        for name, mean, variance in zip(*(last[key].data for key in _PARAMETER_KEYS), strict=True):
            table.add_row(f"Last estimate of {name} (± sd)", _with_error(mean, variance**0.5))
    console = Console(markup=False, highlight=False)
    console.print(table)
    scored = own["cycles"] - config["process"]["burn_in"]
    console.print(
        f"Scored against the {own['scored_against']} over {scored} of {own['cycles']} cycles, "
        f"± one standard error; {own['seconds']:.2f} s."
    )


def _with_error(value: float | None, error: float | None) -> str:
    """Show two digits of the error, and the value to the same place."""
    if value is None:
        return "-"
    if not error or not 1e-6 < error < 1e7:
        return f"{value:.3g}" + (f" ± {error:.1g}" if error else "")
    places = max(0, 1 - int(f"{error:e}".partition("e")[2]))
    return f"{value:.{places}f} ± {error:.{places}f}"
