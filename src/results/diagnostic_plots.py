"""Plots of what a method recorded, and of the observations."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..utility.errors import ConfigError, suggest
from .layout import RESERVED
from .plot_style import (
    BLUE,
    COLOURS,
    GREY,
    ORANGE,
    add_legend,
    current_axes,
    draw_series,
    logarithmic,
    score_label,
    shade_burn_in,
    times_of,
    variable_of,
)
from .status_counts import statuses_by_cycle

if TYPE_CHECKING:
    from .result import Result

__all__ = ["diagnostics_of", "plot_diagnostic", "plot_innovations", "plot_statuses"]

_LOGARITHMIC = ("cost", "gradient_norm")
_SHARES = ("acceptance_rate", "converged", "sampled_share")
_MOST_STEPS = 300


def diagnostics_of(result: "Result") -> list[str]:
    """Return the names under which the method recorded one number in a cycle."""
    return [
        str(name)
        for name, variable in result.data.data_vars.items()
        if variable.dims == ("time",) and name not in RESERVED and name != "log_likelihood"
    ]


def plot_diagnostic(
    result: "Result", axes: Axes | None = None, *, score: str | None = None
) -> Axes:
    """Draw any number that the result has for each cycle; by default the method's first own.

    Examples are effective_sample_size, cost, acceptance_rate, crps_analysis, and whatever a
    plug-in gives to `context.record`.
    """
    series = [str(key) for key, one in result.data.data_vars.items() if one.dims == ("time",)]
    score = next(iter(diagnostics_of(result)), "") if score is None else score
    if score not in series:
        problem = f"the result has no series '{score}'." if score else "name a series."
        raise ConfigError(f"{problem} {suggest(score, series)}", "score")
    axes = current_axes(axes)
    times, members = times_of(result, "time", axes), result.config["method"].get("members")
    draw_series(axes, times, result.data[score], BLUE, "")
    shade_burn_in(result, axes, times)
    if score in _LOGARITHMIC:
        logarithmic(axes)
    elif score in _SHARES:
        axes.set_ylim(-0.04, 1.04)
    elif score == "effective_sample_size" and members:
        axes.axhline(members, color=GREY, linestyle="--", linewidth=1, label="members")
        axes.set_ylim(bottom=0)
    axes.set_ylabel(score_label(score))
    add_legend(axes)
    return axes


def plot_innovations(result: "Result", axes: Axes | None = None) -> Axes:
    """Draw the mean and the root-mean-square of observation minus forecast in each cycle."""
    size, mean = variable_of(result, "innovation_rms"), variable_of(result, "innovation_mean")
    axes = current_axes(axes)
    times = times_of(result, "time", axes)
    if result.data["observation_count"].max() > 1:
        draw_series(axes, times, size, ORANGE, "root-mean-square")
    draw_series(axes, times, mean, BLUE, "mean")
    axes.axhline(0, color="black", linewidth=0.8)
    shade_burn_in(result, axes, times)
    axes.set_ylabel("observation − forecast")
    add_legend(axes)
    return axes


def plot_statuses(result: "Result", axes: Axes | None = None) -> Axes:
    """Draw how many values of each cycle were used, withheld or rejected, one above another.

    A long run is drawn as the means of blocks of cycles.
    """
    variable_of(result, "observation_count")
    axes = current_axes(axes)
    times = times_of(result, "time", axes)
    starts = np.arange(0, len(times), -(-len(times) // _MOST_STEPS))
    gap = (times[-1] - times[0]) / (len(times) - 1) if len(times) > 1 else times[0] - times[0] + 2
    edges = np.append(times[starts], times[-1] + gap) - gap / 2
    sizes, below = np.diff(starts, append=len(times)), np.zeros(len(edges))
    for colour, (status, counts) in zip(COLOURS, statuses_by_cycle(result).items(), strict=False):
        heights = np.add.reduceat(counts, starts) / sizes
        above = below + np.append(heights, heights[-1])
        axes.fill_between(edges, below, above, step="post", color=colour, lw=0, label=status)
        below = above
    axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    axes.set(ylabel="values in a cycle", ylim=(0, None))
    add_legend(axes, 4)
    return axes
