"""What the plots share: colours, figures, labels and time axes."""

import io
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from ..linalg.space import Field, Space
from ..utility.arrays import Array
from ..utility.errors import ConfigError, suggest

if TYPE_CHECKING:
    import xarray

    from .result import Result

__all__ = [
    "BLUE",
    "COLOURS",
    "GREEN",
    "GREY",
    "ORANGE",
    "add_legend",
    "baseline_name",
    "colour_scale",
    "current_axes",
    "draw_band",
    "draw_series",
    "entry_label",
    "field_label",
    "last_rows",
    "literal",
    "logarithmic",
    "new_figure",
    "score_label",
    "shade_burn_in",
    "times_of",
    "variable_of",
]

# From Okabe and Ito's palette, which stays distinct with every common colour blindness.
BLUE, ORANGE, GREEN, GREY = "#0072B2", "#E69F00", "#009E73", "#777777"
COLOURS = (BLUE, ORANGE, GREEN, "#D55E00", "#CC79A7", "#56B4E9", "#000000", GREY)

_SCORE_LABELS = {
    "cost": "cost at the minimum",
    "gradient_norm": "final gradient norm",
    "log_likelihood": "log-likelihood",
    "r_hat": "R-hat",
    "rank_kl": "rank histogram KL",
}
_MOST_POINTS = 4000
_LARGEST = 1e100  # The last states of a run that blew up would overflow Matplotlib's arithmetic.


class _NotebookFigure(Figure):
    """A figure that a notebook shows even though pyplot does not know of it."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=90)
        return image.getvalue()


def new_figure(width: float, height: float) -> Figure:
    """Return a figure of this size in inches, which needs no display and shows in a notebook."""
    return _NotebookFigure(figsize=(width, height), layout="constrained")


def current_axes(axes: Axes | None) -> Axes:
    """Return the given axes, or else pyplot's current ones."""
    if axes is not None:
        return axes
    from matplotlib import pyplot

    return pyplot.gca()


def literal(text: object) -> str:
    """Return text that Matplotlib shows as it is, and does not read as a formula."""
    return "".join(one if one.isprintable() else " " for one in str(text)).replace("$", r"\$")


def score_label(score: str) -> str:
    """Return the name of a score in words, such as "analysis RMSE"."""
    words = [word.upper() if word in ("rmse", "crps") else word for word in score.split("_")]
    if words[-1] in ("forecast", "analysis", "smoothed"):
        words.insert(0, words.pop())
    return _SCORE_LABELS.get(score) or literal(" ".join(words))


def baseline_name(baseline: "Result") -> str:
    """Return what a run that is shown for comparison is called."""
    return "no assimilation" if baseline.config["method"]["name"] == "free" else "baseline"


def field_label(field: Field, suffix: str = "") -> str:
    """Return the name of a field with its units."""
    return literal(f"{field.name}{suffix} ({field.units})" if field.units else field.name + suffix)


def entry_label(space: Space, entry: int) -> str:
    """Return the name of one entry of the state, refusing a number that the state lacks."""
    if not isinstance(entry, int | np.integer) or not 0 <= entry < space.size:
        raise ConfigError(f"give a whole number from 0 to {space.size - 1}.", "entry")
    name, part = next((name, part) for name, part in space.slices.items() if entry < part.stop)
    field = space.fields[name]
    return field_label(field, "" if field.size == 1 else f"[{entry - part.start}]")


def variable_of(result: "Result", name: str) -> "xarray.DataArray":
    """Return a variable of a result, or say which ones it has."""
    if name not in result.data or not result.data[name].size:
        held = [str(key) for key, one in result.data.data_vars.items() if one.size]
        raise ConfigError(f"the result has no '{name}'. {suggest(name, held)}")
    return result.data[name]


def last_rows(result: "Result", last: int | None) -> slice:
    """Return the `last` stored times, or for None all."""
    if last is not None and not (isinstance(last, int | np.integer) and last > 0):
        raise ConfigError("give a positive number of times, or None for all.", "last")
    variable_of(result, "analysis_mean")
    return slice(last and -last, None)


