"""The `dates` command. Each command imports what it needs when it runs, so that help is quick."""

import os
import sys
import warnings
from typing import Any

import typer

from ..utility.errors import ConfigError, DataError, DatesError, DatesWarning
from . import catalogue
from .analyse import analyse
from .benchmark import benchmark
from .check import check
from .lab.command import lab
from .observe import observe
from .report import report
from .resume import resume
from .run import run
from .sweep import sweep
from .tune import tune

__all__ = ["app", "main"]

app = typer.Typer(
    help="DATeS, a data-assimilation testing suite. Start with: dates run lorenz96",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (run, resume, report, lab, sweep, tune, benchmark, analyse, observe, check):
    app.command()(_command)
app.command("list")(catalogue.list_names)
app.command("show")(catalogue.show)


def _show_warning(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
    label = "Warning" if issubclass(category, DatesWarning) else category.__name__
    print(f"{label}: {message}", file=sys.stderr)


def _origin(error: BaseException) -> str:
    """Return the last line outside the installed libraries that the error passed through."""
    import traceback

    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if "site-packages" not in frame.filename] or frames
    return f"{own[-1].filename}, line {own[-1].lineno}"


def main(arguments: list[str] | None = None) -> None:
    """Run a command and exit with 0 if it is done, 1 if the run failed, or 2 for bad input."""
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="dates")
        except Exception as error:
            if os.environ.get("DATES_TRACEBACK"):
                raise
            message = str(error)
            if not isinstance(error, DatesError | OSError | MemoryError):
                message = f"{type(error).__name__} at {_origin(error)}: {error}"
                message += "\nSet DATES_TRACEBACK=1 to see the whole traceback."
            print(f"Error: {message}", file=sys.stderr)
            sys.exit(2 if isinstance(error, ConfigError | DataError) else 1)
