"""The `observations` table when it names a file."""

from collections.abc import Mapping
from datetime import date, datetime, time
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, NonNegativeInt, PlainValidator, PositiveFloat

from ...error_models.base import OptionalError
from ...error_models.gaussian import Covariance
from ...linalg.files.cells import NumberKeys
from ...linalg.files.content import Files
from ...linalg.files.geography import OptionalOrigin
from ...utility.arrays import as_floats
from ...utility.errors import ConfigError, within
from ...utility.settings import Settings
from ..operator import OptionalOperator
from ..quality import QualityControl
from .clock import as_zone, seconds_in

__all__ = ["Bounds", "ObservationFile", "Target", "as_limit"]


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.number) and not isinstance(value, bool)


def _as_size(value: Any) -> Any:
    if isinstance(value, str) and value[:1].isdigit():
        try:
            value = float(value)
        except ValueError:
            return value
    if isinstance(value, str):
        return value
    if not _is_number(value) or not 0 < value < np.inf:
        raise ConfigError(f"expected a positive number or a column's name, not {value!r:.60}.")
    return float(value)


def _by_name(convert: Any) -> Any:
    def validate(table: Any) -> dict[str, Any] | None:
        if table is None:
            return None
        if not isinstance(table, Mapping) or not table:
            raise ConfigError(f"expected a table with at least one name, not {table!r:.60}.")
        converted = {}
        for name, value in table.items():
            with within(str(name)):
                converted[str(name)] = convert(value)
        return converted

    return validate


def _as_sizes(value: Any) -> Any:
    if value is None:
        return None
    if isinstance(value, list | tuple | np.ndarray):
        sizes = as_floats(value)
        if sizes.ndim > 1 or (sizes <= 0).any():
            raise ConfigError("expected a flat list of positive numbers.")
        return sizes.tolist()
    return _by_name(_as_size)(value) if isinstance(value, Mapping) else _as_size(value)


def _as_unit(value: Any) -> Any:
    if value is None:
        return None
    if (isinstance(value, str) and seconds_in(value)) or (_is_number(value) and 0 < value < np.inf):
        return value
    raise ConfigError(
        f"expected seconds, minutes, hours, days or a number of seconds, not {value!r:.60}."
    )


def as_limit(value: Any) -> float | datetime:
    """Return a number or a date of the configuration."""
    if isinstance(value, date):
        return value if isinstance(value, datetime) else datetime.combine(value, time())
    try:
        return float(value) if _is_number(value) else datetime.fromisoformat(value)
    except (TypeError, ValueError):
        raise ConfigError(f"expected a number or a date, not {value!r:.60}.") from None


class Bounds(Settings):
    """The range of a column that is kept, with both ends."""

    min: Annotated[Any, PlainValidator(as_limit)] = None
    """The least number, or the earliest date."""

    max: Annotated[Any, PlainValidator(as_limit)] = None
    """The greatest number, or the latest date."""


def _as_condition(value: Any) -> Any:
    if isinstance(value, Mapping | Bounds):
        return Bounds._from_table(value)
    entries = list(value) if isinstance(value, list | tuple) else [value]
    if not all(isinstance(one, str | date) or _is_number(one) for one in entries):
        raise ConfigError(f"expected a value, a list, or {{min, max}}, not {value!r:.60}.")
    return entries


class Target(Settings):
    """What one column of a wide table observes."""

    index: NonNegativeInt | None = None
    """The entry, counted from 0: within `field` if that is given, else in the whole state."""

    field: str | None = None
    """The field. Without `index` or `at`, each row says where."""

    at: dict[str, float] | None = None
    """The fixed place of the instrument, such as {x = 2e4, y = 1e4} or {longitude, latitude}."""

    def check_settings(self) -> None:
        self.at_most_one("index", "at")


def _as_target(value: Any) -> Target:
    if isinstance(value, str) and not value.isdecimal():
        return Target(field=value)
    return Target._from_table(value if isinstance(value, Mapping | Target) else {"index": value})


