"""The record of a run in progress, and its way into the run folder."""

import hashlib
import shutil
import time
from collections import deque
from contextlib import ExitStack
from typing import Any, cast

import numpy as np

from ..assimilation.context import Context
from ..assimilation.estimates import Estimate, restore_estimate
from ..models.parameters import AugmentedModel
from ..observations.observation import Observation
from ..results import storage
from ..results.checkpoint import CHECKPOINT, Checkpoint
from ..results.columns import Variable
from ..results.drift import drift_summary
from ..results.layout import describe
from ..results.recorder import Recorder
from ..results.result import Result, load
from ..results.summary import diagnose, summarise
from ..utility.arrays import Array
from ..utility.errors import DataError
from ..utility.files import locked
from .experiment import Experiment

__all__ = ["Logbook"]


class Logbook:
    """Hands each cycle to the recorder, keeps checkpoints, and makes the result at the end."""

    def __init__(self, experiment: Experiment, context: Context, resuming: bool) -> None:
        self._experiment, self._context = experiment, context
        self._folder, self._seconds = experiment.output.folder, 0.0
        self._final: Result | None = None
        self.drift: dict[str, Variable] = {}
        """The drift forecast, once it has been made."""
        self._lock, self._saved_at = ExitStack(), time.monotonic()
        spool = self._folder and self._folder / CHECKPOINT.parent
        space, burn_in = experiment.model.space, experiment.process.burn_in
        # A resumed run gets its spool in `restore`, so that one which is refused leaves it whole.
        own = None if resuming else spool
        self._recorder = Recorder(space, experiment.output, burn_in, experiment.seed, own)
        if self._folder is not None and spool is not None:
            storage.claim_folder(self._folder, experiment.output.overwrite or resuming)
            spool.mkdir(exist_ok=True)
            self._lock.enter_context(locked(spool))
            if not resuming:
                Checkpoint(self._identity() | {"cycles": 0}, {}).write(self._folder)

    def _identity(self) -> dict[str, Any]:
        times = hashlib.sha256(self._experiment.source.times.tobytes()).hexdigest()
        return {"config": self._experiment.to_config(), "times": times}

    def add(
        self,
        cycle: int,
        observation: Observation,
        forecast: Estimate,
        analysis: Estimate,
        truth: Array | None,
    ) -> tuple[float, ...]:
        """Record one cycle, and return its scores."""
        if truth is not None and self._experiment.method.smooths:
            self._recorder.unrevised[cycle] = truth
        return self._recorder.add(observation, forecast, analysis, truth)

    def end_window(self, estimate: Estimate, seconds: float) -> None:
        """Record what the method has noted and revised, and write a checkpoint if one is due."""
        context, experiment = self._context, self._experiment
        for record in context._records:
            self._recorder.note(*record)
        for revision in context._revisions:
            self._recorder.revise(*revision)
        context._records.clear()
        context._revisions.clear()
        self._seconds += seconds
        if self._folder is None or context.cycle == len(experiment.source.times):
            return
        if time.monotonic() - self._saved_at >= experiment.output.checkpoint_seconds:
            header, groups = self._recorder.save()
            header |= self._identity() | {"seconds": self._seconds, "notices": context._notices}
            groups |= {
                "estimate": estimate.save(),
                "memory": context.memory,
                "source": experiment.source.save(),
            }
            result = self.result()
            Checkpoint(header, groups).with_result(result._variables, result._attributes).write(
                self._folder
            )
            self._saved_at = time.monotonic()

    def restore(self, initial: Estimate) -> Estimate:
        """Bring the recorder, context and source to the checkpoint, and return its estimate."""
        assert self._folder is not None
        checkpoint, context, source = (
            Checkpoint.read(self._folder),
            self._context,
            self._experiment.source,
        )
        header, groups = checkpoint
        if header["times"] != self._identity()["times"]:
            raise DataError(
                f"The observation times have changed since the run in {self._folder} began; "
                "put the file back, or run afresh."
            )
        cycles = header["cycles"]
        spool = self._folder / CHECKPOINT.parent
        if not cycles:
            self._recorder.spool = spool
            return initial
        lookback = self._experiment.method.lookback
        replayed = range(1, cycles + 1 if lookback else 0)  # Observations are not stored.
        recent = deque(((cycle, source.next(cycle)[0]) for cycle in replayed), lookback)
        source.rewind(cycles, groups.get("source"))
        self._recorder.restore(checkpoint, self._folder)
        self._recorder.spool = spool
        for cycle, batch in recent:
            used = source.recall(cycle, self._experiment.as_estimated(batch))
            context._remember(cycle, used, lookback)
        context._enter(cycles, cycles, float(source.times[cycles - 1]))
        context._records.clear()
        context.memory.clear()
        context.memory.update(groups.get("memory", {}))
        context._notices.update(header["notices"])
        self._seconds = header["seconds"]
        if hasattr(initial, "restored"):  # Its states are on workers.
            return cast(Estimate, initial.restored(groups["estimate"]))
        return restore_estimate({name: np.array(one) for name, one in groups["estimate"].items()})

    def whereabouts(self) -> str:
        """Return a sentence that says where the cycles before a failure will be."""
        count = self._recorder.cycles
        if not count or self._folder is None:
            return ""
        return f" The {count} cycles before it are saved in {self._folder}."

    def result(self, status: str = "unfinished") -> Result:
        """Return the final result, or that of the cycles so far."""
        if self._final is not None:
            return self._final
        experiment, context, cycles = self._experiment, self._context, self._recorder.cycles
        source, burn_in = experiment.source, experiment.process.burn_in
        variables = self._recorder.variables()
        further, entries, warnings = source.report(cycles, burn_in)
        problems = (
            diagnose(variables, burn_in, source.has_truth, experiment.method.remedy)
            if experiment.method.assimilates
            else {}
        )
        summary: dict[str, Any] = summarise(variables, burn_in) | entries
        summary |= drift_summary(self.drift)
        summary |= {
            "diverged": "diverged" in problems or status.startswith("Cycle"),
            "cycles": cycles,
            "seconds": self._seconds,
            "scored_against": "truth" if source.has_truth else "observations",
        }
        if status == "complete":
            for topic, message in (problems | {message: message for message in warnings}).items():
                context.warn(topic, message)
        if isinstance(model := experiment.estimated_model, AugmentedModel):
            further["parameter"] = describe("parameter", np.array(list(model.parameters)))
            if hasattr(source, "truth_model"):
                further["parameter_truth"] = describe(
                    "parameter_truth", model.values_in(source.truth_model)
                )
        return Result._assemble(
            variables | further | self.drift,
            experiment.model.space,
            source.time_units,
            summary=summary,
            config=experiment.to_config(),
            notices=list(context._notices.values()),
            status=status,
        )

    def close(self, status: str) -> None:
        """Make the final result and store it. Unless it is complete, the checkpoint stays."""
        folder = self._folder
        if folder is None:
            self._final = self.result(status)
            return
        try:
            if self._recorder.cycles:
                self.result(status).save(folder, overwrite=True)
                self._final = load(folder / "result.nc")
            else:
                self._final = self.result(status)
            refused = not self._recorder.cycles and status.startswith("Refused")
            if status == "complete" or refused:
                (folder / CHECKPOINT).unlink()
                self._recorder.close()
                shutil.rmtree(folder / CHECKPOINT.parent, ignore_errors=True)
        except OSError as error:
            if status == "complete":
                raise self.write_failure(error) from None
        finally:
            self._recorder.close()
            self._lock.close()

    def write_failure(self, error: OSError) -> OSError:
        """Return an error of the system with the way to go on from it."""
        if self._folder is None:
            return error
        return OSError(f"{error}. Mend that, then go on with: dates resume {self._folder}")
