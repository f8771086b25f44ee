"""The report that compares several runs."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from matplotlib.axes import Axes

from ...utility import scores
from ..diagnostic_plots import diagnostics_of
from ..plot_style import baseline_name, literal
from ..plots import plot_comparison, plot_ranks
from ..result import Result
from .baseline import experiment_of
from .diagnosis import Finding, findings, findings_list
from .figures import Plot, observation_figures, panels, state_figures
from .page import configuration, fold, picture, section, table, tag, write_page
from .run import versions_of
from .score_table import score_rows, with_error

__all__ = ["verdicts", "write_comparison"]

_LONGEST_VALUE = 60


def write_comparison(
    runs: Mapping[str, Result], path: Path, baselines: Sequence[Result | None]
) -> Path:
    """Write the page of several labelled runs; each may have a baseline."""
    results = list(runs.values())
    shared = None
    if all(experiment_of(one) == experiment_of(results[0]) for one in results):
        shared = next((one for one in baselines if one is not None), None)
    own = [
        fold(label, findings_list(findings(run, baseline or shared)), open_=True)
        for (label, run), baseline in zip(runs.items(), baselines, strict=True)
    ]
    states = [
        fold(f"{label}: {run._title}", *state_figures(run), *observation_figures(run))
        for label, run in runs.items()
    ]
    configs = [
        fold(label, configuration(run.config, "run"), versions_of(run))
        for label, run in runs.items()
    ]
    sections = [
        section("Verdict", findings_list(list(verdicts(runs)))),
        section("Scores", _scores(runs, shared)),
        section("Differences", _differences(runs)),
        section("Error and spread", *_curves(runs, shared)),
        section("Diagnosis", *own),
        section("States and observations", *states),
        section("Configuration", *configs),
    ]
    lead = "; ".join(f"{label}: {run._title}" for label, run in runs.items())
    return write_page(path, f"Comparison of {len(runs)} runs", f"{lead}.", sections)


def _score_of(runs: Mapping[str, Result]) -> str:
    twins = all(run.summary()["scored_against"] == "truth" for run in runs.values())
    return "rmse_analysis" if twins else "rmse_forecast"


def verdicts(runs: Mapping[str, Result]) -> Iterator[Finding]:
    """Name the run with the lowest error, and say whether its lead is more than chance.

    Runs of one experiment share their truth and observations, so the standard error is that of the
    difference in each cycle. For runs that differ in the seed too, the two errors are combined.
    """
    score = _score_of(runs)
    stage = score.removeprefix("rmse_")
    sound = {}
    for label, run in runs.items():
        if run.status == "complete" and run.summary()[score] is not None:
            sound[label] = run
        else:
            yield Finding(f"{label} did not finish or has no score, so it is not ranked.")
    if len(sound) < 2:
        return
    settings = _varying([_flat(experiment_of(run)) for run in sound.values()])
    if unlike := [key for key in settings if key != "seed"]:
        listed = ", ".join(unlike[:5]) + (" and more" if len(unlike) > 5 else "")
        yield Finding(
            f"The experiments differ in {listed}, so scores do not rank the methods alone."
        )
    if len({(repr(run.space), run.summary()["scored_against"]) for run in sound.values()}) > 1:
        return  # Their errors measure different things.
    (name, best), *others = sorted(sound.items(), key=lambda pair: pair[1].summary()[score])
    yield Finding(f"{name} has the lowest {stage} error, {best.summary()[score]:.3g}.", False)
    for label, run in others:
        gap, error = run.summary()[score] - best.summary()[score], _error_of_gap(run, best, score)
        text = f"That of {label} is higher by {with_error(gap, error)}"
        if not gap:
            text = f"That of {label} is the same."
        elif error is None:
            text += "; the runs are too short to say whether that is chance."
        elif gap > 2 * error:
            text += ", more than chance would give in a run of this length."
        else:
            text += ", which may be chance; run longer, or sweep over seeds."
        yield Finding(text, False)


def _error_of_gap(first: Result, second: Result, score: str) -> float | None:
    if experiment_of(first) == experiment_of(second):
        gaps = first.data[score].to_numpy() - second.data[score].to_numpy()
        gaps = gaps[first.config["process"]["burn_in"] :]
        return scores.standard_error(gaps[np.isfinite(gaps)])
    errors = [run.summary()[f"{score}_se"] for run in (first, second)]
    return None if None in errors else float(np.hypot(*errors))


def _scores(runs: Mapping[str, Result], baseline: Result | None) -> Element:
    results, extra = list(runs.values()), [] if baseline is None else [baseline]
    rows = [[row.label, *row.cells] for row in score_rows(results, baseline)]
    summaries = [run.summary() for run in (*results, *extra)]
    rows += [
        ["Scored against", *(one["scored_against"] for one in summaries)],
        ["Cycles", *(str(one["cycles"]) for one in summaries)],
        ["Seconds", *(f"{one['seconds']:.2f}" for one in summaries)],
    ]
    remark = tag("p", "Means after the burn-in, ± one standard error.", class_="remark")
    return tag("div", table(["", *runs, *map(baseline_name, extra)], rows), remark)


def _flat(config: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in config.items():
        nested = isinstance(value, Mapping)
        flat |= _flat(value, f"{prefix}{key}.") if nested else {prefix + key: value}
    return flat


def _varying(configs: Sequence[Mapping[str, Any]]) -> list[str]:
    keys = dict.fromkeys(key for config in configs for key in config)
    return [key for key in keys if any(one.get(key) != configs[0].get(key) for one in configs)]


def _differences(runs: Mapping[str, Result]) -> Element:
    def show(value: Any) -> str:
        text = "-" if value is None else str(value).lower() if type(value) is bool else str(value)
        return text if len(text) <= _LONGEST_VALUE else f"{text[:25]} … {text[-30:]}"

    configs = [_flat(run.config) for run in runs.values()]
    rows = [[key, *(show(config.get(key)) for config in configs)] for key in _varying(configs)]
    return table(["Key", *runs], rows) if rows else tag("p", "The configurations are the same.")


def _curves(runs: Mapping[str, Result], baseline: Result | None) -> Iterator[Element]:
    groups: dict[Any, dict[str, Result]] = {}
    for label, run in runs.items():  # Dates and plain numbers cannot share an axis.
        groups.setdefault(run.data["time"].dtype.kind, {})[label] = run
    for group in groups.values():
        if baseline is not None:
            group.setdefault(baseline_name(baseline), baseline)
        recorded = (name for run in group.values() for name in diagnostics_of(run))
        names = [
            name
            for name in dict.fromkeys([_score_of(runs), "spread_analysis", *recorded])
            if any(name in run.data for run in group.values())
        ]
        if plots := [partial(plot_comparison, group, score=name) for name in names[:8]]:
            yield picture(panels(plots, 1), "scores over time")
    ranked: list[Plot] = [
        partial(_titled_ranks, label, run)
        for label, run in runs.items()
        if "rank_histogram" in run.data
    ]
    if ranked:
        caption = "A histogram should be flat: a U means too little spread, a dome too much."
        yield picture(panels(ranked, 3 if len(ranked) > 2 else 2), "rank histograms", caption)


def _titled_ranks(label: str, result: Result, axes: Axes) -> None:
    plot_ranks(result, axes).margins(y=0.15)
    axes.text(
        0.5, 0.97, literal(label), transform=axes.transAxes, ha="center", va="top", weight=700
    )
