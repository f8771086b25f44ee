"""Turn settings back into the plain values that a configuration file can hold."""

from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from . import registry

__all__ = ["to_plain"]

_MOST_NUMBERS = 250_000


def to_plain(value: Any) -> Any:
    """Return `value` as tables, lists, strings and numbers.

    What has no such form, or is too large for one, becomes a description in angle brackets, which
    no key accepts: running it again is refused, not changed.
    """
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, Path):
        return str(value.resolve())
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, Mapping):
        return {str(key): to_plain(entry) for key, entry in value.items() if entry is not None}
    if isinstance(value, list | tuple | range):
        return [to_plain(entry) for entry in value]
    if isinstance(value, type) or (callable(value) and hasattr(value, "__qualname__")):
        return registry.name_of(value)
    if hasattr(value, "to_config"):
        return to_plain(value.to_config())
    if isinstance(value, np.ndarray) and value.size <= _MOST_NUMBERS:
        return value.tolist()
    # Other forms have other square roots, so their entries alone would give other draws.
    if type(value).__name__ in ("DenseMatrix", "DiagonalMatrix") and value.size**2 <= _MOST_NUMBERS:
        return value.to_dense().tolist()
    if hasattr(value, "toarray") and np.prod(value.shape) <= _MOST_NUMBERS:
        return value.toarray().tolist()
    return f"<{type(value).__name__} given in Python>"
