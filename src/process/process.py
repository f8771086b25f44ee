"""The assimilation cycle. It is written once, here, for every method."""

import time
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from ..assimilation.context import Context
from ..assimilation.estimates import Estimate
from ..assimilation.method import Method
from ..observations.observation import Observation
from ..results.cycle_scores import SCORES
from ..results.result import Result
from ..utility.arrays import Array
from ..utility.errors import ConfigError, DatesError, NumericalError, suggest, within
from ..utility.threads import Threads
from .cluster.executor import distribute
from .config_files import read_config
from .experiment import Experiment, ProcessSettings
from .logbook import Logbook
from .merging import resolve_preset

__all__ = ["AssimilationProcess", "Cycle", "FilteringProcess", "resolve"]

_TABLES = (
    "model", "method", "observations", "prior", "truth", "parameters", "drift", "seed", "output",
)  # fmt: skip
_STUDIES = ("sweep", "tune")
_NUMBERS_WORTH_BLAS_THREADS = 250_000


@dataclass(slots=True, eq=False)
class Cycle:
    """One observation time of a run. Estimates have `mean`, `variance` and perhaps `members`."""

    number: int
    time: float
    observation: Observation
    forecast: Estimate
    analysis: Estimate
    truth: Array | None
    _scores: tuple[float, ...] = field(repr=False)

    @property
    def scores(self) -> dict[str, float]:
        """The scores of this cycle by name; NaN where one is not defined."""
        return dict(zip(SCORES, self._scores, strict=True))


def resolve(config: Any) -> dict[str, Any]:
    """Return a dictionary, a file or a preset's name as one checked table with no `preset` left."""
    if not isinstance(config, Mapping):
        if not isinstance(config, str) and not hasattr(config, "__fspath__"):
            raise ConfigError(f"expected a dictionary, a file or a preset, not {config!r:.60}.")
        config = read_config(config)
    valid = ("preset", *_TABLES, "process", *_STUDIES)
    for key in config:
        if key not in valid:
            inside = (
                "It belongs in the table 'process'. "
                if key in ProcessSettings._setting_names()
                else ""
            )
            raise ConfigError(f"unknown key. {inside}{suggest(str(key), valid)}", str(key))
    return resolve_preset(config)


class AssimilationProcess:
    """One run of any method. Iterate over it for the cycles, or call `run` for the result.

    The arguments are the tables of a configuration, or objects in their place; the keys of the
    `process` table (start, cycles, burn_in, threads) are given directly. Each iteration starts
    afresh and gives the same numbers.
    """

    def __init__(
        self,
        model: Any = None,
        method: Any = None,
        observations: Any = None,
        *,
        prior: Any = None,
        truth: Any = None,
        parameters: Any = None,
        drift: Any = None,
        seed: int = 0,
        output: Any = None,
        **process: Any,
    ) -> None:
        self._experiment = Experiment(
            model, method, observations, prior, truth, parameters, seed, process, output, drift
        )
        self.model, self.method = self._experiment.model, self._experiment.method
        self._logbook: Logbook | None = None
        self._resuming = False

    @classmethod
    def from_config(cls, config: Any) -> Self:
        """Build the process of a configuration dictionary, a file or a preset's name."""
        tables = resolve(config)
        with within("process"):
            process = ProcessSettings._from_table(tables.get("process") or {}).to_config()
        return cls(**{key: tables[key] for key in _TABLES if key in tables}, **process)

    def __len__(self) -> int:
        return len(self._experiment.source.times)

    @property
    def result(self) -> Result:
        """The result of the cycles so far."""
        if self._logbook is None:
            raise DatesError("The process has not started; iterate over it or call run().")
        return self._logbook.result()

    def run(self, callback: Callable[[Cycle], object] | None = None) -> Result:
        """Run every cycle, handing each to `callback`, and return the result."""
        with closing(self._cycles(hold_blas=True)) as cycles:
            for cycle in cycles:
                if callback is not None:
                    callback(cycle)
        return self.result

    def __iter__(self) -> Iterator[Cycle]:
        return self._cycles(hold_blas=False)

    def _cycles(self, hold_blas: bool) -> Generator[Cycle, None, None]:
        """Yield the cycles, and close the logbook however the run ends.

        BLAS's thread count is global, so it is held across a `yield` only if the caller is `run`.
        """
        experiment = self._experiment
        threads = Threads(experiment.process.threads)
        context = experiment.context(threads)
        width = getattr(self.method, "members", None) or self.model.space.size
        blas = threads.count if width * self.model.space.size > _NUMBERS_WORTH_BLAS_THREADS else 1
        logbook = self._logbook = Logbook(experiment, context, self._resuming)
        status, workers = "stopped early", ExitStack()
        try:
            placed = distribute(
                experiment.process, self.method, context, experiment.output.ensembles
            )
            windows = self._windows(workers.enter_context(placed), context, logbook)
            while True:
                with threads.limit_blas(blas), np.errstate(over="ignore", invalid="ignore"):
                    for cycles in windows:
                        if not hold_blas:
                            break
                        yield from cycles
                    else:
                        status = "complete"
                        return
                yield from cycles
        except (NumericalError, np.linalg.LinAlgError) as error:
            status = f"Cycle {context.cycle}: {error}{logbook.whereabouts()}"
            raise NumericalError(status) from error.__cause__
        except OSError as error:
            status = f"Stopped in cycle {context.cycle}: {error}"
            raise logbook.write_failure(error) from None
        except Exception as error:
            verb = "Refused" if isinstance(error, ConfigError) and not self._resuming else "Stopped"
            status = f"{verb} in cycle {context.cycle}: {type(error).__name__}: {error}"
            raise
        finally:
            with workers, closing(threads):
                logbook.close(status)

    def _windows(self, method: Method, context: Context, logbook: Logbook) -> Iterator[list[Cycle]]:
        """The cycle itself: draw a window of observations, assimilate it, and record it."""
        experiment, source = self._experiment, self._experiment.source
        began = time.perf_counter()
        source.rewind()
        estimate = method.initialise(experiment.estimated_prior, context)
        if self._resuming:
            estimate = logbook.restore(estimate)
        last, total, lookback = 0, len(self), method.lookback
        for size in method.windows(source.times, experiment.start):
            first, last = last + 1, min(last + size, total)
            if last <= context.cycle:  # It is in the checkpoint.
                continue
            context._enter(first, last, float(source.times[last - 1]))
            events = [source.next(number) for number in range(first, last + 1)]
            batches = [experiment.as_estimated(observation) for observation, _ in events]
            steps = method.assimilate(estimate, batches, context)
            cycles = []
            for number, (batch, (_, truth), (forecast, estimate)) in enumerate(
                zip(batches, events, steps, strict=True), first
            ):
                used = source.review(number, batch, forecast, estimate)
                if lookback:
                    context._remember(number, used, lookback)
                scores = logbook.add(number, used, forecast, estimate, truth)
                cycles.append(Cycle(number, batch.time, used, forecast, estimate, truth, scores))
            if last == total:
                method.finish(estimate, context)
            logbook.end_window(estimate, time.perf_counter() - began)
            if last == total and experiment.drift is not None:
                logbook.drift = experiment.drift.forecast(estimate, source, context)
            yield cycles
            if last == total:
                return
            began = time.perf_counter()
        raise ConfigError(f"{method.label}.windows ended before the observations did.", "method")


class FilteringProcess(AssimilationProcess):
    """The process under the name that it has for filters: forecast, observe, analyse, repeat."""