def times_of(result: "Result", dimension: Any, axes: Axes) -> Any:
    """Return the times along a dimension, and make the horizontal axis ready for them."""
    times = result.data[dimension].to_numpy()
    if times.dtype.kind != "M":  # Dates beyond NumPy's range stay numbers too.
        numbers = result._encoded[dimension]
        units = numbers.attrs.get("units")
        axes.set_xlabel(literal(f"time ({units})") if units else "time")
        return numbers.to_numpy()
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    locator: Any = AutoDateLocator(minticks=3, maxticks=8)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    axes.set_xlabel("time (UTC)")
    return times


def draw_series(axes: Axes, times: Any, values: Any, colour: str, label: str, **style: Any) -> None:
    """Draw the values that are defined; a very long series as the means of equal blocks."""
    values = np.asarray(values, dtype=np.float64)
    defined = np.abs(values) < _LARGEST
    times, values = times[defined], values[defined]
    if len(values) > _MOST_POINTS:
        starts = np.arange(0, len(values), -(-len(values) // (_MOST_POINTS // 2)))
        sizes = np.diff(starts, append=len(values))
        times, values = times[starts + sizes // 2], np.add.reduceat(values, starts) / sizes
    style = {"linewidth": 1.0, "marker": "o" if len(values) < 10 else None} | style
    axes.plot(times, values, color=colour, label=label, **style)


def draw_band(axes: Axes, places: Any, mean: Array, variance: Array | None, label: str) -> None:
    """Draw an estimate, within two standard deviations if it has a variance."""
    if variance is not None:
        reach, label = 2 * np.sqrt(np.clip(variance, 0.0, _LARGEST)), f"{label} ± 2 sd"
        axes.fill_between(places, mean - reach, mean + reach, color=BLUE, alpha=0.25, linewidth=0)
    draw_series(axes, places, mean, BLUE, label)


def shade_burn_in(result: "Result", axes: Axes, times: Any) -> None:
    """Shade the cycles that the summary leaves out."""
    burn_in = result.config["process"]["burn_in"]
    if 0 < burn_in < len(times):
        axes.axvspan(times[0], times[burn_in], color="0.92", zorder=0, label="burn-in")


def logarithmic(axes: Axes) -> None:
    """Make the vertical axis logarithmic, labelled with plain numbers, if its lines span enough."""
    values = np.concatenate([np.ravel(line.get_ydata()) for line in axes.lines] or [np.empty(0)])
    signed, values = (values < 0).any(), values[values > 0]
    if signed or not values.size or values.max() < 5 * values.min():
        return
    axes.set_yscale("log")
    if values.max() < 300 * values.min():
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.yaxis.set_minor_locator(NullLocator())


def add_legend(axes: Axes, columns: int = 3, labels: Sequence[str] | None = None) -> None:
    """Put the legend above the axes, where it hides nothing; `labels` name the last lines."""
    handles, names = axes.get_legend_handles_labels()
    if labels is not None:  # Matplotlib would leave out a user's name that begins with _.
        handles, names = [*axes.lines[-len(labels) :]], [f" {literal(one)}" for one in labels]
    if handles:
        axes.legend(
            handles,
            names,
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=columns,
            frameon=False,
            fontsize="small",
            borderaxespad=0.1,
            columnspacing=1.2,
            handlelength=1.6,
        )


def colour_scale(values: Array, about_zero: bool = False) -> tuple[str, Normalize]:
    """Return a diverging scale for values of both signs, and else a sequential one."""
    values = values[np.abs(values, dtype=np.float64) < _LARGEST]
    low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)
    if about_zero or (low <= 0 <= high and min(-low, high) >= 0.05 * max(-low, high)):
        reach = max(-low, high) or 1.0
        return "RdBu_r", Normalize(-reach, reach)
    return "YlGnBu", Normalize(low, high)
