"""The arguments that several commands share, and what they do to the configuration."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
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
    "changes_of",
    "configure",
    "output_folder",
    "progress_bar",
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


def changes_of(
    settings: list[str] | None, workers: int | None = None, scheduler: str | None = None
) -> list[tuple[str, Any]]:
    """Return the dotted keys that the options set, with their values."""
    from ..process.config_files import parse_value

    changes = []
    for setting in settings or []:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not equals:
            raise ConfigError(f"write --set KEY=VALUE, such as --set {key or 'seed'}=20.", key)
        if key in ("preset", "name"):
            raise ConfigError("cannot be set with --set; give it as the first argument.", key)
        changes.append((key, parse_value(text)))
    if workers is not None:
        changes.append(("process.workers", workers))
    if scheduler is not None:
        changes += [("process.scheduler", scheduler), ("process.executor", "dask")]
    return changes


def configure(
    source: Any, settings: list[str] | None, scheduler: str | None = None
) -> dict[str, Any]:
    """Return the resolved configuration of a preset, file or table, with the options applied."""
    from ..process.merging import with_keys
    from ..process.process import resolve

    return resolve(with_keys(resolve(source), changes_of(settings, scheduler=scheduler)))


@contextmanager
def output_folder(
    config: Mapping[str, Any], source: str, out: Path | None, overwrite: bool
) -> Iterator[dict[str, Any]]:
    """Yield the configuration with the folder that the options, or else its own keys, name.

    The default is the first of results/NAME, NAME-2, ... that is free. It is made at once, so that
    commands started together get one each, and removed again if nothing is saved in it.
    """
    output = config.get("output") or {}
    if not isinstance(output, Mapping):
        raise ConfigError(f"expected a table of keys and values, not {output!r:.60}.", "output")
    given = out or output.get("folder")
    folder = given or _new_folder(Path(source).resolve())
    try:
        changes = {"folder": folder} | ({"overwrite": True} if overwrite else {})
        yield {**config, "output": {**output, **changes}}
    finally:
        if not given:
            with suppress(OSError):
                folder.rmdir()


def _new_folder(source: Path) -> Path:
    name = source.parent.name if source.stem == "config" else source.stem
    folder, number = Path("results", name), 1
    try:
        folder.parent.mkdir(exist_ok=True)
        while True:
            with suppress(FileExistsError):
                folder.mkdir()
                return folder
            number += 1
            folder = folder.with_name(f"{name}-{number}")
    except OSError as error:
        raise ConfigError(f"cannot create {folder}: {error.strerror}.", "--out") from None


@contextmanager
def progress_bar(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Show a bar on standard error, and yield the function that sets how much is done."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(*columns, console=Console(stderr=True), refresh_per_second=5) as progress:
        task = progress.add_task(label, total=total)
        yield lambda done: progress.update(task, completed=done)
