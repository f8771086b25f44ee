"""`dates check`: test a plug-in."""

import json
from typing import Annotated, Any

import typer

from ..utility.errors import ConfigError
from .options import Json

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
    import sys
    from contextlib import redirect_stdout

    from ..process.checks.subjects import examine

    with redirect_stdout(sys.stderr):  # What the plug-in prints must not mix with the report.
        report = examine(_keys(settings or []) | {"name": subject}, on, kind)
    statuses = [outcome.status for outcome in report.outcomes]
    if as_json:
        outcomes = [outcome._asdict() for outcome in report.outcomes]
        print(json.dumps({"subject": report.subject, "passed": report.passed, "checks": outcomes}))
    else:
        counts = (f"{statuses.count(status)} {status}" for status in dict.fromkeys(statuses))
        print(f"{report}\n{', '.join(counts)}")
    if not report.passed:
        raise typer.Exit(1)


def _keys(settings: list[str]) -> dict[str, Any]:
    from ..process.config_files import parse_value
    from ..process.merging import with_key

    tables: dict[str, Any] = {"keys": {}}
    for key, equals, text in (setting.partition("=") for setting in settings):
        if not equals or key.strip() == "name":
            raise ConfigError(
                "write --set KEY=VALUE, such as --set members=10; the class is the first argument.",
                key,
            )
        tables = with_key(tables, f"keys.{key.strip()}", parse_value(text.strip()))
    return dict(tables["keys"])
