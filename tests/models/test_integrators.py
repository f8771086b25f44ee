import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dates.models import Lorenz63, Lorenz96, ODEModel
from dates.models.stepping import count_steps, steps
from dates.utility.errors import ConfigError, NumericalError


class Forced(ODEModel):
    """dx/dt = x cos t, solved by x exp(sin t)."""

    size: int = 1

    def tendency(self, states, time):
        return states * np.cos(time)


@pytest.mark.parametrize(("scheme", "order"), [("euler", 1), ("heun", 2), ("rk4", 4)])
def test_convergence_order(scheme, order):
    exact = np.exp(np.sin(1.3) - np.sin(0.3))
    coarse, fine = (
        abs(Forced(dt=dt, integrator=scheme).advance([1.0], 0.3, 1.3)[0] - exact)
        for dt in (0.02, 0.01)
    )
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("scheme", ["RK45", "DOP853", "Radau", "LSODA"])
def test_adaptive_meets_its_tolerance(scheme):
    model = Forced(integrator={"name": "adaptive", "scheme": scheme})
    ends = model.advance([[1.0], [2.0]], 0.0, 2.0)
    np.testing.assert_allclose(ends[:, 0], np.exp(np.sin(2.0)) * np.array([1, 2]), rtol=1e-6)


@given(st.floats(-5, 5), st.floats(0, 0.5))
def test_any_interval_is_reached(start, length):
    exact = np.exp(np.sin(start + length) - np.sin(start))
    assert Forced().advance([1.0], start, start + length)[0] == pytest.approx(exact, abs=1e-9)


@given(st.floats(-1e3, 1e3), st.floats(0, 3), st.floats(0.01, 1))
def test_steps_cover_the_span(start, length, dt):
    lengths = [each for _, each in steps(start, start + length, dt)]
    assert sum(lengths) == pytest.approx(length, abs=2e-9)
    assert all(0 < each <= dt for each in lengths)


def test_rounding_of_times_adds_no_step():
    assert count_steps(0.1 * 29_999, 0.1 * 30_002, 0.1) == (3, 0.0)


@pytest.mark.parametrize("scheme", ["euler", "heun", "rk4"])
@pytest.mark.parametrize("family", [Lorenz63, Lorenz96])
def test_compiled_loop_equals_the_generic_one(family, scheme, rng):
    model = family(integrator=scheme, dt=0.01)
    states = model.initial_state() + rng.standard_normal((5, model.space.size))
    expected = model.integrator.solve(model.tendency, states, 0.0, 0.137, model.dt)
    np.testing.assert_allclose(model.advance(states, 0.0, 0.137), expected, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("integrator", ["rk4", "adaptive"])
def test_blow_up_names_the_member(integrator):
    class Explosive(Forced):
        def tendency(self, states, time):
            with np.errstate(all="ignore"):
                return states**2

    with pytest.raises(NumericalError, match="member 1"):
        Explosive(integrator=integrator).advance([[0.1], [10.0]], 0.0, 1.0)


def test_tendency_of_the_wrong_shape_is_refused():
    class Flat(Forced):
        def tendency(self, states, time):
            return states[:, 0]

    with pytest.raises(ConfigError, match="returned shape"):
        Flat().advance([[1.0], [2.0]], 0.0, 1.0)
