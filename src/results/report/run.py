"""The report of one run, and its card in a notebook."""

import json
from functools import partial
from pathlib import Path
from xml.etree.ElementTree import Element

from ..plot_style import baseline_name
from ..plots import liveliest_entry, plot_errors, plot_ranks, plot_trajectory
from ..result import Result
from .diagnosis import findings, findings_list
from .figures import Plot, method_figures, observation_figures, panels, state_figures
from .page import configuration, embedded, markup, picture, section, table, tag, write_page
from .score_table import score_rows, span_of

__all__ = ["notebook_card", "versions_of", "write_run_report"]


def versions_of(result: Result) -> Element:
    """Return the versions that made a result."""
    versions = json.loads(result._attributes["versions"])
    names = ", ".join(f"{name} {version}" for name, version in versions.items())
    return tag("p", f"Computed with {names}.", class_="remark")


def write_run_report(result: Result, path: Path, baseline: Result | None) -> Path:
    """Write the page of one run."""
    method, config = result._title.partition(" on ")[0], result.config
    headings = ["", method, *([] if baseline is None else [baseline_name(baseline)]), ""]
    rows = ([row.label, *row.cells, row.meaning] for row in score_rows([result], baseline))
    members = f"{config['method']['members']} members, " if "members" in config["method"] else ""
    size = result.space.size
    lead = f"{size:,} variable{'s' * (size > 1)}, {members}seed {config['seed']}. {span_of(result)}"
    sections = [
        section("Diagnosis", findings_list(findings(result, baseline))),
        section("Scores", table(headings, rows, text=1)),
        section("Error and spread", _errors(result, baseline)),
        section("State", *state_figures(result)),
        section("Drift forecast", _drift(result, baseline)),
        section("Method", *method_figures(result)),
        section("Observations", *observation_figures(result)),
        section("Configuration", configuration(config, "run"), versions_of(result)),
    ]
    return write_page(path, result._title, lead, sections)


def _errors(result: Result, baseline: Result | None) -> Element | None:
    if not result.summary()["cycles"]:
        return None
    plots: list[Plot] = [partial(plot_errors, result, baseline=baseline)]
    name, caption = "errors over time", "The spread should follow the error."
    if result.summary()["scored_against"] != "truth":
        caption = (
            "There is no truth: errors are misfits to the observations, whose own noise they "
            "include, while the spread is that of the state."
        )
    if "rank_histogram" in result.data:
        plots.append(partial(plot_ranks, result))
        name += " and rank histogram"
        caption += " The histogram should be flat: a U means too little spread, a dome too much."
    return picture(panels(plots, len(plots), 3.7), name, caption)


def _drift(result: Result, baseline: Result | None) -> Element | None:
    if "drift_tracks" not in result.data:
        return None
    caption = "For a reliable forecast the error is about √2 times the spread."
    return picture(result.plot_drift(baseline), "drift forecast", caption)


def notebook_card(result: Result) -> str:
    """Return the scores, the diagnosis and one row of plots, styled by the notebook itself."""
    rows = (
        tag("tr", tag("th", row.label, style="text-align: left"), tag("td", *row.cells))
        for row in score_rows([result])
    )
    image = None
    if result.summary()["cycles"]:
        second: Plot = partial(plot_ranks, result)
        if "rank_histogram" not in result.data:
            second = partial(plot_trajectory, result, entry=liveliest_entry(result))
        source = embedded(panels([partial(plot_errors, result), second], height=3.4))
        image = tag(
            "img", src=source, alt="errors over time", style="width: 100%; max-width: 900px"
        )
    title = tag("p", tag("strong", f"{result._title}. "), span_of(result))
    card = tag("div", title, tag("table", *rows), findings_list(findings(result)), image)
    card.set("class", "tex2jax_ignore mathjax_ignore")
    return markup(card)
