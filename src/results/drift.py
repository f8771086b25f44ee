"""The error and spread of a drift forecast (Holm et al. 2020, equations 48 and 49)."""

import numpy as np

from ..utility.arrays import Array
from .columns import Variable

__all__ = ["drift_summary", "drift_variables"]

_TRACK = ("drift_time", "drifter", "drift_axis")


def drift_variables(
    leads: Array, tracks: Array, weights: Array, truth: Array | None
) -> dict[str, Variable]:
    """Return the tracks (times, members, drifters, 2) with their measures at each lead time.

    The error is the root-mean-square distance from the members to the true drifter, and the spread
    that to the members' mean. For a reliable forecast the error is about √2 times the spread.
    """

    def distance_to(reference: Array) -> Array:
        squares = ((tracks - reference[:, None]) ** 2).sum(axis=-1).mean(axis=-1)
        return np.asarray(np.sqrt(squares @ weights))

    def variable(dimensions: tuple[str, ...], values: Array, meaning: str) -> Variable:
        return Variable(dimensions, values, {"long_name": meaning})

    mean, lead = np.einsum("m,tmda->tda", weights, tracks), ("drift_time",)
    members = ("drift_time", "drift_member", *_TRACK[1:])
    variables = {
        "drift_time": variable(lead, leads, "time since the last analysis"),
        "drift_tracks": variable(members, tracks, "y and x of each member's drifters"),
        "drift_weights": variable(("drift_member",), weights, "weight of each member's tracks"),
        "drift_mean": variable(_TRACK, mean, "mean y and x of the drifters"),
        "drift_spread": variable(lead, distance_to(mean), "RMS distance to the mean track"),
    }
    if truth is not None:
        variables["drift_truth"] = variable(_TRACK, truth, "true y and x of the drifters")
        variables["drift_error"] = variable(lead, distance_to(truth), "RMS distance to the truth")
    return variables


def drift_summary(variables: dict[str, Variable]) -> dict[str, float]:
    """Return the measures at the end of the forecast."""
    names = ("drift_error", "drift_spread")
    return {name: float(variables[name].values[-1]) for name in names if name in variables}
