"""Run rows of the leaderboard again, or run a newcomer and rank it among them."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...assimilation.method import Method
from ...utility.errors import ConfigError, suggest, within
from ..cluster.connection import ClusterSettings
from ..merging import with_keys
from ..process import resolve
from ..studies.grid import describe
from ..studies.runner import Run, Runner
from ..studies.study import Changes
from ..studies.tasks import Row, Task, score_run
from .agreement import score_agreement
from .contests import Contest, Entry, Record, read_leaderboard, read_records

__all__ = ["Benchmark", "judge", "median_of"]

_FOR_NEWCOMERS = ("lorenz96", "lorenz63")
_STANDARD_ERRORS_OF_DRIFT = 4.0
_ERROR_OF_MEDIAN = math.sqrt(math.pi / 2)  # Over that of the mean, for Gaussian values.
_DEVIATIONS_IN_A_MAD = 1.4826


class Benchmark:
    """Some experiments of the leaderboard, and perhaps a newcomer with changes to its keys."""

    def __init__(
        self,
        names: Sequence[str] = (),
        quick: bool = False,
        method: str | None = None,
        changes: Changes = (),
    ) -> None:
        board, self._records, self._method = read_leaderboard(), read_records(), method
        for name in names:
            if name not in board:
                raise ConfigError(f"the leaderboard has no '{name}'. {suggest(name, board)}")
        self._rows = [
            (name, label, entry)
            for name in dict.fromkeys(names or (board if method is None else _FOR_NEWCOMERS))
            for label, entry in board[name].entries.items()
            if entry.quick or not quick
        ]
        if not self._rows:
            raise ConfigError("None of these experiments has a quick row; leave out --quick.")
        self._contests = {name: board[name] for name, _, _ in self._rows}
        self._resources: dict[str, Any] = {}
        self._changes: list[tuple[str, Any]] = []
        for key, value in changes:
            table, _, rest = key.partition(".")
            if table == "process" and rest in ClusterSettings._setting_names():
                self._resources[rest] = value
            elif table == "method" and rest not in ("", "name") and method is not None:
                self._changes.append((key, value))
            else:
                raise ConfigError(
                    "the leaderboard's experiments are fixed; only the keys of a newcomer, named "
                    "with --method, can be set. Use `dates sweep` for other experiments.",
                    key,
                )
        if method is not None:
            with within("--method"):
                Method._resolve(method)

    def recorded(self) -> list[dict[str, Any]]:
        """Return the rows with our recorded scores, running nothing."""
        return _ranked([self._recorded_row(*row) for row in self._rows], self._contests)

    def _recorded_row(self, name: str, label: str, entry: Entry) -> dict[str, Any]:
        record = self._records.get((name, label))
        verdict = "not recorded" if record is None else judge(entry, record, record)[0]
        reason = entry.departure
        if record is not None and record.diverged:
            reason += f" {record.diverged} of {self._contests[name].seeds} runs diverged."
        return self._row(name, label, entry, record, verdict, False, reason.strip())

    def run(
        self, folder: Path | None = None, overwrite: bool = False, progress: bool | None = None
    ) -> list[dict[str, Any]]:
        """Return the rows with scores measured now; with a newcomer, only its own are."""
        tried = self._rows
        if self._method is not None:
            label = describe(self._method)
            tried = [(name, label, self._newcomer(name)) for name in self._contests]
        runs = [run for name, _, entry in tried for run in _runs(self._contests[name], entry)]
        with Runner(self._resources, folder, overwrite, progress) as runner:
            made = iter(runner.rows(runs, "benchmark", check=self._method is not None))
            rows = [] if self._method is None else [self._recorded_row(*row) for row in self._rows]
            for name, label, entry in tried:
                own = [next(made) for _ in range(self._contests[name].seeds)]
                rows.append(self._measured_row(name, label, entry, own))
            rows = _ranked(rows, self._contests)
            if runner.folder is not None:
                import pandas as pd

                from ..studies.tables import write_csv

                runner.finish()
                write_csv(runner.folder / "table.csv", pd.DataFrame(rows))
        return rows

    def _newcomer(self, name: str) -> Entry:
        """Return its entry. As in `dates run`, it inherits the preset's size and tuning."""
        changes = [("method.name", self._method), *self._changes]
        return Entry(method=with_keys(resolve(self._contests[name].config), changes)["method"])

    def _measured_row(self, name: str, label: str, entry: Entry, runs: list[Row]) -> dict[str, Any]:
        record = median_of(runs, self._contests[name].score)
        lost = [run for run in runs if run["status"] != "complete"]
        reason = entry.departure
        if lost:
            reason += f" {len(lost)} of {len(runs)} runs diverged or failed. {lost[0]['reason']}"
        reason = reason.strip()
        if record is None or any(run["status"] == "failed" for run in runs):
            reason = reason or f"It has no {self._contests[name].score}."
            return self._row(name, label, entry, None, "failed", True, reason)
        if self._method is not None:
            return self._row(name, label, entry, record, "newcomer", False, reason)
        verdict, flagged = judge(entry, record, old := self._records.get((name, label)))
        if flagged and old is not None:
            reason = f"It was recorded as {old.score:.4g} ± {old.standard_error:.2g}. {reason}"
        return self._row(name, label, entry, record, verdict, flagged, reason.strip())

    def _row(
        self,
        name: str,
        label: str,
        entry: Entry,
        record: Record | None,
        verdict: str,
        flagged: bool,
        reason: str,
    ) -> dict[str, Any]:
        keys = {key: value for key, value in entry.method.items() if key != "name"}
        return {
            "experiment": name,
            "rank": None,
            "label": label,
            "method": describe(entry.method["name"]),
            "tuning": describe(keys)[1:-1],
            "measure": self._contests[name].measure,
            "score": record and record.score,
            "standard_error": record and record.standard_error,
            "diverged": record and record.diverged,
            "published": entry.published,
            "accepted": entry.accepted,
            "source": entry.source,
            "verdict": verdict,
            "flagged": flagged,
            "reason": reason,
        }


