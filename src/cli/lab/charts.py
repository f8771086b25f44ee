"""The lab's charts over time, and its rank histogram. They are drawn once, and get new data."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, CustomJSTickFormatter
from bokeh.models.annotations.geometry import Span
from bokeh.models.annotations.legends import Legend
from bokeh.plotting import figure

from ...linalg.space import Space
from ...results.plot_style import BLUE, GREEN, ORANGE
from ...results.ranks import rank_bars
from .runs import Frame, Replay, shown_size

__all__ = ["Errors", "History", "Ranks", "chart", "entry_names", "legend"]

_CYCLES_IN_A_HISTORY = 25
_MEMBERS_IN_A_HISTORY = 20
_PLAIN_NUMBER = """
    const rounded = Math.abs(tick) < 1e-14 ? 0 : Number(tick.toPrecision(10))
    return Math.abs(rounded) < 1e5 ? String(rounded) : rounded.toExponential().replace("+", "")
"""
_SERIES = {
    "rmse_forecast": ("forecast", ORANGE),
    "rmse_analysis": ("analysis", BLUE),
    "spread_analysis": ("spread", GREEN),
}


def entry_names(space: Space) -> list[str]:
    """Return the name of each entry that the page shows."""
    names: list[str] = []
    for name, field in space.fields.items():
        if len(names) < shown_size(space):
            names += [name] if field.size == 1 else [f"{name}[{k}]" for k in range(field.size)]
    return names


def chart(across: str, up: str, height: int, other: Any = None, **options: Any) -> Any:
    """Return empty labelled axes, which share their ranges with `other`."""
    if other is not None:
        options |= {"x_range": other.x_range, "y_range": other.y_range}
    options |= {"tools": "", "toolbar_location": None, "sizing_mode": "stretch_width"}
    options |= {"x_axis_label": across, "y_axis_label": up}
    made: Any = figure(height=height, **options)
    made.axis.axis_label_text_font_style, made.axis.minor_tick_line_color = "normal", None
    made.axis.formatter = CustomJSTickFormatter(code=_PLAIN_NUMBER)
    made.grid.grid_line_color = "#f0f0f0"
    return made


def legend(axes: Any, items: Sequence[tuple[str, list[Any]]]) -> None:
    """Put a legend above the axes."""
    style: dict[str, Any] = {"padding": 0, "margin": 2, "spacing": 8, "glyph_width": 14}
    style |= {"border_line_color": None, "label_text_font_size": "12px", "label_standoff": 3}
    made = Legend(items=list(items), orientation="horizontal", location="top_left", **style)
    axes.add_layout(made, "above")


def _source(*columns: str) -> Any:
    return ColumnDataSource({column: [] for column in columns})


def _clear(*sources: Any) -> None:
    for source in sources:
        source.data = {column: [] for column in source.data}


class History:
    """One variable over the cycles up to the chosen one; each analysis is a vertical jump."""

    layout: Any

    def __init__(self, partner: "History | None") -> None:
        axes = self.layout = chart("time", "", 190, partner and partner.layout)
        self._mean = _source("x", "y", "low", "high")
        self._members, self._truth, self._seen = (_source("x", "y") for _ in range(3))
        axes.varea("x", "low", "high", source=self._mean, color=BLUE, alpha=0.13)
        members = axes.multi_line("x", "y", source=self._members, color=BLUE, alpha=0.25)
        mean = axes.line("x", "y", source=self._mean, color=BLUE, width=2.5)
        truth = axes.line("x", "y", source=self._truth, color="black", width=1.5)
        seen = axes.scatter("x", "y", source=self._seen, color=GREEN, size=6)
        names = "truth", "observations", "mean ± 2 sd", "members"
        legend(axes, list(zip(names, ([truth], [seen], [mean], [members]), strict=True)))

    def show(self, frames: Sequence[Frame], analysed: bool, entry: int, name: str) -> None:
        """Show the end of `frames`, with or without the last analysis."""
        frames = frames[-_CYCLES_IN_A_HISTORY:]
        self.layout.yaxis.axis_label = name
        if not frames:
            _clear(self._mean, self._members, self._truth, self._seen)
            return
        kept = slice(None if analysed else -1)
        stages = [stage for frame in frames for stage in (frame.forecast, frame.analysis)][kept]
        times = np.array([frame.time for frame in frames])
        x, mean = times.repeat(2)[kept], np.array([stage.mean[entry] for stage in stages])
        reach = 2 * np.array([stage.deviation[entry] for stage in stages])
        self._mean.data = {"x": x, "y": mean, "low": mean - reach, "high": mean + reach}
        count = min(_MEMBERS_IN_A_HISTORY, *(len(stage.members) for stage in stages))
        members = np.array([stage.members[:count, entry] for stage in stages]).T
        self._members.data = {"x": [x] * count, "y": list(members)}
        truth = [frame.truth[entry] for frame in frames if frame.truth is not None]
        self._truth.data = {"x": times[: len(truth)], "y": np.array(truth)}
        seen = [frame.values[frame.entries == entry] for frame in frames]
        self._seen.data = {"x": times.repeat([len(one) for one in seen]), "y": np.concatenate(seen)}


class Errors:
    """The errors and the spread of the whole run, with a mark at the chosen cycle."""

    layout: Any

    def __init__(self, partner: "Errors | None") -> None:
        axes = self.layout = chart(
            "cycle", "RMSE", 200, partner and partner.layout, y_axis_type="log"
        )
        self._series = _source("x", *_SERIES)
        lines = [
            (label, [axes.line("x", name, source=self._series, color=colour)])
            for name, (label, colour) in _SERIES.items()
        ]
        self._mark = Span(location=1, dimension="height", line_color="#555555", line_dash="dotted")
        axes.add_layout(self._mark)
        legend(axes, lines)

    def show(self, replay: Replay) -> None:
        """Show a run."""
        columns = {"x": np.arange(1.0, len(replay.frames) + 1)}
        for name in _SERIES:
            values = np.array([frame.scores[name] for frame in replay.frames])
            columns[name] = np.where((values > 0) & (values < 1e15), values, np.nan)
        self._series.data = columns

    def mark(self, cycle: int) -> None:
        """Move the mark."""
        self._mark.location = cycle


class Ranks:
    """The rank histogram with its Beta fit."""

    def __init__(self) -> None:
        axes = self.layout = chart("rank", "relative frequency", 200)
        axes.y_range.start = 0
        self._bars = _source("x", "width", "height", "fitted", "flat")
        axes.vbar("x", "width", "height", source=self._bars, color=BLUE, line_width=0)
        fit = axes.line("x", "fitted", source=self._bars, color=ORANGE, width=2)
        flat = axes.line("x", "flat", source=self._bars, color="black", line_dash="dashed")
        legend(axes, [("Beta fit", [fit]), ("uniform", [flat])])

    def show(self, replay: Replay) -> None:
        """Show the ranks of a run; the chart is hidden for a method without an ensemble."""
        variable = replay.result._variables.get("rank_histogram") if replay.result else None
        self.layout.visible = variable is not None
        if variable is None:
            _clear(self._bars)
            return
        bars = rank_bars(variable.values)
        self._bars.data = {
            "x": bars.centres,
            "width": 0.9 * bars.widths,
            "height": bars.heights,
            "fitted": bars.fitted,
            "flat": np.full(len(bars.centres), 1 / len(variable.values)),
        }
