"""`dates benchmark`: reproduce the leaderboard, or rank a newcomer against it."""

import json
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

from ..utility.errors import ConfigError, DatesError
from .options import Json, Scheduler, Set, changes_of
from .studies import Recompute, Workers, print_table

__all__ = ["benchmark"]


def benchmark(
    experiments: Annotated[
        list[str] | None,
        typer.Argument(metavar="[EXPERIMENT]...", help="Only these; --list shows them all."),
    ] = None,
    method: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Rank this method, such as my_filter.py:MyFilter, by default on lorenz96 and "
            "lorenz63. Tune it with --set method.KEY=VALUE.",
        ),
    ] = None,
    settings: Set = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Only the rows that take seconds.")
    ] = False,
    only_list: Annotated[
        bool, typer.Option("--list", help="Show the recorded scores, and run nothing.")
    ] = False,
    out: Annotated[
        Path | None,
        typer.Option("--out", metavar="FOLDER", help="Save the runs and the table here."),
    ] = None,
    as_json: Json = False,
    overwrite: Recompute = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Check that the published scores still reproduce, or rank a new method against them."""
    from ..process.leaderboard.benchmark import Benchmark

    if only_list and (method or out):
        raise ConfigError("runs and saves nothing; leave it out, or --method and --out.", "--list")
    with redirect_stdout(sys.stderr):  # A plug-in's prints must not spoil the JSON.
        changes = changes_of(settings, workers, scheduler)
        chosen = Benchmark(experiments or [], quick, method, changes)
        rows = chosen.recorded() if only_list else chosen.run(out, overwrite, progress=True)
    flagged = [row for row in rows if row["flagged"]]
    if as_json:
        print(json.dumps({"rows": rows, "flagged": len(flagged)}))
    else:
        _print_rows(rows)
    if out is not None:
        print(f"Saved in {out}", file=sys.stderr)
    if flagged:
        names = "; ".join(f"{row['label']} on {row['experiment']}" for row in flagged)
        raise DatesError(f"Flagged: {names}.")


def _print_rows(rows: list[dict[str, Any]]) -> None:
    from ..process.leaderboard.text import score_text

    for experiment in dict.fromkeys(row["experiment"] for row in rows):
        own = [row for row in rows if row["experiment"] == experiment]
        print_table(
            ["rank", "method", "tuning", "ours", "published", "verdict"],
            (
                [
                    str(row["rank"] or "-"),
                    row["label"],
                    row["tuning"],
                    score_text(row),
                    row["accepted"],
                    row["verdict"].upper() if row["flagged"] else row["verdict"],
                ]
                for row in own
            ),
            f"{experiment}: {own[0]['measure']}",
        )
        for row in own:
            if row["reason"]:
                print(f"{row['label']}: {row['reason']}\n")