def median_of(runs: Sequence[Row], score: str) -> Record | None:
    """Return the median score of some runs, of which one without a score counts as the worst.

    The standard error comes from the median absolute deviation, which one diverged run does not
    spoil, and is never less than what the runs' own errors imply.
    """
    worst = math.inf if score == "rmse_analysis" else -math.inf
    values = np.array([worst if run.get(score) is None else run[score] for run in runs])
    if 2 * np.isinf(values).sum() >= len(values):
        return None
    median = float(np.median(values))
    scatter = _DEVIATIONS_IN_A_MAD * float(np.median(np.abs(values - median)))
    if score == "rmse_analysis":
        scatter = max(scatter, float(np.median([run.get(f"{score}_se") or 0.0 for run in runs])))
    factor = _ERROR_OF_MEDIAN / math.sqrt(len(runs)) if len(runs) > 2 else len(runs) ** -0.5
    diverged = sum(run["status"] == "diverged" for run in runs)
    return Record(score=median, standard_error=factor * scatter, diverged=diverged)


def judge(entry: Entry, now: Record, recorded: Record | None) -> tuple[str, bool]:
    """Return the verdict on a score, and whether it is flagged.

    A row is flagged if it leaves its limits, or moves from our record by over four standard
    errors; a score that has no standard error is held to its limits alone.
    """
    accepted = entry.accepts(now.score)
    if not accepted and not entry.departure:
        return "does not reproduce", True
    if recorded is not None:
        error = math.hypot(now.standard_error, recorded.standard_error)
        moved = abs(now.score - recorded.score)
        if moved > _STANDARD_ERRORS_OF_DRIFT * error and (error or not accepted):
            return "has moved", True
    if not accepted:
        return "known departure", False
    return "within limits" if entry.published is None else "reproduces", False


def _runs(contest: Contest, entry: Entry) -> list[Run]:
    config = resolve(contest.config)
    config = {key: config[key] for key in config if key not in ("sweep", "tune", "output")}
    task: Task = score_run
    if contest.near is not None:
        task = partial(score_agreement, contest.near)
    return [
        Run(partial(dict, config, method=entry.method, seed=seed), task)
        for seed in range(1, contest.seeds + 1)
    ]


def _ranked(rows: list[dict[str, Any]], contests: Mapping[str, Contest]) -> list[dict[str, Any]]:
    """Sort the rows of each experiment, best first, and number them."""
    ranked = []
    for name, contest in contests.items():
        sign = 1 if contest.score == "rmse_analysis" else -1
        own = [row for row in rows if row["experiment"] == name]
        scores = [sign * row["score"] for row in own if row["score"] is not None]
        for row in own:
            if row["score"] is not None:
                row["rank"] = 1 + sum(score < sign * row["score"] for score in scores)
        ranked += sorted(own, key=lambda row: row["rank"] or math.inf)
    return ranked
