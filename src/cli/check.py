"""`dates check`: test a plug-in."""

import json
import sys
from contextlib import redirect_stdout
from typing import Annotated

import typer

from .options import Json, changes_of

__all__ = ["check"]


def check(
    subject: Annotated[
        str,
        typer.Argument(
            metavar="CLASS", help="file.py:Class, package.module:Class, a function, or a name."
        ),
    ],
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="Set one key of the class, such as members=10. Repeat for more.",
        ),
    ] = None,
    on: Annotated[
        str | None,
        typer.Option(
            "--on",
            metavar="PRESET_OR_FILE",
            help="Test in this experiment, and not in a small built-in one.",
        ),
    ] = None,
    kind: Annotated[
        str | None,
        typer.Option("--kind", help="What a plain function is: model (the default) or operator."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Test your own filter, model, observation operator or error model."""
    from ..process.checks.subjects import examine
    from ..process.merging import with_keys

    with redirect_stdout(sys.stderr):  # What the plug-in prints must not mix with the report.
        report = examine(with_keys({}, changes_of(settings)) | {"name": subject}, on, kind)
    statuses = [outcome.status for outcome in report.outcomes]
    if as_json:
        summary = {"subject": report.subject, "passed": report.passed}
        print(json.dumps(summary | {"outcomes": [one._asdict() for one in report.outcomes]}))
    else:
        counts = (f"{statuses.count(status)} {status}" for status in dict.fromkeys(statuses))
        print(f"{report}\n{', '.join(counts)}")
    if not report.passed:
        raise typer.Exit(1)
