"""Read a configuration from TOML, YAML or JSON, or from a preset."""

import json
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..utility.errors import ConfigError, suggest

__all__ = ["parse_value", "preset_paths", "read_config", "read_preset"]

_DATA_SUFFIXES = (".npy", ".txt", ".csv", ".tsv", ".dat", ".nc", ".h5")


def preset_paths() -> dict[str, Path]:
    """Map the name of each preset to its file, whose first line says what it is."""
    paths = (Path(__file__).parent / "presets").glob("*.toml")
    return dict(sorted((path.stem, path) for path in paths))


def read_preset(name: Any) -> dict[str, Any]:
    """Return the configuration of a named experiment."""
    paths = preset_paths()
    if not isinstance(name, str) or name not in paths:
        raise ConfigError(f"there is no preset '{name}'. {suggest(str(name), paths)}", "preset")
    return read_config(paths[name])


def read_config(source: str | os.PathLike[str]) -> dict[str, Any]:
    """Return the configuration in a file, with absolute paths, or that of a preset's name."""
    path = Path(source).expanduser()
    if isinstance(source, str) and source in preset_paths():
        return {"preset": source}
    path = path / "config.toml" if (path / "config.toml").is_file() else path
    if not path.is_file():
        problem = f"there is no file or preset '{source}'."
        raise ConfigError(f"{problem} {suggest(str(source), preset_paths())}")
    parser = {".toml": tomllib.loads, ".json": json.loads, ".yaml": _yaml, ".yml": _yaml}.get(
        path.suffix.lower()
    )
    if parser is None:
        raise ConfigError(f"{path}: the name of a configuration ends in .toml, .yaml or .json.")
    try:
        table = parser(path.read_text(encoding="utf-8-sig"))  # type: ignore[operator]
    except (OSError, ValueError) as error:
        raise ConfigError(f"{path}: {error}") from None
    if not isinstance(table, dict):
        raise ConfigError(f"{path}: expected a table of keys, such as preset, model and method.")
    return dict(_anchor(table, "", path.resolve().parent))


def _yaml(text: str) -> Any:
    import yaml

    try:
        return yaml.safe_load(text)
    except yaml.YAMLError as error:
        raise ValueError(str(error)) from None


def _anchor(value: Any, key: str, folder: Path) -> Any:
    """Make the paths in a configuration relative to its own folder."""
    if isinstance(value, Mapping):
        return {
            name: _anchor(entry, str(name).rpartition(".")[2], folder)
            for name, entry in value.items()
        }
    if isinstance(value, list):
        return [_anchor(entry, key, folder) for entry in value]
    if isinstance(value, str) and key == "command":  # Other arguments are the program's business.
        return str(folder / value) if value.startswith(("./", "../")) else value
    if isinstance(value, str) and (
        key in ("file", "files", "folder")
        or value.lower().endswith(_DATA_SUFFIXES)
        or re.search(r"\.py:[\w.]+$", value)
    ):
        return str(folder / Path(value).expanduser())
    return value


def parse_value(text: str) -> Any:
    """Return the value of `--set key=text`: TOML or JSON if it is that, and else the string."""
    for parser in (
        lambda: tomllib.loads(f"value = {text}")["value"],
        lambda: json.loads(text),
        lambda: float(text),
    ):
        try:
            return parser()  # type: ignore[no-untyped-call]
        except ValueError:
            continue
    if text.lstrip().startswith(("{", "[")):
        raise ConfigError(
            f'cannot read {text}; write a table as {{name = "rtps", relaxation = 0.5}}.'
        )
    return {"true": True, "false": False}.get(text.lower(), text)
