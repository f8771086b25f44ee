"""The keys that a tuning searches, each with its bounds."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...assimilation.inflation import Multiplicative
from ...assimilation.method import Method
from ...utility.errors import ConfigError, within
from ...utility.settings import Settings
from ..process import AssimilationProcess
from .study import Study

__all__ = ["Bounds", "Dimension", "dimensions_of"]

_INFLATION = (1.0, 1.25)
_RADIUS_RATIO = 4.0


class Bounds(Settings):
    """The span in which a key is searched."""

    lower: float
    """The least value."""

    upper: float
    """The greatest value."""

    log: bool = False
    """Whether to search evenly in the logarithm, as suits a radius or a variance."""

    def check_settings(self) -> None:
        if self.upper <= self.lower:
            raise ConfigError(f"must exceed the lower bound, {self.lower:g}.", "upper")
        if self.log and self.lower <= 0:
            raise ConfigError("needs a positive lower bound.", "log")


class Dimension:
    """Maps a key's bounds onto [0, 1]. `start` is the configuration's own value, if it has one."""

    def __init__(self, bounds: Bounds, whole: bool = False, start: float | None = None) -> None:
        self.lower, self.upper, self.log = bounds.lower, bounds.upper, bounds.log
        self.whole, self.to_config = whole, bounds.to_config
        self.start = start if start is not None and self.lower <= start <= self.upper else None

    def place(self, value: float) -> float:
        """Return where a value lies between the bounds."""
        if self.log:
            return math.log(value / self.lower) / math.log(self.upper / self.lower)
        return (value - self.lower) / (self.upper - self.lower)

    def value(self, place: float) -> float:
        """Return the value at a place, with no more digits than a search can resolve."""
        span = self.upper - self.lower
        value = self.lower + place * span
        if self.log:
            value = self.lower * (self.upper / self.lower) ** place
            span = value * math.log(self.upper / self.lower)
        if self.whole:
            return min(max(round(value), math.ceil(self.lower)), math.floor(self.upper))
        return min(max(round(value, 3 - math.floor(math.log10(span))), self.lower), self.upper)


def dimensions_of(study: Study) -> dict[str, Dimension]:
    """Return the keys to search: those in the table, or else inflation and radius."""
    dimensions = {}
    for key, written in (study.keys or _default_keys(study)).items():
        with within(f"tune.{key}"):
            if key in ("seed", "preset", "method", "model"):
                raise ConfigError("cannot be tuned; compare its values with `dates sweep`.")
            bounds = _bounds(written)
        whole = _takes_only_whole_numbers(study, key, bounds)
        dimensions[key] = Dimension(bounds, whole, _own_value(study.base(), key))
    return dimensions


def _bounds(written: Any) -> Bounds:
    if isinstance(written, list | tuple | np.ndarray) and len(written) == 2:
        written = {"lower": written[0], "upper": written[1]}
    if not isinstance(written, Mapping):
        raise ConfigError(
            f"expected two bounds, such as [1.0, 1.2], not {written!r:.60}. For a list of values, "
            "use `dates sweep`."
        )
    return Bounds._from_table(written)


def _takes_only_whole_numbers(study: Study, key: str, bounds: Bounds) -> bool:
    """Ask the configuration, since bounds such as [2, 10] suit a radius as well as a size."""
    middle = (bounds.lower + bounds.upper) / 2
    fraction = middle + 0.25 if middle.is_integer() else middle
    try:
        AssimilationProcess.from_config(study.run_config({key: fraction}, study.seed))
    except ConfigError as error:
        return "integer" in error.problem or "whole number" in error.problem
    return False


def _own_value(config: Any, key: str) -> float | None:
    for part in key.split("."):
        if isinstance(config, Settings):
            config = config.to_config()
        if isinstance(config, Mapping):
            config = config.get(part)
        elif part not in ("factor", "radius", "variance"):  # These have a number as short form.
            return None
    return config if isinstance(config, int | float) and not isinstance(config, bool) else None


def _default_keys(study: Study) -> dict[str, Any]:
    method: Method = AssimilationProcess.from_config(study.base()).method
    keys: dict[str, Any] = {}
    inflation = getattr(method, "inflation", None)
    if isinstance(inflation, Multiplicative) and _is_number(inflation.factor):
        upper = max(_INFLATION[1], 2 * float(np.asarray(inflation.factor)) - 1)
        keys["method.inflation.factor"] = _INFLATION[0], upper
    elif inflation is None and "inflation" in method._setting_names():
        keys["method.inflation"] = _INFLATION
    radius = getattr(getattr(method, "localization", None), "radius", None)
    if _is_number(radius) and (size := float(np.asarray(radius))):
        lower, upper = size / _RADIUS_RATIO, size * _RADIUS_RATIO
        keys["method.localization.radius"] = {"lower": lower, "upper": upper, "log": True}
    if not keys:
        raise ConfigError(
            f"{method.label} has no single inflation factor or radius to tune. Name a key and its "
            'bounds, as in [tune] "method.KEY" = [0.1, 2.0], or --set tune.method.KEY=[0.1,2.0].',
            "tune",
        )
    return keys


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) or getattr(value, "ndim", None) == 0
