"""Score each cycle and keep what the result will hold."""

import math
import os
from array import array
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, NonNegativeFloat, PositiveInt

from ..assimilation.estimates import Ensemble, Estimate, Point
from ..linalg.space import Space
from ..observations.observation import Observation
from ..utility.arrays import Array
from ..utility.errors import ConfigError, NumericalError
from ..utility.score_kernels import part_errors, root_mean_square_difference
from ..utility.settings import Settings
from ..utility.streams import Stream
from .checkpoint import Checkpoint
from .columns import Column, Variable
from .cycle_scores import SCORES, InnovationScorer, score_observed, score_state
from .layout import RESERVED, describe

__all__ = ["Output", "Recorder"]


class Output(Settings):
    """What is stored, and where."""

    folder: Annotated[Path, AfterValidator(Path.expanduser)] | None = None
    """The run folder. Python writes nothing unless this is given."""

    every: PositiveInt = 1
    """States are stored for the first cycle and every so many after it; scores for all."""

    ensembles: bool = False
    """Whether the forecast and analysis members are stored too."""

    checkpoint_seconds: NonNegativeFloat = 30.0
    """With a folder: the time on the clock between checkpoints; 0 writes one after every cycle."""

    overwrite: bool = False
    """Whether a run that is already in the folder may be replaced."""


