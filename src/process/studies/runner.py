"""Get the rows of many runs: from the folder where they are stored, and else from workers."""

import random
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self

from ...utility.errors import ConfigError, DataError, warn
from ..process import AssimilationProcess
from .fingerprints import Fingerprints
from .store import Store
from .tasks import Job, Row, Task, Workers, failure, score_run
from .workers import open_workers

__all__ = ["Run", "Runner"]

_MOST_CHECKS = 200


class Run(NamedTuple):
    """A run still to be made. Its configuration is built when it is needed, which may fail."""

    config: Callable[[], Mapping[str, Any]]
    task: Task = score_run


class Runner:
    """The workers and the folder of one study, which may ask for rows many times."""

    def __init__(
        self,
        resources: Mapping[str, Any],
        folder: Path | None,
        overwrite: bool = False,
        progress: bool | None = None,
    ) -> None:
        self._resources, self._progress = resources, progress
        self._store = None if folder is None else Store(folder, overwrite)
        self._fingerprints = Fingerprints()
        self._held_folder, self._held_workers = ExitStack(), ExitStack()
        self._names: list[str] = []
        self._is_open = self._is_stale = False
        self.folder = None if self._store is None else self._store.folder
        self.computed = 0
        """How many runs have been made, as they were not stored."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._held_folder:
            self._held_workers.close()

    @cached_property
    def _workers(self) -> Workers:
        return self._held_workers.enter_context(open_workers(self._resources))

    def rows(self, runs: Sequence[Run], label: str, check: bool = False) -> list[Row]:
        """Return a row for each run. With `check`, raise the error if every run is ill-formed."""
        rows: dict[int, Row] = {}
        names: dict[int, str] = {}
        if self._store is not None:
            for number, run in enumerate(runs):
                try:
                    names[number] = self._fingerprints.of({**run.config(), "task": run.task})
                except ConfigError:
                    continue
                if (row := self._store.get(names[number])) is not None:
                    rows[number] = row
            self._names.extend(names.values())
        missing = [number for number in range(len(runs)) if number not in rows]
        if missing:
            self._workers.start(len(missing))
        if check and not rows:
            _refuse_if_all_ill_formed(runs)
        if self._store is not None and not self._is_open:
            self._held_folder.enter_context(self._store.open())
            self._is_open = True
        if missing:
            with _progress_bar(label, len(runs), len(rows), self._progress) as show:
                for number, row in self._workers.rows(self._jobs(runs, missing, rows)):
                    rows[number] = row
                    self.computed += 1
                    self._save(names.get(number), row)
                    show(len(rows))
                show(len(rows))
        return [rows[number] for number in range(len(runs))]

    def _jobs(self, runs: Sequence[Run], missing: list[int], rows: dict[int, Row]) -> Iterator[Job]:
        threads = self._workers.threads(len(missing))
        for number in missing:
            try:
                config = dict(runs[number].config())
            except ConfigError as error:
                rows[number] = failure(error)
                continue
            if isinstance(process := config.get("process") or {}, Mapping):
                config["process"] = {"threads": threads, **process}
            yield number, runs[number].task, config

    def _save(self, name: str | None, row: Row) -> None:
        """Store a row, unless it failed: the cause may be gone next time."""
        if self._store is None or name is None or row["status"] == "failed" or self._is_stale:
            return
        if (path := self._fingerprints.sources.changed()) is not None:
            self._is_stale = True
            warn(f"{path} has changed meanwhile, so runs may differ in it; repeat the command.")
        else:
            self._store.put(name, row)

    def finish(self) -> None:
        """Before the study writes its tables: let the workers end, and move other tables aside."""
        self._held_workers.close()
        if self._store is not None and (earlier := self._store.make_room(self._names)):
            warn(f"The folder held the tables of other runs; they are now in {earlier}.")


def _refuse_if_all_ill_formed(runs: Sequence[Run]) -> None:
    """Raise the first run's error, unless that run or another of a sample can be set up."""
    others = random.Random(0).sample(range(1, len(runs)), min(len(runs) - 1, _MOST_CHECKS))
    errors = []
    for number in (0, *others):
        try:
            AssimilationProcess.from_config(runs[number].config())
        except (ConfigError, DataError) as error:
            errors.append(error)
        except Exception:  # The run's row will tell.
            return
        else:
            return
    raise errors[0]


@contextmanager
def _progress_bar(
    label: str, total: int, done: int, wanted: bool | None
) -> Iterator[Callable[[int], None]]:
    """Yield the function that sets how much is done. By default only a person gets a bar."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    if not (console.is_terminal or console.is_jupyter if wanted is None else wanted):
        yield lambda _: None
        return
    if console.is_jupyter and "ipywidgets" not in sys.modules:  # Rich's bar would need it.
        yield lambda count: print(f"\r{label}: {count}/{total} runs", end="", flush=True)
        print()
        return
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(*columns, console=console, refresh_per_second=5) as bar:
        task = bar.add_task(label, total=total, completed=done)
        yield lambda count: bar.update(task, completed=count)
