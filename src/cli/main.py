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


def _add(name: str, command: Any) -> None:
    app.command(name, short_help=command.__doc__.partition("\n")[0])(command)  # Not cut short.


for _command in (run, resume, report, lab, sweep, tune, benchmark, analyse, observe, check):
    _add(_command.__name__, _command)
_add("list", catalogue.list_names)
_add("show", catalogue.show)


def _show_warning(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
    label = "Warning" if issubclass(category, DatesWarning) else category.__name__
    print(f"{label}: {message}", file=sys.stderr)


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
                from ..utility.explanation import explain

                message = f"{explain(error)}\nSet DATES_TRACEBACK=1 to see the whole traceback."
            print(f"Error: {message}", file=sys.stderr)
            sys.exit(2 if isinstance(error, ConfigError | DataError) else 1)
