"""Plots of a result. Each draws on the axes that it is given, and none needs a display."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..utility import scores
from .field_plots import draw_fields, gridded_fields

if TYPE_CHECKING:
    from .result import Result

__all__ = [
    "BLUE",
    "GREEN",
    "GREY",
    "ORANGE",
    "plot_errors",
    "plot_ranks",
    "plot_trajectory",
    "summary_figure",
]

# From Okabe and Ito's palette, which stays distinct with every common colour blindness.
BLUE, ORANGE, GREEN, GREY = "#0072B2", "#E69F00", "#009E73", "#777777"

_CYCLES_IN_A_TRAJECTORY = 200
_MOST_BARS = 51


def _axes(axes: Axes | None) -> Axes:
    if axes is not None:
        return axes
    from matplotlib import pyplot

    return pyplot.gca()


def _legend(axes: Axes) -> None:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=3,
            frameon=False,
            fontsize="small",
            borderaxespad=0.1,
        )


def _line(axes: Axes, series: Any, colour: str, label: str, width: float = 1.0) -> None:
    series = series.dropna(series.dims[0])
    marker = "o" if len(series) < 10 else None
    axes.plot(
        series[series.dims[0]], series, color=colour, label=label, linewidth=width, marker=marker
    )


def plot_errors(
    result: "Result", axes: Axes | None = None, baseline: "Result | None" = None
) -> Axes:
    """Draw the errors and the spread over time, with the burn-in shaded."""
    axes, data = _axes(axes), result.data
    if baseline is not None and "rmse_analysis" in baseline.data:
        _line(axes, baseline.data["rmse_analysis"], GREY, "no assimilation")
    for name, colour, label in (
        ("rmse_forecast", ORANGE, "forecast error"),
        ("rmse_analysis", BLUE, "analysis error"),
        ("rmse_smoothed", "black", "smoothed error"),
        ("spread_analysis", GREEN, "analysis spread"),
    ):
        if name in data:
            _line(axes, data[name], colour, label)
    burn_in, times = result.config["process"]["burn_in"], data["time"].to_numpy()
    if 0 < burn_in < len(times):
        axes.axvspan(times[0], times[burn_in], color="0.92", zorder=0, label="burn-in")
    if any((np.asarray(line.get_ydata()) > 0).any() for line in axes.lines):
        axes.set_yscale("log")
    against = result.summary()["scored_against"]
    axes.set(xlabel="time", ylabel=f"RMSE against the {against}")
    _legend(axes)
    return axes


def plot_ranks(result: "Result", axes: Axes | None = None) -> Axes:
    """Draw the rank histogram with its Beta fit; ranks of a large ensemble are grouped."""
    from scipy.special import betainc

    axes = _axes(axes)
    counts = result.data["rank_histogram"].to_numpy()
    edges = np.unique(np.linspace(0, len(counts), _MOST_BARS + 1).round().astype(int))
    widths, centres = np.diff(edges), (edges[:-1] + edges[1:] - 1) / 2
    heights = np.add.reduceat(counts, edges[:-1]) / counts.sum() / widths
    axes.bar(centres, heights, 0.9 * widths, color=BLUE)
    alpha, beta = scores.beta_fit(counts)
    fitted = np.diff(betainc(alpha, beta, edges / len(counts))) / widths
    label = f"Beta({alpha:.2f}, {beta:.2f}), KL {scores.beta_kl(alpha, beta):.2g}"
    axes.plot(centres, fitted, color=ORANGE, label=label)
    axes.axhline(1 / len(counts), color="black", linestyle="--", linewidth=1, label="uniform")
    against = result.summary()["scored_against"]
    axes.set(xlabel=f"rank of the {against} among the members", ylabel="relative frequency")
    _legend(axes)
    return axes


def plot_trajectory(result: "Result", axes: Axes | None = None, entry: int = 0) -> Axes:
    """Draw the last 200 stored analyses of one entry of the state, ± 2 standard deviations."""
    axes, data, space = _axes(axes), result.data, result.space
    time = data["analysis_mean"].dims[0]
    shown = data.isel({"state": entry, time: slice(-_CYCLES_IN_A_TRAJECTORY, None)})
    if "analysis_variance" in data:
        mean, reach = shown["analysis_mean"], 2 * shown["analysis_variance"] ** 0.5
        axes.fill_between(
            shown[time], mean - reach, mean + reach, color=BLUE, alpha=0.25, linewidth=0
        )
    if "truth" in data:
        _line(axes, shown["truth"], "black", "truth")
    elif space.size == 1 and "observation_value" in data:
        when = data["time"].to_numpy().repeat(data["observation_count"].to_numpy())
        recent = when >= shown[time].to_numpy()[0]
        axes.plot(
            when[recent], data["observation_value"][recent], ".", color=GREY, label="observations"
        )
    _line(
        axes,
        shown["analysis_mean"],
        BLUE,
        "analysis ± 2 sd" if "analysis_variance" in data else "analysis",
    )
    if "smoothed_mean" in data:
        _line(axes, shown["smoothed_mean"], ORANGE, "smoothed")
    name, part = next((name, part) for name, part in space.slices.items() if entry < part.stop)
    field = space.fields[name]
    label = name if field.size == 1 else f"{name}[{entry - part.start}]"
    axes.set(xlabel="time", ylabel=f"{label} ({field.units})" if field.units else label)
    _legend(axes)
    return axes


def _liveliest_entry(result: "Result") -> int:
    """Return the entry of the first field that moved most, or entry 0 of a small state."""
    first = next(iter(result.space.slices.values()))
    if first.stop <= 100:
        return 0
    return int(result.data["analysis_mean"][-50:, first].to_numpy().std(axis=0).argmax())


def summary_figure(result: "Result", baseline: "Result | None" = None) -> Figure:
    """Return errors over time, one entry's trajectory and, for an ensemble, the rank histogram."""
    maps = bool(gridded_fields(result.space))
    figure = Figure(figsize=(11, 6.5 + 2.7 * maps), layout="constrained")
    top: Any = figure
    if maps:
        top, bottom = figure.subfigures(2, height_ratios=[6.5, 2.7])
        draw_fields(bottom, result)
    lower = ["trajectory", "ranks" if "rank_histogram" in result.data else "trajectory"]
    panels = top.subplot_mosaic([["errors", "errors"], lower], width_ratios=[3, 2])
    plot_errors(result, panels["errors"], baseline)
    plot_trajectory(result, panels["trajectory"], _liveliest_entry(result))
    if "ranks" in panels:
        plot_ranks(result, panels["ranks"])
    names = [result.config[part]["name"].rpartition(":")[2] for part in ("method", "model")]
    figure.suptitle(" on ".join(names))
    return figure
