"""The lab's picture of one cycle, in the form that suits the state.

Each picture holds both stages and hides one, so that its axes stay still during a step.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from bokeh.layouts import row
from bokeh.models import ColumnDataSource, LinearColorMapper
from bokeh.models.annotations.legends import ColorBar
from bokeh.palettes import RdBu11, YlGnBu9, interp_palette

from ...linalg.space import Space
from ...results.field_plots import gridded_fields
from ...results.plot_style import BLUE, GREEN, ORANGE, colour_scale
from ...utility.arrays import Array, Indices
from .charts import chart, entry_names, legend
from .runs import SMALL_STATE, Frame, Stage, shown_size

__all__ = ["StateView", "state_view"]

_STAGES = {"forecast": ORANGE, "analysis": BLUE}
_HEIGHT = 250
_PALETTES = {"RdBu_r": interp_palette(RdBu11, 128), "YlGnBu": interp_palette(YlGnBu9[::-1], 128)}


class StateView(ABC):
    """A picture of the truth, the observations, the forecast and the analysis."""

    can_centre = False
    """Whether the truth can be subtracted from it."""

    layout: Any

    def __init__(self) -> None:
        self._sources: dict[str, Any] = {}
        self._of_analysis: list[Any] = []

    def _source(self, name: str, *columns: str) -> Any:
        self._sources[name] = ColumnDataSource({column: [] for column in columns}, name=name)
        return self._sources[name]

    def show(self, frame: Frame | None, analysed: bool, centred: bool) -> None:
        """Show a cycle before or after its analysis, or nothing."""
        data = {} if frame is None else self._data(frame, analysed, centred)
        for name, source in self._sources.items():
            source.data = data.get(name) or {column: [] for column in source.data}
        for renderer in self._of_analysis:
            renderer.visible = analysed

    @abstractmethod
    def _data(self, frame: Frame, analysed: bool, centred: bool) -> dict[str, dict[str, Any]]:
        """Return the columns of each source."""


def state_view(space: Space, partner: StateView | None) -> StateView:
    """Return the picture for a space, on the axes of the other side's if there is one."""
    other = partner and partner.layout
    if space.size <= SMALL_STATE:
        return (_Densities if space.size == 1 else _Plane)(space, other)
    mapped = next(iter(space.fields)) in gridded_fields(space)
    return _Maps(space) if mapped else _Line(space, other)


class _Line(StateView):
    can_centre = True

    def __init__(self, space: Space, other: Any) -> None:
        super().__init__()
        self._name = next(iter(space.fields))
        self._places = np.arange(shown_size(space))
        figure = self.layout = chart("variable", self._name, _HEIGHT, other)
        items = []
        for stage, colour in _STAGES.items():
            own, members = self._source(stage, "x", "y", "low", "high"), f"{stage} members"
            drawn = [
                figure.varea("x", "low", "high", source=own, color=colour, alpha=0.13),
                figure.multi_line(
                    "x", "y", source=self._source(members, "x", "y"), color=colour, alpha=0.3
                ),
                figure.line("x", "y", source=own, color=colour, width=2.5),
            ]
            items.append((stage, drawn[2:]))
        self._of_analysis = drawn
        truth = figure.line("x", "y", source=self._source("truth", "x", "y"), color="black")
        seen = figure.scatter("x", "y", source=self._source("seen", "x", "y"), color=GREEN, size=6)
        legend(figure, [("truth", [truth]), ("observations", [seen]), *items])

    def _data(self, frame: Frame, analysed: bool, centred: bool) -> dict[str, dict[str, Any]]:
        x, truth = self._places, frame.truth
        zero = truth if centred and truth is not None else np.zeros(len(x))
        self.layout.yaxis.axis_label = self._name + (" − truth" if zero is truth else "")
        data = {"seen": {"x": frame.entries, "y": frame.values - zero[frame.entries]}}
        if truth is not None:
            data["truth"] = {"x": x, "y": truth - zero}
        for name, stage in ("forecast", frame.forecast), ("analysis", frame.analysis):
            mean, reach = stage.mean - zero, 2 * stage.deviation
            data[name] = {"x": x, "y": mean, "low": mean - reach, "high": mean + reach}
            if (name == "analysis") == analysed:
                members = list(stage.members - zero)
                data[f"{name} members"] = {"x": [x] * len(members), "y": members}
        return data


