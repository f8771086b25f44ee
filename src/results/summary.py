"""Reduce a run to its headline scores, and say in plain words what went wrong."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..utility import scores
from ..utility.arrays import Array
from .columns import Variable
from .cycle_scores import SCORES

__all__ = ["diagnose", "summarise"]

_DIVERGED_RATIO = 4.0
_COLLAPSED_SHARE = 0.1


def _series(variables: Mapping[str, Variable], name: str, first: int) -> Array:
    values = variables[name].values[first:] if name in variables else np.empty(0)
    return np.asarray(values[~np.isnan(values)])


def summarise(variables: Mapping[str, Variable], burn_in: int) -> dict[str, Any]:
    """Return the time mean, and its standard error, of each score and scalar diagnostic.

    The log-likelihood is a sum instead. Cycles of the burn-in are left out.
    """
    own = [
        name
        for name, variable in variables.items()
        if variable.dimensions == ("time",) and name not in ("time", "observation_count")
    ]
    summary: dict[str, Any] = {}
    for name in dict.fromkeys(["rmse_analysis", *SCORES, "rmse_smoothed", *own]):
        values = _series(variables, name, burn_in)
        scale = len(values) if name == "log_likelihood" else 1
        usable = bool(len(values)) and bool((np.abs(values) < 1e150).all())
        error = scores.standard_error(values) if usable else None
        summary[name] = scale * float(values.mean()) if usable else None
        summary[f"{name}_se"] = None if error is None else scale * error
    if "rmse_by_field" in variables and len(errors := variables["rmse_by_field"].values[burn_in:]):
        for name, values in zip(variables["field_name"].values, errors.T, strict=True):
            summary[f"rmse_analysis_{name}"] = float(values.mean())
    if "failed_members" in variables:
        summary["failed_members"] = int(_series(variables, "failed_members", 0).sum())
        del summary["failed_members_se"]
    histogram = variables.get("rank_histogram")
    summary["rank_kl"] = histogram and scores.rank_kl(histogram.values)
    summary["rank_distance"] = histogram and scores.rank_distance(histogram.values)
    return summary


def diagnose(
    variables: Mapping[str, Variable], burn_in: int, has_truth: bool, remedy: str
) -> dict[str, str]:
    """Return a message under "diverged" or "collapsed" if the later half of the run is so.

    A run has diverged if its squared innovations are typically over 4 times what it predicts. A
    method with no variance of its own must also miss the observations by more than they vary.
    """
    cycles = len(variables["time"].values)
    first = (min(burn_in, cycles) + cycles) // 2
    ratios = _series(variables, "innovation_ratio", first)
    spreads = _series(variables, "spread_analysis", first)
    if len(ratios) >= 3 and (ratio := float(np.median(ratios))) > _DIVERGED_RATIO:
        if "log_likelihood" in variables:
            return {
                "diverged": f"The filter has diverged: its forecasts miss the observations by "
                f"{ratio**0.5:.1f} times what it expects. {remedy} If the model is imperfect, "
                "add model.error."
            }
        values = variables["observation_value"].values[-100_000:]
        if np.median(_series(variables, "innovation_rms", first)) > values.std():
            return {
                "diverged": "The method has diverged: its forecasts miss the observations by more "
                "than those vary. Try a larger background covariance."
            }
    if len(spreads) >= 3:
        spread = float(np.median(spreads))
        errors = _series(variables, "rmse_analysis" if has_truth else "innovation_rms", first)
        share = _COLLAPSED_SHARE if has_truth else 1e-12
        if len(errors) and spread < share * (error := float(np.median(errors))):
            return {
                "collapsed": f"The estimate has collapsed: its spread is {spread:.2g} and its "
                f"error {error:.2g}, so it ignores the observations. {remedy}"
            }
    return {}