class ObservationFile(NumberKeys, QualityControl):
    """Observations in a text table, a NetCDF file, DART's obs_seq or ParticleDA's HDF5.

    The kind of file is told by its content. A column of a table and a variable of a NetCDF file
    are named in the same way, and neither letter case nor spacing counts.
    """

    file: Files
    """A file, a pattern such as "obs_*.csv", or a list of those."""

    time: str | list[str] | float | None = None
    """The column of times, or those of the date and the hour; or one model time for all values."""

    time_unit: Annotated[Any, PlainValidator(_as_unit)] = None
    """The model's unit of time: seconds (the default), minutes, hours, days, or so many seconds."""

    time_zone: str | None = None
    """The zone of times that name none, such as Europe/Oslo or +01:00. The default is UTC."""

    time_format: str | None = None
    """day_first, month_first, a pattern such as "%d/%m/%y %H:%M", or "days since 1899-12-30"."""

    round_times: PositiveFloat | None = None
    """Move each value to the nearest multiple of this after the start, to make fewer cycles."""

    interval: PositiveFloat | None = None
    """For files without times (ParticleDA, bare grids): the time between observations."""

    columns: Annotated[Any, PlainValidator(_by_name(_as_target))] = None
    """For a wide table: each column's state index or field, or a table of index, field and at."""

    names: dict[str, str | Literal[False]] | None = None
    """Your column for value, index, field, id, truth, x, longitude and so on; false for none."""

    field: str | list[str] | None = None
    """The observed field if the file does not say; for ParticleDA, a list in the file's order."""

    fields: dict[str, str] | None = None
    """The model's field for each entry of the column `field`, or DART type. Others are excluded."""

    first_index: Literal[0, 1] = 0
    """The number that the file gives to the first entry of the state."""

    origin: OptionalOrigin = None
    """Where a flat model lies on the Earth, as in {longitude = -140, latitude = 45}."""

    stations: Path | None = None
    """For ParticleDA: its file of stations, if the HDF5 file does not hold them."""

    longest_gap: PositiveFloat | None = None
    """Drifter fixes further apart in time give no velocity. The default is 10 typical gaps."""

    where: Annotated[Any, PlainValidator(_by_name(_as_condition))] = None
    """Keep only rows whose column has a value, one of a list, or lies in {min, max}."""

    variance: Annotated[Any, PlainValidator(_as_sizes)] = None
    """Of a Gaussian error: a number or a column's name, or a table of those by column or field."""

    sd: Annotated[Any, PlainValidator(_as_sizes)] = None
    """The standard deviation, in place of `variance` and in the same forms."""

    sd_factor: PositiveFloat = 1.0
    """Multiplies every standard deviation; 0.51 turns half a 95% interval into one."""

    covariance: Covariance | None = None
    """The matrix of a Gaussian error, by column, or by the sorted values of one time."""

    error: OptionalError = None
    """Any error model, in place of `variance`."""

    operator: OptionalOperator = None
    """What acts on the chosen values (square); or a matrix or function, indexed by the file."""

    header: list[str] | None = Field(default=None, min_length=1)
    """The names of the columns of a text table that has no header."""

    def check_settings(self) -> None:
        chosen = self.at_most_one("variance", "sd", "covariance", "error")
        if chosen in ("covariance", "error") and self.sd_factor != 1:
            raise ConfigError(f"cannot be given together with '{chosen}'; keep one.", "sd_factor")
        self.at_most_one("columns", "fields")
        self.at_most_one("field", "fields")
        self.at_most_one("time", "interval")
        if self.time_zone is not None:
            as_zone(self.time_zone)
        form = self.time_format
        if form not in (None, "day_first", "month_first") and not (
            "%" in str(form) or " since " in str(form)
        ):
            raise ConfigError(
                'expected day_first, month_first, a pattern such as "%d/%m/%Y", or units such as '
                f"\"days since 1899-12-30\", not '{form}'.",
                "time_format",
            )
