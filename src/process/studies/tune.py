"""Search for the best values of numeric keys, and score the winner on seeds of its own."""

import math
import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from pydantic import PositiveInt

from ...results.storage import write_config
from ...utility.errors import ConfigError, NumericalError, warn, within
from ...utility.files import atomically
from ...utility.plain import to_plain
from ...utility.settings import Settings
from . import tables
from .dimensions import Dimension, dimensions_of
from .runner import Run, Runner
from .search import Search
from .study import Changes, Study, check_size
from .tasks import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["TuneSettings", "Tuning", "open_tuning", "run_tuning", "tune"]

_CANDIDATES_FOR_EACH_KEY = 20


class TuneSettings(Settings):
    """The table `tune`. Beside these keys it holds dotted keys, such as "method.inflation".

    Each has bounds: [lower, upper], or {lower, upper, log = true} to search by ratios.
    """

    budget: PositiveInt | None = None
    """The most runs of the search. The default allows 20 candidates for each key."""

    repeats: PositiveInt = 3
    """The runs of each candidate. All candidates have the same seeds, from `seed` on."""

    fresh_seeds: PositiveInt = 5
    """The runs of the winner, beyond the budget, with seeds that the search has not seen."""

    score: str | None = None
    """What to optimise. The default is rmse_analysis, or rmse_forecast if there is no truth."""

    def check_settings(self) -> None:
        if self.score is not None:
            tables.check_score(self.score)
        if self.budget is not None and self.budget < 2 * self.repeats:
            raise ConfigError(
                f"is too small for two candidates of {self.repeats} runs each; raise it, or "
                "lower 'repeats'.",
                "budget",
            )


class Tuning:
    """The outcome of a search. `dates.tune` and `Tuning.load` make it."""

    def __init__(
        self,
        table: pd.DataFrame,
        bounds: Mapping[str, Sequence[float]],
        score: str,
        best: Mapping[str, float],
        best_config: Mapping[str, Any],
        config: Mapping[str, Any],
        folder: Path | None,
    ) -> None:
        self.table = table
        """One row for each run, as in a sweep; `stage` is "search" or "fresh"."""
        self.best_config = dict(best_config)
        """The experiment with the winning values, ready for `dates.run`."""
        self.config = dict(config)
        """The configuration that repeats the tuning."""
        self.folder = folder
        """Where the tuning is stored, if it is."""
        self._bounds, self._score, self._best = bounds, score, best

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> "Tuning":
        """Open the tuning in a folder."""
        path = Path(folder).expanduser()
        names = "bounds", "score", "best", "best_config", "config"
        table, (bounds, score, best, winner, config) = tables.read_table(path, "tune", *names)
        return cls(table, bounds, score, best, winner, config, path)

    def best(self) -> dict[str, Any]:
        """Return the winning value of each key."""
        return dict(self._best)

    def _means(self, stage: str) -> pd.DataFrame:
        return tables.average(self.table[self.table["stage"] == stage], list(self._best))

    def summary(self) -> dict[str, Any]:
        """Return the winner, its score on the fresh seeds, and its flattering one in the search."""
        name, searched = self._score, self._means("search")
        fresh = self.table[self.table["stage"] == "fresh"]
        own = tables.plain_row(self._means("fresh"))
        return {
            "best": self.best(),
            "score": name,
            name: own[name],
            f"{name}_se": own.get(f"{name}_se"),
            "fresh_seeds": fresh["seed"].tolist(),
            "fresh_complete": own["complete"],
            "search_score": tables.plain_row(tables.ranked(searched, name))[name],
            "search_runs": len(self.table) - len(fresh),
            "candidates": len(searched),
        }

    def plot(self) -> "Figure":
        """Return the score of every candidate against each key."""
        from ...results.sweep_plots import search

        means = self._means("search")
        winner = tables.plain_row(tables.ranked(means, self._score))
        return search(means, self._bounds, self._score, winner)

    def _write(self, folder: Path) -> None:
        winner = to_plain(self.best_config)
        own = {"bounds": self._bounds, "score": self._score, "best": self._best}
        tables.write_table(
            folder, "tune", self.table, config=self.config, best_config=winner, **own
        )
        write_config(folder, self.config)
        write_config(folder, winner, "best.toml")
        self._illustrate(folder)

    def _illustrate(self, folder: Path) -> None:
        from ...results.report.study import write_tuning_report

        with atomically(folder / "search.png") as path:
            self.plot().savefig(path, dpi=110)
        write_tuning_report(self, folder)

    def __repr__(self) -> str:
        values = ", ".join(f"{key} = {value:g}" for key, value in self._best.items())
        score = self.summary()[self._score]
        return f"<Tuning: {values}; {self._score} {math.nan if score is None else score:.4g}>"


