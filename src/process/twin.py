"""Twin experiments: a reference run of the model, observed with noise."""

from collections import deque
from collections.abc import Mapping, Sequence
from time import perf_counter
from typing import Any

import numpy as np

from ..models.base import Model
from ..models.priors import Distribution, Prior
from ..observations.networks import Scene
from ..observations.observation import Observation
from ..observations.synthetic import SyntheticObservations
from ..utility.arrays import Array, Indices, as_floats, expand
from ..utility.errors import ConfigError, NumericalError, within
from ..utility.streams import Stream
from .merging import merge
from .source import Source

__all__ = ["Twin"]

_DEFAULT_CYCLES = 100
_SECONDS_AHEAD = 1e-3


class Twin(Source):
    """Observations of a truth that has random streams of its own, whatever the method.

    `truth` is a model, or a table of changes to the forecast model with an optional initial
    `state`. Without a state, the truth starts from a draw of the prior.
    """

    has_truth = True

    def __init__(
        self,
        model: Model,
        prior: Prior,
        truth: Any,
        observations: Any,
        start: float,
        cycles: int | None,
        seed: int,
    ) -> None:
        self._model, self._start = model, start
        with within("observations"):
            self._settings = SyntheticObservations._from_table(observations)
        self.times = self._schedule(cycles)
        self._streams = {name: Stream(seed, name) for name in ("truth", "network", "observations")}
        with within("truth"):
            self.truth_model, self._given_state = _truth_model(model, truth)
            self._shared = _shared_entries(model, self.truth_model)
            self._initial = self.truth_model.confine(self._initial_state(prior))
        self._fixed: Observation | None = None
        self.rewind()

    def _schedule(self, cycles: int | None) -> Array:
        times = self._settings.times
        if times is None:
            interval = self._settings.interval or self._model.dt
            steps, first = np.arange(cycles or _DEFAULT_CYCLES), self._settings.first
            if first is not None and first < self._start:
                raise ConfigError(
                    f"is before process.start, {self._start:g}.", "observations.first"
                )
            return (
                self._start + interval * (steps + 1) if first is None else first + interval * steps
            )
        if times[0] < self._start:
            raise ConfigError(f"begin before process.start, {self._start:g}.", "observations.times")
        if cycles is not None and cycles > len(times):
            raise ConfigError(f"exceeds the {len(times)} observation times.", "process.cycles")
        return times[:cycles]

    def _initial_state(self, prior: Prior) -> Array:
        own, size = self.truth_model, self.truth_model.space.size
        own.placed_error  # noqa: B018  (Placing it checks it.)
        if self._given_state is not None:
            return expand(self._given_state, size, "state")
        rng = self._streams["truth"].generator()
        if self._shared is None:
            return np.array(prior.sample_truth(own, rng), dtype=np.float64)
        state = own.initial_state().copy()
        # A prior without a mean of its own is centred on the initial state of whichever model asks.
        centred = isinstance(prior, Distribution) and prior.mean is None
        offset = state[self._shared] - self._model.initial_state() if centred else 0.0
        state[self._shared] = prior.sample_truth(self._model, rng) + offset
        return state

    def _in_model_space(self, state: Array) -> Array:
        return state if self._shared is None else state[self._shared]

    def rewind(self, cycle: int = 0, saved: Mapping[str, Array] | None = None) -> None:
        self.state = saved["truth"] if saved else self._initial
        self._time = float(self.times[cycle - 1]) if cycle else self._start
        self._ready: deque[tuple[Observation, Array]] = deque()

    def save(self) -> dict[str, Array]:
        return {"truth": self.state}

    def _instruments(
        self, cycle: int, state: Array, before: Array, start: float
    ) -> tuple[Observation, Array | None]:
        """Return a cycle's blank observation, and the network's own measurement if it has one."""
        settings, network = self._settings, self._settings.network
        if self._fixed is not None and network is None:
            return self._fixed, None
        rng, time = self._streams["network"].at(cycle), float(self.times[cycle - 1])
        scene = Scene(
            cycle, time, start, self._model.space, self.truth_model, state, before, rng, self._model
        )
        with within("observations"):
            blank = self._fixed or settings.instruments(scene, self._in_model_space(state))
            self._fixed = blank if settings.is_fixed else None
            return blank, None if network is None else network.measure(scene)

    def preview(self) -> Sequence[Observation]:
        self.rewind()
        return [
            self._instruments(cycle + 1, self.state, self.state, self._start)[0]
            for cycle in range(min(len(self.times), 4))
        ]

    def next(self, cycle: int) -> tuple[Observation, Array]:
        if not self._ready:
            self._run_ahead(cycle)
        observation, self.state = self._ready.popleft()
        self._time = observation.time
        return observation, self._in_model_space(self.state)

    def _run_ahead(self, first: int) -> None:
        """Make one cycle, or several if they are cheap: together they take half the time."""
        deadline = perf_counter() + _SECONDS_AHEAD
        self._ready.append(self._observe(first, self.state, self._time))
        for cycle in range(first + 1, len(self.times) + 1):
            if perf_counter() > deadline:
                break
            observation, state = self._ready[-1]
            try:
                self._ready.append(self._observe(cycle, state, observation.time))
            except Exception:  # It comes again in its turn, after the cycles before it.
                break

    def _observe(self, cycle: int, before: Array, start: float) -> tuple[Observation, Array]:
        """Return a cycle's observation and the truth's state, given the state at `start`."""
        time, model = self.times.item(cycle - 1), self.truth_model
        rng: Any = self._streams["truth"].at(cycle) if model.placed_error else None
        rows = model.simulate(before[None], start, time, rng)
        try:
            model._check_finite(rows, time)
        except NumericalError as error:
            raise NumericalError(f"The truth's own run failed. {error}") from None
        state = rows[0]
        blank, measured = self._instruments(cycle, state, before, start)
        if not blank.size:
            return blank._with_values(time, blank.values), state
        if measured is None:
            measured = blank.predict(self._in_model_space(state))
        noise = blank.error.sample(self._streams["observations"].at(cycle), 1)[0]
        return blank._with_values(time, measured + noise), state

    def to_config(self) -> dict[str, Any]:
        truth = {}
        if self.truth_model is not self._model:
            off = {key: False for key in ("error",) if getattr(self._model, key) is not None}
            truth = off | self.truth_model.to_config()
        if self._given_state is not None:
            truth["state"] = self._given_state
        return {"observations": self._settings, "truth": truth or None}


def _truth_model(model: Model, truth: Any) -> tuple[Model, Array | None]:
    if truth is None:
        return model, None
    if not isinstance(truth, Mapping):
        return Model.from_config(truth), None
    changes = dict(truth)
    with within("state"):
        state = as_floats(changes.pop("state")) if changes.get("state") is not None else None
    if not changes:
        return model, state
    fields = type(model).model_fields
    given = {fields[name].alias or name: getattr(model, name) for name in model.model_fields_set}
    if "name" in changes and Model._resolve(changes["name"]) is type(model):
        del changes["name"]
    merged = merge({"model": {"name": type(model), **given}}, {"model": changes})
    return Model.from_config(merged["model"]), state


def _shared_entries(model: Model, truth: Model) -> Indices | None:
    """Return where the forecast model's entries are in the truth's state; None if they are all."""
    ours, theirs = model.space, truth.space
    if ours.size == theirs.size:
        return None
    if any(
        name not in theirs.fields or theirs.fields[name].shape != field.shape
        for name, field in ours.fields.items()
    ):
        raise ConfigError(f"its state, {theirs}, must hold every field of the model's, {ours}.")
    return np.concatenate([np.arange(theirs.size)[theirs.slices[name]] for name in ours.fields])
