"""What is known about the state at the start of a run."""

from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import PlainValidator

from ..error_models.base import ErrorModel, OptionalError, static_error
from ..error_models.gaussian import Covariance
from ..error_models.magnitudes import Magnitude
from ..linalg.files.cells import parse_number
from ..linalg.files.states import StateFile, StateKeys
from ..linalg.matrix import Matrix
from ..linalg.space import Space
from ..linalg.structured import LowRankMatrix
from ..utility.arrays import Array, FloatArray, as_ensemble, as_floats, expand
from ..utility.component import Component
from ..utility.errors import ConfigError, within
from .base import Model
from .climate import ClimateRun

__all__ = ["ClimatePrior", "Distribution", "EnsemblePrior", "Prior", "sample_moments"]


class Prior(Component):
    """The distribution of the initial state. A subclass defines `sample`.

    In a twin experiment the truth starts from one more draw, on a stream of its own.
    """

    _kind: ClassVar[str] = "prior"
    _default_name: ClassVar[str | None] = "distribution"

    @classmethod
    def from_config(cls, config: Any) -> Self:
        if isinstance(config, Mapping) and config.keys() & {"file", "ensemble"}:
            config = {"name": "ensemble", **config}
        return super().from_config(config)

    @classmethod
    def _expand_short_form(cls, value: Any) -> Mapping[str, Any]:
        return {"name": "ensemble", "ensemble": value}

    @abstractmethod
    def sample(self, model: Model, rng: np.random.Generator, count: int) -> Array:
        """Return `count` initial states, one a row."""

    def sample_truth(self, model: Model, rng: np.random.Generator) -> Array:
        """Return the initial state of a twin experiment's truth."""
        state: Array = self.sample(model, rng, 1)[0]
        return state

    def moments(self, model: Model, rng: np.random.Generator) -> tuple[Array, Matrix]:
        """Return the mean and covariance; by default those of 500 samples."""
        return sample_moments(self.sample(model, rng, 500))

    def check(self, model: Model) -> None:
        """Raise `ConfigError` if the settings do not fit the model's state."""

    def implied_size(self) -> int | None:
        """Return the length of the state if the settings alone fix it."""
        return None


def sample_moments(samples: Array) -> tuple[Array, Matrix]:
    """Return the mean and covariance of rows."""
    mean = samples.mean(axis=0)
    return mean, LowRankMatrix((samples - mean) / np.sqrt(len(samples) - 1))


def _as_mean(value: Any) -> Array | StateFile | None:
    if isinstance(value, Path) or (isinstance(value, str) and parse_number(value) is None):
        return StateFile(file=value)
    if isinstance(value, Mapping | StateFile):
        return StateFile._from_table(value)
    return None if value is None else as_floats(value)


class Distribution(Prior):
    """A mean plus a background error."""

    mean: Annotated[Any, PlainValidator(_as_mean)] = None
    """One number, a whole state, or a file. The default is the model's own typical state."""

    variance: Magnitude | None = None
    """Of a Gaussian error: one number, a list, or a table by field. The default is 1."""

    covariance: Covariance | None = None
    """The whole matrix of a Gaussian error, in place of `variance`."""

    error: OptionalError = None
    """Any error model, in place of `variance`."""

    def check_settings(self) -> None:
        self._error  # noqa: B018  (Choosing among the keys checks them.)

    @cached_property
    def _error(self) -> ErrorModel:
        return static_error(self.variance, self.covariance, self.error) or ErrorModel.from_config(1)

    @cached_property
    def _placed(self) -> dict[Model, tuple[Array, ErrorModel]]:
        return {}

    def _for(self, model: Model) -> tuple[Array, ErrorModel]:
        if model not in self._placed:
            mean = model.initial_state() if self.mean is None else self.mean
            if isinstance(mean, StateFile):
                with within("mean"):
                    mean = mean.read_one(model.space, model.initial_state)
            with within("" if self.error is None else "error"):
                error = model.place(self._error)
            self._placed.clear()
            self._placed[model] = expand(np.asarray(mean, float), model.space.size, "mean"), error
        return self._placed[model]

    def implied_size(self) -> int | None:
        if isinstance(self.mean, StateFile):
            return self.mean.bare_size(several=False)
        if self.mean is not None and self.mean.ndim:
            return len(self.mean)
        return self._error.implied_size()

    def check(self, model: Model) -> None:
        self._for(model)

    def sample(self, model: Model, rng: np.random.Generator, count: int) -> Array:
        mean, error = self._for(model)
        return mean + error.sample(rng, count)

    def moments(self, model: Model, rng: np.random.Generator) -> tuple[Array, Matrix]:
        mean, error = self._for(model)
        return mean.copy(), error.covariance_matrix


class ClimatePrior(ClimateRun, Prior):
    """States from a long free run: nothing is known but the model's climate."""

    def sample(self, model: Model, rng: np.random.Generator, count: int) -> Array:
        start = np.array(model.initial_state(), dtype=np.float64)
        for part in model.space.slices.values():  # Each field is disturbed on its own scale.
            field = start[part]
            field += 1e-3 * (np.abs(field).mean() or 1.0) * rng.standard_normal(field.size)
        return self._sample_climate(model, start, count, rng)


class EnsemblePrior(StateKeys, Prior):
    """A given ensemble, of which a method takes the first `members` rows.

    Files with coordinates are interpolated to the model's grid. The truth of a twin experiment is
    drawn from the Gaussian with the ensemble's moments.
    """

    ensemble: FloatArray | None = None
    """The members themselves, one a row, in place of `file`."""

    def check_settings(self) -> None:
        if self.at_most_one("file", "ensemble") is None:
            raise ConfigError("give this key, or 'ensemble'.", "file")
        for key in StateKeys.model_fields if self.file is None else ():
            if getattr(self, key) is not None:
                raise ConfigError("goes with 'file'; remove it.", key)

    @cached_property
    def _read(self) -> dict[Space, Array]:
        return {}

    def _members(self, model: Model) -> Array:
        if model.space not in self._read:
            given = (
                self.ensemble if self.file is None else self.read(model.space, model.initial_state)
            )
            self._read.clear()
            self._read[model.space] = as_ensemble(given)
        return self._read[model.space]

    def implied_size(self) -> int | None:
        if self.file is None:
            return int(as_ensemble(self.ensemble).shape[1])
        return self.bare_size(several=True)

    def check(self, model: Model) -> None:
        if (shape := self._members(model).shape)[1] != model.space.size:
            raise ConfigError(
                f"has shape {shape}; give one row of {model.space.size} a member.", "ensemble"
            )

    def sample(self, model: Model, rng: np.random.Generator, count: int) -> Array:
        held = len(self._members(model))
        if count > held:
            raise ConfigError(f"the prior holds only {held} members; lower this.", "method.members")
        return self._members(model)[:count].copy()

    def sample_truth(self, model: Model, rng: np.random.Generator) -> Array:
        mean, covariance = self.moments(model, rng)
        return mean + covariance.root(rng.standard_normal(covariance.rank))

    def moments(self, model: Model, rng: np.random.Generator) -> tuple[Array, Matrix]:
        return sample_moments(self._members(model))
