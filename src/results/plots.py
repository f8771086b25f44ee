"""Errors, ranks and trajectories. Each plot draws on the axes that it is given."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..utility.errors import ConfigError
from .field_plots import draw_fields, gridded_fields
from .plot_style import (
    BLUE,
    COLOURS,
    GREEN,
    GREY,
    ORANGE,
    add_legend,
    baseline_name,
    current_axes,
    draw_band,
    draw_series,
    entry_label,
    last_rows,
    literal,
    logarithmic,
    new_figure,
    score_label,
    shade_burn_in,
    times_of,
    variable_of,
)
from .ranks import rank_bars

if TYPE_CHECKING:
    from .result import Result

__all__ = [
    "liveliest_entry",
    "plot_comparison",
    "plot_errors",
    "plot_ranks",
    "plot_trajectory",
    "summary_figure",
]

_DASHES = ("-", "--", ":", "-.")


def plot_errors(
    result: "Result", axes: Axes | None = None, *, baseline: "Result | None" = None
) -> Axes:
    """Draw the errors and the spread over time, beside the error of a `baseline` run.

    Without a truth, errors are measured against the observations; the spread stays the state's.
    """
    axes, data = current_axes(axes), result.data
    if baseline is not None and "rmse_analysis" in baseline.data:
        own = baseline.data["rmse_analysis"]
        draw_series(axes, times_of(baseline, "time", axes), own, GREY, baseline_name(baseline))
    times = times_of(result, "time", axes)
    for name, colour, label in (
        ("rmse_forecast", ORANGE, "forecast error"),
        ("rmse_analysis", BLUE, "analysis error"),
        ("rmse_smoothed", "black", "smoothed error"),
        ("spread_analysis", GREEN, "analysis spread"),
    ):
        if name in data:
            draw_series(axes, times, data[name], colour, label)
    shade_burn_in(result, axes, times)
    logarithmic(axes)
    axes.set_ylabel(literal(f"RMSE against the {result.summary()['scored_against']}"))
    add_legend(axes, 6 if axes.bbox.width > 7.5 * axes.figure.dpi else 3)
    return axes


def plot_comparison(
    results: Mapping[str, "Result"], axes: Axes | None = None, *, score: str = "rmse_analysis"
) -> Axes:
    """Draw one score of several runs over time. `results` maps each label to its run."""
    axes = current_axes(axes)
    if not isinstance(results, Mapping) or not results:
        raise ConfigError("give a dictionary of labels and results.", "results")
    labels = []
    for place, (label, result) in enumerate(results.items()):
        if score in result.data and result.data[score].dims == ("time",):
            colour, dashes = COLOURS[place % len(COLOURS)], _DASHES[place // len(COLOURS) % 4]
            colour = GREY if result.config["method"]["name"] == "free" else colour
            times = times_of(result, "time", axes)
            draw_series(axes, times, result.data[score], colour, label, linestyle=dashes)
            labels.append(label)
    if not labels:
        raise ConfigError(f"no run has '{score}' as one number for each time.", "score")
    logarithmic(axes)
    axes.set_ylabel(score_label(score))
    add_legend(axes, 4, labels)
    return axes


def plot_ranks(result: "Result", axes: Axes | None = None) -> Axes:
    """Draw the rank histogram with its Beta fit; ranks of a large ensemble are grouped."""
    if "rank_histogram" not in result.data:
        raise ConfigError("this run has no ranks: it needs an ensemble, and cycles after burn-in.")
    axes, counts = current_axes(axes), result.data["rank_histogram"].to_numpy()
    bars = rank_bars(counts)
    axes.bar(bars.centres, bars.heights, 0.9 * bars.widths, color=BLUE)
    axes.plot(bars.centres, bars.fitted, color=ORANGE, label=bars.label)
    axes.axhline(1 / len(counts), color="black", linestyle="--", linewidth=1, label="uniform")
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    against = literal(result.summary()["scored_against"])
    axes.set(xlabel=f"rank of the {against} among the members", ylabel="relative frequency")
    add_legend(axes)
    return axes


def plot_trajectory(
    result: "Result", axes: Axes | None = None, *, entry: int = 0, last: int | None = 200
) -> Axes:
    """Draw the analysis of one entry of the state, ± 2 standard deviations, beside the truth.

    `last` is the number of stored times to show, counted from the end; None shows all.
    """
    data, label = result.data, entry_label(result.space, entry)
    rows, axes = last_rows(result, last), current_axes(axes)
    times = times_of(result, data["analysis_mean"].dims[0], axes)[rows]

    def read(name: str) -> Any:
        return data[name][rows, entry].to_numpy() if name in data else None

    if "truth" in data:
        draw_series(axes, times, read("truth"), "black", "truth")
    elif result.space.size == 1 and "observation_value" in data:
        when = times_of(result, "time", axes).repeat(data["observation_count"].to_numpy())
        values, recent = data["observation_value"].to_numpy(), when >= times[0]
        axes.plot(when[recent], values[recent], ".", color=GREY, label="observations")
    draw_band(axes, times, read("analysis_mean"), read("analysis_variance"), "analysis")
    if "smoothed_mean" in data:
        draw_series(axes, times, read("smoothed_mean"), ORANGE, "smoothed")
    axes.set_ylabel(label)
    add_legend(axes)
    return axes


def liveliest_entry(result: "Result", field: str | None = None) -> int:
    """Return the entry that moved most in a field (default: the first), or a small one's first."""
    part = result.space.slices[field or next(iter(result.space.fields))]
    if part.stop - part.start <= 100:
        return int(part.start)
    recent = result.data["analysis_mean"][-50:, part].to_numpy()
    return int(part.start + np.ptp(recent, axis=0).argmax())


def summary_figure(result: "Result", baseline: "Result | None" = None) -> Figure:
    """Return errors over time, one entry's trajectory and, for an ensemble, the rank histogram."""
    variable_of(result, "analysis_mean")
    maps = bool(gridded_fields(result.space))
    figure = new_figure(11, 6.5 + 2.7 * maps)
    top: Any = figure
    if maps:
        top, bottom = figure.subfigures(2, height_ratios=[6.5, 2.7], squeeze=False)[:, 0]
        draw_fields(bottom, result)
    else:  # Fixed margins halve the time that a small run spends on this figure.
        figure.set_layout_engine(None)
        figure.subplots_adjust(0.08, 0.08, 0.98, 0.89, wspace=0.22, hspace=0.36)
    lower = ["trajectory", "ranks" if "rank_histogram" in result.data else "trajectory"]
    panels = top.subplot_mosaic([["errors", "errors"], lower], width_ratios=[3, 2])
    plot_errors(result, panels["errors"], baseline=baseline)
    plot_trajectory(result, panels["trajectory"], entry=liveliest_entry(result))
    if "ranks" in panels:
        plot_ranks(result, panels["ranks"])
    figure.suptitle(literal(result._title))
    return figure