class _Plane(StateView):
    def __init__(self, space: Space, other: Any) -> None:
        super().__init__()
        names = entry_names(space)
        self._pair = [0, len(names) - 1]
        figure = self.layout = chart(names[0], names[-1], _HEIGHT, other)
        items = []
        for stage, colour in _STAGES.items():
            members = self._source(f"{stage} members", "x", "y", "size")
            mean = self._source(stage, "x", "y")
            ellipse = self._source(f"{stage} ellipse", "x", "y")
            drawn = [
                figure.scatter("x", "y", "size", source=members, color=colour, alpha=0.55),
                figure.scatter(
                    "x", "y", 14, marker="cross", source=mean, color=colour, line_width=3
                ),
                figure.line("x", "y", source=ellipse, color=colour, width=1.5),
            ]
            items.append((f"{stage}, 2 sd", drawn[2:]))
        self._of_analysis = drawn
        bars = self._source("seen", "x", "y")
        seen = figure.multi_line("x", "y", source=bars, color=GREEN, width=2)
        truth = figure.scatter("x", "y", 14, marker="star", source=self._source("truth", "x", "y"))
        truth.glyph.update(fill_color="black", line_color="black")
        legend(figure, [("truth", [truth]), ("observed ± sd", [seen]), *items])

    def _ellipse(self, stage: Stage) -> Array:
        assert stage.covariance is not None
        part = np.nan_to_num(stage.covariance[np.ix_(self._pair, self._pair)]).clip(-1e30, 1e30)
        sizes, axes = np.linalg.eigh(part)
        angles = np.linspace(0, 2 * np.pi, 49)
        circle = np.array([np.cos(angles), np.sin(angles)])
        return np.asarray(stage.mean[self._pair, None] + 2 * axes * sizes.clip(0) ** 0.5 @ circle)

    def _data(self, frame: Frame, analysed: bool, centred: bool) -> dict[str, dict[str, Any]]:
        def point(states: Array) -> dict[str, Any]:
            return dict(zip("xy", np.atleast_2d(states)[:, self._pair].T, strict=True))

        data = {} if frame.truth is None else {"truth": point(frame.truth)}
        for name, stage in ("forecast", frame.forecast), ("analysis", frame.analysis):
            sizes = 5 * np.sqrt(stage.weights).clip(0.2, 4)
            data[name] = point(stage.mean)
            data[f"{name} members"] = point(stage.members) | {"size": sizes}
            data[f"{name} ellipse"] = dict(zip("xy", self._ellipse(stage), strict=True))
        centre, bars = frame.forecast.mean.copy(), []  # What is not observed stays as forecast.
        centre[frame.entries] = frame.values
        for entry, noise in zip(frame.entries, frame.noise, strict=True):
            if entry in self._pair:
                bars.append(point(centre + np.outer([-noise, noise], np.eye(len(centre))[entry])))
        return data | {"seen": {axis: [bar[axis] for bar in bars] for axis in "xy"}}


class _Densities(StateView):
    def __init__(self, space: Space, other: Any) -> None:
        super().__init__()
        figure = self.layout = chart(entry_names(space)[0], "Gaussian density", _HEIGHT, other)
        items = []
        for name, colour in {"observation": GREEN, **_STAGES}.items():
            members = self._source(f"{name} members", "x")
            drawn = [
                figure.scatter("x", 0, 9, marker="inverted_triangle", source=members, color=colour),
                figure.line("x", "y", source=self._source(name, "x", "y"), color=colour, width=2.5),
            ]
            items.append((name, drawn[1:]))
        self._of_analysis = drawn
        truth = figure.scatter(
            "x", 0, 14, marker="star", source=self._source("truth", "x"), color="black"
        )
        legend(figure, [("truth", [truth]), *items])

    def _data(self, frame: Frame, analysed: bool, centred: bool) -> dict[str, dict[str, Any]]:
        data: dict[str, Any] = {} if frame.truth is None else {"truth": {"x": frame.truth}}
        steps = np.linspace(-3.5, 3.5, 71)
        for name, mean, deviation, members in (
            ("forecast", *frame.forecast[:3]),
            ("analysis", *frame.analysis[:3]),
            ("observation", frame.values, frame.noise, frame.values),
        ):
            if len(mean) and deviation[0] > 0:
                height = np.exp(-(steps**2) / 2) / (deviation[0] * np.sqrt(2 * np.pi))
                data[name] = {"x": mean[0] + deviation[0] * steps, "y": height}
            data[f"{name} members"] = {"x": members.ravel() if members.size else mean}
        return data


