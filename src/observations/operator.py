"""The interface of an observation operator."""

from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import PlainValidator

from ..linalg.placed import Placed
from ..utility.arrays import Array, IndexArray, Indices
from ..utility.functions import directional_derivatives

__all__ = ["ObservationOperator", "OptionalOperator", "Wrapper"]


class ObservationOperator(Placed):
    """The map H from a state to the values that would be observed without error.

    A subclass defines `apply`. The derivatives default to central differences: override `tangent`
    and `adjoint` to make them exact and fast, and `positions` to allow localization.
    """

    _kind: ClassVar[str] = "operator"
    _default_name: ClassVar[str | None] = "selection"

    @classmethod
    def _expand_short_form(cls, value: Any) -> Mapping[str, Any]:
        if callable(value):
            return {"name": "function", "function": value}
        return {"name": "matrix", "matrix": value}

    @abstractmethod
    def apply(self, states: Array) -> Array:
        """Return H(x), one row for each row of `states`."""

    @property
    def is_linear(self) -> bool:
        """Whether H is a matrix."""
        return False

    @property
    def size(self) -> int | None:
        """The number of observed values, or None if only `apply` can tell."""
        return None

    @property
    def positions(self) -> Array | None:
        """The coordinates of each observed value, one row each, or None if there are none."""
        return None

    @property
    def entries(self) -> Indices | None:
        """For each observed value, the one entry of the state that it depends on, if so."""
        return None

    def tangent(self, state: Array, directions: Array) -> Array:
        """Return the derivative of H at one state along each row of `directions`."""
        if self.is_linear:
            return self.apply(directions)
        return directional_derivatives(self.apply, state, directions)

    def adjoint(self, state: Array, covectors: Array) -> Array:
        """Return the transposed derivative at one state, applied to each row of `covectors`."""
        return np.asarray(covectors @ self.tangent(state, np.eye(state.size)).T)

    def jacobian(self, state: Array) -> Any:
        """Return the derivative at one state as a SciPy sparse array, (values, state)."""
        from scipy import sparse

        return sparse.csr_array(self.adjoint(state, np.eye(self.apply(state[None]).shape[1])))

    def subset(self, kept: Indices) -> "ObservationOperator":
        """Return the operator of the chosen values alone."""
        return _Subset(of=self, kept=kept).on(self.space)


OptionalOperator = Annotated[
    ObservationOperator | None, PlainValidator(ObservationOperator._optional)
]


class Wrapper(ObservationOperator):
    """An operator that acts on the output of another."""

    of: OptionalOperator = None
    """The operator applied first. The default is the whole state."""

    @cached_property
    def inner(self) -> ObservationOperator:
        """The operator `of`, in this space."""
        return (self.of or ObservationOperator.from_config({})).on(self.space)

    def check_space(self) -> None:
        self.inner  # noqa: B018  (Placing it checks it.)


class _Subset(Wrapper):
    kept: IndexArray

    @property
    def is_linear(self) -> bool:
        return self.inner.is_linear

    @property
    def size(self) -> int:
        return len(self.kept)

    @cached_property
    def positions(self) -> Array | None:
        return None if self.inner.positions is None else self.inner.positions[self.kept]

    @cached_property
    def entries(self) -> Indices | None:
        return None if self.inner.entries is None else self.inner.entries[self.kept]

    def apply(self, states: Array) -> Array:
        return self.inner.apply(states).take(self.kept, axis=1)

    def tangent(self, state: Array, directions: Array) -> Array:
        return self.inner.tangent(state, directions).take(self.kept, axis=1)

    def adjoint(self, state: Array, covectors: Array) -> Array:
        whole = np.zeros((len(covectors), self.inner.apply(state[None]).shape[1]))
        np.add.at(whole.T, self.kept, covectors.T)
        return self.inner.adjoint(state, whole)

    def jacobian(self, state: Array) -> Any:
        return self.inner.jacobian(state)[self.kept]
