"""The arguments that several commands share, and what they do to the configuration."""

import itertools
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from ..utility.errors import ConfigError

__all__ = [
    "Json",
    "Out",
    "Overwrite",
    "Scheduler",
    "Set",
    "Source",
    "apply_settings",
    "configure",
    "free_folder",
    "progress_bar",
    "with_scheduler",
]

Source = Annotated[
    str,
    typer.Argument(
        metavar="PRESET_OR_FILE", help="A preset (see `dates list`), or a TOML, YAML or JSON file."
    ),
]
Set = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change one key, such as method.members=20. Repeat for more.",
    ),
]
Out = Annotated[
    Path | None,
    typer.Option(
        "--out", metavar="FOLDER", help="Where to save. The default is a new folder in results/."
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print only the summary, as JSON.")]
Scheduler = Annotated[
    str | None,
    typer.Option(
        "--scheduler", metavar="ADDRESS", help="Run on the workers of this Dask scheduler."
    ),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace what is in the folder.")]


def configure(source: str, settings: list[str] | None) -> dict[str, Any]:
    """Return the resolved configuration of a preset or file, with each `--set` applied."""
    from ..process.process import resolve

    return apply_settings(resolve(source), settings)


def apply_settings(config: dict[str, Any], settings: list[str] | None) -> dict[str, Any]:
    """Return a resolved configuration with each `--set` applied, names before keys."""
    from ..process.config_files import parse_value
    from ..process.merging import with_key
    from ..process.process import resolve

    pairs = [setting.partition("=") for setting in settings or []]
    for key, equals, text in sorted(
        pairs,
        key=lambda pair: (
            pair[0].count(".") - pair[0].endswith(".name"),
            pair[0] == "process.burn_in",
        ),
    ):
        if not equals or key.strip() == "preset":
            raise ConfigError(
                "write --set KEY=VALUE, such as --set method.members=20; the preset is "
                "the first argument.",
                key,
            )
        config = with_key(config, key.strip(), parse_value(text.strip()))
    return resolve(config)


def with_scheduler(settings: list[str] | None, address: str | None) -> list[str]:
    """Return the `--set` options, with those that `--scheduler` stands for."""
    cluster = [f"process.scheduler={json.dumps(address)}", "process.executor=dask"]
    return [*(settings or []), *(cluster if address is not None else [])]


def free_folder(source: str) -> Path:
    """Return results/NAME, or the first of results/NAME-2, -3, ... that does not exist."""
    path = Path(source).resolve()
    name = path.parent.name if path.stem == "config" else path.stem
    folders = (Path("results", f"{name}-{n}" if n > 1 else name) for n in itertools.count(1))
    return next(folder for folder in folders if not folder.exists())


@contextmanager
def progress_bar(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Show a bar on standard error, and yield the function that sets how much is done."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(*columns, console=Console(stderr=True), refresh_per_second=5) as progress:
        task = progress.add_task(label, total=total)
        yield lambda done: progress.update(task, completed=done)