def _nearest_points(line: Array) -> Indices:
    """Return the point that each of a row of equal pixels shows, from the lowest coordinate up."""
    order = np.argsort(line)
    if np.allclose(np.diff(line[order], 2), 0, atol=1e-6 * np.ptp(line)):
        return order
    margin = np.ptp(line) / (len(line) - 1) / 2
    pixels = np.linspace(line.min() - margin, line.max() + margin, 8 * len(line) + 1)[1::2]
    return order[np.searchsorted((line[order][1:] + line[order][:-1]) / 2, pixels)]


class _Maps(StateView):
    def __init__(self, space: Space) -> None:
        super().__init__()
        field = self._field = next(iter(space.fields.values()))
        assert field.axes is not None
        self._order = np.ix_(*map(_nearest_points, field.axes))
        y, x = field.axes
        height, width = (np.ptp(line) * len(line) / (len(line) - 1) for line in (y, x))
        left, bottom = x.min() - width / len(x) / 2, y.min() - height / len(y) / 2
        self._figures, self._mappers = [], []
        seen = self._source("seen", "x", "y")
        for place in range(3):
            figure = chart(space.axes[1], "" if place else space.axes[0], _HEIGHT + 10)
            figure.x_range.update(start=left, end=left + width)
            figure.y_range.update(start=bottom, end=bottom + height)
            figure.yaxis.visible = not place
            for axis in figure.axis:
                axis.ticker.desired_num_ticks = 3
            mapper = LinearColorMapper(palette=_PALETTES["RdBu_r"], low=-1, high=1)
            source = self._source(f"map {place}", "image")
            figure.image("image", left, bottom, width, height, source=source, color_mapper=mapper)
            if not place:
                figure.scatter("x", "y", 2.5, source=seen, color="black", line_width=0)
            bar = ColorBar(
                color_mapper=mapper, height=8, padding=2, major_label_text_font_size="9px"
            )
            figure.add_layout(bar, "below")
            figure.title.update(text=" ", text_font_style="normal")
            self._figures.append(figure)
            self._mappers.append(mapper)
        self.layout = row(self._figures, sizing_mode="stretch_width")

    def _data(self, frame: Frame, analysed: bool, centred: bool) -> dict[str, dict[str, Any]]:
        twin, stage = frame.truth is not None, "analysis" if analysed else "forecast"
        reference = frame.forecast.mean if frame.truth is None else frame.truth
        estimate = getattr(frame, stage).mean
        gaps = np.concatenate([one.mean - reference for one in (frame.forecast, frame.analysis)])
        scales = [*[colour_scale(reference)] * 2, colour_scale(gaps, about_zero=True)]
        first = f"{'truth' if twin else 'forecast'}: {self._field.name}"
        titles = first, f"{stage} mean", f"{stage} error" if twin else "increment"
        data: dict[str, dict[str, Any]] = {}
        for place, values in enumerate((reference, estimate, estimate - reference)):
            colours, scale = scales[place]
            self._mappers[place].update(palette=_PALETTES[colours], low=scale.vmin, high=scale.vmax)
            self._figures[place].title.text = titles[place]
            data[f"map {place}"] = {"image": [values.reshape(self._field.shape)[self._order]]}
        if frame.locations is not None:
            data["seen"] = {"x": frame.locations[:, 1], "y": frame.locations[:, 0]}
        return data
