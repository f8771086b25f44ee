"""The reports of a sweep and of a tuning. They embed the figures that are in the study's folder."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import pandas as pd

from .diagnosis import Finding, findings_list, in_words
from .page import REPORT, configuration, fold, picture, section, table, tag, write_page
from .score_table import LABELS, with_error

__all__ = ["write_sweep_report", "write_tuning_report"]

_MOST_ROWS = 1000
_MOST_REASONS = 10
_COLUMNS = ("rmse_analysis", "rmse_forecast", "spread_analysis", "crps_analysis", "rank_kl")
_CAPTIONS = {
    "heat_maps": "Each score over two keys.",
    "curves": "Each score ± one standard error; a gap shows where runs diverged or failed.",
    "best": "The best value of one key for each value of another.",
    "search": "The score of every candidate against each key.",
}


def write_sweep_report(sweep: Any, folder: Path, path: Path | None = None) -> Path:
    """Write the page of a `Sweep` that is stored in `folder`, by default into that folder."""
    summary, keys = sweep.summary(), sweep.keys
    score = next(iter(summary["best"]))
    means = sweep.means.assign(unsound=sweep.means["complete"] < sweep.means["runs"])
    means = means.sort_values(["unsound", score], kind="stable")
    sections = [
        section("Diagnosis", findings_list(list(_sweep_findings(means, keys, summary, score)))),
        section("Figures", *_pictures(folder)),
        section("Scores", *_settings_table(means, keys)),
        section("Lost runs", _reasons(sweep.table)),
        section("Configuration", configuration(sweep.config, "sweep")),
    ]
    lead = (
        f"{summary['runs']} runs of {len(means)} settings: {summary['complete']} complete, "
        f"{summary['diverged']} diverged, {summary['failed']} failed."
    )
    return write_page(path or folder / REPORT, f"Sweep over {_listed(keys)}", lead, sections)


def write_tuning_report(tuning: Any, folder: Path, path: Path | None = None) -> Path:
    """Write the page of a `Tuning` that is stored in `folder`, by default into that folder."""
    summary, runs = tuning.summary(), tuning.table
    score, keys, seeds = summary["score"], list(summary["best"]), len(summary["fresh_seeds"])
    found = [
        Finding(f"The winner is {_setting(summary['best'], keys)}.", False),
        Finding(
            f"On {seeds} fresh seeds its {score} is "
            f"{with_error(summary[score], summary[f'{score}_se'])}. Quote that: the search's own "
            f"{with_error(summary['search_score'], None)} was picked for being the best.",
            False,
        ),
    ]
    if lost := seeds - summary["fresh_complete"]:
        found.append(Finding(f"It diverged or failed on {lost} of those seeds."))
    rows = (
        [row["stage"], *(_value(row[key]) for key in [*keys, "seed", "status"]), _cell(row, score)]
        for row in runs.tail(_MOST_ROWS).to_dict("records")
    )
    sections = [
        section("Diagnosis", findings_list(found)),
        section("Figures", *_pictures(folder)),
        section("Scores", table(["stage", *keys, "seed", "status", score], rows)),
        section("Lost runs", _reasons(runs)),
        section("Configuration", configuration(tuning.config, "tune")),
    ]
    lead = f"{summary['candidates']} candidates in {summary['search_runs']} runs."
    return write_page(path or folder / REPORT, f"Tuning of {_listed(keys)}", lead, sections)


def _listed(keys: Sequence[str]) -> str:
    return ", ".join(keys) or "seeds"


def _value(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _setting(row: Mapping[str, Any], keys: Sequence[str]) -> str:
    return ", ".join(f"{key} = {_value(row[key])}" for key in keys) or "the one setting"


def _cell(row: Mapping[Any, Any], score: str) -> str:
    value, error = (None if pd.isna(row.get(key)) else row[key] for key in (score, f"{score}_se"))
    return with_error(value, error)


def _pictures(folder: Path) -> Iterator[Element]:
    for name, caption in _CAPTIONS.items():
        if (folder / f"{name}.png").is_file():
            yield picture(folder / f"{name}.png", name.replace("_", " "), caption)


def _sweep_findings(
    means: pd.DataFrame, keys: Sequence[str], summary: Mapping[str, Any], score: str
) -> Iterator[Finding]:
    best, name = summary["best"][score], f"{score.removeprefix('rmse_')} error"
    if best is None:
        yield Finding("No setting completed all its runs; the reasons are below.")
        return
    yield Finding(f"The lowest {name}, {_cell(best, score)}, is at {_setting(best, keys)}.", False)
    sound = means[~means["unsound"]]
    if error := best.get(f"{score}_se"):
        slack = 2 * (sound[f"{score}_se"].fillna(0) ** 2 + error**2) ** 0.5
        if close := int((sound[score] - best[score] <= slack).sum()) - 1:
            text = f"{close} other setting{'s are' if close > 1 else ' is'} within two standard"
            yield Finding(f"{text} errors of it; more repeats or cycles would part them.", False)
    if (flattest := summary["best"].get("rank_kl")) is not None and keys:
        text = f"The flattest rank histogram is at {_setting(flattest, keys)}"
        yield Finding(f"{text}, where the {name} is {_cell(flattest, score)}.", False)
    for key in keys:
        values = means[key]
        if values.dtype.kind in "if" and values.nunique() > 2 and not key.endswith("members"):
            floor = best[key] == 0 or (best[key] == 1 and "inflation" in key)
            if best[key] == values.max() or (best[key] == values.min() and not floor):
                text = f"The best {key}, {best[key]:g}, is at the end of its range"
                yield Finding(f"{text}; a better one may lie beyond.")
    if score == "rmse_analysis" and best.get("spread_analysis") and best[score]:
        ratio = best["spread_analysis"] / best[score]
        if not 0.75 <= ratio <= 1.45:
            yield Finding(f"Even at the best setting the spread is {in_words(ratio)} the error.")
    if lost := int(means["unsound"].sum()):
        yield Finding(f"{lost} of {len(means)} settings diverged or failed, and are not ranked.")


def _settings_table(means: pd.DataFrame, keys: Sequence[str]) -> Iterator[Element]:
    scores = [name for name in _COLUMNS if name in means and means[name].notna().any()]
    headings = [*keys, *(LABELS[name][0].partition(" (")[0] for name in scores), "Complete"]
    rows = [
        [
            *(_value(row[key]) for key in keys),
            *(_cell(row, name) for name in scores),
            f"{row['complete']} of {row['runs']}",
        ]
        for row in means.head(_MOST_ROWS).to_dict("records")
    ]
    yield table(headings, rows[:15])
    if len(rows) > 15:
        yield fold(f"The next {len(rows) - 15} settings", table(headings, rows[15:]))
    remark = "Best first, ± one standard error. means.csv has every setting, table.csv every run."
    yield tag("p", remark, class_="remark")


def _reasons(runs: pd.DataFrame) -> Element | None:
    lost = runs[runs["status"] != "complete"]
    if not len(lost):
        return None
    kinds = lost["reason"].str.replace(r"\d[\d.e+-]*", "#", regex=True)  # Only figures differ.
    groups = sorted(lost.groupby([lost["status"], kinds]), key=lambda pair: -len(pair[1]))
    rows = (
        [group["status"].iloc[0], str(len(group)), group["reason"].iloc[0]]
        for _, group in groups[:_MOST_REASONS]
    )
    return table(["Status", "Runs", "Reason, from the first such run"], rows, text=1)
