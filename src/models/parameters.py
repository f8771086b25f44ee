"""Parameter estimation: a model and a prior whose state ends with settings of the model."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import InstanceOf, NonNegativeFloat, PlainValidator, PositiveFloat

from ..error_models.base import ErrorModel, OptionalError, static_error
from ..error_models.gaussian import Gaussian
from ..error_models.stacked import stack_errors
from ..linalg.forms import DiagonalMatrix
from ..linalg.matrix import Matrix
from ..linalg.space import Field, Space
from ..linalg.structured import BlockMatrix
from ..utility.arrays import Array
from ..utility.errors import ConfigError, suggest, within
from .base import Model
from .bounds import Bounds
from .priors import Prior

__all__ = ["AugmentedModel", "AugmentedPrior", "Parameter", "Parameters"]


class Parameter(Bounds):
    """What is known of one setting of the model that is to be estimated."""

    mean: float | None = None
    """The mean of the prior. The default is the model's own value."""

    variance: PositiveFloat | None = None
    """The variance of a Gaussian prior."""

    error: OptionalError = None
    """Any error model about the mean, in place of `variance`."""

    random_walk: NonNegativeFloat = 0.0
    """The variance that a random walk adds in unit time, to follow a parameter that changes."""

    def check_settings(self) -> None:
        super().check_settings()
        self.spread  # noqa: B018  (Choosing among the keys checks them.)

    @cached_property
    def spread(self) -> ErrorModel:
        """The distribution about the mean, before the bounds cut it."""
        error = static_error(self.variance, None, self.error)
        if error is None:
            raise ConfigError("give the prior's variance, or an 'error'.", "variance")
        with within("error"):
            return error.on(Space.plain(1))

    def sample(self, centre: float, rng: np.random.Generator, count: int) -> Array:
        """Return draws about `centre`; those out of bounds are drawn again."""
        lower, upper = self.range
        kept = np.empty(0)
        for _ in range(1000):
            draws = centre + self.spread.sample(rng, max(count, 100))[:, 0]
            kept = np.concatenate([kept, draws[(lower <= draws) & (draws <= upper)]])
            if len(kept) >= count:
                return kept[:count]
        raise ConfigError("hardly any of the prior is within the bounds; lower this.", "variance")


def _as_parameters(value: Any) -> dict[str, Parameter]:
    if not isinstance(value, Mapping):
        raise ConfigError("expected a table such as {rho = {mean = 24, variance = 9}}.")
    parameters = {}
    for name, table in value.items():
        with within(str(name)):
            if table is not False:  # False takes back what a preset declares.
                parameters[name] = Parameter._from_table(table)
    return parameters


Parameters = Annotated[dict[str, Parameter], PlainValidator(_as_parameters)]


