"""Nonlinear observation operators: element by element, or any function."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from ..utility.arrays import Array, Indices
from ..utility.errors import ConfigError
from ..utility.functions import RowFunction, directional_derivatives
from ..utility.settings import Function
from .operator import Wrapper

__all__ = ["Elementwise", "Exponential", "FunctionOperator", "Square"]


class Elementwise(Wrapper):
    """Base of H(x) = f(z), entry by entry, where z is the output of `of`."""

    @abstractmethod
    def value(self, inputs: Array) -> Array:
        """Return f."""

    @abstractmethod
    def slope(self, inputs: Array) -> Array:
        """Return the derivative of f."""

    @property
    def size(self) -> int | None:
        return self.inner.size

    @property
    def positions(self) -> Array | None:
        return self.inner.positions

    @property
    def entries(self) -> Indices | None:
        return self.inner.entries

    def _slopes(self, state: Array) -> Array:
        return self.slope(self.inner.apply(state[None]))

    def apply(self, states: Array) -> Array:
        return self.value(self.inner.apply(states))

    def tangent(self, state: Array, directions: Array) -> Array:
        return self._slopes(state) * self.inner.tangent(state, directions)

    def adjoint(self, state: Array, covectors: Array) -> Array:
        return self.inner.adjoint(state, self._slopes(state) * covectors)

    def jacobian(self, state: Array) -> Any:
        return self.inner.jacobian(state).multiply(self._slopes(state).T).tocsr()


class Square(Elementwise):
    """Observe the square, H(z) = z², which cannot tell the sign."""

    def value(self, inputs: Array) -> Array:
        return inputs**2

    def slope(self, inputs: Array) -> Array:
        return 2 * inputs


class Exponential(Elementwise):
    """Observe the exponential, H(z) = exp(r z)."""

    rate: float = 1.0
    """The rate r."""

    def value(self, inputs: Array) -> Array:
        with np.errstate(over="ignore"):  # The caller reports values that are not finite.
            return np.exp(self.rate * inputs)

    def slope(self, inputs: Array) -> Array:
        return self.rate * self.value(inputs)


class FunctionOperator(Wrapper):
    """Observe any Python function of the state."""

    function: Function
    """The function of one state or of rows of states, or 'file.py:name'."""

    derivative: Function | None = None
    """A function of one state that returns the Jacobian. The default is central differences."""

    vectorised: bool | None = None
    """Whether the function takes a whole ensemble or one state. The default finds out."""

    @cached_property
    def _rows(self) -> RowFunction:
        return RowFunction(self.function, self.vectorised)

    def _outer_jacobian(self, state: Array) -> Any:
        inputs = self.inner.apply(state[None])[0]
        if self.derivative is None:
            return directional_derivatives(self._rows, inputs, np.eye(inputs.size)).T
        matrix = self.derivative(inputs)
        matrix = matrix if hasattr(matrix, "tocsr") else np.array(matrix, np.float64, ndmin=2)
        shape = (self._rows(inputs[None]).shape[1], inputs.size)
        if matrix.shape != shape:
            raise ConfigError(f"returned shape {matrix.shape}; return {shape}.", "derivative")
        return matrix

    def apply(self, states: Array) -> Array:
        return self._rows(self.inner.apply(states))

    def tangent(self, state: Array, directions: Array) -> Array:
        inner = self.inner.tangent(state, directions)
        return np.ascontiguousarray(inner @ self._outer_jacobian(state).T)

    def adjoint(self, state: Array, covectors: Array) -> Array:
        return self.inner.adjoint(state, np.asarray(covectors @ self._outer_jacobian(state)))
