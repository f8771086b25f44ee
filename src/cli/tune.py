"""`dates tune`: search for the best values of numeric keys."""

import json
import sys

from ..results.report.score_table import with_error
from .options import Json, Scheduler, Set, Source, changes_of
from .studies import Recompute, StudyFolder, Workers, print_table, saving

__all__ = ["tune"]


def tune(
    source: Source,
    settings: Set = None,
    out: StudyFolder = None,
    as_json: Json = False,
    overwrite: Recompute = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Search for the best inflation, radius or other numbers, and score them on fresh seeds.

    The keys and bounds are in the table `tune`; --set tune.method.inflation=[1.0,1.2] adds one,
    and --set tune.budget=100 limits the runs.
    """
    from ..process.studies.tune import open_tuning, run_tuning

    study = open_tuning(source, changes_of(settings, workers, scheduler))
    with saving(study, source, out, overwrite):
        result = run_tuning(study, progress=True)
    summary = result.summary()
    if as_json:
        print(json.dumps(summary))
    else:
        name, seeds = summary["score"], summary["fresh_seeds"]
        print_table(["key", "best"], ([key, f"{value}"] for key, value in result.best().items()))
        print(
            f"{name} on {len(seeds)} fresh seeds: "
            f"{with_error(summary[name], summary[f'{name}_se'])} "
            f"({summary['fresh_complete']} complete).\n"
            f"In the search it scored {summary['search_score']:.4g}, as the best of "
            f"{summary['candidates']} candidates in {summary['search_runs']} runs."
        )
        if (result.table["scored_against"] == "observations").any():
            print("Every seed sees the same real observations; try the winner on other data too.")
    print(f"Saved in {result.folder}; best.toml there runs the winner.", file=sys.stderr)
