"""`dates resume`: finish a run that was interrupted."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from .options import Json, Scheduler, Set, apply_settings, with_scheduler
from .run import Baseline, conclude, run_and_salvage

__all__ = ["resume"]


def resume(
    folder: Annotated[Path, typer.Argument(help="The folder of the run.")],
    settings: Set = None,
    as_json: Json = False,
    baseline: Baseline = True,
    scheduler: Scheduler = None,
) -> None:
    """Finish an interrupted run from its last checkpoint, with the result of an unbroken one."""
    from ..process.resuming import resumed_process, stored_config
    from ..results.result import load

    with redirect_stdout(sys.stderr):
        settings = with_scheduler(settings, scheduler)
        config = apply_settings(stored_config(folder), settings)
        process = resumed_process(folder, config if settings else None)
        if process is None:
            print(f"The run in {folder} is complete already.")
        result = load(folder) if process is None else run_and_salvage(process)
    conclude(result, config, as_json, baseline)
