"""Array types, and checked conversion of what users pass for them."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import PlainValidator

from .errors import ConfigError, DataError

__all__ = [
    "Array",
    "FloatArray",
    "IndexArray",
    "Indices",
    "as_ensemble",
    "as_floats",
    "as_indices",
    "as_operator_matrix",
    "expand",
    "last_axis",
]

Array = NDArray[np.float64]
Indices = NDArray[np.intp]


def as_floats(value: Any, *, allow_missing: bool = False) -> Array:
    """Copy `value` into a C-ordered float64 array of finite numbers.

    With `allow_missing`, NaN, None and masked entries are kept as NaN.
    """
    try:
        if isinstance(value, bool) or np.iscomplexobj(value):
            raise TypeError
        if np.ma.isMaskedArray(value):
            value = np.ma.filled(value.astype(np.float64), np.nan)
        array = np.array(value, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise ConfigError(
            f"expected real numbers in rows of equal length, not {value!r:.60}."
        ) from None
    if np.isinf(array).any() or (not allow_missing and np.isnan(array).any()):
        raise ConfigError("every entry must be a finite number.")
    return array


def as_indices(value: Any) -> Indices:
    """Copy `value` into a vector of non-negative integers."""
    numbers = np.atleast_1d(as_floats(value))
    if np.asarray(value).dtype == bool:
        raise ConfigError("expected indices, not a mask; convert it with numpy.flatnonzero.")
    if numbers.ndim != 1 or ((numbers < 0) | (numbers > 2**53) | (numbers % 1 != 0)).any():
        raise ConfigError("expected a flat list of whole numbers, counted from 0.")
    return numbers.astype(np.intp)


def as_operator_matrix(value: Any) -> Any:
    """Copy `value` into a finite two-dimensional array; a SciPy sparse matrix stays sparse."""
    if hasattr(value, "tocsr"):
        from scipy import sparse

        matrix = sparse.csr_array(value, dtype=np.float64, copy=True)
        as_floats(matrix.data)
    else:
        matrix = as_floats(value)
    if matrix.ndim != 2:
        raise ConfigError(f"has shape {matrix.shape}; give a list of rows, such as [[1.0, 0.0]].")
    return matrix


def as_ensemble(value: Any) -> Array:
    """Copy `value` into a finite array of shape (members, state) with at least two members."""
    try:
        ensemble = as_floats(value, allow_missing=True)
    except ConfigError as error:
        raise DataError(f"ensemble: {error}") from None
    if ensemble.ndim != 2 or len(ensemble) < 2 or ensemble.shape[1] == 0:
        raise DataError(
            f"The ensemble has shape {ensemble.shape}; "
            "it must be (members, state), with at least 2 members."
        )
    if np.isnan(ensemble).any():
        member, variable = np.argwhere(np.isnan(ensemble))[0]
        raise DataError(f"Member {member} has NaN in variable {variable}; mend or remove it.")
    return ensemble


def expand(value: Array, size: int, key: str) -> Array:
    """Return a number, or a vector of the right length, as a vector of `size` entries."""
    if value.ndim == 0:
        return np.full(size, value)
    if value.shape != (size,):
        raise ConfigError(f"has shape {value.shape}; give one number or a list of {size}.", key)
    return value


def last_axis(values: Any, size: int, what: str) -> Array:
    """Return `values` as floats, having checked that it is one vector of `size` or rows of them."""
    array = np.asarray(values, dtype=np.float64)
    if array.ndim not in (1, 2) or array.shape[-1] != size:
        raise DataError(f"{what} has shape {array.shape}; it must be ({size},) or (rows, {size}).")
    return array


FloatArray = Annotated[Array, PlainValidator(as_floats)]
IndexArray = Annotated[Indices, PlainValidator(as_indices)]
