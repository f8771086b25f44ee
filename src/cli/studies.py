"""What `dates sweep`, `dates tune` and `dates benchmark` share."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from ..process.studies.study import Study

__all__ = ["Recompute", "StudyFolder", "Workers", "print_table", "saving"]

StudyFolder = Annotated[
    Path | None,
    typer.Option(
        "--out",
        metavar="FOLDER",
        help="Where runs are saved and found again. The default is results/NAME-COMMAND.",
    ),
]
Recompute = Annotated[
    bool, typer.Option("--overwrite", help="Compute every run again, and replace the tables.")
]
Workers = Annotated[
    int | None,
    typer.Option(min=1, help="How many runs to make at once. The default is one for each core."),
]


@contextmanager
def saving(study: "Study", source: str, out: Path | None, overwrite: bool) -> Iterator[None]:
    """Give a study its folder, the same one each time, and say so if it is interrupted."""
    path = Path(source).resolve()
    path = path.parent if path.name == "config.toml" else path
    default = (
        path if (path / "study.json").exists() else Path("results", f"{path.stem}-{study.kind}")
    )
    folder = out or study.output.folder or default
    study.output = study.output.replace(
        folder=folder, overwrite=overwrite or study.output.overwrite
    )
    try:
        with redirect_stdout(sys.stderr):  # A plug-in's prints must not spoil the JSON.
            yield
    except KeyboardInterrupt:
        print(f"The finished runs are in {folder}; repeat the command to go on.", file=sys.stderr)
        raise


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]], title: str = "") -> None:
    """Print a table in which nothing is cut off."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    console = Console(markup=False, highlight=False, emoji=False)
    console.width = console.width if console.is_terminal else max(console.width, 200)
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for heading in headings:
        table.add_column(heading, overflow="fold")
    for row in rows:
        table.add_row(*row)
    if title:
        console.print(title, style="bold")
    console.print(table)
    console.print()
