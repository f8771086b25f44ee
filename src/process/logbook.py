"""The record of a run in progress, and its way into the run folder."""

import shutil
from typing import Any

import numpy as np

from ..assimilation.context import Context
from ..assimilation.estimates import Estimate
from ..models.parameters import AugmentedModel
from ..observations.observation import Observation
from ..results import storage
from ..results.layout import describe
from ..results.recorder import Recorder
from ..results.result import Result, load
from ..results.summary import diagnose, summarise
from ..utility.arrays import Array
from ..utility.errors import ConfigError
from .experiment import Experiment

__all__ = ["Logbook"]


class Logbook:
    """Hands each cycle to the recorder, and makes the result when the run ends, well or badly."""

    def __init__(self, experiment: Experiment, context: Context) -> None:
        self._experiment, self._context = experiment, context
        self._folder, self._seconds = experiment.output.folder, 0.0
        self._final: Result | None = None
        spool = None
        if self._folder is not None:
            storage.claim_folder(self._folder, experiment.output.overwrite)
            spool = self._folder / "unfinished"
            try:
                spool.mkdir(exist_ok=experiment.output.overwrite)
            except OSError as error:
                raise ConfigError(
                    f"cannot create {spool}: {error.strerror}; choose another folder.",
                    "output.folder",
                ) from None
        burn_in = experiment.process.burn_in
        self._recorder = Recorder(
            experiment.model.space, experiment.output, burn_in, experiment.seed, spool
        )

    def add(
        self,
        cycle: int,
        observation: Observation,
        forecast: Estimate,
        analysis: Estimate,
        truth: Array | None,
    ) -> Array:
        """Record one cycle, and return its scores."""
        if truth is not None and self._experiment.method.smooths:
            self._recorder.unrevised[cycle] = truth
        return self._recorder.add(observation, forecast, analysis, truth)

    def end_window(self, seconds: float) -> None:
        """Record what the method has noted and revised."""
        context = self._context
        while context.records:
            self._recorder.note(*context.records.pop(0))
        while context.revisions:
            self._recorder.revise(*context.revisions.pop(0))
        self._seconds += seconds

    def whereabouts(self) -> str:
        """Return a sentence that says where the cycles before a failure will be."""
        count = self._recorder.cycles
        return (
            f" The {count} cycles before it are saved in {self._folder}."
            if count and self._folder
            else ""
        )

    def result(self, status: str = "running") -> Result:
        """Return the final result, or that of the cycles so far."""
        if self._final is not None:
            return self._final
        experiment, context, cycles = self._experiment, self._context, self._recorder.cycles
        source, burn_in = experiment.source, experiment.process.burn_in
        variables = self._recorder.variables()
        further, entries, warnings = source.report(cycles, burn_in)
        problems = (
            diagnose(variables, burn_in, source.has_truth) if experiment.method.assimilates else {}
        )
        summary: dict[str, Any] = summarise(variables, burn_in) | entries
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
            variables | further,
            experiment.model.space,
            source.time_units,
            summary=summary,
            config=experiment.to_config(),
            notices=list(context.notices.values()),
            status=status,
        )

    def close(self, status: str) -> None:
        """Make the final result, and store it if there is a folder and anything to store."""
        self._final = self.result(status)
        if self._folder is None or self._recorder.spool is None:
            return
        try:
            if self._recorder.cycles:
                self._final.save(self._folder, overwrite=True)
                self._final = load(self._folder)
        finally:
            self._recorder.close()
        shutil.rmtree(self._recorder.spool)
