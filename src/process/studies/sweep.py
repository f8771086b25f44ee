"""A grid of runs over any keys of a configuration."""

import itertools
import math
import os
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from pydantic import PositiveFloat, PositiveInt

from ...results.storage import write_config
from ...utility.errors import ConfigError, suggest, warn, within
from ...utility.files import atomically
from ...utility.settings import Settings
from ..experiment import check_seed
from . import tables
from .grid import cells, values_of
from .runner import Run, Runner
from .study import Changes, Study, check_size
from .tasks import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Sweep", "SweepSettings", "open_sweep", "run_sweep", "sweep"]

_PLOTS = ("heat_maps", "curves", "best")
_OPTIONAL = ("inflation", "localization", "error")


class SweepSettings(Settings):
    """The table `sweep`. Beside these keys it holds dotted keys, such as "method.members".

    Each has a list of values, a range {start, stop, step}, or a range {start, stop, count, log}.
    """

    repeats: PositiveInt = 1
    """The runs of each setting. Repeat r has the seed `seed` + r, whatever the setting."""

    rmse_limit: PositiveFloat | None = None
    """A run whose analysis RMSE exceeds this counts as diverged."""


class Sweep:
    """The scores of a grid of runs. `dates.sweep` and `Sweep.load` make it."""

    def __init__(
        self,
        table: pd.DataFrame,
        keys: Sequence[str],
        config: Mapping[str, Any],
        folder: Path | None = None,
        computed: int = 0,
    ) -> None:
        self.table = table
        """One row for each run: the swept keys, repeat, seed, status, scores and reason."""
        self.keys = list(keys)
        """The swept keys."""
        self.config = dict(config)
        """The configuration that repeats the sweep."""
        self.folder = folder
        """Where the sweep is stored, if it is."""
        self._computed = computed

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> "Sweep":
        """Open the sweep in a folder."""
        path = Path(folder).expanduser()
        table, (keys, config) = tables.read_table(path, "sweep", "keys", "config")
        return cls(table, keys, config, path)

    @cached_property
    def means(self) -> pd.DataFrame:
        """One row for each setting: `runs`, `complete`, and mean scores with standard errors."""
        return tables.average(self.table, self.keys)

    def best(self, score: str | None = None) -> dict[str, Any] | None:
        """Return the best row of `means`, or None if no setting has only complete runs.

        The default score is rmse_analysis, or rmse_forecast if there is no truth.
        """
        ranked = tables.ranked(self.means, score or tables.default_score(self.table))
        return tables.plain_row(ranked) if len(ranked) else None

    def best_for_each(self, key: str, score: str | None = None) -> pd.DataFrame:
        """Return the best row of `means` for each value of a swept key that has one."""
        if key not in self.keys:
            raise ConfigError(f"was not swept. {suggest(key, self.keys)}", key)
        ranked = tables.ranked(self.means, score or tables.default_score(self.table))
        return ranked.drop_duplicates(key).sort_index()

    def summary(self) -> dict[str, Any]:
        """Return the counts of runs, and the best settings by RMSE and by rank KL."""
        counts = self.table["status"].value_counts()
        return {
            "runs": len(self.table),
            "computed": self._computed,
            **{name: int(counts.get(name, 0)) for name in ("complete", "diverged", "failed")},
            "keys": self.keys,
            "best": {score: self.best(score) for score in self._scores},
        }

    @property
    def _scores(self) -> list[str]:
        return [tables.default_score(self.table), "rank_kl"]

    def plot(self, kind: str | None = None, scores: Sequence[str] | None = None) -> "Figure":
        """Return "heat_maps", "curves" or "best"; by default the first that suits the keys."""
        from ...results import sweep_plots

        kinds = self._kinds()
        if not kinds:
            raise ConfigError("There is nothing to plot: no key was swept over several values.")
        if kind is not None and kind not in kinds:
            raise ConfigError(f"this sweep has no plot '{kind}'. {suggest(kind, kinds)}", "kind")
        scores = [scores] if isinstance(scores, str) else scores
        sound = {score: tables.ranked(self.means, score) for score in scores or self._scores}
        sound = {score: rows for score, rows in sound.items() if len(rows)}
        if not sound:
            raise ConfigError("There is nothing to plot: no setting has a score in all its runs.")
        values = {key: self.means[key].unique().tolist() for key in self._varied()}
        figure: Figure = getattr(sweep_plots, kind or kinds[0])(sound, values)
        return figure

    def _varied(self) -> list[str]:
        return [key for key in self.keys if self.means[key].nunique() > 1]

    def _kinds(self) -> list[str]:
        return [[], ["curves"], list(_PLOTS)][min(len(self._varied()), 2)]

    def _write(self, folder: Path) -> None:
        tables.write_table(folder, "sweep", self.table, keys=self.keys, config=self.config)
        tables.write_csv(folder / "means.csv", self.means)
        write_config(folder, self.config)
        self._illustrate(folder)

    def _illustrate(self, folder: Path) -> None:
        from ...results.report.study import write_sweep_report

        for kind in self._kinds() if self.best() else ():
            with atomically(folder / f"{kind}.png") as path:
                self.plot(kind).savefig(path, dpi=110)
        write_sweep_report(self, folder)

    def __repr__(self) -> str:
        complete = int((self.table["status"] == "complete").sum())
        over = ", ".join(self.keys) or "seeds"
        return f"<Sweep over {over}: {len(self.table)} runs, {complete} complete>"


