"""The analysis as named fields on their own grids, for programs that know CF and not DATeS."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..linalg.space import Space
from ..utility.arrays import Array
from .columns import Variable
from .layout import axis_attributes

__all__ = ["FieldRows", "gridded_variables"]


class FieldRows(NamedTuple):
    """One field of some rows of states, which are read a block at a time."""

    states: Any
    part: slice
    shape: tuple[int, ...]
    dtype: Any = np.dtype(np.float64)

    def __getitem__(self, rows: Any) -> Array:  # type: ignore[override]
        return np.asarray(self.states[rows])[:, self.part].reshape(-1, *self.shape[1:])


def gridded_variables(variables: Mapping[str, Variable], space: Space) -> dict[str, Variable]:
    """Return `analysis_mean_<field>` for each field, unless the state is a single line already."""
    mean, fields = variables.get("analysis_mean"), space.fields.values()
    if mean is None or (len(fields) == 1 and len(space.field().shape) == 1):
        return {}
    added: dict[str, Variable] = {}
    for field in fields:
        label = "".join(mark if mark.isalnum() else "_" for mark in field.name)
        if field.size == 1:
            dimensions = []
        elif field.axes is None:
            dimensions = [f"{label}_index{axis or ''}" for axis in range(len(field.shape))]
        else:
            dimensions = []
            for axis, line in zip(space.axes, field.axes, strict=True):
                shared = added.get(name := f"grid_{axis}")
                if shared is not None and not np.array_equal(shared.values, line):
                    name = f"{label}_{axis}"
                added[name] = Variable((name,), line, axis_attributes(axis, space))
                dimensions.append(name)
        attributes = {"long_name": f"mean of the analysis of {field.name}"}
        attributes |= {"units": field.units} if field.units else {}
        shape = (mean.values.shape[0], *(field.shape if dimensions else ()))
        rows = FieldRows(mean.values, space.slices[field.name], shape)
        added[f"analysis_mean_{label}"] = Variable(
            (mean.dimensions[0], *dimensions), rows, attributes
        )
    return {} if added.keys() & variables.keys() else added
