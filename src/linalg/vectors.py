"""Arrays that know their space. NumPy does all their arithmetic."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..utility.arrays import Array, last_axis
from ..utility.errors import DataError
from .space import Space

if TYPE_CHECKING:
    import xarray

__all__ = ["ObservationVector", "StateVector", "Vector", "fields_to_xarray"]


class Vector(np.ndarray[Any, np.dtype[np.float64]]):
    """One vector of a space, or rows of them. `vector["eta"]` is a view of one field in its shape.

    Element-wise arithmetic and picking rows keep the space. Results that no longer span it, such
    as slices and matrix products, are plain arrays.
    """

    space: Space | None
    """What the last axis means; None once the array has been reshaped."""

    def __new__(cls, values: ArrayLike, space: Space | None = None) -> Self:
        array = np.array(values, dtype=np.float64, ndmin=1)
        space = space or Space.plain(array.shape[-1])
        vector = last_axis(array, space.size, f"A vector of {space}").view(cls)
        vector.space = space
        return vector

    def __array_finalize__(self, source: Any) -> None:
        space = getattr(source, "space", None)
        self.space = space if space and self.shape[-1:] == (space.size,) else None

    def transpose(self, *axes: Any) -> Any:
        """Return a plain array: even if the ensemble is square, its columns are not states."""
        return np.asarray(self).transpose(*axes)

    @property
    def T(self) -> Any:
        """The transpose, as a plain array."""
        return self.transpose()

    def __array_ufunc__(self, ufunc: Any, method: Any, *inputs: Any, **options: Any) -> Any:
        def plain(value: Any) -> Any:
            return np.asarray(value) if isinstance(value, Vector) else value

        if "out" in options:
            options["out"] = tuple(map(plain, options["out"]))
        result = getattr(ufunc, method)(*map(plain, inputs), **options)
        over_rows = method == "reduce" and self.ndim == 2 and options.get("axis") == 0
        elementwise = method == "__call__" and ufunc.signature is None
        return self._in_space(result) if elementwise or over_rows else result

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            space = self._known_space()
            shape = (*self.shape[:-1], *space.field(key).shape)
            return np.asarray(self)[..., space.slices[key]].reshape(shape)
        picked = np.asarray(self)[key]
        rows = self.ndim == 2 and not isinstance(key, tuple) and np.ndim(key) < 2
        return self._in_space(picked) if rows else picked

    def __setitem__(self, key: Any, value: Any) -> None:
        if isinstance(key, str):
            self[key][...] = value
        else:
            np.asarray(self)[key] = value

    def __reduce__(self) -> tuple[Any, ...]:
        return (type(self), (np.asarray(self), self.space))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({np.asarray(self)}, {self.space})"

    def __str__(self) -> str:
        return str(np.asarray(self))

    def to_xarray(self) -> "xarray.Dataset":
        """Return one variable for each field, with its coordinates and units."""
        return fields_to_xarray(np.asarray(self), self._known_space(), ("member",)[: self.ndim - 1])

    def _in_space(self, array: Any) -> Any:
        if not isinstance(array, np.ndarray) or array.dtype != np.float64 or self.space is None:
            return array
        if array.shape[-1:] != (self.space.size,):
            return array
        vector = array.view(type(self))
        vector.space = self.space
        return vector

    def _known_space(self) -> Space:
        if self.space is None:
            raise DataError("This array was reshaped and no longer spans its space.")
        return self.space


class StateVector(Vector):
    """A model state, or an ensemble of them, with its space."""


class ObservationVector(Vector):
    """Observed values, or rows of predictions of them, with the space of their locations."""


def fields_to_xarray(values: Array, space: Space, leading: tuple[str, ...]) -> "xarray.Dataset":
    """Split the last axis of `values` into the fields of `space`; `leading` names the others."""
    import xarray

    dataset = xarray.Dataset()
    for name, field in space.fields.items():
        coordinates: dict[str, Any] = {}
        dimensions: tuple[str, ...] = (f"{name}_index",)
        if field.axes is not None:  # A field on another grid gets axes of its own.
            dimensions = tuple(
                axis if np.array_equal(dataset.coords.get(axis, line), line) else f"{name}_{axis}"
                for axis, line in zip(space.axes, field.axes, strict=True)
            )
            coordinates = dict(zip(dimensions, field.axes, strict=True))
        elif field.points is not None:
            for axis, column in zip(space.axes, field.points.T, strict=True):
                coordinates[f"{name}_{axis}"] = (dimensions, column)
        dataset[name] = xarray.DataArray(
            values[..., space.slices[name]].reshape(*values.shape[:-1], *field.shape),
            dims=(*leading, *dimensions),
            coords=coordinates,
            attrs={"units": field.units} if field.units else {},
        )
    return dataset
