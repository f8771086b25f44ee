"""Quality control in the cycle, and the record of what became of every value."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ..assimilation.context import Context
from ..assimilation.estimates import Estimate
from ..assimilation.method import Method
from ..observations.composition import leading
from ..observations.observation import Observation
from ..observations.quality import QualityControl, Status
from ..results.columns import Variable
from ..results.layout import describe
from ..results.ledger import Ledger, summarise_records, why_nothing_was_used
from ..utility.arrays import Array
from ..utility.errors import ConfigError, suggest
from ..utility.streams import Stream
from .source import Source

__all__ = ["Screening"]

_TINY_VARIANCE = 1e-18


class Screening(Source):
    """A source that withholds values, rejects outliers and gives every value a status.

    A subclass calls `begin`, and passes each cycle's values through `admit`.
    """

    resolves_lists = False
    """Whether the subclass itself tells `admit` which values a list withholds."""

    def begin(self, quality: QualityControl, seed: int, detailed: bool = True) -> None:
        """Take the keys. Unless `detailed`, statuses alone are kept."""
        self._quality, self._draws = quality, Stream(seed, "withheld")
        self._detailed = detailed or quality.outlier is not None or quality.withhold is not None
        if quality.outlier is not None:
            self.screen = self._reject_outliers
        if isinstance(quality.withhold, list) and not self.resolves_lists:
            self._listed(self.preview()[0], quality.withhold)

    def attend(self, method: Method, context: Context) -> None:
        super().attend(method, context)
        self._method, self._context = method, context
        self._localization = context._localization if method._weighs_by_location else None
        self._reached: tuple[Any, Any] = None, None

    def rewind(self, cycle: int = 0, saved: Mapping[str, Array] | None = None) -> None:
        super().rewind(cycle, saved)
        self._ledger = Ledger(saved)
        self._pending: dict[int, tuple[Observation, Any]] = {}
        self._screened: dict[int, Observation] = {}

    def save(self) -> dict[str, Array]:
        return super().save() | self._ledger.save()

    def admit(self, cycle: int, offered: Observation, withheld: Any = None) -> Observation:
        """Return the values that the method may see. `withheld` marks any that are known to be."""
        if not self._detailed:
            return offered
        share = self._quality.withhold
        if isinstance(share, float):
            withheld = self._draws.at(cycle).random(offered.size) < share
        elif share and withheld is None:
            withheld = self._listed(offered, share)
        status = np.zeros(offered.size, np.int8)
        self._pending[cycle] = offered, status
        if withheld is None or not withheld.any():
            return offered
        status[withheld] = Status.WITHHELD
        return offered.subset(np.flatnonzero(~withheld))

    def _listed(self, offered: Observation, listed: list[Any]) -> Any:
        space, entries = offered.space, offered.operator.entries
        assert space is not None
        key, chosen = "observations.withhold", np.zeros(space.size, bool)
        for entry in listed:
            if isinstance(entry, str) and entry not in space.fields:
                raise ConfigError(
                    f"there is no field '{entry}'. {suggest(entry, space.fields)}", key
                )
            if not isinstance(entry, str) and entry >= space.size:
                raise ConfigError(f"holds {entry}, and the last index is {space.size - 1}.", key)
            chosen[space.slices.get(entry, entry)] = True
        if entries is None and offered.size:
            raise ConfigError("a list needs observations of single entries; give a share.", key)
        return None if entries is None else chosen[entries]

    def _reject_outliers(self, forecast: Estimate, batch: Observation, cycle: int) -> Observation:
        """Keep the values with |y − H x̄| ≤ outlier × √(HPHᵀ + R), as DART does."""
        kept = np.ones(batch.size, bool)
        if batch.size:
            if not batch.error.has_variance:
                raise ConfigError("needs errors that have a variance.", "observations.outlier")
            mean, root = forecast.observed(batch)
            if root is None:
                self._context.warn(
                    "outlier",
                    f"{self._method.label} gives no forecast spread, so observations.outlier "
                    "counts standard deviations of the observation error alone.",
                )
            variance = batch.covariance.diagonal() + (0 if root is None else (root**2).sum(axis=0))
            kept = np.abs(batch.values - mean) <= (self._quality.outlier or 0) * np.sqrt(variance)
        status = self._pending[cycle][1]
        status[status != Status.WITHHELD] = np.where(kept, Status.USED, Status.OUTLIER)
        self._screened[cycle] = batch if kept.all() else batch.subset(np.flatnonzero(kept))
        return self._screened[cycle]

    def recall(self, cycle: int, observation: Observation) -> Observation:
        if self.screen is None:
            return observation
        status = self._ledger.statuses_of(cycle)
        kept = status[status != Status.WITHHELD] != Status.OUTLIER
        return observation if kept.all() else observation.subset(np.flatnonzero(kept))

    def review(
        self, cycle: int, observation: Observation, forecast: Estimate, analysis: Estimate
    ) -> Observation:
        if self.screen is not None:
            if cycle not in self._screened and observation.size:
                raise ConfigError(
                    f"{self._method.label} does not pass its observations through context.screen, "
                    "and so cannot reject outliers; remove this key.",
                    "observations.outlier",
                )
            observation = self._screened.pop(cycle, observation)
        observation = super().review(cycle, observation, forecast, analysis)
        idle = self._without_influence(observation, forecast, analysis)
        if not self._detailed:
            self._ledger.count(observation.size, idle)
            return observation
        offered, status = self._pending.pop(cycle)
        if idle is not None:
            status[np.flatnonzero(status == Status.USED)[idle]] = Status.NO_INFLUENCE
        columns = self.describe_values(offered)
        if offered.size:
            if offered.space is not self._context.space:
                offered = offered._through(leading(offered.operator, self._context.space))
            columns["forecast"] = forecast.observed(offered)[0]
            columns["analysis"] = analysis.observed(offered)[0]
        self._ledger.add(status, columns)
        return observation

    def describe_values(self, offered: Observation) -> dict[str, Array]:
        """Return the columns of the record that `given_records` does not have."""
        size, entries = offered.size, offered.operator.entries
        if not size:
            return {}
        known = offered.error.has_variance
        columns = {
            "time": np.full(size, offered.time),
            "value": offered.values,
            "variance": offered.covariance.diagonal() if known else np.full(size, np.nan),
            "index": np.full(size, -1.0) if entries is None else entries.astype(np.float64),
        }
        if axes := len(self._context.space.axes):
            unknown = offered.locations is None
            columns["location"] = np.full((size, axes), np.nan) if unknown else offered.locations  # type: ignore[assignment]
        return columns

    def _without_influence(self, batch: Observation, forecast: Estimate, analysis: Estimate) -> Any:
        """Return which values are out of every entry's reach or meet no spread; None if none."""
        if not self._method.assimilates or not batch.size:
            return None
        idle = None
        if self._localization is not None and batch.operator.entries is None:
            idle = self._out_of_reach(batch)
        variance = forecast.variance
        if variance is not None and variance[variance.argmin()] <= _TINY_VARIANCE:
            mean, root = forecast.observed(batch)
            if root is not None:
                rounding = 1e-14 * np.abs(mean)
                fixed = np.sqrt((root**2).sum(axis=0)) <= rounding
                if fixed.any():
                    fixed &= np.abs(analysis.observed(batch)[0] - mean) <= 100 * rounding
                    idle = fixed if idle is None else idle | fixed
        return idle

    @cached_property
    def _tree(self) -> Any:
        """That of the state's points; None if one has no position, and so is always reached."""
        space = self._context.space
        if space.geometry is None or np.isnan(space.coordinates).any():
            return None
        return space.geometry.tree(space.coordinates)

    def _out_of_reach(self, batch: Observation) -> Any:
        space, places = self._context.space, batch.locations
        if self._tree is None or places is None or np.isnan(places).any():
            return None
        assert space.geometry is not None and self._localization is not None
        if self._reached[0] is not places:
            nearest = self._tree.query(space.geometry.embed(places))[1]
            self._reached = places, space.geometry.distance(space.coordinates[nearest], places)
        radius = float(np.max(self._localization._radii(batch.time)))
        return self._localization._weigh(self._reached[1], radius) == 0

    def given_records(self, cycles: int) -> dict[str, Any] | None:
        """Return, if there are values that never reach `admit`, the columns of all so far.

        Those that do have the status used or withheld here, in the order in which they come.
        """
        return None

    def remarks(self) -> Mapping[Status, str]:
        """Return what to add when values of a status are the reason that none was used."""
        return {}

    def records(self, cycles: int) -> dict[str, Any]:
        """Return the columns of every value up to the last finished cycle."""
        seen, columns = self._ledger.columns(cycles), self.given_records(cycles)
        if not self._method.assimilates:
            seen["status"][seen["status"] == Status.USED] = Status.NO_INFLUENCE
        if columns is None:
            return seen
        given = columns["status"] = columns["status"].copy()
        rows = np.flatnonzero((given == Status.USED) | (given == Status.WITHHELD))
        for name, values in seen.items():
            if name not in columns:
                blank = math.nan if values.dtype.kind == "f" else -1
                columns[name] = np.full((len(given), *values.shape[1:]), blank)
            elif name != "status":
                continue
            columns[name][rows] = values
        return columns

    def report(
        self, cycles: int, burn_in: int
    ) -> tuple[dict[str, Variable], dict[str, Any], list[str]]:
        variables, summary, warnings = super().report(cycles, burn_in)
        columns = self.records(cycles)
        after = float(self.times[burn_in - 1]) if burn_in else -math.inf
        counts = summarise_records(columns, after, self.has_truth)
        for name, values in columns.items() if len(columns["status"]) else ():
            variables[f"record_{name}"] = describe(f"record_{name}", values)
        if "record_time" in variables and self.time_units:
            variables["record_time"].attributes.update(
                units=self.time_units, calendar="proleptic_gregorian"
            )
        used, outliers = counts["observations_used"], counts["observations_outlier"]
        if not used and (self._method.assimilates or not counts["observations_no_influence"]):
            warnings.append(why_nothing_was_used(columns["status"], self.remarks()))
        elif outliers > used and self._method.assimilates:
            warnings.append(
                f"{outliers:,} values were rejected as outliers and only {used:,} used; the "
                "forecast may have lost track. Raise observations.outlier, or the spread."
            )
        if self._quality.withhold and not counts["observations_withheld"]:
            warnings.append("observations.withhold matched no value, so nothing was verified.")
        return variables, summary | counts, warnings