def tune(config: Any, *, progress: bool | None = None) -> Tuning:
    """Search the bounds in the table `tune` of a configuration, a file or a preset.

    Without bounds, the method's inflation and localization radius are tuned. With
    `output.folder`, each finished run is saved there at once and is not computed again.
    """
    return run_tuning(open_tuning(config), progress)


def open_tuning(config: Any, changes: Changes = ()) -> Study:
    """Read a tuning's configuration, with some dotted keys changed."""
    return Study("tune", TuneSettings, config, changes)


def run_tuning(study: Study, progress: bool | None) -> Tuning:
    """Search, score the winner afresh, and write the files if there is a folder."""
    with within("tune"):
        settings = TuneSettings._from_table(study.settings)
    check_size(settings.budget or settings.repeats, "tune.budget", "lower it")
    check_size(settings.fresh_seeds, "tune.fresh_seeds", "lower it")
    dimensions = dimensions_of(study)
    budget = settings.budget or _CANDIDATES_FOR_EACH_KEY * len(dimensions) * settings.repeats
    check_size(budget, "tune.repeats", "lower it")
    first_fresh = study.seed + settings.repeats
    with Runner(study.resources, study.output.folder, study.output.overwrite, progress) as runner:
        trials = _Trials(study, runner)
        search, keys = Search(dimensions, budget // settings.repeats), list(dimensions)
        best: dict[str, float] | None = None
        while candidates := search.propose(best):
            label = f"round {search.round} of {search.rounds}"
            table = trials.add(candidates, range(study.seed, first_fresh), "search", label)
            score = settings.score or tables.default_score(table)
            best = _leader(table, keys, score)
        if best is None:
            reason = next(filter(None, table["reason"]), f"Some runs have no {score}.")
            raise NumericalError(
                f"No candidate completed all its runs; change the bounds or the method. {reason}"
            )
        fresh = range(first_fresh, first_fresh + settings.fresh_seeds)
        table = trials.add([best], fresh, "fresh", "fresh seeds")
        bounds = {key: [one.lower, one.upper] for key, one in dimensions.items()}
        written = {key: one.to_config() for key, one in dimensions.items()} | study.settings
        winner, config = study.run_config(best, study.seed), study.to_config(written)
        result = Tuning(table, bounds, score, best, winner, config, runner.folder)
        if runner.folder is not None:
            runner.finish()
            result._write(runner.folder)
    _caution(result, dimensions)
    return result


class _Trials:
    """The runs of a tuning so far."""

    def __init__(self, study: Study, runner: Runner) -> None:
        self._study, self._runner = study, runner
        self._labels: list[dict[str, Any]] = []
        self._rows: list[Row] = []

    def add(
        self, candidates: Sequence[Mapping[str, float]], seeds: range, stage: str, label: str
    ) -> pd.DataFrame:
        """Run each candidate with each seed, and return the table of all runs."""
        pairs = [(values, seed) for values in candidates for seed in seeds]
        runs = [Run(partial(self._study.run_config, *pair)) for pair in pairs]
        self._rows += self._runner.rows(runs, label, check=not self._rows)
        self._labels += [{**values, "stage": stage, "seed": seed} for values, seed in pairs]
        return tables.make_table(self._labels, self._rows)


def _leader(table: pd.DataFrame, keys: list[str], score: str) -> dict[str, float] | None:
    """Return the best candidate so far, if one has completed all its runs."""
    complete = table[table["status"] == "complete"]
    if not len(complete):
        return None
    if score not in table or complete[score].isna().all():
        raise ConfigError(f"this method's runs have no '{score}'; choose another.", "tune.score")
    ranked = tables.ranked(tables.average(table, keys), score)
    return tables.plain_row(ranked[keys]) if len(ranked) else None


def _caution(result: Tuning, dimensions: Mapping[str, Dimension]) -> None:
    for key, value in result.best().items():
        is_floor = value == dimensions[key].lower == (1 if "inflation" in key else 0)
        if abs(dimensions[key].place(value) - 0.5) > 0.49 and not is_floor:
            warn(f"The best {key}, {value:g}, is at the end of its bounds; try wider ones.")
    fresh = result.table[result.table["stage"] == "fresh"]
    if lost := int((fresh["status"] != "complete").sum()):
        warn(
            f"The winner diverged or failed on {lost} of {len(fresh)} fresh seeds, so it is too "
            "near the edge of stability; raise tune.repeats or process.cycles."
        )
