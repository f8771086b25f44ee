import tracemalloc
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from dates.models import Linear, Lorenz63, Lorenz96, Model, ODEModel, Oscillator, RungeKutta
from dates.models.checks import check_adjoint, check_gradient
from dates.models.trajectory import Trajectory
from dates.utility.errors import ConfigError, DatesWarning, NumericalError


class Pendulum(ODEModel):
    """Its Jacobian depends on time, so that the times of the stages matter."""

    size: int = 2

    def initial_state(self):
        return np.array([1.0, 0.5])

    def tendency(self, states, time):
        return np.column_stack([states[:, 1], -(1 + time) * np.sin(states[:, 0])])

    def jacobian(self, state, time):
        return np.array([[0, 1], [-(1 + time) * np.cos(state[0]), 0]])

    def tendency_tangent(self, state, directions, time):
        return directions @ self.jacobian(state, time).T

    def tendency_adjoint(self, state, sensitivities, time):
        return sensitivities @ self.jacobian(state, time)


class ThreeEighths(RungeKutta):
    coefficients = ((1 / 3,), (-1 / 3, 1.0), (1.0, -1.0, 1.0), (1 / 8, 3 / 8, 3 / 8, 1 / 8))


class Sine(Model):
    size: int = 3

    def step(self, states, time, dt):
        return states + dt * np.sin(np.roll(states, 1, -1) + time)

    def step_tangent(self, state, directions, time, dt):
        return directions + dt * np.roll(directions * np.cos(state + time), 1, -1)

    def step_adjoint(self, state, sensitivities, time, dt):
        return sensitivities + dt * np.roll(sensitivities, -1, -1) * np.cos(state + time)


@pytest.mark.parametrize("scheme", ["euler", "heun", "rk4", ThreeEighths])
@pytest.mark.parametrize("family", [Pendulum, Lorenz63, Lorenz96])
def test_runge_kutta_adjoints(family, scheme):
    model = family(integrator=scheme)
    assert model.has_adjoint
    assert check_adjoint(model, start=0.2, stop=0.637) < 1e-13


@pytest.mark.parametrize(
    "model",
    [
        Linear(matrix=[[1, 2], [-0.5, 0.3]]),
        Linear(matrix=sparse.csr_array([[1, 2], [0, 0.3]])),
        Oscillator(),
        Sine(dt=0.3),
        Lorenz96(size=4),
    ],
)
def test_other_adjoints(model):
    assert model.has_adjoint
    assert check_adjoint(model) < 1e-13


@pytest.mark.parametrize("family", [Lorenz63, Lorenz96])
def test_compiled_sweeps_equal_the_generic_ones(family):
    model = family()
    state, units = model.initial_state(), np.eye(model.space.size)
    compiled, generic = model.linearise(state, 0, 0.33), ODEModel._record(model, state, 0, 0.33)
    np.testing.assert_allclose(compiled.tangent(units), generic.tangent(units), atol=1e-12)
    np.testing.assert_allclose(compiled.adjoint(units), generic.adjoint(units), atol=1e-12)
    np.testing.assert_array_equal(compiled.end, model.advance(state, 0, 0.33))


def test_a_wrong_adjoint_fails_the_dot_product_test():
    class Wrong(Pendulum):
        def tendency_adjoint(self, state, sensitivities, time):
            return super().tendency_adjoint(state, sensitivities, time + 1e-7)

    with pytest.raises(NumericalError, match="dot-product"):
        check_adjoint(Wrong())


def test_a_consistently_wrong_pair_fails_the_taylor_test():
    class Wrong(Pendulum):
        def jacobian(self, state, time):
            return 1.001 * super().jacobian(state, time)

    with pytest.raises(NumericalError, match="Taylor"):
        check_adjoint(Wrong())


@given(st.integers(0, 1000), st.sampled_from([1e-6, 1.0, 1e6]))
def test_gradient_check_at_any_scale(seed, scale):
    def cost(x, fault=0.0):
        return np.cosh(x / scale).sum(), (1 + fault) * np.sinh(x / scale) / scale

    point = scale * np.random.default_rng(seed + 1).standard_normal(5)
    assert check_gradient(cost, point, seed=seed) == pytest.approx(2, abs=0.1)
    with pytest.raises(NumericalError, match="Taylor"):
        check_gradient(lambda x: cost(x, 1e-3), point, seed=seed)


@pytest.mark.parametrize("fault", [np.nan, 1e15])
def test_gradient_check_refuses_absurd_gradients(fault):
    with pytest.raises(NumericalError):
        check_gradient(lambda x: (x @ x, fault * x), [1.0, 2.0])


def test_changed_dynamics_do_not_inherit_an_adjoint():
    class Damped(Lorenz63):
        def tendency(self, states, time):
            return super().tendency(states, time) - states

    model = Damped()
    with pytest.warns(DatesWarning, match="finite differences"):
        record = model.linearise(np.zeros(3), 0.0, 0.1)
    assert record.adjoint(np.eye(3))[2, 2] == pytest.approx(np.exp(-0.1 * (1 + 8 / 3)))
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # The notice is given once.
        model.linearise(np.zeros(3), 0.0, 0.1)


def test_a_large_model_without_an_adjoint_is_refused():
    with pytest.raises(ConfigError, match="envar"):
        Lorenz96(size=600, integrator="adaptive")._require_adjoint()


@given(st.floats(0, 9), st.floats(1e-6, 2e-3))
def test_checkpoints_change_nothing(length, memory):
    model, units = Sine(dt=0.2), np.eye(3)
    whole = model.linearise(np.ones(3), 0.5, 0.5 + length)
    bounded = model.linearise(np.ones(3), 0.5, 0.5 + length, memory)
    np.testing.assert_allclose(bounded.adjoint(units), whole.adjoint(units), atol=1e-9)
    np.testing.assert_allclose(bounded.tangent(units), whole.tangent(units), atol=1e-9)


def test_memory_of_a_long_window_is_bounded():
    model = Lorenz96(size=1000, forcing=1.0, dt=0.001)
    state, times = np.cos(np.arange(1000.0)), [0.0, 0.01, 1.0, 2.0]

    def gradient(memory):
        tracemalloc.start()
        trajectory = Trajectory(model, state, times, memory=memory)
        *_, first = trajectory.adjoint([None, state, None, state])
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        return first, peak

    gradient(1000.0)
    (whole, unbounded), (pieces, bounded) = gradient(1000.0), gradient(1.0)
    assert unbounded > 60
    assert bounded < 1.1
    np.testing.assert_allclose(pieces, whole, atol=1e-12)


def test_trajectory_with_jumps_passes_the_dot_product_test(rng):
    jumps, changes, forcings = rng.standard_normal((3, 4, 3))
    trajectory = Trajectory(Lorenz63(), np.ones(3), [0.0, 0.1, 0.1, 0.255], jumps[1:])
    forwards = np.vstack(list(trajectory.tangent(changes[:1], changes[1:])))
    backwards = np.array(list(trajectory.adjoint(list(forcings)))[::-1])
    assert np.vdot(forwards, forcings) == pytest.approx(np.vdot(changes, backwards), rel=1e-12)
