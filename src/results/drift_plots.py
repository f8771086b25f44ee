"""Plots of a drift forecast."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ..utility.errors import ConfigError
from .plot_style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    add_legend,
    baseline_name,
    current_axes,
    literal,
    new_figure,
)

if TYPE_CHECKING:
    from .result import Result

__all__ = ["drift_figure", "plot_drift_errors", "plot_drift_tracks"]

_KILOMETRES_FROM = 20_000.0
_HOURS_FROM = 7_200.0


def _data(result: "Result") -> Any:
    if "drift_tracks" not in result.data:
        raise ConfigError(
            "this run has no drift forecast; add the table, with a duration.", "drift"
        )
    return result.data


def _length_unit(result: "Result") -> tuple[float, str]:
    axes = result.space.field("eta").axes
    assert axes is not None
    return (1e3, "km") if np.ptp(axes[1]) > _KILOMETRES_FROM else (1.0, "m")


def plot_drift_tracks(
    result: "Result", axes: Axes | None = None, *, drifter: int | None = None
) -> Axes:
    """Draw the members' tracks, their mean and the truth, for one drifter or else for all.

    Tracks begin inside the domain, and are not wrapped when they leave it by a periodic edge.
    """
    data, (unit, name) = _data(result), _length_unit(result)
    count, axes = data.sizes["drifter"], current_axes(axes)
    if drifter is not None and not 0 <= drifter < count:
        raise ConfigError(f"there are {count} drifters, numbered from 0.", "drifter")
    chosen = slice(None) if drifter is None else slice(drifter, drifter + 1)
    assert result.space.geometry is not None
    starts = data["drift_mean"].to_numpy()[0, chosen]
    shifts = result.space.geometry.embed(starts) - starts
    for variable, colour, width, marker, label in (
        ("drift_tracks", "#9CCBE6", 0.5, ".", "members"),
        ("drift_mean", BLUE, 1.3, "o", "mean"),
        ("drift_truth", ORANGE, 1.3, "x", "truth"),
    ):
        if variable in data:
            points = (data[variable].to_numpy()[..., chosen, :] + shifts)[..., ::-1] / unit
            lines = points.reshape(len(points), -1, 2).swapaxes(0, 1)
            axes.add_collection(LineCollection(list(lines), color=colour, lw=width, label=label))
            axes.plot(*lines[:, -1].T, marker, color=colour, markersize=3.5)
    axes.plot(*(starts + shifts)[:, ::-1].T / unit, "k.", markersize=4, label="start")
    axes.set(xlabel=f"x ({name})", ylabel=f"y ({name})")
    axes.set_aspect("equal", adjustable="datalim")
    add_legend(axes, 4)
    return axes


def plot_drift_errors(
    result: "Result", axes: Axes | None = None, *, baseline: "Result | None" = None
) -> Axes:
    """Draw the error and the spread against the lead time, beside those of a `baseline` run."""
    leads, (unit, name) = _data(result)["drift_time"].to_numpy(), _length_unit(result)
    axes = current_axes(axes)
    span, span_name = (3600.0, "hours") if leads[-1] > _HOURS_FROM else (1.0, "s")
    other = baseline and baseline_name(baseline)
    for run, variable, colour, style, label in (
        (baseline, "drift_error", GREY, "-", f"error, {other}"),
        (baseline, "drift_spread", GREY, "--", f"spread, {other}"),
        (result, "drift_error", BLUE, "-", "error"),
        (result, "drift_spread", GREEN, "--", "spread"),
    ):
        if run is not None and variable in run.data:
            series = run.data[variable]
            axes.plot(series["drift_time"] / span, series / unit, style, color=colour, label=label)
    axes.set(xlabel=f"lead time ({span_name})", ylabel=f"RMS distance ({name})", ylim=(0, None))
    axes.legend(frameon=False, fontsize="small")
    return axes


def drift_figure(result: "Result", baseline: "Result | None" = None) -> Figure:
    """Return all tracks, those of the drifter with the median spread, and the measures."""
    data, figure = _data(result), new_figure(11, 8.5)
    panels = figure.subplot_mosaic("aa;bc", height_ratios=[3, 2])
    squares = ((data["drift_tracks"] - data["drift_mean"])[-1] ** 2).sum("drift_axis")
    spreads = squares.dot(data["drift_weights"]).to_numpy()
    typical = int(np.argsort(spreads)[len(spreads) // 2])
    plot_drift_tracks(result, panels["a"])
    plot_drift_tracks(result, panels["b"], drifter=typical).legend().remove()
    panels["b"].set_title(f"drifter {typical}", size="medium")
    plot_drift_errors(result, panels["c"], baseline=baseline)
    method = result.config["method"]["name"].rpartition(":")[2]
    figure.suptitle(f"Drift forecast after {literal(method)}")
    return figure
