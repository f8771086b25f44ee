"""`dates analyse`: one analysis of ensemble files, for a model that runs elsewhere."""

import json
import sys
from collections.abc import Mapping
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

from ..utility.errors import ConfigError
from .options import Json, Out, Overwrite, Set, changes_of, output_folder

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
    from ..process.config_files import read_config
    from ..process.config_parsers import PARSERS
    from ..process.merging import with_keys
    from ..process.offline import analyse_files

    configs = [path for path in files if path.suffix.lower() in PARSERS]
    if len(configs) > 1:
        raise ConfigError(f"{configs[0]} and {configs[1]} are both configurations; give one.")
    config = read_config(configs[0]) if configs else {}
    if isinstance(method := config.get("method", {}), Mapping):
        config["method"] = {"name": "etkf", **method}
    _put(config, "ensemble", "file", [path for path in files if path not in configs] or None)
    _put(config, "observations", "file", observations)
    config = with_keys(config, changes_of(settings))
    with output_folder(config, "analysis", out, overwrite) as placed, redirect_stdout(sys.stderr):
        summary = analyse_files(placed, configs)
    if as_json:
        print(json.dumps(summary))
    else:
        for key, value in summary.items():
            if value or key == "observations_used":
                shown = f"{value:,}" if isinstance(value, int) else f"{value:.4g}"
                label = key.replace("_", " ").replace("rmse", "RMSE")
                print(f"{label[0].upper() + label[1:]:<30}{shown:>12}")
    print(f"Saved in {placed['output']['folder']}", file=sys.stderr)


def _put(config: dict[str, Any], table: str, key: str, value: Any) -> None:
    if value is not None:
        if not isinstance(config.get(table) or {}, Mapping):
            raise ConfigError("expected a table of keys and values.", table)
        config[table] = {**(config.get(table) or {}), key: value}
