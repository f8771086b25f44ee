"""The names, dimensions and meanings of a result's variables, and how its space is stored."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..linalg.geometry import Flat, Sphere
from ..linalg.space import Field, Space
from ..observations.quality import Status
from .columns import Variable
from .cycle_scores import SCORES

__all__ = ["RESERVED", "axis_attributes", "describe", "restore_space", "space_variables"]

_STORED = "time or stored_time"
_LAYOUT: dict[str, tuple[tuple[str, ...], str]] = {
    **{name: (("time",), meaning) for name, meaning in SCORES.items()},
    "time": (("time",), "observation time"),
    "stored_time": (("stored_time",), "observation time at which states are stored"),
    "rmse_smoothed": (("time",), "root-mean-square error of the smoothed estimate"),
    "rmse_by_field": (("time", "field_name"), "root-mean-square error of the analysis of a field"),
    "field_name": (("field_name",), "name of the field"),
    "forecast_mean": ((_STORED, "state"), "mean of the forecast"),
    "analysis_mean": ((_STORED, "state"), "mean of the analysis"),
    "analysis_variance": ((_STORED, "state"), "variance of the analysis"),
    "smoothed_mean": ((_STORED, "state"), "mean of the smoothed estimate"),
    "smoothed_variance": ((_STORED, "state"), "variance of the smoothed estimate"),
    "truth": ((_STORED, "state"), "true state"),
    "forecast_ensemble": ((_STORED, "member", "state"), "members of the forecast"),
    "analysis_ensemble": ((_STORED, "member", "state"), "members of the analysis"),
    "forecast_weights": ((_STORED, "member"), "weights of the forecast members"),
    "analysis_weights": ((_STORED, "member"), "weights of the analysis members"),
    "parameter": (("parameter",), "name of the estimated parameter"),
    "parameter_mean": (("time", "parameter"), "mean of the parameter's analysis"),
    "parameter_variance": (("time", "parameter"), "variance of the parameter's analysis"),
    "parameter_truth": (("parameter",), "true value of the parameter"),
    "rank_histogram": (("rank",), "count of each rank after the burn-in"),
    "observation_count": (("time",), "number of values observed at this time"),
    "observation_value": (("observation",), "observed value"),
    "observation_forecast": (("observation",), "forecast of the observed value"),
    "observation_location": (("observation", "axis"), "coordinates of the observed value"),
    "record_status": (("record",), "what became of the value"),
    "record_time": (("record",), "time of the value"),
    "record_value": (("record",), "value as it was offered"),
    "record_variance": (("record",), "variance of the value's error"),
    "record_index": (("record",), "observed entry of the state, or -1"),
    "record_field": (("record",), "observed field, or -1"),
    "record_location": (("record", "axis"), "coordinates of the value"),
    "record_truth": (("record",), "value without its error, according to the file"),
    "record_line": (("record",), "line of the value in its file, or its number there"),
    "record_forecast": (("record",), "forecast of the value"),
    "record_analysis": (("record",), "analysis of the value"),
}

RESERVED = {
    *_LAYOUT,
    *("scores", "field", "state", "member", "rank", "observation", "record", "axis"),
    *("cycles", "seconds", "diverged", "scored_against", "rank_kl", "rank_distance"),
} - {"log_likelihood"}
"""Names under which a method may not record."""


def describe(name: str, values: Any, stored: str = "time") -> Variable:
    """Return `values` as the variable of this name; an unknown name is a method's diagnostic."""
    own = ("time", *(f"{name}_axis{axis}" for axis in range(1, len(values.shape))))
    dimensions, meaning = _LAYOUT.get(name, (own, name.replace("_", " ")))
    attributes: dict[str, Any] = {"long_name": meaning}
    if name == "observation_count":
        attributes["sample_dimension"] = "observation"
    if name == "record_status":
        attributes["flag_values"] = np.array(list(Status), np.int8)
        attributes["flag_meanings"] = " ".join(status.name.lower() for status in Status)
    return Variable(
        tuple(stored if one == _STORED else one for one in dimensions), values, attributes
    )


def space_variables(space: Space) -> tuple[dict[str, Variable], str]:
    """Return the field and coordinates of each entry of the state, and the rest as JSON."""
    fields = list(space.fields.values())
    numbers = np.arange(len(fields), dtype=np.int16)
    meanings = " ".join("_".join(field.name.split()) for field in fields)
    flags = {"long_name": "field of the entry", "flag_values": numbers, "flag_meanings": meanings}
    variables = {"field": Variable(("state",), numbers.repeat([one.size for one in fields]), flags)}
    for number, axis in enumerate(space.axes):
        name = f"{axis}_coordinate" if axis in RESERVED else axis
        attributes = axis_attributes(axis, space) | {"long_name": f"{axis} of the entry"}
        variables[name] = Variable(("state",), space.coordinates[:, number], attributes)
    description = {
        "axes": space.axes,
        "periods": space.geometry and space.geometry.periods,
        "radius": getattr(space.geometry, "radius", None),
        "fields": [
            {
                "name": field.name,
                "shape": [int(length) for length in field.shape],
                "units": field.units,
                "layout": "grid" if field.axes else "points" if field.located else "none",
            }
            for field in fields
        ],
    }
    return variables, json.dumps(description)


def axis_attributes(axis: str, space: Space) -> dict[str, str]:
    """Return what CF asks of a coordinate."""
    if isinstance(space.geometry, Sphere):
        units = ("degrees_north", "degrees_east")[space.axes.index(axis)]
        return {"long_name": axis, "standard_name": axis, "units": units}
    return {"long_name": axis}


def restore_space(description: str, data: Mapping[Any, Any]) -> Space:
    """Rebuild the space that `space_variables` stored."""
    table = json.loads(description)
    names = [
        f"{axis}_coordinate" if f"{axis}_coordinate" in data else axis for axis in table["axes"]
    ]
    columns = [np.asarray(data[name]) for name in names]
    fields, first = [], 0
    for entry in table["fields"]:
        shape = tuple(entry["shape"])
        own = [column[first : first + int(np.prod(shape))] for column in columns]
        axes = points = None
        if entry["layout"] == "grid":
            axes = tuple(
                np.moveaxis(column.reshape(shape), axis, -1).reshape(-1, shape[axis])[0].copy()
                for axis, column in enumerate(own)
            )
        elif entry["layout"] == "points":
            points = np.column_stack(own)
        fields.append(Field(entry["name"], shape, entry["units"], axes, points))
        first += fields[-1].size
    if table["periods"] is None:
        return Space(fields)
    geometry = Sphere(table["radius"]) if table["radius"] else Flat(tuple(table["periods"]))
    return Space(fields, geometry, table["axes"])