class AugmentedModel(Model):
    """A model whose state is (x, θ): x follows `model` with the settings θ, which persist.

    Each parameter is a field of one value, with no position. Make one with `of`.
    """

    model: InstanceOf[Model]
    """The model whose settings are estimated."""

    parameters: Parameters
    """The declaration of each parameter, by the name of its setting."""

    @classmethod
    def of(cls, model: Model, parameters: Any) -> "AugmentedModel":
        """Return `model` with the declared parameters added to its state."""
        return cls(model=model, parameters=parameters, dt=model.dt)

    def check_settings(self) -> None:
        real = [
            name
            for name, field in type(self.model).model_fields.items()
            if name != "dt"
            and "float" in str(field.annotation)
            and isinstance(getattr(self.model, name), int | float)
        ]
        for name, parameter in self.parameters.items():
            key = f"parameters.{name}"
            if name not in real:
                problem = f"{self.label} has no such real-valued setting."
                raise ConfigError(f"{problem} {suggest(str(name), real)}", key)
            if name in self.model.space.fields:
                raise ConfigError("is also the name of a field; rename one of them.", key)
            centre, (lower, upper) = self.centre(name), parameter.range
            if not lower <= centre <= upper:
                raise ConfigError(f"is {centre:g}, outside the bounds.", f"{key}.mean")
            if self._changes_error(name):
                raise ConfigError(
                    "also sets the model's noise, which all members share, so it cannot be "
                    "estimated in this way; give the noise as model.error, or use `dates tune`.",
                    key,
                )

    def _changes_error(self, name: str) -> bool:
        error = self.model.placed_error
        if error is None or self.model.error is not None:
            return False
        value = getattr(self.model, name)
        other = self.model.replace(**{name: value * (1 - 1e-6) or 1e-6}).placed_error
        return other is None or not np.array_equal(
            error.covariance_matrix.diagonal(), other.covariance_matrix.diagonal()
        )

    def centre(self, name: str) -> float:
        """Return the mean of one parameter's prior."""
        mean = self.parameters[name].mean
        return float(getattr(self.model, name)) if mean is None else mean

    @property
    def variances(self) -> list[float]:
        """The variances of the parameters' priors, before the bounds cut them."""
        return [own.spread.covariance_matrix.diagonal()[0] for own in self.parameters.values()]

    def values_in(self, model: Model) -> Array:
        """Return the parameters' values in a model such as the truth's; NaN where it has none."""
        return np.array([getattr(model, name, np.nan) for name in self.parameters], dtype=float)

    @property
    def label(self) -> str:
        return self.model.label

    @property
    def whole_steps_only(self) -> bool:  # type: ignore[override]
        return self.model.whole_steps_only

    def build_space(self) -> Space:
        return Space.join(self.model.space, Space([Field(name, (1,)) for name in self.parameters]))

    def initial_state(self) -> Array:
        return np.append(self.model.initial_state(), [self.centre(key) for key in self.parameters])

    def work(self, start: float, stop: float) -> float:
        return self.model.work(start, stop)

    @cached_property
    def _limits(self) -> tuple[Array, Array] | None:
        endless = np.full(self.model.space.size, np.inf)
        own = np.transpose([parameter.range for parameter in self.parameters.values()])
        both = np.hstack([self.model._limits or (-endless, endless), own])
        return None if np.isinf(both).all() else (both[0], both[1])

    def step(self, states: Array, time: float, dt: float) -> Array:
        return self.integrate(states.copy(), time, time + dt)

    def integrate(self, states: Array, start: float, stop: float) -> Array:
        size = self.model.space.size
        # Iterative methods try states that have not been confined.
        values = dict(zip(self.parameters, self.confine(states)[:, size:].T, strict=True))
        states[:, :size] = self.model.integrate_with(states[:, :size].copy(), values, start, stop)
        return states

    @cached_property
    def _walks(self) -> Array:
        return np.array([parameter.random_walk for parameter in self.parameters.values()])

    @cached_property
    def _joined(self) -> dict[tuple[ErrorModel | None, float], ErrorModel]:
        return {}

    def _join(self, error: ErrorModel | None, length: float) -> ErrorModel | None:
        """Return the model's own error over `length`, followed by the parameters' random walk."""
        if error is None and not self._walks.any():
            return None
        key = error, float(f"{length:.12g}")
        if key not in self._joined:
            if len(self._joined) > 16:
                self._joined.clear()
            own = error or Gaussian(variance=np.zeros(self.model.space.size))
            self._joined[key] = stack_errors([own, Gaussian(variance=self._walks * key[1])])
        return self._joined[key]

    @cached_property
    def placed_error(self) -> ErrorModel | None:
        error = self.model.placed_error
        return self._join(error, (error and error.interval) or self.dt)

    def stages(self, start: float, stop: float) -> Iterator[tuple[float, float, ErrorModel | None]]:
        for begin, end, error in self.model.stages(start, stop):
            yield begin, end, self._join(error, end - begin)


class AugmentedPrior(Prior):
    """The prior of the state, and independently those of the parameters of an `AugmentedModel`."""

    prior: InstanceOf[Prior]
    """The prior of the state alone."""

    def check(self, model: Model) -> None:
        assert isinstance(model, AugmentedModel)
        self.prior.check(model.model)

    def _draw(self, model: AugmentedModel, name: str, rng: Any, count: int) -> Array:
        with within(f"parameters.{name}"):
            return model.parameters[name].sample(model.centre(name), rng, count)

    def sample(self, model: Model, rng: np.random.Generator, count: int) -> Array:
        assert isinstance(model, AugmentedModel)
        states = self.prior.sample(model.model, rng, count)
        return np.column_stack(
            [states, *(self._draw(model, name, rng, count) for name in model.parameters)]
        )

    def moments(self, model: Model, rng: np.random.Generator) -> tuple[Array, Matrix]:
        """Return the moments, those of the parameters being taken before the bounds cut them."""
        assert isinstance(model, AugmentedModel)
        mean, covariance = self.prior.moments(model.model, rng)
        centres = [model.centre(name) for name in model.parameters]
        return np.append(mean, centres), BlockMatrix([covariance, DiagonalMatrix(model.variances)])
