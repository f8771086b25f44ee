"""`dates list` and `dates show`: what there is, and its keys."""

import inspect
from typing import Annotated, Any

import typer

from ..utility import registry
from ..utility.errors import ConfigError, suggest

__all__ = ["TABLES", "list_names", "named_classes", "preset_summaries", "show"]

_PACKAGE = __name__.rsplit(".", 2)[0]
TABLES = {
    "observations": f"{_PACKAGE}.observations.synthetic:SyntheticObservations",
    "observations.file": f"{_PACKAGE}.observations.files.source:ObservationFile",
    "field.file": f"{_PACKAGE}.models.ocean.values:FieldFile",
    "ensemble": f"{_PACKAGE}.process.offline_files:EnsembleFiles",
    "localization": f"{_PACKAGE}.assimilation.localization:Localization",
    "parameters": f"{_PACKAGE}.models.parameters:Parameter",
    "drift": f"{_PACKAGE}.process.drift:Drift",
    "process": f"{_PACKAGE}.process.experiment:ProcessSettings",
    "output": f"{_PACKAGE}.results.recorder:Output",
    "sweep": f"{_PACKAGE}.process.studies.sweep:SweepSettings",
    "tune": f"{_PACKAGE}.process.studies.tune:TuneSettings",
}
"""The tables of a configuration that are not chosen by a name."""


def named_classes() -> dict[str, dict[str, str]]:
    """Return, for each kind, the names and where their classes are."""
    kinds = dict.fromkeys(["model", "method", *registry.kinds()])
    return {kind: registry.names(kind) for kind in kinds} | {"table": TABLES}


def preset_summaries() -> dict[str, str]:
    """Return the line with which each preset describes itself."""
    from ..process.config_files import preset_paths

    texts = {name: path.read_text("utf-8") for name, path in preset_paths().items()}
    return {name: text.partition("\n")[0].lstrip("# ") for name, text in texts.items()}


def _print_table(title: str, rows: list[tuple[str, ...]], *headings: str) -> None:
    from rich.console import Console
    from rich.table import Table

    console = Console(markup=False, highlight=False)
    table = Table(*headings, box=None, show_header=bool(headings), padding=(0, 1, 0, 2))
    for row in rows:
        table.add_row(*row)
    if rows:
        table.columns[0].no_wrap = True
    console.print(title, style="bold", soft_wrap=True)
    console.print(table)
    console.print()


def list_names(
    kind: Annotated[
        str | None, typer.Argument(help="Only this kind: preset, model, method, ...")
    ] = None,
) -> None:
    """List the presets, models, methods and everything else that has a name."""
    from ..utility.documentation import first_line

    targets = named_classes()
    kinds = ["preset", *targets]
    wanted = kind and (kind if kind in kinds else kind.removesuffix("s"))
    if wanted is not None and wanted not in kinds:
        raise ConfigError(f"there is no kind '{kind}'. {suggest(wanted, kinds)}")
    if wanted in (None, "preset"):
        _print_table("preset", list(preset_summaries().items()))
    for family, names in targets.items():
        if wanted in (None, family):
            rows: list[tuple[str, ...]] = []
            for name, target in names.items():
                try:
                    rows.append((name, first_line(registry.import_object(target))))
                except ConfigError as error:  # One broken plug-in must not hide the rest.
                    rows.append((name, f"Unusable: {error}"))
            _print_table(family, rows)
    print("`dates show NAME` gives the keys, defaults and meanings.")


def show(
    name: Annotated[str, typer.Argument(help="A name from `dates list`, or file.py:Class.")],
) -> None:
    """Show a preset's configuration, or a component's keys, defaults and meanings."""
    from ..process.config_files import preset_paths

    targets, presets = named_classes(), preset_paths()
    found = [(kind, names[name]) for kind, names in targets.items() if name in names]
    found = [("plug-in", name)] if ":" in name else found
    if not found and name not in presets:
        every = {*presets, *(one for names in targets.values() for one in names)}
        nearest = suggest(name, every).partition("Choose")[0]
        raise ConfigError(f"nothing is named '{name}'. {nearest}See `dates list`.")
    if name in presets:
        print(f"preset {name}\n\n{presets[name].read_text('utf-8')}")
    for kind, target in found:
        _show_keys(f"{kind} {name}", registry.import_object(target))


def _show_keys(title: str, thing: Any) -> None:
    from ..utility.documentation import describe_keys
    from ..utility.settings import Settings

    if not isinstance(thing, type) or not issubclass(thing, Settings):
        raise ConfigError(f"{title} is not a class with settings, such as a model or a filter.")
    print(f"{title}\n\n{inspect.cleandoc(thing.__doc__ or '')}\n")
    _print_table("Keys", list(describe_keys(thing)), "key", "default", "meaning")
