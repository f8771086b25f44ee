"""The lab's page: shared sliders on the left, and two methods side by side."""

import io
import threading
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import panel
import tomli_w
from bokeh.layouts import column, row

from ...results.report.assets import STYLE
from ...results.report.diagnosis import Finding, findings, findings_list
from ...results.report.page import markup, tag
from ...results.report.score_table import with_error
from ...utility.documentation import first_line
from ...utility.errors import DatesError
from .charts import Errors, History, Ranks, entry_names
from .menu import Dial, Extra, Menu
from .runs import Replay, record
from .states import StateView, state_view

__all__ = ["Page"]

pn: Any = panel

_WIDE: dict[str, Any] = {"sizing_mode": "stretch_width"}
_PAUSE = 0.06
"""Seconds that a run waits for its slider to move on."""
_SECONDS_BETWEEN_NEWS = 0.5


def _text(*classes: str) -> Any:
    return pn.pane.HTML("", stylesheets=[STYLE], css_classes=[*classes], margin=(2, 10), **_WIDE)


def _paragraph(text: str) -> str:
    return markup(tag("div", text))


def _enable(slider: Any, enabled: bool) -> None:
    slider.param.update(disabled=not enabled, styles={"opacity": "1" if enabled else "0.6"})


def _slider(dial: Dial, name: str, changed: Callable[[], None]) -> Any:
    options = dial.options if len(dial.options) > 1 else {"n/a": dial.value, "": object()}
    slider = pn.widgets.DiscreteSlider(
        label=dial.title, options=options, value=dial.value, css_classes=[name], **_WIDE
    )
    _enable(slider, len(dial.options) > 1)
    slider.param.watch(lambda _: changed(), "value")
    return slider


def _extra(key: str, extra: Extra, changed: Callable[[], None]) -> Any:
    if extra.options:
        options = {"default" if one is None else str(one).lower(): one for one in extra.options}
        make = partial(pn.widgets.Select, options=options)
    else:
        number = pn.widgets.IntInput if extra.kind is int else pn.widgets.FloatInput
        make = partial(number, placeholder="default")
    widget = make(label=key, value=extra.value, description=extra.meaning or None, width=130)
    widget.param.watch(lambda _: changed(), "value")
    return widget


def _values(widgets: Mapping[str, Any]) -> dict[str, Any]:
    return {key: widget.value for key, widget in widgets.items()}


