"""Plots of a whole small state, of a field along a line, and of estimated parameters."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from ..linalg.space import Field, Space
from ..utility.arrays import Array
from ..utility.errors import ConfigError, suggest
from .field_plots import Quantity, read_quantity, scale_of
from .plot_style import (
    BLUE,
    ORANGE,
    add_legend,
    current_axes,
    draw_band,
    draw_series,
    entry_label,
    field_label,
    last_rows,
    literal,
    times_of,
)

if TYPE_CHECKING:
    from .result import Result

__all__ = ["plot_hovmoller", "plot_parameter", "plot_phase", "plot_profile"]

_MOST_COLUMNS = 1000


def plot_phase(
    result: "Result",
    axes: Axes | None = None,
    *,
    entries: tuple[int, int] = (0, 1),
    last: int | None = 2000,
) -> Axes:
    """Draw one entry of the state against another at the `last` stored times.

    A grey stroke joins each analysis to its truth, and so is the error.
    """
    if np.shape(entries) != (2,):
        raise ConfigError("give two entries of the state, such as (0, 2).", "entries")
    labels, rows = [entry_label(result.space, entry) for entry in entries], last_rows(result, last)
    axes = current_axes(axes)

    def read(name: str) -> Array:
        return np.array([result.data[name][rows, entry] for entry in entries])

    mean = read("analysis_mean")
    if "truth" in result.data:
        truth = read("truth")
        strokes = np.stack([truth, mean, np.full_like(mean, np.nan)], axis=-1).reshape(2, -1)
        axes.plot(*strokes, color="0.7", linewidth=0.7)
        axes.plot(*truth, ".", color="black", markersize=2.5, label="truth")
    axes.plot(*mean, ".", color=BLUE, markersize=2.5, label="analysis")
    axes.set(xlabel=labels[0], ylabel=labels[1])
    add_legend(axes)
    return axes


def _line_of(space: Space, name: str | None) -> tuple[Field, Array, Any, str]:
    """Return a field, where along a line its entries are, their order on it, and its name."""
    field = space.field(next(iter(space.fields)) if name is None else name)
    places, label = np.arange(field.size, dtype=np.float64), "entry of the field"
    if field.located and len(space.axes) == 1:
        places, label = field.positions(1)[:, 0], literal(space.axes[0])
    order = np.argsort(places, kind="stable")[:: -(-field.size // _MOST_COLUMNS)]
    return field, places[order], order, label


def plot_hovmoller(
    result: "Result",
    axes: Axes | None = None,
    *,
    field: str | None = None,
    quantity: Quantity = "analysis",
    last: int | None = 200,
) -> Axes:
    """Draw a field in colour over position and the `last` stored times.

    `quantity` is truth, forecast, analysis, smoothed, error, increment or spread. The estimates
    have the truth's colour scale. A field that is not on a line is drawn entry by entry.
    """
    chosen, places, order, label = _line_of(result.space, field)
    rows = last_rows(result, last)
    values = read_quantity(result, chosen, quantity, rows)
    colours, scale = scale_of(result, chosen, quantity, rows)
    axes = current_axes(axes)
    times = times_of(result, result.data["analysis_mean"].dims[0], axes)[rows]
    if len(times) == 1:  # One time has no width of its own.
        times, values = np.append(times, times + 1), values[[0, 0]]
    mesh = axes.pcolormesh(
        times, places, values[:, order].T, cmap=colours, norm=scale, rasterized=True
    )
    axes.set_ylabel(label)
    axes.set_title(f"{quantity}: {field_label(chosen)}", fontsize="medium")
    axes.figure.colorbar(mesh, cax=axes.inset_axes((1.02, 0.0, 0.03, 1.0)))
    return axes


def plot_profile(result: "Result", axes: Axes | None = None, *, field: str | None = None) -> Axes:
    """Draw a field along its line at the last stored time: truth, forecast and analysis ± 2 sd."""
    chosen, places, order, label = _line_of(result.space, field)
    axes, rows = current_axes(axes), last_rows(result, 1)

    def read(quantity: Quantity) -> Array:
        return np.asarray(read_quantity(result, chosen, quantity, rows)[0, order])

    if "truth" in result.data:
        draw_series(axes, places, read("truth"), "black", "truth")
    draw_series(axes, places, read("forecast"), ORANGE, "forecast")
    variance = read("spread") ** 2 if "analysis_variance" in result.data else None
    draw_band(axes, places, read("analysis"), variance, "analysis")
    axes.set(xlabel=label, ylabel=field_label(chosen))
    add_legend(axes)
    return axes


def plot_parameter(
    result: "Result", axes: Axes | None = None, *, parameter: str | None = None
) -> Axes:
    """Draw an estimated parameter (default: the first) ± 2 standard deviations over time."""
    data = result.data
    if "parameter_mean" not in data:
        raise ConfigError("this run estimates no parameter; add the table.", "parameters")
    names = [str(one) for one in data["parameter"].to_numpy()]
    if parameter is not None and parameter not in names:
        problem = f"'{parameter}' was not estimated. {suggest(parameter, names)}"
        raise ConfigError(problem, "parameter")
    axes, place = current_axes(axes), names.index(parameter or names[0])
    mean, variance = (
        data[name].to_numpy()[:, place] if name in data else None
        for name in ("parameter_mean", "parameter_variance")
    )
    draw_band(axes, times_of(result, "time", axes), np.asarray(mean), variance, "estimate")
    if "parameter_truth" in data:
        axes.axhline(float(data["parameter_truth"][place]), color="black", lw=1, label="truth")
    axes.set_ylabel(literal(names[place]))
    add_legend(axes)
    return axes
