"""`dates observe`: write an experiment's observations to a file."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from .options import Set, Source, configure

__all__ = ["observe"]


def observe(
    source: Source,
    out: Annotated[
        Path,
        typer.Option(
            "--out", metavar="FILE", help="A name such as obs.csv, obs.nc or obs_seq.out."
        ),
    ],
    settings: Set = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file.")] = False,
) -> None:
    """Write the observations of a twin experiment, or convert those of a file."""
    import tomli_w

    from ..process.observing import write_observations
    from ..utility.plain import to_plain

    with redirect_stdout(sys.stderr):
        table = write_observations(configure(source, settings), out, overwrite)
        print(f"Saved {out}. This table reads it back:")
    print(tomli_w.dumps({"observations": to_plain(table)}), end="")
