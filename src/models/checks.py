"""The dot-product and Taylor tests, for adjoints and gradients."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..linalg.space import Space
from ..utility.arrays import Array, as_floats, last_axis
from ..utility.errors import ConfigError, NumericalError
from .base import Model

__all__ = ["check_adjoint", "check_gradient"]


def check_adjoint(
    subject: Any,
    state: ArrayLike | None = None,
    start: float = 0.0,
    stop: float | None = None,
    *,
    tolerance: float = 1e-11,
    seed: int = 0,
) -> float:
    """Test the tangent-linear and adjoint code of a model, or of anything that observes a state.

    The dot-product test asks that ⟨M′d, s⟩ = ⟨d, M′ᵀs⟩ for random d and s. As two wrong products
    can agree, a Taylor test then compares them with the function itself. Either failure raises
    `NumericalError`. Returns the relative mismatch of the two dot products.

    `subject` is a model or its table, tested from `start` to `stop` (default: ten steps) at
    `state` (default: its typical state), or else an observation or an operator, with a `state`.
    One that needs coordinates must first be placed, by `subject.on(model.space)`.
    """
    function, tangent, adjoint, point = _products(subject, state, start, stop)
    rng = np.random.default_rng(seed)
    directions = rng.standard_normal((2, point.size))
    origin, changes = function(point), tangent(directions.copy())
    if changes.shape != (2, origin.size):
        raise NumericalError(
            f"The tangent returned shape {changes.shape}, not {(2, origin.size)}; "
            "return one row for each row given."
        )
    # Leaning towards M′d keeps the products far from zero, however long the vectors are.
    noise = rng.standard_normal(changes.shape)
    sensitivities = changes + noise * (np.sqrt(np.mean(changes**2)) or 1.0) / 2
    gradients = adjoint(sensitivities.copy())
    if gradients.shape != directions.shape:
        raise NumericalError(
            f"The adjoint returned shape {gradients.shape}, not {directions.shape}; "
            "return one row, as long as the state, for each row given."
        )
    forwards, backwards = changes @ sensitivities.T, directions @ gradients.T
    mismatch = float(np.abs(forwards - backwards).max() / (np.abs(forwards).max() or 1.0))
    if not mismatch <= tolerance:
        hint = " Finite differences or single precision would explain so little."
        raise NumericalError(
            f"The dot-product test failed: the two products differ by a share of {mismatch:.1e}, "
            f"more than {tolerance:g}. The adjoint is not the transpose of the tangent."
            + hint
            * (mismatch < 1e-6)
        )
    _taylor(
        lambda x: float((function(x) - origin) @ sensitivities[0]),
        point,
        directions[0],
        float(forwards[0, 0]),
        float(np.abs(origin) @ np.abs(sensitivities[0])),
    )
    return mismatch


def check_gradient(
    function: Callable[[Array], tuple[float, Array]], point: ArrayLike, *, seed: int = 0
) -> float:
    """Test a function that returns (J, ∇J) at `point`, raising `NumericalError` if it fails.

    Along a random direction d, the Taylor remainder J(x + h d) − J(x) − h ∇J·d must shrink as h².
    Returns the order measured: 2, more where the curvature vanishes, or infinity if J is linear.
    """
    centre = np.atleast_1d(as_floats(point))
    value, gradient = function(centre.copy())
    if np.shape(gradient) != centre.shape:
        raise NumericalError(f"The gradient has shape {np.shape(gradient)}, not {centre.shape}.")
    direction = np.random.default_rng(seed).standard_normal(centre.shape)
    slope = float(np.vdot(gradient, direction))
    return _taylor(lambda x: function(x)[0] - value, centre, direction, slope, abs(value))


def _taylor(
    change: Callable[[Array], float], point: Array, direction: Array, slope: float, size: float
) -> float:
    """Return the order of the remainder at the smallest steps at which it is above rounding."""
    unit = np.sqrt(np.mean(point**2)) or 1.0
    orders: list[float] = []
    previous = None
    for step in unit * 1e-2 * 0.25 ** np.arange(16):
        try:
            remainder = abs(change(point + step * direction) - step * slope)
        except NumericalError:  # Too long a step for the model.
            remainder = np.nan
        if not np.isfinite(remainder):
            orders, previous = [], None
            continue
        if remainder <= 1e-12 * (size + unit * abs(slope)):
            break
        if previous is not None:
            orders.append(float(np.log(previous / remainder) / np.log(4)))
        previous = remainder
    else:
        orders = orders or [0.0]
    order = float(np.median(orders[-3:])) if orders else np.inf
    if order < 1.8:
        raise NumericalError(
            f"The Taylor test failed: the remainder shrinks with order {order:.2f}, not 2. "
            "The derivative is not that of the function, or the function is not smooth here."
        )
    return order


Product = Callable[[Array], Array]


def _products(
    subject: Any, state: ArrayLike | None, start: float, stop: float | None
) -> tuple[Product, Product, Product, Array]:
    """Return the function, its tangent, its adjoint and the point at which they are taken."""
    if hasattr(subject, "adjoint") and not isinstance(subject, Model | type):
        if state is None or np.ndim(state) != 1:
            raise ConfigError("give the one state at which to test the operator.", "state")
        point = as_floats(state)
        if vars(subject).get("space") is None:
            subject = subject.on(Space.plain(point.size))
        last_axis(point, subject.space.size, "The state")
        return (
            getattr(subject, "predict", lambda x: subject.apply(x[None])[0]),
            lambda rows: subject.tangent(point, rows),
            lambda rows: subject.adjoint(point, rows),
            point,
        )
    model = Model.from_config(subject)
    point = as_floats(model.initial_state() if state is None else state)
    end = start + 10 * model.dt if stop is None else stop
    record = model.linearise(point, start, end)
    return lambda x: model.advance(x, start, end), record.tangent, record.adjoint, point