def sweep(config: Any, *, progress: bool | None = None) -> Sweep:
    """Run the grid in the table `sweep` of a configuration, a file or a preset, on all cores.

    With `output.folder`, each finished run is saved there at once and is not computed again.
    The progress bar is shown by default in a terminal or a notebook.
    """
    result = run_sweep(open_sweep(config), progress)
    failed = result.table[result.table["status"] == "failed"]
    if len(failed):
        count, reason = f"{len(failed)} of {len(result.table)}", failed["reason"].iloc[0]
        warn(f"{count} runs failed; the table has the reasons. The first: {reason}")
    return result


def open_sweep(config: Any, changes: Changes = ()) -> Study:
    """Read a sweep's configuration, with some dotted keys changed."""
    return Study("sweep", SweepSettings, config, changes)


def run_sweep(study: Study, progress: bool | None) -> Sweep:
    """Make the runs that are missing, and write the tables and figures if there is a folder."""
    with within("sweep"):
        settings = SweepSettings._from_table(study.settings)
        axes, seeds = _grid(study, settings)
        names = {}
        for key, values in axes.items():
            with within(key):
                names[key] = cells(values)
    labels, runs = [], []
    for places in itertools.product(*(range(len(values)) for values in axes.values())):
        chosen = {key: axes[key][place] for key, place in zip(axes, places, strict=True)}
        named = {key: names[key][place] for key, place in zip(axes, places, strict=True)}
        for repeat, seed in enumerate(seeds):
            labels.append(named | {"repeat": repeat, "seed": seed})
            runs.append(Run(partial(study.run_config, chosen, seed)))
    with Runner(study.resources, study.output.folder, study.output.overwrite, progress) as runner:
        rows = [_limited(row, settings) for row in runner.rows(runs, "sweep", check=True)]
        table: dict[str, Any] = {key: [_written(one, key) for one in axes[key]] for key in axes}
        table |= ({"seed": list(seeds)} if "seed" in study.keys else {}) | study.settings
        result = Sweep(
            tables.make_table(labels, rows),
            list(axes),
            study.to_config(table),
            runner.folder,
            runner.computed,
        )
        if runner.folder is not None:
            runner.finish()
            result._write(runner.folder)
    return result


def _grid(study: Study, settings: SweepSettings) -> tuple[dict[str, list[Any]], Sequence[int]]:
    """Return the values of each swept key, and the seeds of the repeats."""
    if not study.keys and "repeats" not in study.settings:
        raise ConfigError(
            'there is nothing to sweep. Add a table such as [sweep] "method.members" = [10, 20], '
            "or --set sweep.method.members=[10,20]."
        )
    axes = {}
    for key, written in study.keys.items():
        with within(key):
            axes[key] = values_of(written)
    runs = settings.repeats * math.prod(map(len, axes.values()))
    check_size(runs, "", "take fewer values or repeats, or search with `dates tune`")
    if "seed" not in axes:
        return axes, range(study.seed, study.seed + settings.repeats)
    if settings.repeats > 1:
        raise ConfigError("cannot be given together with 'seed'; keep one.", "repeats")
    seeds = [check_seed(seed) for seed in axes.pop("seed")]
    with within("seed"):
        return axes, cells(seeds)


def _written(value: Any, key: str) -> Any:
    """Return a value as a file holds it. It is merged into the experiment, so says what is off."""
    if isinstance(value, Settings):
        value = value.to_config() | {
            name: getattr(value, name) for name in value._setting_names() if name in _OPTIONAL
        }
    if isinstance(value, Mapping):
        return {name: _written(entry, str(name)) for name, entry in value.items()}
    return False if value is None and key.rpartition(".")[2] in _OPTIONAL else value


def _limited(row: Row, settings: SweepSettings) -> Row:
    error, limit = row.get("rmse_analysis"), settings.rmse_limit
    if limit is None or row["status"] != "complete" or error is None or error <= limit:
        return row
    reason = f"The analysis RMSE, {error:.3g}, exceeds sweep.rmse_limit, {limit:g}."
    return row | {"status": "diverged", "reason": reason}
