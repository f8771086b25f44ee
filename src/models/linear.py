"""The model that multiplies by a matrix."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field, PlainValidator

from ..linalg.space import Space
from ..utility.arrays import Array, as_operator_matrix
from ..utility.errors import ConfigError
from .base import Model

__all__ = ["Linear", "SpaceKeyModel"]


class SpaceKeyModel(Model):
    """A model whose dynamics say nothing about coordinates, so the user may give a `space`."""

    given_space: Annotated[Space, PlainValidator(Space.from_config)] | None = Field(
        default=None, alias="space"
    )
    """Coordinates for localization and interpolation, such as {name = "ring", size = 40}."""

    def _space_of_size(self, size: int | None) -> Space:
        """Return the given space, checked against `size`, or a plain one."""
        if size is None:
            if self.given_space is None:
                raise ConfigError("give the length of the state, or a 'space'.", "size")
            return self.given_space
        if self.given_space is not None and self.given_space.size != size:
            raise ConfigError(f"has {self.given_space.size} entries, the state {size}.", "space")
        return self.given_space or Space.plain(size)


class Linear(SpaceKeyModel):
    """One multiplication by a matrix in each step.

    x(t + dt) = A x(t). A fraction of a step has no meaning and is refused.
    """

    is_linear = True
    whole_steps_only = True

    matrix: Annotated[Any, PlainValidator(as_operator_matrix)]
    """The square matrix A. Python also takes a SciPy sparse array."""

    def check_settings(self) -> None:
        if self.matrix.shape[0] != self.matrix.shape[1]:
            raise ConfigError(f"has shape {self.matrix.shape}; it must be square.", "matrix")

    def build_space(self) -> Space:
        return self._space_of_size(self.matrix.shape[0])

    def step(self, states: Array, time: float, dt: float) -> Array:
        if isinstance(self.matrix, np.ndarray):  # For small matrices, dot is quicker than @.
            return np.asarray(np.dot(states, self.matrix.T))
        return np.asarray(states @ self.matrix.T)

    def step_tangent(self, state: Array, directions: Array, time: float, dt: float) -> Array:
        return self.step(directions, time, dt)

    def step_adjoint(self, state: Array, sensitivities: Array, time: float, dt: float) -> Array:
        return np.asarray(sensitivities @ self.matrix)
