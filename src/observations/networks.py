"""Observation networks: what a twin experiment observes in each cycle."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from pydantic import Field, PositiveInt

from ..linalg.space import Space
from ..models.base import Model
from ..utility.arrays import Array, IndexArray
from ..utility.component import Component
from ..utility.errors import ConfigError
from ..utility.settings import Function
from .linear_operators import Selection
from .operator import ObservationOperator

__all__ = ["FunctionNetwork", "Network", "RandomNetwork", "Scene", "SequenceNetwork", "Shifting"]


@dataclass(frozen=True)
class Scene:
    """What a network may know when it chooses what to observe."""

    cycle: int
    """The number of this observation time, from 1."""
    time: float
    """The time of this observation."""
    previous_time: float
    """That of the last one, or the start."""
    space: Space
    """The space of the forecast model, on which the operator will act."""
    truth_model: Model
    """The model of the reference run."""
    truth: Array
    """The true state, in the space of `truth_model`, which may have further fields."""
    previous_truth: Array
    """The true state at `previous_time`."""
    rng: np.random.Generator
    """The network's own random numbers for this cycle."""
    model: Model
    """The forecast model."""


class Network(Component):
    """A rule that gives the observation operator of each cycle. A subclass defines `operator`.

    A network keeps no memory: its choice depends on the scene alone, so that a run can resume.
    """

    _kind: ClassVar[str] = "network"

    is_fixed: ClassVar[bool] = False
    """Whether every cycle has the same operator, which is then built once."""

    @classmethod
    def _expand_short_form(cls, value: Any) -> Mapping[str, Any]:
        if callable(value):
            return {"name": "function", "function": value}
        return {"name": "sequence", "indices": value}

    @abstractmethod
    def operator(self, scene: Scene) -> ObservationOperator:
        """Return the operator of one cycle."""

    def measure(self, scene: Scene) -> Array | None:
        """Return the values without their error, if they are not the operator's of the truth."""
        return None


class _FieldNetwork(Network):
    field: str | None = None
    """The name of the one field that is observed. The default is the whole state."""

    def _size(self, scene: Scene) -> int:
        return scene.space.field(self.field).size if self.field else scene.space.size


class RandomNetwork(_FieldNetwork):
    """Different entries, drawn without replacement, in each cycle."""

    count: PositiveInt
    """The number of entries observed in a cycle."""

    def operator(self, scene: Scene) -> ObservationOperator:
        size = self._size(scene)
        if self.count > size:
            raise ConfigError(f"exceeds the {size} entries that there are; lower it.", "count")
        chosen = np.sort(scene.rng.choice(size, self.count, replace=False))
        return Selection(indices=chosen, field=self.field)


class Shifting(_FieldNetwork):
    """Evenly spaced entries that move along by the same amount in each cycle."""

    every: PositiveInt
    """The spacing of the observed entries."""

    shift: int = 1
    """How far they move in a cycle."""

    def operator(self, scene: Scene) -> ObservationOperator:
        first = (scene.cycle - 1) * self.shift % self.every
        return Selection(indices=np.arange(first, self._size(scene), self.every), field=self.field)


class SequenceNetwork(_FieldNetwork):
    """Given lists of entries, used in turn and then again from the first."""

    indices: list[IndexArray] = Field(min_length=1)
    """One list of entries for each cycle; an empty list observes nothing."""

    @cached_property
    def _operators(self) -> list[Selection]:
        return [Selection(indices=indices, field=self.field) for indices in self.indices]

    def operator(self, scene: Scene) -> ObservationOperator:
        return self._operators[(scene.cycle - 1) % len(self.indices)]


class FunctionNetwork(Network):
    """Any Python function that says what to observe."""

    function: Function
    """function(cycle, time, rng) returns a flat list of entries, a matrix or an operator."""

    def operator(self, scene: Scene) -> ObservationOperator:
        chosen = self.function(scene.cycle, scene.time, scene.rng)
        if isinstance(chosen, list | tuple | range | np.ndarray) and np.ndim(chosen) == 1:
            return Selection(indices=np.asarray(chosen))
        return ObservationOperator.from_config(chosen)