class Recorder:
    """Collects a run. With a `spool` folder its rows go to files there, so memory stays bounded.

    Entries of an estimate beyond those of `space` are estimated parameters.
    """

    def __init__(
        self, space: Space, output: Output, burn_in: int, seed: int, spool: Path | None = None
    ) -> None:
        self.space, self.output, self.burn_in, self.spool = space, output, burn_in, spool
        self.cycles = 0
        self.observed = 0
        self.columns: dict[str, Column] = {}
        self.histogram: Array | None = None
        self.unrevised: dict[int, Array] = {}
        """The truth of each cycle whose smoothed estimate is still to come."""
        self._field_ends = np.array([part.stop for part in space.slices.values()])
        self._noise = Stream(seed, "rank noise")
        self._innovations = InnovationScorer()

    def _column(self, name: str, row_shape: tuple[int, ...]) -> Column:
        column = self.columns.get(name)
        if column is None:
            path = self.spool and self.spool / f"{len(self.columns)}.rows"
            column = self.columns[name] = Column(row_shape, path.open("w+b") if path else None)
        return column

    def _put(self, name: str, row: int, values: Array | None) -> None:
        if values is not None:
            (self.columns.get(name) or self._column(name, values.shape)).put(row, values)

    def _state_part(self, estimate: Estimate) -> Estimate:
        size = self.space.size
        if isinstance(estimate, Ensemble):
            return Ensemble(estimate.members[:, :size].copy(), estimate.weights)
        return Point(
            estimate.mean[:size], None if estimate.variance is None else estimate.variance[:size]
        )

    def add(
        self, observation: Observation, forecast: Estimate, analysis: Estimate, truth: Array | None
    ) -> tuple[float, ...]:
        """Record the next cycle, and return its scores in the order of `SCORES`."""
        row, size = self.cycles, self.space.size
        if self.histogram is None and isinstance(analysis, Ensemble):
            self.histogram = np.zeros(analysis.count + 1)
        histogram = self.histogram if row >= self.burn_in else None
        predicted, innovations = self._innovations.score(forecast, observation)
        if truth is None:
            errors = score_observed(
                forecast, analysis, observation, histogram, self._noise, row + 1
            )
        if analysis.mean.size > size:
            self._put("parameter_mean", row, analysis.mean[size:])
            if analysis.variance is not None:
                self._put("parameter_variance", row, analysis.variance[size:])
            forecast, analysis = self._state_part(forecast), self._state_part(analysis)
        if truth is not None:
            errors = score_state(forecast, analysis, truth, histogram)
            if len(self._field_ends) > 1:
                self._put("rmse_by_field", row, part_errors(analysis.mean, truth, self._field_ends))
        if not math.isfinite(errors[1]) and not np.isfinite(analysis.mean).all():
            raise NumericalError(f"The analysis at time {observation.time:g} is not finite.")
        values, count = errors + innovations, observation.size
        packed = array("d", (*values, observation.time, count))
        self._column("scores", (len(packed),)).put(row, packed)
        self._add_observations(observation, predicted, count)
        if row % self.output.every == 0:
            self._add_states(row // self.output.every, forecast, analysis, truth)
        self.cycles, self.observed = row + 1, self.observed + count
        return values

    def _add_observations(self, observation: Observation, predicted: Array, count: int) -> None:
        axes = len(self.space.axes)
        self._column("observation_value", ()).extend(observation.values, count)
        self._column("observation_forecast", ()).extend(predicted, count)
        if axes:
            places = observation.locations
            places = np.full((count, axes), np.nan) if places is None else places
            self._column("observation_location", (axes,)).extend(places, count)

    def _add_states(
        self, row: int, forecast: Estimate, analysis: Estimate, truth: Array | None
    ) -> None:
        self._put("forecast_mean", row, forecast.mean)
        self._put("analysis_mean", row, analysis.mean)
        self._put("analysis_variance", row, analysis.variance)
        self._put("truth", row, truth)
        if self.output.ensembles:
            if not isinstance(forecast, Ensemble) or not isinstance(analysis, Ensemble):
                raise ConfigError(
                    "this method has no ensemble; remove the key.", "output.ensembles"
                )
            for stage, ensemble in ("forecast", forecast), ("analysis", analysis):
                assert self.histogram is not None
                members = np.full((len(self.histogram) - 1, self.space.size), np.nan)
                members[: len(ensemble.members)] = ensemble.members  # Some may have been dropped.
                self._put(f"{stage}_ensemble", row, members)
                if ensemble.weights is not None:
                    dropped = len(members) - len(ensemble.weights)
                    self._put(f"{stage}_weights", row, np.pad(ensemble.weights, (0, dropped)))

    def revise(self, cycle: int, estimate: Estimate) -> None:
        """Record the smoothed estimate of a cycle."""
        row, truth = cycle - 1, self.unrevised.pop(cycle, None)
        if estimate.mean.size > self.space.size:
            estimate = self._state_part(estimate)
        if truth is not None:
            self._put(
                "rmse_smoothed", row, np.array(root_mean_square_difference(estimate.mean, truth))
            )
        if row % self.output.every == 0:
            self._put("smoothed_mean", row // self.output.every, estimate.mean)
            self._put("smoothed_variance", row // self.output.every, estimate.variance)

    def note(self, name: str, cycle: int, value: float | Array) -> None:
        """Record a method's own diagnostic."""
        shape = () if isinstance(value, float) else value.shape
        if name not in self.columns and (
            name in RESERVED or name in self.space.axes or not name.isidentifier()
        ):
            raise ConfigError(
                f"cannot record '{name}'; use another name, of letters and _.", "method"
            )
        column = self._column(name, shape)
        if column.row_shape != shape or name in RESERVED:
            raise ConfigError(
                f"'{name}' must have the same shape in every cycle, and a name of its own.",
                "method",
            )
        column.put(max(cycle - 1, 0), array("d", (value,)) if isinstance(value, float) else value)

    def variables(self) -> dict[str, Variable]:
        """Return the cycles so far. Scores that were never defined are left out."""
        count, every = self.cycles, self.output.every
        table = self._column("scores", (len(SCORES) + 2,)).read(0, count).T.copy()
        series = dict(zip([*SCORES, "time", "observation_count"], table, strict=True))
        found = {name: values for name, values in series.items() if not np.isnan(values).all()}
        found |= {"time": series["time"], "observation_count": table[-1].astype(np.int32)}
        stored = "time" if every == 1 else "stored_time"
        lengths = {"time": count, "stored_time": -(-count // every), "observation": self.observed}
        variables = {name: describe(name, values, stored) for name, values in found.items()}
        variables[stored] = describe(stored, series["time"][::every], stored)
        for name, column in self.columns.items():
            if name != "scores":
                variable = describe(name, column.view(count), stored)
                variables[name] = variable._replace(
                    values=column.view(lengths[variable.dimensions[0]])
                )
        if "rmse_by_field" in variables:
            variables["field_name"] = describe("field_name", np.array(list(self.space.fields)))
        if self.histogram is not None and self.histogram.any():
            variables["rank_histogram"] = describe("rank_histogram", self.histogram.copy(), stored)
        return variables

    def save(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Put the rows safely on disk, and return the header and arrays that `restore` needs."""
        for column in self.columns.values():
            column.file.flush()
            os.fsync(column.file.fileno())
        lengths = {name: (column.row_shape, column.rows) for name, column in self.columns.items()}
        header = {"cycles": self.cycles, "observed": self.observed, "columns": lengths}
        return header, {"recorder": {"histogram": self.histogram}, "unrevised": self.unrevised}

    def restore(self, checkpoint: Checkpoint, folder: Path) -> None:
        """Go back to where `save` was called."""
        header, groups = checkpoint
        self.columns = checkpoint.columns(folder, "r+b")
        self.cycles, self.observed = header["cycles"], header["observed"]
        # The scores are taken by name, since the release that saved them may have had fewer.
        scores = checkpoint.series([*SCORES, "time", "observation_count"])
        self.columns["scores"] = Column(scores.shape[1:], self.columns["scores"].file)
        self.columns["scores"].extend(scores, self.cycles)
        self.histogram = groups.get("recorder", {}).get("histogram")
        self.unrevised = {int(cycle): truth for cycle, truth in groups.get("unrevised", {}).items()}

    def close(self) -> None:
        """Release the files."""
        if self.spool is not None:
            for column in self.columns.values():
                with suppress(OSError):  # A full disk has been reported already.
                    column.file.close()
