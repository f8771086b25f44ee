"""Maps of a field on a two-dimensional grid: truth, estimate, error and spread."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure, SubFigure

from ..linalg.space import Field, Space
from ..utility.arrays import Array
from ..utility.errors import ConfigError, suggest
from .plot_style import colour_scale, current_axes, field_label, literal, new_figure, variable_of

if TYPE_CHECKING:
    from .result import Result

__all__ = [
    "Quantity",
    "draw_fields",
    "field_figure",
    "field_frames",
    "gridded_fields",
    "plot_field",
    "quantities_of",
    "read_quantity",
    "scale_of",
]

Quantity = Literal["truth", "forecast", "analysis", "smoothed", "error", "increment", "spread"]

_STATES = ("truth", "forecast", "analysis", "smoothed")
_SHARE_WITHIN_A_SCALE = 99.5


def gridded_fields(space: Space) -> list[str]:
    """Return the names of the fields that can be drawn as maps."""
    return [
        name
        for name, field in space.fields.items()
        if field.axes is not None and len(field.shape) == 2 and min(field.shape) > 1
    ]


def quantities_of(result: "Result") -> list[Quantity]:
    """Return what a row of panels shows: without a truth, the forecast and the increment."""
    shown: list[Quantity] = ["truth", "analysis", "error"]
    if "truth" not in result.data:
        shown = ["forecast", "analysis", "increment"]
    return [*shown, "spread"] if "analysis_variance" in result.data else shown


def read_quantity(result: "Result", field: Field, quantity: str, rows: Any) -> Array:
    """Return one quantity of a field in some of the stored rows."""

    def read(name: str) -> Array:
        values = variable_of(result, name)[rows, result.space.slices[field.name]].to_numpy()
        return np.asarray(np.clip(values, -1e100, 1e100))  # A run may have ended by blowing up.

    if quantity not in get_args(Quantity):
        problem = f"there is no '{quantity}'. {suggest(str(quantity), get_args(Quantity))}"
        raise ConfigError(problem, "quantity")
    if quantity == "spread":
        return np.sqrt(np.maximum(read("analysis_variance"), 0.0))
    if quantity in _STATES:
        return read("truth" if quantity == "truth" else f"{quantity}_mean")
    return read("analysis_mean") - read("truth" if quantity == "error" else "forecast_mean")


def scale_of(result: "Result", field: Field, quantity: str, rows: Any) -> tuple[str, Normalize]:
    """Return the colours of a quantity in some rows. All states share one scale."""
    if quantity in _STATES:
        both = [read_quantity(result, field, one, rows) for one in quantities_of(result)[:2]]
        own = colour_scale(both[0])[1]
        width = float(own.vmax or 0.0) - float(own.vmin or 0.0)
        if width and np.abs(both[1] - both[0]).max() > 3 * width and "truth" in result.data:
            return colour_scale(both[0])  # A wild estimate must not wash out the truth.
        return colour_scale(np.concatenate(both))
    sizes = np.abs(np.nan_to_num(read_quantity(result, field, quantity, rows)))
    # Over many times, the scale leaves out the extremes, which are mostly those of the start.
    reach = float(np.percentile(sizes, _SHARE_WITHIN_A_SCALE)) if sizes.ndim > 1 else 0.0
    reach = reach or float(sizes.max()) or 1.0
    if quantity == "spread":
        return "YlGn", Normalize(0.0, reach)
    return "RdBu_r", Normalize(-reach, reach)


def plot_field(
    result: "Result",
    axes: Axes | None = None,
    *,
    field: str | None = None,
    quantity: Quantity = "analysis",
    time: float | None = None,
    observations: bool = True,
) -> Axes:
    """Draw the map of a field at the stored time nearest to `time` (default: the last).

    `quantity` is truth, forecast, analysis, smoothed, error, increment or spread. With
    `observations`, dots show where values were observed at that time.
    """
    chosen = _mapped_field(result, field)
    row = _nearest(result, time, "time")[0]
    drawn = _Map(result, current_axes(axes), chosen, quantity, row, observations, named=True)
    drawn.axes.set_ylabel(literal(result.space.axes[0]))
    return drawn.axes


def field_figure(
    result: "Result", field: str | None = None, times: float | Sequence[float] | None = None
) -> Figure:
    """Return maps of one field, a row for each of `times`, with dots where values were observed.

    The default is the first gridded field at the last time. Each time, counted as in the
    configuration, stands for the nearest stored one. Without a truth, the forecast and the analysis
    increment take the places of the truth and the error.
    """
    figure = new_figure(11, 2.7 * max(1 if times is None else np.size(times), 1))
    draw_fields(figure, result, field, times)
    return figure


def draw_fields(
    figure: Figure | SubFigure,
    result: "Result",
    field: str | None = None,
    times: float | Sequence[float] | None = None,
) -> None:
    """Fill an empty figure, or part of one, with the maps of `field_figure`."""
    chosen, rows = _mapped_field(result, field), _nearest(result, times, "times")
    count = len(quantities_of(result))
    grid = figure.subplots(len(rows), count, sharex=True, sharey=True, squeeze=False)
    for row, line in zip(rows, grid, strict=True):
        _row_of_maps(result, line, chosen, row)
        line[0].set_ylabel(f"{_moment(result, row)}\n{literal(result.space.axes[0])}")


def field_frames(result: "Result", field: str, most: int) -> Iterator[tuple[str, Any]]:
    """Yield the time and the RGBA pixels of up to `most` rows of maps, with fixed colour scales.

    The axes are drawn once, and only the maps, dots and titles again for each time.
    """
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    chosen, stored = _mapped_field(result, field), len(result.data["analysis_mean"])
    rows = list(range(stored - 1, -1, -max(-(-stored // most), 1)))[::-1]
    assert chosen.axes is not None
    figure, line = _film_axes(len(quantities_of(result)), _aspect(*chosen.axes))
    canvas: Any = FigureCanvasAgg(figure)
    maps = _row_of_maps(result, line, chosen, rows)
    for axes in line:
        if axes.get_subplotspec().is_first_col():
            axes.set_ylabel(literal(result.space.axes[0]))
    for one in maps:
        one.axes.set_title("", y=1.0)
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)
    for row in rows:
        canvas.restore_region(background)
        for one in maps:
            one.show(row)
            for artist in (one.image, one.dots, *one.axes.spines.values(), one.axes.title):
                one.axes.draw_artist(artist)
        yield _moment(result, row), np.array(canvas.buffer_rgba())


def _film_axes(count: int, aspect: float) -> tuple[Figure, Any]:
    """Return axes in a row, or for a wide domain in two. Fixed margins save measuring."""
    rows, side = (2, 4.2) if count == 4 and aspect < 0.7 else (1, 2.0)
    gap = 0.75 + side / 20
    width, height = 0.7 + (side + gap) * count / rows, rows * (0.95 + side * aspect)
    figure = Figure(figsize=(width, height), dpi=100)
    margins = {"left": 0.7 / width, "right": 1 - gap / width, "wspace": gap / side}
    margins |= {"bottom": 0.55 / height, "top": 1 - 0.4 / height, "hspace": 0.95 / side / aspect}
    grid = figure.subplots(rows, count // rows, sharey=True, squeeze=False, gridspec_kw=margins)
    return figure, grid.ravel()


def _row_of_maps(result: "Result", line: Any, field: Field, rows: Any) -> list["_Map"]:
    quantities = quantities_of(result)
    return [
        _Map(result, axes, field, quantity, rows, place in (0, len(line) - 1), named=not place)
        for place, (quantity, axes) in enumerate(zip(quantities, line, strict=True))
    ]


class _Map:
    """One quantity on one pair of axes, with a colour scale that suits all of `rows`."""

    def __init__(
        self,
        result: "Result",
        axes: Axes,
        field: Field,
        quantity: str,
        rows: int | list[int],
        dotted: bool,
        named: bool,
    ) -> None:
        assert field.axes is not None
        self.axes, self._result, self._field = axes, result, field
        self._quantity, self._dotted, self._named = quantity, dotted, named
        up, across = (np.argsort(line) for line in field.axes)
        self._order = np.ix_(up, across)
        y, x = _edges(field.axes[0][up]), _edges(field.axes[1][across])
        colours, scale = scale_of(result, field, quantity, rows)
        self.image: Any = axes.pcolorfast(x, y, np.zeros(field.shape), cmap=colours, norm=scale)
        self.dots = axes.scatter([], [], color="black", linewidths=0)
        axes.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]), xlabel=literal(result.space.axes[1]))
        axes.set_box_aspect(_aspect(y, x))
        axes.tick_params(labelsize="small")
        axes.ticklabel_format(scilimits=(-3, 4))
        bar = axes.figure.colorbar(self.image, cax=axes.inset_axes((1.03, 0.0, 0.05, 1.0)))
        bar.ax.tick_params(labelsize="small")
        bar.ax.yaxis.set_major_formatter("{x:.4g}")
        self._edges = x, y
        self.show(rows if isinstance(rows, int) else rows[-1])

    def show(self, row: int) -> None:
        """Put one stored time on the map."""
        values = read_quantity(self._result, self._field, self._quantity, row)
        grid = values.reshape(self._field.shape)[self._order]
        uneven = type(self.image).__name__ == "PcolorImage"
        self.image.set_data(*(self._edges if uneven else ()), grid)
        title = self._quantity + (f": {field_label(self._field)}" if self._named else "")
        if self._quantity not in _STATES:
            title += f", RMS {np.sqrt(np.mean(values**2)):.3g}"
        self.axes.set_title(title, fontsize="medium", y=1.0)
        if self._dotted:
            points = _observed_points(self._result, self._field, row)
            self.dots.set_offsets(points[:, ::-1])
            self.dots.set_sizes([float(np.clip(500 / max(len(points), 1), 0.1, 14))])


def _edges(centres: Array) -> Array:
    middles = (centres[1:] + centres[:-1]) / 2
    return np.hstack([2 * centres[0] - middles[0], middles, 2 * centres[-1] - middles[-1]])


def _aspect(y: Array, x: Array) -> float:
    return float(np.clip(np.ptp(y) / np.ptp(x), 1 / 3, 2))


def _mapped_field(result: "Result", field: str | None) -> Field:
    names = gridded_fields(result.space)
    if not names:
        raise ConfigError("the state has no field on a two-dimensional grid; use result.plot().")
    chosen = result.space.field(names[0] if field is None else field)
    if chosen.name not in names:
        raise ConfigError(f"is not on a two-dimensional grid; choose from {names}.", "field")
    if "analysis_mean" not in result.data or not result.data["analysis_mean"].size:
        raise ConfigError("the run ended before it stored a state, so there is nothing to draw.")
    return chosen


def _stored_times(result: "Result") -> Array:
    return np.asarray(result._encoded[result.data["analysis_mean"].dims[0]])


def _moment(result: "Result", row: int) -> str:
    moment = result.data[result.data["analysis_mean"].dims[0]].to_numpy()[row]
    if isinstance(moment, np.datetime64):
        return str(np.datetime_as_string(moment, "m"))
    return f"time {_stored_times(result)[row]:.8g}"


def _nearest(result: "Result", times: float | Sequence[float] | None, key: str) -> list[int]:
    stored = _stored_times(result)
    wanted = np.ravel(stored[-1] if times is None else times)
    slack = np.diff(stored).max(initial=1e-9 * abs(stored[-1]))
    if (
        wanted.dtype.kind not in "iuf"
        or not wanted.size
        or not ((stored[0] - slack <= wanted) & (wanted <= stored[-1] + slack)).all()
    ):
        raise ConfigError(f"give numbers from {stored[0]:g} to {stored[-1]:g}.", key)
    return [int(np.abs(stored - time).argmin()) for time in wanted]


def _observed_points(result: "Result", field: Field, row: int) -> Array:
    """Return the positions observed at a stored time, wrapped round periodic axes onto the map."""
    data, geometry, time = result._encoded, result.space.geometry, _stored_times(result)[row]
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
