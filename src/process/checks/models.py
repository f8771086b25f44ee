"""The checks of a forecast model."""

from collections.abc import Iterator, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...models.base import Model
from ...models.checks import check_adjoint
from ...models.ode import ODEModel
from ...models.priors import Prior
from ...utility.arrays import Array
from ...utility.functions import directional_derivatives
from .common import advising, agree, call_untouched, expect_array, repeatable, rows_apart, travels
from .report import Doubt, Fault, Skip, Stages

__all__ = ["model_checks", "typical_states"]

_STEPS = 4
_ROWS = "one row for each row given, as long as the state"
_GENERATOR = "A step must be deterministic: give the noise as the model's `error`."


def typical_states(model: Model, prior: Prior) -> Array:
    """Return a few draws of the prior; never as many as the state is long, so swapped axes show."""
    count = 4 if model.space.size == 3 else 3
    draws = prior.sample(model, np.random.default_rng(0), count)
    return model.confine(np.ascontiguousarray(draws, dtype=np.float64))


def _forecast(states: Array, start: float, stop: float, model: Model) -> Array:
    return model.simulate(states, start, stop, np.random.default_rng(0))


class _Checks:
    def __init__(self, model: Model, prior: Prior, start: float) -> None:
        self.model, self.prior, self.label = model, prior, model.label
        self.start, self.stop = start, start + _STEPS * model.dt

    @cached_property
    def states(self) -> Array:
        return typical_states(self.model, self.prior)

    def advance(self, states: Array) -> Array:
        return self.model.advance(states, self.start, self.stop)

    def _calls(self) -> Iterator[tuple[str, Mapping[str, Any]]]:
        """Yield each method that the model defines, with arguments whose last array is rows."""
        model, time = self.model, {"time": self.start}
        kinds = [("tendency", time)] if isinstance(model, ODEModel) else []
        for name, rest in [*kinds, ("step", time | {"dt": model.dt})]:
            for rows in self.states, self.states[:1]:
                yield name, {"states": rows.copy(), **rest}
                for suffix, key in ("tangent", "directions"), ("adjoint", "sensitivities"):
                    if model._defines(f"{name}_{suffix}"):
                        arrays = {"state": self.states[-1].copy(), key: rows.copy()}
                        yield f"{name}_{suffix}", arrays | rest

    def shapes(self) -> None:
        first, size = np.asarray(self.model.initial_state()), self.model.space.size
        expect_array(f"{self.label}.initial_state", first, (size,), "one entry for each variable")
        for name, arguments in self._calls():
            shape = [one.shape for one in arguments.values() if np.ndim(one)][-1]
            with advising(f"It was given rows of shape {shape}: write x[:, i] for variable i."):
                value = getattr(self.model, name)(*arguments.values())
            expect_array(f"{self.label}.{name}", value, shape, _ROWS)
        with advising("The states were draws of the prior; default_prior() sets that."):
            self.advance(self.states)

    def inputs(self) -> None:
        for name, arguments in self._calls():
            call_untouched(f"{self.label}.{name}", getattr(self.model, name), arguments)
        if self.model.has_adjoint:
            span = {"state": self.states[0].copy(), "start": self.start, "stop": self.stop}
            record = call_untouched(f"The forecast of {self.label}", self.model._record, span)
            for name in "tangent", "adjoint":
                what = f"The {name} of {self.label}"
                call_untouched(what, getattr(record, name), {"rows": self.states.copy()})

    def repeatable(self) -> None:
        repeatable(self.model, partial(_forecast, self.states, self.start, self.stop), _GENERATOR)

    def members_apart(self) -> None:
        rows_apart(self.label, self.advance, self.states)

    def restarts(self) -> None:
        middle = self.start + _STEPS // 2 * self.model.dt
        half = self.model.advance(self.states, self.start, middle)
        rest = self.model.replace().advance(half, middle, self.stop)
        if not agree(rest, self.advance(self.states), 1e-5):
            raise Fault(
                "A forecast in two legs differs from one in a single leg. All that a step needs "
                "must be in the state and in `time`: put earlier time levels into the state."
            )

    def short_steps(self) -> None:
        if self.model.whole_steps_only:
            raise Skip("it takes whole steps only.")
        whole, part = (
            self.model.advance(self.states, self.start, self.start + share * self.model.dt)
            for share in (1, 0.5)
        )
        if np.array_equal(whole, part) and not np.array_equal(whole, self.states):
            raise Doubt(
                "half a step goes as far as a whole one, so observations between steps would be "
                "met at the wrong time. Use the argument dt, or set whole_steps_only = True."
            )

    def linear(self) -> None:
        if not self.model.is_linear:
            raise Skip("not claimed.")
        weights = np.linspace(-1, 2.5, len(self.states))
        if not agree(
            self.advance(weights @ self.states), weights @ self.advance(self.states), 1e-6
        ):
            raise Fault(
                f"{self.label} sets is_linear, but the forecast of a sum is not the sum of the "
                "forecasts. Even a constant forcing breaks that; remove is_linear, and use ekf."
            )

    def adjoint(self) -> None:
        model, state = self.model, self.states[0]
        name = "tendency" if isinstance(model, ODEModel) else "step"
        pair = f"{name}_tangent", f"{name}_adjoint"
        if model.has_adjoint:
            with advising(
                f"{pair[0]} must multiply by the Jacobian of {name}, and {pair[1]} by its "
                "transpose: for a Jacobian J, they return rows @ J.T and rows @ J."
            ):
                check_adjoint(model, state, self.start, self.stop, tolerance=1e-9)
            return
        defined = [one for one in pair if model._defines(one)]
        if defined == ["tendency_tangent"]:
            directions = np.random.default_rng(0).standard_normal((2, state.size))
            exact = model.tangent(state, directions, self.start, self.stop)[1]
            if not agree(exact, directional_derivatives(self.advance, state, directions), 1e-5):
                raise Fault(f"{pair[0]} is not the derivative of {name}; derive it again.")
        elif len(defined) == 1:
            raise Doubt(f"{defined[0]} is not used alone; define both {' and '.join(pair)}.")
        raise Skip("it has no adjoint.")

    def travels(self) -> None:
        travels(self.model, partial(_forecast, self.states, self.start, self.stop))


def model_checks(model: Model, prior: Prior, start: float) -> Stages:
    """Return the checks of a model, over a few steps from draws of `prior`."""
    checks = _Checks(model, prior, start)
    return [
        {"shapes": checks.shapes},
        {"inputs untouched": checks.inputs, "same seed, same answer": checks.repeatable},
        {"members independent": checks.members_apart},
        {
            "restarts from any step": checks.restarts,
            "takes shorter steps": checks.short_steps,
            "linearity": checks.linear,
            "adjoint identity": checks.adjoint,
            "can be sent to a worker": checks.travels,
        },
    ]