class Page:
    """What one browser tab shows. With no server behind it, a change is run at once."""

    def __init__(self, menu: Menu) -> None:
        self.menu = menu
        served = pn.state.curdoc is not None and pn.state.curdoc.session_context is not None
        self.document = pn.state.curdoc if served else None
        self.sides: list[Side] = []
        self._loaded = False
        self.choice = pn.widgets.Select(label="Experiment", options=menu.experiments, **_WIDE)
        self._controls, self._body = pn.Column(**_WIDE), pn.Column(min_width=700, **_WIDE)
        title = pn.pane.HTML(markup(tag("h2", "DATeS lab", style="margin: 0")))
        sidebar = pn.Column(title, self.choice, self._controls, width=260)
        sidebar.styles = {"background": "#f5f6f7", "min-height": "100vh", "align-self": "stretch"}
        self.layout = pn.Row(sidebar, self._body, **_WIDE)
        self.choice.param.watch(lambda _: self._open(), "value")
        if self.document is not None:
            self.document.on_session_destroyed(lambda _: self._cancel())
        self._open()

    def _cancel(self) -> None:
        for side in self.sides:
            side.superseded.set()

    def _open(self) -> None:
        """Build everything that depends on the experiment."""
        self._cancel()
        self.name = self.choice.value
        experiment = self.experiment = self.menu.experiment(self.name)
        self.dials = {key: _slider(one, key, self._run) for key, one in experiment.dials().items()}
        self.entries = entry_names(experiment.space)
        widgets, last = pn.widgets, len(self.entries) - 1
        self.cycle = widgets.IntSlider(
            label="Cycle", start=1, end=2, css_classes=["cycle"], **_WIDE
        )
        self.stage = widgets.RadioButtonGroup(options=["Forecast", "Analysis"], align="center")
        self.entry = widgets.IntSlider(
            label="Variable over time", end=max(last, 1), visible=last > 0, **_WIDE
        )
        if len(shape := next(iter(experiment.space.fields.values())).shape) > 1:
            self.entry.value = int(np.ravel_multi_index([size // 2 for size in shape], shape))
        self.centred = widgets.Toggle(label="Subtract the truth")
        back, on = (widgets.Button(label=name, align="center") for name in ("Back", "Step"))
        back.on_click(lambda _: self.step(-1))
        on.on_click(lambda _: self.step(1))
        self._placed = self._stepping = False
        self.sides = [first := Side(self, 0, None), Side(self, 1, first)]
        self.centred.visible = first.state.can_centre
        for widget in (self.cycle, self.stage, self.entry, self.centred):
            widget.param.watch(lambda _: None if self._stepping else self.draw(), "value")
        about = _text()
        about.object = _paragraph(experiment.about.replace("`", ""))
        view = [pn.Spacer(height=20), self.entry, self.centred]
        self._controls[:] = [about, *self.dials.values(), *view]
        self._body[:] = [
            pn.Row(*(side.controls for side in self.sides), **_WIDE),
            pn.Row(back, on, self.stage, self.cycle, styles={"background": "#f0f6fa"}, **_WIDE),
            pn.Row(*(side.outcome for side in self.sides), **_WIDE),
        ]
        if self.document is None or self._loaded:
            self._run()
        else:  # A result that came before the browser had the page could be lost.
            pn.state.onload(self._run)

    def _run(self) -> None:
        self._loaded = True
        for side in self.sides:
            side.run()

    def _move(self, cycle: int, analysed: bool) -> None:
        self._stepping = True
        self.cycle.value, self.stage.value = cycle, "Analysis" if analysed else "Forecast"
        self._stepping = False
        self.draw()

    def step(self, direction: int) -> None:
        """Go from a forecast to its analysis and from there to the next forecast, or back."""
        place = 2 * (self.cycle.value - 1) + (self.stage.value == "Analysis") + direction
        cycle, analysed = divmod(min(max(place, 0), 2 * self.cycle.end - 1), 2)
        self._move(cycle + 1, bool(analysed))

    def arrived(self) -> None:
        """Fit the cycle's slider to the runs. It begins halfway, where the filters have settled."""
        length, cycle = max(len(side.replay.frames) for side in self.sides), self.cycle.value
        if length:
            cycle, self._placed = min(cycle, length) if self._placed else -(-length // 2), True
            self.cycle.end = max(length, 2)
        self._move(cycle, self.stage.value == "Analysis")

    def draw(self) -> None:
        """Show the chosen cycle on both sides."""
        for side in self.sides:
            side.draw()


class Side:
    """One method: its controls, its latest run and the charts of that."""

    def __init__(self, page: Page, number: int, partner: "Side | None") -> None:
        self._page, self._number = page, number
        menu, experiment, letter = page.menu, page.experiment, "AB"[number]
        self.replay, self.config = Replay([]), {"": None}
        self.superseded = threading.Event()
        self.method = pn.widgets.Select(
            label=f"Method {letter}",
            options=list(menu.methods),
            value=menu.label_of(experiment.methods[number]["name"]),
            **_WIDE,
        )
        self._dials = experiment.method_dials(number)
        self.dials = {key: _slider(dial, key, self.run) for key, dial in self._dials.items()}
        self.extras: dict[str, Any] = {}
        self._about, self._more = _text(), pn.FlexBox(visible=False, **_WIDE)
        self._unfold = pn.widgets.Toggle(label="More keys", align="end")
        self._unfold.link(self._more, value="visible")
        self.download = pn.widgets.FileDownload(
            callback=lambda: io.BytesIO(tomli_w.dumps(self.config).encode()),
            filename=f"lab-{letter.lower()}.toml",
            label="Download configuration",
            align="end",
        )
        self.controls = pn.Column(
            pn.Row(self.method, self._unfold, self.download, **_WIDE),
            self._about,
            pn.Row(*self.dials.values(), **_WIDE),
            self._more,
            css_classes=[f"side-{letter.lower()}"],
            **_WIDE,
        )
        self.state: StateView = state_view(experiment.space, partner.state if partner else None)
        self.history: History = History(partner.history if partner else None)
        self.errors: Errors = Errors(partner.errors if partner else None)
        self.ranks = Ranks()
        self.scores, self.message = _text("scores"), _text("message")
        self.caption, self.diagnosis = _text("caption"), _text("diagnosis")
        lower = row(self.errors.layout, self.ranks.layout, **_WIDE)
        charts = column(self.state.layout, self.history.layout, lower, **_WIDE)
        self.outcome = pn.Column(
            self.scores,
            self.message,
            self.caption,
            pn.pane.Bokeh(charts, margin=(0, 10), **_WIDE),
            self.diagnosis,
            css_classes=[f"outcome-{letter.lower()}"],
            **_WIDE,
        )
        self.method.param.watch(lambda _: self._fit_controls(), "value")
        self.method.param.watch(lambda _: self.run(), "value", precedence=1)
        self._fit_controls()

    def _fit_controls(self) -> None:
        """Offer the keys that the chosen method has."""
        page, self.extras = self._page, {}
        try:
            chosen = page.menu.method(self.method.value)
        except DatesError:  # An installed plug-in is broken; the run shows the message.
            return
        self._about.object = _paragraph(first_line(chosen))
        for key, slider in self.dials.items():
            _enable(slider, key in chosen._setting_names() and len(self._dials[key].options) > 1)
        extras = page.menu.extras(page.experiment, self._number, self.method.value)
        self.extras = {key: _extra(key, extra, self.run) for key, extra in extras.items()}
        self._more[:], self._unfold.disabled = list(self.extras.values()), not extras

    def run(self) -> None:
        """Start the run of the controls as they are, giving up any run before it."""
        page, own = self._page, _values(self.dials | self.extras)
        try:
            config = page.menu.config(
                page.name, _values(page.dials), self._number, self.method.value, own
            )
        except DatesError as error:
            self.superseded.set()
            self.config, self.download.disabled = {}, True
            self._finish(Replay([], None, str(error)), "", "")
            return
        if config == self.config:
            return
        self.superseded.set()
        self.config, self.superseded, self.download.disabled = config, threading.Event(), False
        self._say("Running…")
        if page.document is None:
            self._work(config, self.superseded)
        else:
            threading.Thread(target=self._work, args=(config, self.superseded), daemon=True).start()

    def _say(self, text: str) -> None:
        self.scores.object = markup(tag("strong", text))

    def _work(self, config: dict[str, Any], superseded: threading.Event) -> None:
        """Run in a thread, which touches the page only through the server's own loop."""
        document, told = self._page.document, time.monotonic()

        def post(action: Callable[[], None]) -> None:
            if document is None:
                action()
            elif not superseded.is_set():
                document.add_next_tick_callback(lambda: None if superseded.is_set() else action())

        def progress(done: int, total: int) -> None:
            nonlocal told
            if time.monotonic() - told > _SECONDS_BETWEEN_NEWS:
                told = time.monotonic()
                post(partial(self._say, f"Running… cycle {done} of {total}"))

        if document is None or not superseded.wait(_PAUSE):
            replay = record(config, superseded, progress)
            post(partial(self._finish, replay, *_texts(replay)))

    def _finish(self, replay: Replay, scores: str, diagnosis: str) -> None:
        self.replay = replay
        self._say(scores or "No result")
        problem = findings_list([Finding(replay.message)])
        self.message.object = markup(problem) if replay.message else ""
        self.diagnosis.object = diagnosis
        self.errors.show(replay)
        self.ranks.show(replay)
        self._page.arrived()

    def draw(self) -> None:
        """Show the page's cycle and stage."""
        page, frames = self._page, self.replay.frames
        cycle, analysed = page.cycle.value, page.stage.value == "Analysis"
        frame, entry = frames[cycle - 1] if 0 < cycle <= len(frames) else None, page.entry.value
        self.state.show(frame, analysed, page.centred.value)
        self.history.show(frames[:cycle] if frame else [], analysed, entry, page.entries[entry])
        self.errors.mark(cycle)
        text = f"This run has no cycle {cycle}." if frames else ""
        if frame is not None:
            scores = frame.scores
            text = (
                f"Cycle {cycle}, time {frame.time:g}: forecast error {scores['rmse_forecast']:.3g}"
            )
            text += f" → analysis error {scores['rmse_analysis']:.3g}" if analysed else ""
        self.caption.object = _paragraph(text)


def _texts(replay: Replay) -> tuple[str, str]:
    """Return the line of scores of a run, and its diagnosis as HTML."""
    if replay.result is None:
        return "", ""
    if replay.message:
        return f"Stopped after {len(replay.frames)} cycles", ""
    summary = replay.result.summary()
    stage = "analysis" if summary["scored_against"] == "truth" else "forecast"
    error = with_error(summary[f"rmse_{stage}"], summary[f"rmse_{stage}_se"])
    line = f"{stage.title()} RMSE {error}"
    if summary["spread_analysis"] is not None:
        line += f", spread {summary['spread_analysis']:.3g}"
    line += ", diverged" if summary["diverged"] else ""
    return line, markup(findings_list(findings(replay.result)))
