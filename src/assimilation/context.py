"""What a method may use besides its estimate and the observations. The truth is not among it."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..linalg.space import Space
from ..models.base import Model
from ..observations.observation import Observation
from ..utility.arrays import Array
from ..utility.errors import ConfigError, warn
from ..utility.streams import Stream
from ..utility.threads import Threads
from .estimates import Estimate
from .propagation import Propagator

if TYPE_CHECKING:
    from .localization import Localization

__all__ = ["Context"]

_NUMBERS = float, int


class Context:
    """The surroundings of one run, moved from window to window by the process.

    Cycles are the observation times, numbered from 1. A filter's window holds one of them.
    """

    def __init__(
        self,
        space: Space,
        model: Model | None = None,
        seed: int = 0,
        threads: Threads | None = None,
        time: float = 0.0,
        localization: "Localization | None" = None,
    ) -> None:
        self.space = space
        """The space of the state, with any estimated parameters at its end."""
        self.seed = seed
        """The run's seed."""
        self.threads = threads or Threads(1)
        """Its `map(task, items)` runs tasks that release the GIL on up to `count` threads."""
        self.start = time
        """The time of the prior."""
        self.previous_time = time
        """The time of the estimate that the window starts from."""
        self.time = time
        """The time of the window's last observation."""
        self.times: Array = np.array([time])
        """The time of every cycle of the run."""
        self.first_cycle = 0
        """The number of the window's first cycle."""
        self.cycle = 0
        """The number of the window's last cycle; 0 while the method initialises."""
        self.memory: dict[str, Array] = {}
        """Arrays that a method carries between windows. Checkpoints hold them."""
        self.cache: dict[str, Any] = {}
        """Anything that a method can compute again, such as a factorisation. It is not saved."""
        self._records: list[tuple[str, int, float | Array]] = []
        self._revisions: list[tuple[int, Estimate]] = []
        self._notices: dict[str, str] = {}
        self.screen: Callable[[Estimate, Observation, int], Observation] | None = None
        """Quality control: given a cycle's forecast, it returns the values that may be used."""
        self._failed_members = "stop"
        """What becomes of a member whose forecast fails: stop, drop or replace."""
        self._localization_was_read = False
        self._past: dict[int, Observation] = {}
        self._localization = None if localization is None else localization.on(space)
        self._streams: dict[str, Stream] = {}
        self._generators: dict[str, np.random.Generator] = {}
        self._carrier: Propagator | None = None
        if model is not None:
            self._carrier = Propagator(model, self.stream("model noise"), self.threads)

    def _enter(self, first_cycle: int, last_cycle: int, time: float) -> None:
        """Move on to the next window."""
        self.first_cycle, self.cycle = first_cycle, last_cycle
        self.previous_time, self.time = self.time, time
        self._generators.clear()

    def _remember(self, cycle: int, observation: Observation, lookback: int) -> None:
        """Keep a finished cycle's observation, and forget the one that is too old for `past`."""
        self._past[cycle] = observation
        self._past.pop(cycle - lookback, None)

    def past(self, cycle: int) -> Observation:
        """Return the observation of one of the method's `lookback` cycles before this window."""
        return self._past[cycle]

    def stream(self, name: str) -> Stream:
        """Return the run's random stream of this name; `generator(cycle, block)` draws from it."""
        if name not in self._streams:
            self._streams[name] = Stream(self.seed, name)
        return self._streams[name]

    def rng_of(self, name: str) -> np.random.Generator:
        """Return the generator of a named stream, which starts a new sequence in each window."""
        if name not in self._generators:
            self._generators[name] = self.stream(name).at(self.cycle)
        return self._generators[name]

    @property
    def rng(self) -> np.random.Generator:
        """The method's own generator."""
        return self.rng_of("method")

    @property
    def localization(self) -> "Localization | None":
        """The method's localization, placed in the space, or None."""
        self._localization_was_read = True
        return self._localization

    @property
    def _propagator(self) -> Propagator:
        """What carries members forward."""
        if self._carrier is None:
            raise ConfigError("needs a forecast model; use dates.run, not analyse.", "method")
        return self._carrier

    @_propagator.setter
    def _propagator(self, propagator: Propagator) -> None:
        self._carrier = propagator

    @property
    def has_model(self) -> bool:
        """Whether there is a forecast model; an offline analysis has none."""
        return self._carrier is not None

    @property
    def model(self) -> Model:
        """The forecast model."""
        return self._propagator.model

    def forecast(self, states: Array, start: float, stop: float, cycle: int | None = None) -> Array:
        """Return rows of states carried to `stop`, with the model error of one cycle."""
        return self._propagator.forecast(
            states, start, stop, self.cycle if cycle is None else cycle
        )

    def advance(self, states: Array, start: float, stop: float) -> Array:
        """Return rows of states carried to `stop` without model error."""
        return self._propagator.advance(states, start, stop)

    def confine(self, states: Array) -> Array:
        """Return the states within the model's bounds."""
        return states if self._carrier is None else self._carrier.model.confine(states)

    def record(self, name: str, value: ArrayLike, cycle: int | None = None) -> None:
        """Keep a number, or an array of fixed shape, as a variable of the result.

        A value named "log_likelihood" replaces the Gaussian estimate of that score.
        """
        kept = float(value) if isinstance(value, _NUMBERS) else np.array(value, float)
        self._records.append((name, self.cycle if cycle is None else cycle, kept))

    def revise(self, cycle: int, estimate: Estimate) -> None:
        """Give the final, smoothed estimate of this or an earlier cycle. Call it once for each."""
        self._revisions.append((cycle, estimate))

    def warn(self, topic: str, message: str) -> None:
        """Warn, once in a run for each topic, and keep the message in the result."""
        if topic not in self._notices:
            self._notices[topic] = message
            warn(message)
