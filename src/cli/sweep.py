"""`dates sweep`: a grid of runs."""

import json
import sys
from typing import TYPE_CHECKING, Any

from ..results.report.score_table import with_error
from ..utility.errors import DatesError
from .options import Json, Scheduler, Set, Source, changes_of
from .studies import Recompute, StudyFolder, Workers, print_table, saving

if TYPE_CHECKING:
    from ..process.studies.sweep import Sweep

__all__ = ["sweep"]

_MOST_ROWS = 30
_MOST_REASONS = 3
_HEADINGS = {
    "rmse_analysis": "analysis RMSE",
    "rmse_forecast": "forecast RMSE",
    "rank_kl": "rank KL",
}


def sweep(
    source: Source,
    settings: Set = None,
    out: StudyFolder = None,
    as_json: Json = False,
    overwrite: Recompute = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Run a grid of settings on all cores, and name the best.

    The grid is the table `sweep`; --set sweep.method.members=[10,20] adds a key to it. Repeating
    the command computes only what is missing.
    """
    from ..process.studies.sweep import open_sweep, run_sweep

    study = open_sweep(source, changes_of(settings, workers, scheduler))
    with saving(study, source, out, overwrite):
        result = run_sweep(study, progress=True)
    summary = result.summary()
    if as_json:
        print(json.dumps(summary))
    else:
        _print_sweep(result, summary)
    failed = result.table["reason"][result.table["status"] == "failed"].value_counts()
    for reason, count in failed.head(_MOST_REASONS).items():
        print(f"{count} failed: {reason}", file=sys.stderr)
    print(f"Saved in {result.folder}", file=sys.stderr)
    if summary["failed"] == summary["runs"]:
        raise DatesError("Every run failed.")


def _print_sweep(result: "Sweep", summary: dict[str, Any]) -> None:
    import pandas as pd

    scores = [score for score, best in summary["best"].items() if best is not None]

    def cells(row: Any) -> list[str]:
        own = {name: None if pd.isna(value) else value for name, value in dict(row).items()}
        values = [str(own[key]) for key in result.keys]
        return values + [with_error(own[score], own.get(f"{score}_se")) for score in scores]

    headings = [*result.keys, *(_HEADINGS[score] for score in scores)]
    means = result.means
    if len(means) <= _MOST_ROWS:
        rows = means.to_dict("records")
        print_table(
            [*headings, "complete"],
            ([*cells(row), f"{row['complete']} of {row['runs']}"] for row in rows),
        )
    elif scores and len(result.keys) > 1 and means[result.keys[0]].nunique() <= _MOST_ROWS:
        rows = result.best_for_each(result.keys[0]).to_dict("records")
        print_table(headings, map(cells, rows), f"The best for each {result.keys[0]}")
    if not scores:
        print("No setting completed all its runs; the table has the reasons.")
    elif len(means) > 1:
        best = ([_HEADINGS[score], *cells(summary["best"][score])] for score in scores)
        print_table(["best by", *headings], best)
    print(
        f"{summary['runs']} runs, {summary['computed']} of them computed now: "
        f"{summary['complete']} complete, {summary['diverged']} diverged, "
        f"{summary['failed']} failed. ± is one standard error."
    )
