import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dates.models import Lorenz96, Model
from dates.models.checks import check_adjoint
from dates.utility.errors import NumericalError


def make(**keys):
    return Model.from_config({"name": "lorenz96_two_scale", **keys})


@given(slow=st.integers(4, 9), fast=st.integers(1, 6), h=st.floats(-2, 2))
def test_equations_energy_and_adjoint(slow, fast, h):
    f, b, c = 12.0, 7.0, 4.0
    model = make(slow=slow, fast=fast, forcing=f, coupling=h, amplitude_ratio=b, time_ratio=c)
    state = np.random.default_rng(slow).standard_normal(model.space.size)
    x, y = state[:slow], state[slow:]
    sums = y.reshape(slow, fast).sum(axis=1)
    dx = (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + f - h * c / b * sums
    dy = c * b * (np.roll(y, 1) - np.roll(y, -2)) * np.roll(y, -1) - c * y
    slope = model.tendency(state[None], 0.0)[0]
    np.testing.assert_allclose(slope, [*dx, *(dy + h * c / b * x.repeat(fast))], atol=1e-12)
    assert state @ slope == pytest.approx(f * x.sum() - x @ x - c * y @ y)
    assert check_adjoint(model, state, 0.0, 0.023) < 1e-13


def test_uncoupled_slow_variables_are_lorenz96():
    model = make(coupling=0.0)
    state = model.initial_state()
    alone = Lorenz96(size=8, forcing=20, dt=0.005).advance(state[:8], 0, 0.2)
    np.testing.assert_allclose(model.advance(state, 0, 0.2)[:8], alone, atol=1e-11)


def test_the_fast_variables_drag_as_wilks_found():
    model, drag, slow = make(), [], []
    states = model.initial_state() * np.linspace(0.9, 1.1, 10)[:, None]
    for _ in range(200):
        states = model.advance(states, 0, 0.05)
        slow.append(states[:, :8])
        drag.append(states[:, 8:].reshape(10, 8, 32).sum(axis=2))
    slow, drag = np.ravel(slow), np.ravel(drag)
    wilks = np.polyval([0.000296, -0.00713, -0.0121, 1.45, 0.262], slow)
    assert np.mean((drag - wilks) ** 2) < 0.2 * drag.var()


def test_fast_variables_lie_in_their_own_sector():
    space = make(slow=5, fast=3).space
    np.testing.assert_allclose(
        space.distance(0, [5, 6, 7, 19]), [1 / 3, 0, 1 / 3, 2 / 3], atol=1e-15
    )


def test_members_may_have_their_own_parameters():
    model = make()
    states = np.tile(model.initial_state(), (2, 1))
    own = {"forcing": np.array([18.0, 21.0]), "coupling": np.array([0.5, 1.0])}
    np.testing.assert_array_equal(
        model.integrate_with(states.copy(), own, 0, 0.05),
        Model.integrate_with(model, states, own, 0, 0.05),
    )


def test_an_unstable_step_names_dt():
    with pytest.raises(NumericalError, match=r"model\.dt"):
        make(dt=0.05).advance(make().initial_state(), 0, 5)
