"""`dates analyse`: one analysis of ensemble files, for a model that runs elsewhere."""

import json
import sys
from collections.abc import Mapping
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

from ..utility.errors import ConfigError
from .options import Json, Out, Overwrite, Set, free_folder

__all__ = ["analyse"]

Inputs = Annotated[
    list[Path],
    typer.Argument(
        metavar="FILE...",
        help="The members (NetCDF, .npy or text), a configuration (TOML, YAML or JSON), or both.",
    ),
]
Observations = Annotated[
    Path | None, typer.Option("--observations", metavar="FILE", help="The observation file.")
]


def analyse(
    files: Inputs,
    observations: Observations = None,
    settings: Set = None,
    out: Out = None,
    as_json: Json = False,
    overwrite: Overwrite = False,
) -> None:
    """Analyse ensemble files with an observation file, and write the analysis in their form."""
    from ..process.config_files import parse_value, read_config
    from ..process.config_parsers import PARSERS
    from ..process.merging import with_key
    from ..process.offline import analyse_files

    configs = [path for path in files if path.suffix.lower() in PARSERS]
    if len(configs) > 1:
        raise ConfigError(f"{configs[0]} and {configs[1]} are both configurations; give one.")
    config = read_config(configs[0]) if configs else {}
    config.setdefault("method", {"name": "etkf"})
    if isinstance(config["method"], Mapping):
        config["method"] = {"name": "etkf", **config["method"]}
    _put(config, "ensemble", "file", [path for path in files if path not in configs] or None)
    _put(config, "observations", "file", observations)
    for setting in sorted(settings or [], key=lambda one: not one.startswith("method.name=")):
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not equals:
            raise ConfigError("write --set KEY=VALUE, such as --set observations.sd=0.5.", key)
        config = with_key(config, key, parse_value(text))
    given = config["output"].get("folder") if isinstance(config.get("output"), Mapping) else None
    folder = out or given or free_folder("analysis")
    _put(config, "output", "folder", folder)
    _put(config, "output", "overwrite", overwrite or None)
    with redirect_stdout(sys.stderr):  # A plug-in's prints must not spoil the JSON.
        summary = analyse_files(config, configs)
    if as_json:
        print(json.dumps(summary))
    else:
        for key, value in summary.items():
            if value or key == "observations_used":
                shown = f"{value:,}" if isinstance(value, int) else f"{value:.4g}"
                label = key.replace("_", " ").capitalize().replace("Rmse", "rmse")
                print(f"{label.replace('rmse', 'RMSE'):<30}{shown:>12}")
    print(f"Saved in {folder}", file=sys.stderr)


def _put(config: dict[str, Any], table: str, key: str, value: Any) -> None:
    if value is not None:
        if not isinstance(config.get(table) or {}, Mapping):
            raise ConfigError("expected a table of keys and values.", table)
        config[table] = {**(config.get(table) or {}), key: value}
