"""Read a configuration from TOML, YAML or JSON, or from a preset."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..linalg.files.content import read_utf8
from ..utility.errors import ConfigError, DataError, suggest, warn
from .config_parsers import LARGEST, PARSERS, parse

__all__ = ["parse_value", "preset_paths", "read_config", "read_preset"]

_DATA_SUFFIXES = (".npy", ".txt", ".csv", ".tsv", ".dat", ".nc", ".nc4", ".h5", ".xyz", ".gz")
_NAMES_OF_COLUMNS = ("columns", "names", "where", "fields", "header", "variable", "withhold")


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
    if path.suffix.lower() not in PARSERS:
        raise ConfigError(f"{path}: the name of a configuration ends in .toml, .yaml or .json.")
    try:
        table = parse(read_utf8(path, most=LARGEST).decode(), path.suffix.lower())
    except DataError as error:
        raise ConfigError(str(error)) from None
    except ValueError as error:
        raise ConfigError(f"{path}: {error}") from None
    _note_code_page(path, table)
    if not isinstance(table, dict):
        raise ConfigError(f"{path}: expected a table of keys, such as preset, model and method.")
    return dict(_anchor(table, "", path.resolve().parent))


def _note_code_page(path: Path, table: Any) -> None:
    if foreign := re.search(r"[^'\s]*[^\0-\x7f][^'\s]*", repr(table)):
        try:
            read_utf8(path, "utf-8", LARGEST)
        except DataError:
            if b"\0" not in path.read_bytes():
                warn(
                    f"{path} is not Unicode, so it was read as Windows-1252. If '{foreign[0]:.40}' "
                    "is not what you wrote, save the file as UTF-8."
                )


def _anchor(value: Any, key: str, folder: Path) -> Any:
    """Make the paths in a configuration relative to its own folder."""
    if key in _NAMES_OF_COLUMNS:
        return value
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
        key in ("file", "files", "folder", "stations")
        or value.lower().endswith(_DATA_SUFFIXES)
        or re.search(r"\.py:[\w.]+$", value)
    ):
        return str(folder / Path(value).expanduser())
    return value


def parse_value(text: str) -> Any:
    """Return the value of `--set key=text`: TOML or JSON if it is that, and else the string."""
    for parser in (
        lambda: parse(f"value = {text}", ".toml")["value"],
        lambda: parse(text, ".json"),
        lambda: float(text),
    ):
        try:
            return parser()
        except ValueError:
            continue
    if text.lstrip().startswith(("{", "[")):
        raise ConfigError(
            f'cannot read {text}; write a table as {{name = "rtps", relaxation = 0.5}}.'
        )
    return {"true": True, "false": False}.get(text.lower(), text)
