"""The observations of a twin experiment."""

from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import PlainValidator, PositiveFloat, PositiveInt

from ..error_models.base import ErrorModel, OptionalError, static_error
from ..error_models.gaussian import Covariance
from ..error_models.magnitudes import Magnitude
from ..utility.arrays import Array, FloatArray, IndexArray
from ..utility.errors import ConfigError, within
from .composition import choose_operator, compose
from .linear_operators import Selection
from .networks import Network, Scene
from .observation import Observation
from .operator import OptionalOperator
from .quality import QualityControl

__all__ = ["SyntheticObservations"]


class SyntheticObservations(QualityControl):
    """When and what a twin experiment observes, and with what error."""

    interval: PositiveFloat | None = None
    """The time between observations. The default is the model's dt."""

    first: float | None = None
    """The time of the first observation, as after a spin-up. The default is one interval on."""

    times: FloatArray | None = None
    """In place of `interval`: increasing times, of which the first may be the start."""

    every: PositiveInt | None = None
    """Observe the first entry and every so many after it. The default is all entries."""

    indices: IndexArray | None = None
    """In place of `every`: the observed entries, counted from 0."""

    locations: FloatArray | None = None
    """In place of `every`: points to interpolate to. Beside a matrix or function: their places."""

    network: Annotated[Network | None, PlainValidator(Network._optional)] = None
    """In place of `every`: a network that may change in each cycle."""

    field: str | None = None
    """The one field to which `every`, `indices` or `locations` refer."""

    operator: OptionalOperator = None
    """What acts on the chosen values (square, exponential, a function), or a matrix."""

    variance: Magnitude | None = None
    """Of a Gaussian error: one number, or one for each observed value. The default is 1."""

    covariance: Covariance | None = None
    """The whole matrix of a Gaussian error, in place of `variance`."""

    error: OptionalError = None
    """Any error model, in place of `variance`."""

    def check_settings(self) -> None:
        self.at_most_one("interval", "times")
        self.at_most_one("first", "times")
        self.at_most_one("every", "indices", "network")
        self.at_most_one("network", "field")
        self.at_most_one("network", "locations")
        if self.operator is None:
            self.at_most_one("every", "indices", "locations")
        times = self.times
        if times is not None and (times.ndim != 1 or not times.size or (np.diff(times) <= 0).any()):
            raise ConfigError("give a flat list of increasing times.", "times")
        self._error  # noqa: B018  (Choosing among the keys checks them.)

    @cached_property
    def _error(self) -> ErrorModel:
        return static_error(self.variance, self.covariance, self.error) or ErrorModel.from_config(1)

    @property
    def is_fixed(self) -> bool:
        """Whether every cycle has the same instruments."""
        return self.network is None or self.network.is_fixed

    def instruments(self, scene: Scene, state: Array) -> Observation:
        """Return one cycle's placed observation, with zeros for values; `state` is any state."""
        if self.network is not None:
            with within("network"):
                picked = self.network.operator(scene).on(scene.space)
            if self.operator is not None and self.network.measure(scene) is not None:
                raise ConfigError(
                    f"cannot act on what {self.network.label} measures in its own way; remove it.",
                    "operator",
                )
            operator = compose(self.operator, picked)
        elif self.every is not None:
            operator = compose(self.operator, Selection(every=self.every, field=self.field))
        else:
            operator = choose_operator(self.indices, self.operator, self.locations, self.field)
        operator = operator.on(scene.space)
        size = operator.apply(state[None]).shape[1] if operator.size is None else operator.size
        if self._error.implied_size() not in (None, size):
            raise ConfigError(
                f"is given for {self._error.implied_size()} values, but {size} are observed.",
                self.at_most_one("variance", "covariance", "error") or "",
            )
        blank = np.zeros(size)
        return Observation(
            scene.time, blank, operator=operator, locations=self.locations, error=self._error
        ).on(scene.space)
