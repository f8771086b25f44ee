"""What can become of an observation, and the keys that decide it."""

from enum import IntEnum
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator, PositiveFloat

from ..utility.errors import ConfigError
from ..utility.settings import Settings

__all__ = ["QualityControl", "Status", "is_offered"]


class Status(IntEnum):
    """The fate of one observed value. Results store these numbers, so they never change."""

    USED = 0
    MISSING = 1
    OUTSIDE_DOMAIN = 2
    OUTSIDE_TIME = 3
    OUTLIER = 4
    NO_INFLUENCE = 5
    WITHHELD = 6
    EXCLUDED = 7


def is_offered(status: Any) -> Any:
    """Return which values reach a cycle: those that are used or withheld."""
    return (status == Status.USED) | (status == Status.WITHHELD)


def _as_withheld(value: Any) -> float | list[int | str] | None:
    if value is None or value is False:
        return None
    if isinstance(value, int | float) and 0 <= value < 1:
        return float(value)
    entries = np.asarray(value, dtype=object).tolist()
    if isinstance(entries, list) and all(
        isinstance(one, str) or (np.issubdtype(type(one), np.integer) and one >= 0)
        for one in entries
    ):
        return entries
    raise ConfigError(
        f"expected a share below 1, or a list of state indices or of names, not {value!r:.60}."
    )


def _as_threshold(value: Any) -> float | None:
    if value is None or value is False:
        return None
    if value is True or not isinstance(value, int | float | np.number) or not 0 < value < np.inf:
        raise ConfigError(f"expected a positive number such as 4, or false, not {value!r:.60}.")
    return float(value)


class QualityControl(Settings):
    """The keys of quality control, which every `observations` table takes."""

    outlier: Annotated[PositiveFloat | bool | None, PlainValidator(_as_threshold)] = None
    """Reject a value that misses the forecast by more than so many standard deviations of both."""

    withhold: Annotated[Any, PlainValidator(_as_withheld)] = None
    """Kept back to verify with: a random share, or a list of state indices, columns or ids."""
