"""Figures of a sweep and of a tuning. None needs a display.

A sweep's figures take `sound`, which maps each score to the settings whose runs are all complete,
best first, and `values`, which lists the values of each key that varies. Where there are more
keys than a figure has room for, it shows the best setting of the others.
"""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, NullLocator

from .plot_style import BLUE, COLOURS, GREEN, GREY, new_figure, score_label

__all__ = ["best", "curves", "heat_maps", "search"]

Sound = Mapping[str, pd.DataFrame]
Values = Mapping[str, Sequence[Any]]

_RED = "#D55E00"
_MOST_TICKS = 12
_MOST_IN_A_LEGEND = 12


def _plain_ticks(axis: Any, values: Any) -> None:
    """Give a logarithmic axis several labels whatever its span, as 0.2 and not 2 × 10⁻¹."""
    if not _spans(values, 6):
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        axis.set_minor_locator(NullLocator())
    elif not _spans(values, 200):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def _is_numeric(values: Sequence[Any]) -> bool:
    return not isinstance(values[0], str | bool)


def _label(value: Any) -> str:
    text = f"{value:g}" if isinstance(value, float) else str(value)
    return textwrap.fill(text, 28).replace("$", r"\$")


def _spans(values: Any, ratio: float) -> bool:
    """Whether numbers are positive and far enough apart for a logarithmic scale."""
    return bool(np.min(values) > 0 and np.max(values) > ratio * np.min(values))


def _two_keys(values: Values) -> list[str]:
    """Return the two keys with the most values, in the order of the sweep."""
    longest = sorted(values, key=lambda key: -len(values[key]))[:2]
    return [key for key in values if key in longest]


def _panels(count: int, values: Values, shown: Sequence[str]) -> tuple[Figure, list[Axes]]:
    figure = new_figure(5.6 * count + 1, 4.6)
    if others := [key for key in values if key not in shown]:
        figure.suptitle(f"At the best {', '.join(others)}", fontsize="medium")
    return figure, list(figure.subplots(1, count, squeeze=False)[0])


