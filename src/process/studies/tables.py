"""Tables of runs: making them from rows, averaging over repeats, and their files."""

import csv
import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...results.checkpoint import later_format
from ...results.columns import Variable
from ...results.storage import library_versions, write_netcdf
from ...utility.errors import ConfigError, DataError, suggest
from ...utility.files import atomically
from .store import FORMAT_VERSION
from .tasks import Row

__all__ = [
    "average",
    "check_score",
    "default_score",
    "make_table",
    "plain_row",
    "ranked",
    "read_table",
    "write_csv",
    "write_table",
]

_SCORES = (
    *("rmse_analysis", "rmse_forecast", "rmse_smoothed", "crps_analysis"),
    *("rank_kl", "rank_distance", "innovation_rms", "log_likelihood"),
)
_FIRST = ("status", "rmse_analysis", "rmse_analysis_se", "rank_kl")
_LAST = ("cycles", "seconds")
_TEXT = ("status", "scored_against", "reason", "notices")
_NOT_AVERAGED = ("repeat", "seed", "diverged", "runs", "complete")
_CLASSES = {"sweep": "Sweep", "tune": "Tuning"}
_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@＝＋－＠]")


def make_table(labels: Sequence[Mapping[str, Any]], rows: Sequence[Row]) -> pd.DataFrame:
    """Return one line for each run: its labels, its status, and its scores or NaN."""
    table = pd.DataFrame(list(labels))
    names = dict.fromkeys([*_FIRST, *_SCORES, *(name for row in rows for name in row), *_LAST])
    columns: dict[str, Any] = {}
    for name in [*(name for name in names if name not in _TEXT[1:]), "diverged", *_TEXT[1:]]:
        values = [row.get(name) for row in rows]
        if name in _TEXT or any(isinstance(value, str) for value in values):
            columns[name] = pd.Series([str(value or "") for value in values])
        else:
            columns[name] = pd.Series(values, dtype=float)
    columns["diverged"] = columns["status"] == "diverged"
    own = pd.DataFrame({name: one for name, one in columns.items() if name not in table})
    return pd.concat([table, own], axis=1)


def average(table: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """Return one line for each setting: its runs, how many are complete, and the mean scores.

    A standard error comes from the scatter of the repeats, and is never less than what the
    runs' own errors imply. Repeats on real data all see the same observations, so there the own
    errors do not shrink with their number. A mean is NaN if one of the repeats has no score.
    """
    names = [
        str(name)
        for name in table.select_dtypes("number")
        if name not in (*keys, *_NOT_AVERAGED) and str(name).removesuffix("_se") == name
    ]
    labels = [table[key] for key in keys] or [pd.Series(0, index=table.index)]
    groups = table.groupby(labels, sort=False)
    runs = groups.size()
    real = table["scored_against"].eq("observations").groupby(labels, sort=False).any()
    columns: dict[str, Any] = {
        "runs": runs,
        "complete": table["status"].eq("complete").groupby(labels, sort=False).sum(),
    }
    for name in names:
        columns[name] = groups[name].mean().where(groups[name].count() == runs)
        if name in _SCORES or f"{name}_se" in table:
            own = table.get(f"{name}_se", table[name] * np.nan) ** 2
            own = own.groupby(labels, sort=False).mean() / runs.where(~real, 1)
            variance: Any = np.fmax(groups[name].var() / runs, own)
            columns[f"{name}_se"] = (variance**0.5).where(columns[name].notna())
    return pd.DataFrame(columns).reset_index(drop=not keys)


def default_score(table: pd.DataFrame) -> str:
    """Return the analysis error; without a truth the forecast's, which overfitting can't lower."""
    real = (table["scored_against"] == "observations").any()
    return "rmse_forecast" if real else "rmse_analysis"


def check_score(score: str, key: str = "score") -> None:
    """Refuse a name by which runs cannot be ranked."""
    if score not in _SCORES and not (score.startswith("rmse_") and not score.endswith("_se")):
        raise ConfigError(f"runs cannot be ranked by '{score}'. {suggest(score, _SCORES)}", key)


def ranked(means: pd.DataFrame, score: str) -> pd.DataFrame:
    """Return the settings whose repeats are all complete, best first."""
    check_score(score)
    if score not in means:
        known = [str(name) for name in means if str(name).startswith("rmse_")]
        raise ConfigError(f"no run has the score '{score}'. {suggest(score, known)}", "score")
    sound = means[(means["complete"] == means["runs"]) & means[score].notna()]
    return sound.sort_values(score, ascending=score != "log_likelihood", kind="stable")


def plain_row(table: pd.DataFrame) -> dict[str, Any]:
    """Return the first line of a table as Python values, with None for NaN."""
    (row,) = table.head(1).to_dict("records")
    return {str(name): None if pd.isna(value) else value for name, value in row.items()}


def write_csv(path: Path, table: pd.DataFrame) -> None:
    """Write a table. Text that a spreadsheet would run as a formula gets an apostrophe first."""

    def as_text(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value

    safe = table.copy()
    for name in table.columns.difference(table.select_dtypes(["number", "bool"]).columns):
        safe[name] = table[name].map(as_text)
    with atomically(path) as temporary:
        # Quotes keep a semicolon from starting a cell where that is the separator.
        safe.rename(columns=as_text).to_csv(
            temporary, index=False, quoting=csv.QUOTE_NONNUMERIC, errors="replace"
        )


def write_table(folder: Path, kind: str, table: pd.DataFrame, **attributes: Any) -> None:
    """Write table.csv, and table.nc: variables over the dimension `run`, and attributes as JSON."""

    def variable(values: Any) -> Variable:
        if values.dtype == bool:  # NetCDF has no such type; this is xarray's convention for it.
            return Variable(("run",), values.astype(np.int8), {"dtype": "bool"})
        return Variable(("run",), values.astype(str) if values.dtype.hasobject else values, {})

    write_csv(folder / "table.csv", table)
    write_netcdf(
        folder / "table.nc",
        {str(name): variable(table[name].to_numpy()) for name in table},
        {
            "title": f"{_CLASSES[kind]} of data assimilation runs",
            "study": kind,
            "source": "DATeS",
            "dates_format_version": np.int32(FORMAT_VERSION),
            "versions": json.dumps(library_versions()),
            **{name: json.dumps(value) for name, value in attributes.items()},
        },
    )


def read_table(folder: Path, kind: str, *names: str) -> tuple[pd.DataFrame, list[Any]]:
    """Return the table of a sweep or a tuning, and some of its attributes."""
    import xarray

    path = folder / "table.nc"
    if (folder / "result.nc").is_file():
        raise DataError(f"{folder} holds a single run; open it with dates.load.")
    if not path.is_file():
        raise DataError(f"There is no {path}; if `dates {kind}` was stopped, repeat the command.")
    try:
        data = xarray.load_dataset(path, engine="netcdf4", decode_timedelta=False)
    except (OSError, ValueError) as error:
        raise DataError(f"{path} is not a NetCDF file, or is damaged: {error}") from None
    if (version := data.attrs.get("dates_format_version", 0)) > FORMAT_VERSION:
        raise later_format(path, version)
    if (stored := str(data.attrs.get("study"))) not in _CLASSES:
        raise DataError(f"{path} is not part of a DATeS sweep; give a folder that one has written.")
    if stored != kind:
        raise DataError(
            f"`dates {stored}` wrote {path}; open it with dates.{_CLASSES[stored]}.load."
        )
    table = pd.DataFrame({str(name): data[name].to_numpy().tolist() for name in data.variables})
    return table, [json.loads(data.attrs[name]) for name in names]
