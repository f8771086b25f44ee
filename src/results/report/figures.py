"""The figures of a report, each chosen to suit what a run holds."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from xml.etree.ElementTree import Element

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..diagnostic_plots import diagnostics_of, plot_diagnostic, plot_innovations, plot_statuses
from ..field_plots import field_frames, gridded_fields, quantities_of
from ..plots import liveliest_entry, plot_trajectory
from ..result import Result
from ..state_plots import plot_hovmoller, plot_parameter, plot_phase, plot_profile
from ..status_counts import status_counts
from .page import animation, fold, picture, table

__all__ = ["Plot", "method_figures", "observation_figures", "panels", "state_figures"]

Plot = Callable[[Axes], object]

_WIDTH = 11.0
_SMALL_STATE = 6
_MOST_FIELDS = 4
_MOST_FRAMES = 30
_MOST_PANELS = 12


def panels(
    plots: Sequence[Plot], columns: int = 2, height: float = 3.1, bars: bool = False
) -> Figure:
    """Return plots in rows of `height` inches; with `bars`, there is room for colour bars.

    The margins are fixed, because measuring the labels would double the cost of a report.
    """
    rows = -(-len(plots) // columns)
    figure = Figure(figsize=(_WIDTH, rows * height))
    left, right, below, above = 0.9, 0.7 if bars else 0.25, 0.55, 0.45
    across = _WIDTH / columns
    for place, plot in enumerate(plots):
        row, column = divmod(place, columns)
        box = (
            (column * across + left) / _WIDTH,
            (rows - 1 - row + below / height) / rows,
            (across - left - right) / _WIDTH,
            (1 - (below + above) / height) / rows,
        )
        plot(figure.add_axes(box))
    return figure


def state_figures(result: Result) -> Iterator[Element]:
    """Yield trajectories for a small state, films for maps, and else Hovmöller diagrams."""
    space, data = result.space, result.data
    if "analysis_mean" not in data or not data["analysis_mean"].size:
        return
    band = "The band should hold the truth 95% of the time." if "analysis_variance" in data else ""
    band = band if "truth" in data else ""
    if maps := gridded_fields(space):
        for place, name in enumerate(maps[:_MOST_FIELDS]):
            caption = "Colour scales are the same at every time; dots show what was observed."
            frames = field_frames(result, name, _MOST_FRAMES // (2 if place else 1))
            film = animation(frames, f"maps of {name}", caption)
            yield fold(f"Maps of {name}", film) if place else film
        plot = partial(plot_trajectory, result, entry=liveliest_entry(result, maps[0]))
        yield picture(panels([plot], 1), "trajectory", f"The point that moved most. {band}")
    elif space.size <= _SMALL_STATE:
        last = 100 if space.size > 1 else 500
        plots: list[Plot] = [
            partial(plot_trajectory, result, entry=entry, last=last) for entry in range(space.size)
        ]
        if space.size > 1:
            plots.append(partial(plot_phase, result, entries=(0, min(space.size - 1, 2))))
        cut = f"The last {last} stored times. " if len(data["analysis_mean"]) > last else ""
        figure = panels(plots, min(len(plots), 2), 3.1 if space.size > 1 else 3.8)
        yield picture(figure, "trajectories", cut + band)
    else:
        for name in list(space.fields)[:_MOST_FIELDS]:
            yield _line_figure(result, name, band)


def _line_figure(result: Result, name: str, band: str) -> Element:
    entry = liveliest_entry(result, name)
    plots: list[Plot] = [partial(plot_trajectory, result, entry=entry, last=100)]
    if result.space.fields[name].size == 1:
        return picture(panels(plots, 1), f"trajectory of {name}", band)
    plots.append(partial(plot_profile, result, field=name))
    plots[:0] = [
        partial(plot_hovmoller, result, field=name, quantity=quantity)
        for quantity in quantities_of(result)[:3:2]
    ]
    caption = f"The field '{name}' over the end of the run, at one place, and at the last time. "
    return picture(panels(plots, bars=True), f"field {name}", caption + band)


def method_figures(result: Result) -> Iterator[Element]:
    """Yield the parameters that the method estimated, and whatever else it recorded."""
    if "parameter_mean" in result.data and result.data["parameter_mean"].size:
        names = result.data["parameter"].to_numpy().tolist()[:_MOST_PANELS]
        plots: list[Plot] = [partial(plot_parameter, result, parameter=name) for name in names]
        yield picture(panels(plots, min(len(plots), 2), 2.8), "estimated parameters")
    if names := diagnostics_of(result)[:_MOST_PANELS]:
        plots = [partial(plot_diagnostic, result, score=name) for name in names]
        figure = panels(plots, min(len(plots), 2), 2.6)
        yield picture(figure, ", ".join(names), "What the method recorded in each cycle.")


def observation_figures(result: Result) -> Iterator[Element]:
    """Yield what became of the observations, and how they compare with their forecasts."""
    counts = status_counts(result)
    if not (total := sum(counts.values())):
        return
    rows = ([status, f"{count:,}", f"{count / total:.1%}"] for status, count in counts.items())
    yield table(["Status", "Values", "Share"], rows)
    plots: list[Plot] = [partial(plot_statuses, result)] if set(counts) != {"used"} else []
    # In a twin experiment with nothing rejected, the errors above have said all this.
    if "innovation_rms" in result.data and (plots or "truth" not in result.data):
        plots.append(partial(plot_innovations, result))
    if plots:
        caption = "An innovation is an observation minus its forecast; its mean should be near 0."
        yield picture(panels(plots, len(plots)), "observations", caption)
