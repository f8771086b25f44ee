"""Where a run's observations, and its truth if there is one, come from."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ..assimilation.context import Context
from ..assimilation.estimates import Estimate
from ..assimilation.method import Method
from ..observations.observation import Observation
from ..results.columns import Variable
from ..utility.arrays import Array, as_floats
from ..utility.errors import ConfigError, within

__all__ = ["Source", "true_states"]


class Source(ABC):
    """A stream of placed observations at increasing times, the first no earlier than the start."""

    times: Array
    """The time of every cycle."""

    has_truth: bool = False

    time_units: str | None = None
    """CF units, such as "hours since 2020-01-01T00:00:00", if model time has a calendar."""

    screen: Callable[[Estimate, Observation, int], Observation] | None = None
    """If defined, quality control: (forecast, observation, cycle) to the values to be used."""

    @abstractmethod
    def preview(self) -> Sequence[Observation]:
        """Return observations like those to come, for checking a method before any forecast."""

    @abstractmethod
    def to_config(self) -> dict[str, Any]:
        """Return the tables `observations` and, if there is one, `truth`."""

    def attend(self, method: Method, context: Context) -> None:  # noqa: B027
        """See the method and its surroundings before a run."""

    def rewind(self, cycle: int = 0, saved: Mapping[str, Array] | None = None) -> None:  # noqa: B027
        """Get ready to give the cycle after `cycle`; `saved` is what `save` then returned."""

    @abstractmethod
    def next(self, cycle: int) -> tuple[Observation, Array | None]:
        """Return the observation and the true state of the next cycle, whose number is given."""

    def save(self) -> dict[str, Array]:
        """Return the arrays that `rewind` needs to go on from here."""
        return {}

    def recall(self, cycle: int, observation: Observation) -> Observation:
        """Return what `review` returned, given what `next` did, for a cycle before a checkpoint."""
        return observation

    def review(
        self, cycle: int, observation: Observation, forecast: Estimate, analysis: Estimate
    ) -> Observation:
        """See a finished cycle, and return the values that were used, by which it is scored."""
        return observation

    def report(
        self, cycles: int, burn_in: int
    ) -> tuple[dict[str, Variable], dict[str, Any], list[str]]:
        """Return further variables, summary entries and warnings for a result of so many cycles."""
        return {}, {}, []


def true_states(truth: Any, shape: tuple[int, int]) -> Array | None:
    """Return the `states` of the truth table that goes with given observations, if it has any."""
    if truth is None or truth is False or (isinstance(truth, Mapping) and not truth):
        return None
    if not isinstance(truth, Mapping) or truth.keys() != {"states"}:
        raise ConfigError(
            "given observations have no reference run: set truth = false, or give only 'states', "
            "one row for each observation time.",
            "truth",
        )
    with within("truth.states"):
        states = as_floats(truth["states"])
        if states.shape != shape:
            raise ConfigError(f"has shape {states.shape}; give {shape}, a row for each time.")
    return states
