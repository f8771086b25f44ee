"""The run folder: `result.nc` and `config.toml`."""

import math
import platform
from collections.abc import Mapping
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..utility.errors import ConfigError, DataError
from ..utility.files import atomically
from .checkpoint import CHECKPOINT, later_format
from .columns import Variable
from .gridded import FieldRows, gridded_variables
from .layout import restore_space

if TYPE_CHECKING:
    import xarray

__all__ = [
    "DERIVED_FILES",
    "FORMAT_VERSION",
    "claim_folder",
    "library_versions",
    "open_result",
    "write_config",
    "write_netcdf",
    "write_result",
]

FORMAT_VERSION = 1

DERIVED_FILES = ("summary.png", "drift.png", "report.html", "baseline.nc")
"""What the command line adds to a run folder."""

_RUN_FILES = ("result.nc", "config.toml", *DERIVED_FILES)
_COPIES = "dates_gridded_copies"
"""The attribute that lists what is written for other programs alone, and is not read back."""

_NUMBERS_IN_A_WRITE = 1_000_000
_BYTES_READ_AT_ONCE = 32e6


@cache
def library_versions() -> dict[str, str]:
    """Return the versions on which the numbers depend."""
    versions = {"python": platform.python_version()}
    for name in ("dates-da", "numpy", "scipy", "numba"):
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            versions[name] = "unknown"
    return versions


def claim_folder(folder: Path, overwrite: bool) -> None:
    """Create the run folder, refusing one whose files would be replaced unasked."""
    if (folder / CHECKPOINT).exists() and not overwrite:
        raise ConfigError(
            f"{folder} holds an unfinished run; go on with `dates resume {folder}`, choose another "
            "folder, or replace it with --overwrite (output.overwrite = true).",
            "output.folder",
        )
    for name in _RUN_FILES:
        if (folder / name).exists() and not overwrite:
            raise ConfigError(
                f"{folder / name} exists; choose another folder, or allow replacing it with "
                "--overwrite (output.overwrite = true).",
                "output.folder",
            )
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ConfigError(f"cannot create {folder}: {error.strerror}.", "output.folder") from None


def write_config(folder: Path, config: Mapping[str, Any], file_name: str = "config.toml") -> None:
    """Write a plain configuration, which repeats the run."""
    import tomli_w

    with atomically(folder / file_name) as path:
        path.write_text(tomli_w.dumps(config), encoding="utf-8")


def write_result(
    folder: Path,
    variables: Mapping[str, Variable],
    attributes: Mapping[str, Any],
    file_name: str = "result.nc",
) -> None:
    """Write `result.nc`, with its fields once more on their grids."""
    space = restore_space(attributes["space"], {n: one.values for n, one in variables.items()})
    copies = gridded_variables(variables, space)
    own = {"history": f"Written by DATeS {library_versions()['dates-da']}", **attributes}
    if copies:
        own[_COPIES] = " ".join(copies)
    write_netcdf(folder / file_name, {**variables, **copies}, own)


def write_netcdf(
    path: Path, variables: Mapping[str, Variable], attributes: Mapping[str, Any]
) -> None:
    """Write a NetCDF-4 file, whole or not at all, a block of rows at a time."""
    import netCDF4

    try:
        with atomically(path) as temporary, netCDF4.Dataset(temporary, "w") as file:
            file.setncatts(dict(attributes))
            for name, (dimensions, values, own) in variables.items():
                for dimension, length in zip(dimensions, values.shape, strict=True):
                    if dimension not in file.dimensions:
                        file.createDimension(dimension, length)
                text, real = values.dtype.kind in "OU", values.dtype.kind == "f"
                missing = np.nan if real and name not in dimensions else None
                target = file.createVariable(
                    name, str if text else values.dtype, dimensions, fill_value=missing
                )
                target.setncatts(own)
                read = values.states if isinstance(values, FieldRows) else values
                height = max(1, _NUMBERS_IN_A_WRITE // max(math.prod(read.shape[1:]), 1))
                for first in range(0, values.shape[0], height):
                    block = np.asarray(values[first : first + height])
                    target[first : first + len(block)] = block.astype(object) if text else block
    except RuntimeError as error:  # This is how the library reports a full disk.
        raise OSError(f"cannot write {path} ({error}); is the disk full?") from None


def open_result(path: Path) -> "xarray.Dataset":
    """Open a stored result without decoding it. Large variables stay on disk until used."""
    import xarray

    if not path.is_file() and path.with_name("study.json").is_file():
        raise DataError(
            f"{path.parent} holds many runs: open a sweep with dates.Sweep.load, or a tuning with "
            "dates.Tuning.load. To go on with either, repeat its command."
        )
    if not path.is_file():
        raise DataError(f"There is no {path}; give a folder that `dates run` has written.")
    try:
        data = xarray.open_dataset(path, engine="netcdf4", decode_cf=False)
    except (OSError, ValueError) as error:
        raise DataError(f"{path} is not a NetCDF file, or is damaged: {error}") from None
    try:
        if (version := data.attrs.get("dates_format_version", 0)) > FORMAT_VERSION:
            raise later_format(path, version)
        if not version or "summary" not in data.attrs:
            raise DataError(f"{path} is not the result of a DATeS run; give a run folder.")
    except DataError:
        data.close()
        raise
    data.attrs.pop("history", None)
    for name in str(data.attrs.pop(_COPIES, "")).split():
        if name in data.variables:
            del data[name]
    if data.nbytes < _BYTES_READ_AT_ONCE:
        data.load().close()
    return data
