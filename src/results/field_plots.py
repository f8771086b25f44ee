"""Maps of a field on a two-dimensional grid: truth, estimate, error and spread."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure, SubFigure

from ..linalg.space import Field, Space
from ..utility.arrays import Array
from ..utility.errors import ConfigError

if TYPE_CHECKING:
    from .result import Result

__all__ = ["draw_fields", "field_figure", "gridded_fields"]


class _Panel(NamedTuple):
    title: str
    values: Array
    colours: str
    scale: Normalize


def gridded_fields(space: Space) -> list[str]:
    """Return the names of the fields that can be drawn as maps."""
    return [
        name
        for name, field in space.fields.items()
        if field.axes is not None and len(field.shape) == 2 and min(field.shape) > 1
    ]


def field_figure(
    result: "Result", field: str | None = None, times: float | Sequence[float] | None = None
) -> Figure:
    """Return maps of one field, a row for each of `times`, with dots where values were observed.

    The default is the first gridded field at the last time. Each time, counted as in the
    configuration, stands for the nearest stored one. Without a truth, the forecast and the analysis
    increment take the places of the truth and the error.
    """
    rows = 1 if times is None else np.size(times)
    figure = Figure(figsize=(11, 2.7 * max(rows, 1)), layout="constrained")
    draw_fields(figure, result, field, times)
    return figure


def draw_fields(
    figure: Figure | SubFigure,
    result: "Result",
    field: str | None = None,
    times: float | Sequence[float] | None = None,
) -> None:
    """Fill an empty figure, or part of one, with the maps of `field_figure`."""
    space = result.space
    names = gridded_fields(space)
    if not names:
        raise ConfigError("the state has no field on a two-dimensional grid; use result.plot().")
    chosen = space.field(names[0] if field is None else field)
    if chosen.name not in names:
        raise ConfigError(f"is not on a two-dimensional grid; choose from {names}.", "field")
    if "analysis_mean" not in result.data or not result.data["analysis_mean"].size:
        raise ConfigError("the run ended before it stored a state, so there is nothing to draw.")
    clock = result.data["analysis_mean"].dims[0]
    stored = result._encoded[clock].to_numpy()
    rows = _nearest(stored, times)
    table = [_panels(result, chosen, row) for row in rows]
    grid = figure.subplots(len(rows), len(table[0]), sharex=True, sharey=True, squeeze=False)
    for row, panels, line in zip(rows, table, grid, strict=True):
        points = _observed_points(result, chosen, stored[row])
        for number, (panel, axes) in enumerate(zip(panels, line, strict=True)):
            _draw(axes, space, chosen, panel)
            if number in (0, len(panels) - 1) and len(points):
                size = float(np.clip(500 / len(points), 0.1, 14))
                axes.scatter(points[:, 1], points[:, 0], size, "black", linewidths=0)
        moment = result.data[clock].to_numpy()[row]
        calendar = np.issubdtype(moment.dtype, np.datetime64)
        when = np.datetime_as_string(moment, "m") if calendar else f"time {stored[row]:g}"
        line[0].set_ylabel(f"{when}\n{space.axes[0]}")


def _nearest(stored: Array, times: float | Sequence[float] | None) -> list[int]:
    wanted = np.ravel(stored[-1] if times is None else times)
    slack = np.diff(stored).max(initial=1e-9 * abs(stored[-1]))
    if (
        wanted.dtype.kind not in "iuf"
        or not wanted.size
        or not ((stored[0] - slack <= wanted) & (wanted <= stored[-1] + slack)).all()
    ):
        raise ConfigError(f"give numbers from {stored[0]:g} to {stored[-1]:g}.", "times")
    return [int(np.abs(stored - time).argmin()) for time in wanted]


def _scale(values: Array, about_zero: bool = False) -> tuple[str, Normalize]:
    """Return a diverging scale for values of both signs, and else a sequential one."""
    low, high = float(values.min()), float(values.max())
    if about_zero or (low <= 0 <= high and min(-low, high) >= 0.05 * max(-low, high)):
        reach = max(-low, high) or 1.0
        return "RdBu_r", Normalize(-reach, reach)
    return "YlGnBu", Normalize(low, high)


def _panels(result: "Result", field: Field, row: int) -> list[_Panel]:
    def read(name: str) -> Array:
        return result.data[name][row, result.space.slices[field.name]].to_numpy()

    def size(values: Array) -> str:
        return f"RMS {np.sqrt(np.mean(values**2)):.3g}"

    twin = "truth" in result.data
    reference, analysis = read("truth" if twin else "forecast_mean"), read("analysis_mean")
    difference, shared = analysis - reference, _scale(np.concatenate([reference, analysis]))
    label = f"{field.name} ({field.units})" if field.units else field.name
    panels = [
        _Panel(f"{'truth' if twin else 'forecast'}: {label}", reference, *shared),
        _Panel("analysis", analysis, *shared),
        _Panel(
            f"{'error' if twin else 'increment'}, {size(difference)}",
            difference,
            *_scale(difference, about_zero=True),
        ),
    ]
    if "analysis_variance" in result.data:
        spread = np.sqrt(np.maximum(read("analysis_variance"), 0.0))
        scale = Normalize(0.0, float(np.nan_to_num(spread).max()) or 1.0)
        panels.append(_Panel(f"spread, {size(spread)}", spread, "YlGn", scale))
    return panels


def _observed_points(result: "Result", field: Field, time: float) -> Array:
    """Return the positions observed at `time`, wrapped round periodic axes onto the map."""
    data, geometry = result._encoded, result.space.geometry
    if "observation_location" not in data or geometry is None or field.axes is None:
        return np.empty((0, 2))
    counts, times = data["observation_count"].to_numpy(), data["time"].to_numpy()
    part = slice(int(counts[times < time].sum()), int(counts[times <= time].sum()))
    points = np.array(data["observation_location"][part])
    points = points[np.isfinite(points).all(axis=1)]
    for axis, (line, period) in enumerate(zip(field.axes, geometry.periods, strict=True)):
        if period:
            first = (line.min() + line.max() - period) / 2
            points[:, axis] = (points[:, axis] - first) % period + first
    return np.asarray(np.unique(points, axis=0))


def _draw(axes: Axes, space: Space, field: Field, panel: _Panel) -> None:
    assert field.axes is not None
    up, across = (np.argsort(line) for line in field.axes)
    y, x = field.axes[0][up], field.axes[1][across]
    values = panel.values.reshape(field.shape)[np.ix_(up, across)]
    mesh = axes.pcolormesh(x, y, values, cmap=panel.colours, norm=panel.scale, rasterized=True)
    axes.set(xlim=axes.dataLim.intervalx, ylim=axes.dataLim.intervaly)  # Dots do not widen a map.
    axes.set_box_aspect(float(np.clip(np.ptp(y) / np.ptp(x), 1 / 3, 2)))
    axes.set_title(panel.title, fontsize="medium")
    axes.set_xlabel(space.axes[1])
    axes.tick_params(labelsize="small")
    axes.ticklabel_format(scilimits=(-3, 4))
    bar = axes.figure.colorbar(mesh, cax=axes.inset_axes((1.03, 0.0, 0.05, 1.0)))
    bar.ax.tick_params(labelsize="small")