def _name_places(axis: Any, values: Sequence[Any]) -> None:
    """Label an axis whose positions are 0, 1, 2 and so on."""
    stride = -(-len(values) // (_MOST_TICKS if _is_numeric(values) else 3 * _MOST_TICKS))
    slanted = axis.axis_name == "x" and isinstance(values[0], str) and len("".join(values)) > 40
    style = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
    axis.set_ticks(range(0, len(values), stride), list(map(_label, values[::stride])), **style)


def _places(column: pd.Series, values: Sequence[Any]) -> Any:
    return column.map({value: place for place, value in enumerate(values)}).to_numpy()


def _positions(axes: Axes, side: str, column: pd.Series, values: Sequence[Any]) -> Any:
    """Set up the axis x or y for a key, and return where the column's values lie on it."""
    axis = getattr(axes, f"{side}axis")
    axis.set_label_text(column.name)
    if not _is_numeric(values):
        _name_places(axis, values)
        axes.set(**{f"{side}lim": (-0.5, len(values) - 0.5)})
        return _places(column, values)
    if _spans(values, 30):
        axes.set(**{f"{side}scale": "log"})
    elif all(isinstance(value, int) for value in values):
        axis.get_major_locator().set_params(integer=True)
    ends = [(value, value) for value in (min(values), max(values))]
    axes.update_datalim(ends, updatex=side == "x", updatey=side == "y")
    return column.to_numpy()


def heat_maps(sound: Sound, values: Values) -> Figure:
    """Return each score over two keys, as in figure 15 of Attia and Sandu (2019)."""
    keys = _two_keys(values)
    figure, panels = _panels(len(sound), values, keys)
    across, up = (sorted(values[key]) if _is_numeric(values[key]) else values[key] for key in keys)
    for axes, (score, rows) in zip(panels, sound.items(), strict=True):
        rows = rows.drop_duplicates(keys)
        x, y = _places(rows[keys[0]], across), _places(rows[keys[1]], up)
        image = np.full((len(up), len(across)), np.nan)
        image[y, x] = rows[score]
        logarithmic = _spans(rows[score], 2)
        colours = colormaps["viridis_r" if score == "log_likelihood" else "viridis"]
        drawn = axes.imshow(
            image,
            cmap=colours.with_extremes(bad="0.88"),
            norm=LogNorm() if logarithmic else Normalize(),
            origin="lower",
            aspect="auto",
            interpolation="nearest",
        )
        bar = figure.colorbar(drawn, ax=axes, label=score_label(score))
        if logarithmic:
            _plain_ticks(bar.ax.yaxis, rows[score])
        axes.plot(x[0], y[0], "*", color="white", markeredgecolor="black", markersize=13)
        _name_places(axes.xaxis, across)
        _name_places(axes.yaxis, up)
        grey = "; grey: diverged, failed or not defined" if np.isnan(image).any() else ""
        axes.set_title(f"★ best, {rows[score].iloc[0]:.3g}{grey}", fontsize="small")
        axes.set(xlabel=keys[0], ylabel=keys[1])
    return figure


def curves(sound: Sound, values: Values) -> Figure:
    """Return each score, ± one standard error, along one key; a second key has a line a value."""
    keys = sorted(_two_keys(values), key=lambda key: (_is_numeric(values[key]), len(values[key])))
    along = keys[-1]
    lines: list[Any] = list(values[keys[0]]) if len(keys) > 1 else [None]
    figure, panels = _panels(len(sound), values, keys)
    numeric = len(keys) > 1 and _is_numeric(lines)
    shades = ScalarMappable(Normalize(min(lines), max(lines)) if numeric else None, "viridis")
    many, handles = len(lines) > len(COLOURS), dict[str, Any]()
    for axes, (score, rows) in zip(panels, sound.items(), strict=True):
        rows = rows.drop_duplicates(keys)
        order = sorted(values[along]) if _is_numeric(values[along]) else values[along]
        x = _positions(axes, "x", pd.Series(order, name=along), order)
        for place, line in enumerate(lines):
            own = rows if line is None else rows[rows[keys[0]] == line]
            own = own.set_index(along).reindex(list(order))  # A gap shows where runs diverged.
            colour: Any = COLOURS[place % len(COLOURS)]
            handles[_label(line)] = axes.errorbar(
                x,
                own[score],
                own.get(f"{score}_se"),
                color=shades.to_rgba(np.array(line)) if many and numeric else colour,
                linestyle="-" if _is_numeric(order) else "none",
                marker="o" if numeric else "osD^v"[place // len(COLOURS) % 5],
                markersize=3 if _is_numeric(order) else 6,
                linewidth=1.2,
                elinewidth=0.7,
            )
        if _spans(rows[score], 3):
            axes.set_yscale("log")
            _plain_ticks(axes.yaxis, rows[score])
        axes.set_ylabel(score_label(score))
    if numeric and len(lines) > _MOST_IN_A_LEGEND:
        figure.colorbar(shades, ax=panels, label=keys[0])
    elif len(keys) > 1:
        figure.legend(
            handles.values(), handles, title=keys[0], loc="outside right center", frameon=False
        )
    return figure


def best(sound: Sound, values: Values) -> Figure:
    """Return one key's best value for each value of another, as in the paper's figure 16."""
    keys = sorted(_two_keys(values), key=lambda key: _is_numeric(values[key]))
    figure, (axes,) = _panels(1, values, keys)
    marks = [("^", _RED, 8), ("1", BLUE, 15), ("o", GREEN, 5), ("x", "black", 8)]
    for place, (score, rows) in enumerate(sound.items()):
        rows, (marker, colour, size) = rows.drop_duplicates(keys[0]), marks[place % len(marks)]
        axes.plot(
            _positions(axes, "x", rows[keys[0]], values[keys[0]]),
            _positions(axes, "y", rows[keys[1]], values[keys[1]]),
            marker,
            color=colour,
            markersize=size,
            markeredgewidth=1.8,
            label=f"best {score_label(score)}",
        )
    axes.grid(color="0.92")
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, borderaxespad=0.1)
    return figure


def search(
    means: pd.DataFrame, bounds: Values, score: str, winner: Mapping[str, Any] | None
) -> Figure:
    """Return the score of every candidate of a tuning against each of its keys."""
    figure = new_figure(4.6 * len(bounds) + 1, 4.2)
    panels = figure.subplots(1, len(bounds), squeeze=False, sharey=True)[0]
    sound = (means["complete"] == means["runs"]) & means[score].notna()
    for axes, key in zip(panels, bounds, strict=True):
        x = _positions(axes, "x", means[key], bounds[key])
        axes.plot(x[sound], means[score][sound], "o", color=BLUE, markersize=4, label="candidates")
        if not sound.all():
            top, edge = np.full((~sound).sum(), 0.97), axes.get_xaxis_transform()
            axes.plot(x[~sound], top, "x", color=GREY, transform=edge, label="diverged or failed")
        if winner is not None:
            axes.plot(winner[key], winner[score], "*", color=_RED, markersize=14, label="winner")
        axes.margins(y=0.12)
    if sound.any() and _spans(means[score][sound], 3):
        panels[0].set_yscale("log")
        _plain_ticks(panels[0].yaxis, means[score][sound])
    panels[0].set_ylabel(score_label(score))
    handles, labels = panels[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper left", ncols=3, frameon=False)
    return figure
