"""One call for the report of a run, or of several."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ...utility.errors import ConfigError
from ..result import Result, load
from .baseline import stored_baseline

__all__ = ["check_destination", "report"]

Run = Result | str | os.PathLike[str]

_MARK = b'<meta name="generator" content="DATeS">'


def report(
    results: Run | Sequence[Run] | Mapping[str, Run],
    path: str | os.PathLike[str],
    *,
    baseline: Run | None = None,
    overwrite: bool = False,
) -> Path:
    """Write a self-contained HTML report of one run, or a comparison of several.

    `results` is a result or a run folder, a list of them, or a dictionary of them by label. The
    default `baseline` is the run without assimilation that `dates run` keeps in the folder. An
    earlier report at `path` is replaced; any other file only with `overwrite`.
    """
    from .comparison import write_comparison
    from .run import write_run_report

    target = Path(path).expanduser()
    check_destination(target, overwrite)
    labelled = _labelled(results)
    given = None if baseline is None else _opened(baseline)
    baselines = [given or stored_baseline(run) for run in labelled.values()]
    if len(labelled) == 1:
        return write_run_report(next(iter(labelled.values())), target, baselines[0])
    return write_comparison(labelled, target, baselines)


def check_destination(path: Path, overwrite: bool) -> None:
    """Refuse a name that is not a page's, or whose file is not a report and would be lost."""
    if path.suffix.lower() not in (".html", ".htm") or path.is_dir():
        raise ConfigError(f"{path} is not the name of a page; give one such as report.html.")
    if path.exists() and not overwrite:
        with path.open("rb") as file:
            if _MARK not in file.read(200):
                raise ConfigError(
                    f"{path} exists and is not a report; choose another name, or allow replacing "
                    "it with --overwrite (overwrite=True)."
                )


def _opened(run: Any) -> Result:
    if not isinstance(run, Result | str | os.PathLike):
        raise ConfigError(f"expected a Result or a run folder, not {run!r:.60}.")
    return run if isinstance(run, Result) else load(run)


def _labelled(runs: Any) -> dict[str, Result]:
    """Name each run by its folder or else its method, or by whichever tells the runs apart."""
    if isinstance(runs, Mapping | list | tuple) and not runs:
        raise ConfigError("there is nothing to report; give at least one run.")
    if isinstance(runs, Mapping):
        return {str(label): _opened(run) for label, run in runs.items()}
    results = [_opened(run) for run in (runs if isinstance(runs, list | tuple) else [runs])]
    methods = [result._title.partition(" on ")[0] for result in results]
    folders = [result.folder and result.folder.resolve() for result in results]
    for depth in (1, 2):
        labels = [
            "/".join(folder.parts[-depth:]) if folder else method
            for folder, method in zip(folders, methods, strict=True)
        ]
        if len(set(labels)) == len(labels):
            return dict(zip(labels, results, strict=True))
    return {
        f"{n}: {one}": run for n, (one, run) in enumerate(zip(methods, results, strict=True), 1)
    }
