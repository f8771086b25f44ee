"""Open NetCDF files and recognise their CF coordinates."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...utility.arrays import Array
from ...utility.errors import ConfigError, DataError, DatesError, suggest
from .cells import name_key
from .content import check_count
from .geography import AXIS_NAMES

if TYPE_CHECKING:
    import xarray

__all__ = [
    "axis_of",
    "data_names",
    "find_variable",
    "load_numbers",
    "open_netcdf",
    "spatial_axes",
    "units_of",
]

_FLOAT_FILL = 9.969209968386869e36
_DEFAULT_FILLS = {"f4": _FLOAT_FILL, "f8": _FLOAT_FILL, "i2": -32767, "u2": 65535, "i4": 1 - 2**31}


@contextmanager
def open_netcdf(path: Path) -> Iterator["xarray.Dataset"]:
    """Yield a file with fill values masked and packing undone; times stay numbers."""
    import xarray

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*multiple fill values")
            warnings.filterwarnings("ignore", "numpy.ndarray size changed")
            _check_whole(path)
            with xarray.open_dataset(
                path.resolve(), engine="netcdf4", decode_times=False, decode_timedelta=False
            ) as data:
                yield data
    except DatesError:
        raise
    except (OSError, RuntimeError, ValueError) as error:
        raise DataError(f"{path} is damaged, or is not a NetCDF file: {error}") from None


def _check_whole(path: Path) -> None:
    """Refuse huge axes, which xarray would read, and a cut classic file, which reads as zeros."""
    import netCDF4

    with netCDF4.Dataset(path.resolve()) as file:
        variables = file.variables
        for name in variables.keys() & file.dimensions.keys():
            check_count(math.prod(variables[name].shape), f"{path}: '{name}'")
        if file.data_model.startswith("NETCDF3"):
            needed = sum(math.prod(one.shape) * one.dtype.itemsize for one in variables.values())
            if path.stat().st_size < needed:
                raise DataError(f"{path} is cut short; copy or download it again.")


def units_of(variable: Any) -> str:
    """Return a variable's units, or nothing."""
    return str(variable.attrs.get("units", variable.attrs.get("unit", ""))).strip()


def axis_of(name: object, variable: Any) -> str | None:
    """Return time, longitude, latitude, x, y or z if the variable is that coordinate."""
    units = name_key(units_of(variable)).replace("degrees", "degree")
    standard = str(variable.attrs.get("standard_name", ""))
    if units in ("degree_east", "degree_e", "degreee"):
        return "longitude"
    if units in ("degree_north", "degree_n", "degreen"):
        return "latitude"
    if "time" in (standard, name_key(str(name))) or ("_since_" in units and not standard):
        return "time"
    for axis, names in AXIS_NAMES.items():
        if standard in names or name_key(str(name)) in names:
            return axis
    return {"T": "time", "X": "x", "Y": "y", "Z": "z"}.get(str(variable.attrs.get("axis")))


def load_numbers(variable: Any, what: str) -> Array:
    """Return a variable as float64, with NaN where it was never written or is not valid."""
    if variable.dtype.kind not in "fiub":
        raise DataError(f"{what} holds text, not numbers.")
    check_count(math.prod(variable.shape), what)
    values = np.array(variable.to_numpy(), dtype=np.float64)
    attributes, encoding = variable.attrs, variable.encoding
    stored = np.dtype(encoding.get("dtype", variable.dtype))
    scale, offset = encoding.get("scale_factor", 1.0), encoding.get("add_offset", 0.0)
    if encoding.get("_FillValue") is None and stored.str[1:] in _DEFAULT_FILLS:
        fill = _DEFAULT_FILLS[stored.str[1:]] * float(scale) + float(offset)
        values[np.abs(values - fill) <= abs(scale) / 2] = np.nan
    span = np.ravel(attributes.get("valid_range", [None, None]))
    for end, name, sign in ((span[0], "valid_min", -1), (span[-1], "valid_max", 1)):
        limit = np.asarray(attributes.get(name, end))
        if limit.dtype.kind in "fiu" and limit.size == 1:
            packed = limit.dtype.kind != "f" and stored.kind != "f"  # CF: in the stored type.
            bound = (limit.item() + sign / 2) * scale + offset if packed else limit.item()
            slack = 0.0 if packed else 1e-6 * abs(bound)
            values[sign * (np.sign(scale) if packed else 1) * (values - bound) > slack] = np.nan
    if np.isinf(values).any():
        raise DataError(f"{what} holds an infinite number; replace it by the fill value.")
    return values


def data_names(data: Any) -> list[str]:
    """Return the variables that hold fields of numbers, and are not coordinates or their bounds."""
    bounds = {one.attrs.get("bounds") for one in data.variables.values()}
    return [
        str(name)
        for name, one in data.data_vars.items()
        if one.ndim
        and one.dtype.kind in "fiu"
        and name not in bounds
        and axis_of(name, one) in (None, "z")
    ]


def find_variable(data: Any, path: Path, given: str | None, usual: str) -> str:
    """Return the variable that is `given`, or else the `usual` one, or else the only one."""
    names, wanted = data_names(data), usual if given is None else given
    if wanted in data.variables and (given is not None or wanted in names):
        return wanted
    for name in names:
        if name_key(wanted) in (name_key(name), data[name].attrs.get("standard_name")):
            return name
    if given is None and len(names) == 1:
        return names[0]
    raise ConfigError(
        f"{path} has no variable '{wanted}'; name one. {suggest(wanted, names)}", "variable"
    )


def spatial_axes(data: Any, array: Any, names: Sequence[str] = ()) -> dict[str, Any]:
    """Return an array's coordinates in space, under the `names` of a model's axes or CF's."""
    found: dict[str, Any] = {}
    for name, variable in sorted(
        data.variables.items(), key=lambda item: item[0] not in array.dims
    ):
        variable = array.coords[name].variable if name in array.coords else variable
        role = name if name in names else axis_of(name, variable)
        numeric = variable.dtype.kind in "fiu" and variable.ndim and name != array.name
        if role not in (None, "time") and numeric and set(variable.dims) <= set(array.dims):
            found.setdefault(str(role), variable)
    return found
