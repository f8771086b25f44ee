"""`dates resume`: finish a run that was interrupted."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from .options import Json, Scheduler, Set, configure
from .run import NoBaseline, conclude, run_and_salvage

__all__ = ["resume"]


def resume(
    folder: Annotated[Path, typer.Argument(help="The folder of the run.")],
    settings: Set = None,
    as_json: Json = False,
    no_baseline: NoBaseline = False,
    scheduler: Scheduler = None,
) -> None:
    """Finish an interrupted run from its last checkpoint, with the result of an unbroken one."""
    from ..process.resuming import resumed_process, stored_config
    from ..results.result import load

    with redirect_stdout(sys.stderr):
        config = configure(stored_config(folder), settings, scheduler)
        process = resumed_process(folder, config if settings or scheduler else None)
        if process is None:
            print(f"The run in {folder} is complete already.")
        result = load(folder) if process is None else run_and_salvage(process)
    conclude(result, config, as_json, no_baseline)
