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
        typer.Argument(metavar="FOLDER...", help="One run or sweep, or several runs to compare."),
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
        from ..process.studies.sweep import Sweep
        from ..results.report.study import write_sweep_report

        if (studies[0] / "best.toml").is_file():
            raise ConfigError(
                f"{studies[0]} holds a tuning; repeat its `dates tune` command, which writes "
                f"{REPORT} again without computing anything."
            )
        writing.check_destination(path, overwrite)
        sweep = Sweep.load(studies[0])
        path.parent.mkdir(parents=True, exist_ok=True)
        print(write_sweep_report(sweep, studies[0], path))
    else:
        print(writing.report(folders, path, overwrite=overwrite))


def _free_name(folder: Path) -> Path:
    names = (f"comparison-{n}.html" if n > 1 else "comparison.html" for n in itertools.count(1))
    return next(path for name in names if not (path := folder.resolve() / name).exists())
