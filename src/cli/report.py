"""`dates report`: the page of a stored run or sweep, or a comparison of runs."""

import itertools
from pathlib import Path
from typing import Annotated

import typer

from ..utility.errors import ConfigError

__all__ = ["report"]


def report(
    folders: Annotated[
        list[Path],
        typer.Argument(metavar="FOLDER...", help="A run, sweep or tuning, or runs to compare."),
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            "--out",
            metavar="FILE_OR_FOLDER",
            help="Where to write. The default is FOLDER/report.html, or for several runs a new "
            "comparison.html beside the first.",
        ),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the file even if it is not a report.")
    ] = False,
) -> None:
    """Write a report that works offline, and print its path. Nothing is run again."""
    from ..results.report import writing
    from ..results.report.page import REPORT

    folders = [folder.expanduser() for folder in folders]
    homes = [folder.parent if folder.is_file() else folder for folder in folders]
    if out is None:
        path = homes[0] / REPORT if len(folders) == 1 else _free_name(homes[0] / "..")
    else:
        name = REPORT if len(folders) == 1 else "comparison.html"
        path = out / name if out.is_dir() or not out.suffix else out
    studies = [folder for folder in folders if (folder / "study.json").is_file()]
    if studies and len(folders) > 1:
        raise ConfigError(f"{studies[0]} holds a study, not a run; report it on its own.")
    if studies:
        writing.check_destination(path, overwrite)
        print(_report_study(studies[0], path))
    else:
        print(writing.report(folders, path, overwrite=overwrite))


def _report_study(folder: Path, path: Path) -> Path:
    from ..process.studies.sweep import Sweep
    from ..process.studies.tune import Tuning
    from ..results.report.study import write_sweep_report, write_tuning_report

    if (folder / "best.toml").is_file():
        return write_tuning_report(Tuning.load(folder), folder, path)
    return write_sweep_report(Sweep.load(folder), folder, path)


def _free_name(folder: Path) -> Path:
    names = (f"comparison-{n}.html" if n > 1 else "comparison.html" for n in itertools.count(1))
    return next(path for name in names if not (path := folder.resolve() / name).exists())
