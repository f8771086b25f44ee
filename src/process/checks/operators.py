"""The checks of an observation operator."""

from functools import partial

import numpy as np

from ...linalg.space import Space
from ...models.checks import check_adjoint
from ...observations.observation import Observation
from ...observations.operator import ObservationOperator
from ...utility.arrays import Array
from .common import advising, agree, call_untouched, expect_array, repeatable, rows_apart, travels
from .report import Fault, Skip, Stages

__all__ = ["operator_checks"]

_LARGEST_DIFFERENCED = 2000
_GENERATOR = "An operator must be deterministic: the noise belongs to the observation's error."


def _apply(space: Space, states: Array, operator: ObservationOperator) -> Array:
    return operator.on(space).apply(states.copy())


class _Checks:
    def __init__(self, given: ObservationOperator, space: Space, states: Array) -> None:
        self.operator, self.states, self.label = given.on(space), states, given.label
        self.differenced = type(given).adjoint is ObservationOperator.adjoint
        self.has_adjoint = not self.differenced or space.size <= _LARGEST_DIFFERENCED

    def values(self) -> Array:
        return self.operator.apply(self.states.copy())

    def _observation(self, values: Array) -> Observation:
        return Observation(0, values, operator=self.operator, variance=1).on(self.operator.space)

    def shapes(self) -> None:
        operator, rows = self.operator, "one row for each row given"
        with advising(f"It was given rows of shape {self.states.shape}: write x[:, i], not x[i]."):
            values = self.values()
        size = operator.size or (np.shape(values)[1] if np.ndim(values) == 2 else 1)
        for states in self.states, self.states[:1]:
            count, state = len(states), self.states[-1].copy()
            expect_array(f"{self.label}.apply", operator.apply(states.copy()), (count, size), rows)
            change = operator.tangent(state, states.copy())
            expect_array(f"{self.label}.tangent", change, (count, size), rows)
            if self.has_adjoint:
                spread = operator.adjoint(state, np.ones((count, size)))
                expect_array(f"{self.label}.adjoint", spread, states.shape, rows)
        shape = size, len(operator.space.axes)
        if operator.positions is not None and np.shape(operator.positions) != shape:
            raise Fault(
                f"{self.label}.positions has shape {np.shape(operator.positions)}; give {shape}, "
                "one row of coordinates for each observed value."
            )

    def inputs(self) -> None:
        state = {"state": self.states[0].copy()}
        calls = {
            "apply": {"states": self.states.copy()},
            "tangent": state | {"directions": self.states.copy()},
            "adjoint": state | {"covectors": np.array(self.values())},
        }
        for name in list(calls)[: 2 + self.has_adjoint]:
            call_untouched(f"{self.label}.{name}", getattr(self.operator, name), calls[name])

    def linear(self) -> None:
        if not self.operator.is_linear:
            raise Skip("not claimed.")
        weights = np.linspace(-1, 2.5, len(self.states))[None]
        if not agree(self.operator.apply(weights @ self.states), weights @ self.values(), 1e-6):
            raise Fault(
                f"{self.label} claims is_linear, but H of a sum is not the sum of the H's. Even a "
                "constant offset breaks that; remove is_linear."
            )

    def adjoint(self) -> None:
        if not self.has_adjoint:
            raise Skip("it has no adjoint, and the state is too large for finite differences.")
        state, values = self.states[0], self.values()
        with advising(
            "tangent must multiply by the Jacobian of apply, and adjoint by its transpose: for a "
            "Jacobian J, they return rows @ J.T and rows @ J."
        ):
            check_adjoint(self._observation(values[0]), state, tolerance=1e-6)
        if type(self.operator).jacobian is not ObservationOperator.jacobian:
            product = self.states @ self.operator.jacobian(state).T
            if not agree(product, self.operator.tangent(state, self.states), 1e-6):
                raise Fault(f"{self.label}.jacobian disagrees with tangent; derive it again.")

    def missing(self, step: int | None) -> None:
        """Compare a batch that lacks every `step`-th value, or all, with the whole one."""
        whole = self.values()
        values = np.array(whole[0])
        values[::step] = np.nan
        kept, state = ~np.isnan(values), self.states[0]
        advice = f"{self.label}.subset(kept) must observe those values alone, even if none."
        with advising(advice):
            part = self._observation(values)
            right = agree(part.predict(self.states), whole[:, kept])
            if right and kept.any() and self.has_adjoint:
                expected = self.operator.adjoint(state, whole * kept)
                right = agree(part.adjoint(state, whole[:, kept]), expected, 1e-6)
        if not right:
            raise Fault(f"The values that remain are predicted wrongly. {advice}")


def operator_checks(operator: ObservationOperator, space: Space, states: Array) -> Stages:
    """Return the checks of an operator at some rows of states."""
    checks, answer = _Checks(operator, space, states), partial(_apply, space, states)
    return [
        {"shapes": checks.shapes},
        {
            "inputs untouched": checks.inputs,
            "same seed, same answer": partial(repeatable, operator, answer, _GENERATOR),
        },
        {"members independent": partial(rows_apart, operator.label, checks.operator.apply, states)},
        {"linearity": checks.linear},
        {
            "adjoint identity": checks.adjoint,
            "empty observations": partial(checks.missing, None),
            "partly missing observations": partial(checks.missing, 2),
            "can be sent to a worker": partial(travels, operator, answer),
        },
    ]
