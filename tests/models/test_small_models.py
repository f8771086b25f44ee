import numpy as np
import pytest
from scipy import sparse
from scipy.integrate import quad_vec
from scipy.linalg import expm

from dates import check_adjoint
from dates.models import Linear, Lorenz63, Lorenz96, Model, Oscillator
from dates.utility.errors import ConfigError, DataError


def test_lorenz63_equations():
    slopes = Lorenz63(sigma=2, rho=5, beta=3).tendency(np.array([[1.0, 4.0, 2.0]]), 0.0)
    np.testing.assert_array_equal(slopes, [[6, -1, -2]])


@pytest.mark.parametrize("size", [4, 7])
def test_lorenz96_equations(size, rng):
    x = rng.standard_normal(size)
    expected = [(x[(i + 1) % size] - x[i - 2]) * x[i - 1] - x[i] + 5 for i in range(size)]
    np.testing.assert_allclose(Lorenz96(size=size, forcing=5).tendency(x[None], 0.0)[0], expected)


def test_lorenz96_has_its_published_climate(rng):
    model = Lorenz96()
    states = model.advance(model.initial_state() + rng.standard_normal((200, 40)), 0.0, 10.0)
    assert (states.mean(), states.std()) == pytest.approx((2.3, 3.6), abs=0.15)


def test_advance_leaves_its_input_alone():
    state = np.ones((2, 3))
    Lorenz63().advance(state, 0.0, 1.0)
    assert (state == 1).all()


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_linear_model_takes_powers(form, rng):
    matrix, state = rng.standard_normal((3, 3)), rng.standard_normal(3)
    end = Linear(matrix=form(matrix), dt=0.5).advance(state, 1.0, 2.5)
    np.testing.assert_allclose(end, matrix @ matrix @ matrix @ state)


@pytest.mark.parametrize("span", [0.07, 0.2, 1.33])
def test_oscillator_is_discretised_exactly(span):
    model = Oscillator(frequency=2.0, quality=3.0, diffusion=0.5)
    drift = np.array([[0, 1], [-4, -2 / 3]])
    np.testing.assert_allclose(model.advance(np.eye(2), 0.0, span).T, expm(drift * span))
    covariance = np.zeros((2, 2))
    for begin, end, error in model.stages(0.0, span):
        transition = expm(drift * (end - begin))
        covariance = transition @ covariance @ transition.T + error.covariance_matrix.to_dense()
    exact, _ = quad_vec(lambda t: np.outer(*[0.5 * expm(drift * t)[:, 1]] * 2), 0, span)
    np.testing.assert_allclose(covariance, exact, rtol=1e-10)


def test_one_long_oscillator_step_gives_the_stationary_covariance():
    covariance = Oscillator(dt=5000.0).placed_error.covariance_matrix.to_dense()
    np.testing.assert_allclose(covariance, np.eye(2), atol=1e-12)  # σ²Q/2ω³ and σ²Q/2ω


def test_part_interval_gets_its_share_of_model_error(rng):
    error = {"variance": 2.0, "interval": 4.0}
    ends = Linear(matrix=[[1.0]], error=error).simulate(np.zeros((40_000, 1)), 0.0, 5.0, rng)
    assert ends.var() == pytest.approx(2.5, rel=0.03)


def _one_state(state, time, dt):
    return np.array([state[0] + dt * state[1], state[1] + dt * time])


@pytest.mark.parametrize(
    "function", [_one_state, lambda x, time, dt: np.array([_one_state(row, time, dt) for row in x])]
)
def test_function_model_of_one_state_or_many(function):
    model = Model.from_config({"name": "function", "function": function, "size": 2})
    np.testing.assert_allclose(model.advance([[0, 1], [1, 0]], 1.0, 2.5), [[2, 3], [1.5, 2]])


def test_a_map_keeps_its_default_arguments_and_takes_whole_steps():
    def scale(x, a=2.0, b=1.0):
        return a * x + b

    model = Model.from_config({"name": "function", "function": scale, "size": 1})
    assert model.advance([1.0], 0.0, 2.0) == 7
    with pytest.raises(ConfigError, match="whole steps"):
        model.advance([1.0], 0.0, 1.5)


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"name": "lorenz69"}, "Did you mean"),
        ({"name": "lorenz96", "size": 3}, "size"),
        ({"name": "lorenz96", "forcin": 3}, "'forcing'"),
        ({"name": "lorenz63", "dt": 0}, "dt"),
        ({"name": "lorenz63", "integrator": "rk5"}, "integrator"),
        ({"name": "linear", "matrix": [[1, 2]]}, "square"),
        ({"name": "linear", "matrix": [[np.nan]]}, "finite"),
        ({"name": "oscillator", "diffusion": 1, "error": 1}, "keep one"),
        ({"name": "function", "function": lambda x, y: x, "size": 1}, "must take"),
        ({"name": "function", "function": lambda x: x}, "size"),
        ({"name": "function", "function": lambda x: [1, 2, 3], "size": 2}, "shape"),
    ],
)
def test_bad_settings(config, message):
    with pytest.raises(ConfigError, match=message):
        model = Model.from_config(config)
        model.advance(model.initial_state(), 0.0, 1.0)


def test_bad_forecasts():
    with pytest.raises(DataError, match="shape"):
        Lorenz63().advance(np.zeros(4), 0.0, 1.0)
    with pytest.raises(ConfigError, match="go forwards"):
        Lorenz63().advance(np.zeros(3), 1.0, 0.0)


@pytest.mark.parametrize(
    "table",
    [
        {"name": "lorenz63"},
        {"name": "lorenz96"},
        {"name": "lorenz96_two_scale", "fast": 2},
        {"name": "kuramoto_sivashinsky"},
        {"name": "shallow_water", "nx": 4},
        {"name": "tsunami", "nx": 4},
    ],
    ids=lambda table: table["name"],
)
def test_a_subclass_keeps_its_own_step(table, rng):
    plain = Model.from_config(table)

    class Halved(type(plain)):
        def step(self, states, time, dt):
            return super().step(states, time, dt) / 2

    class Differentiable(Halved):
        def step(self, states, time, dt):
            return super().step(states, time, dt)

        def step_tangent(self, state, directions, time, dt):
            return plain.linearise(state, time, time + dt).tangent(directions) / 2

        def step_adjoint(self, state, sensitivities, time, dt):
            return plain.linearise(state, time, time + dt).adjoint(sensitivities) / 2

    halved, exact = (Model.from_config(table | {"name": own}) for own in (Halved, Differentiable))
    state, dt = 0.1 * rng.standard_normal(plain.space.size), plain.dt
    expected = plain.advance(plain.advance(state, 0, dt) / 2, dt, 2 * dt) / 2
    np.testing.assert_allclose(halved.advance(state, 0, 2 * dt), expected, atol=1e-12)
    np.testing.assert_allclose(
        halved.tangent(state, state[None], 0, 2 * dt)[0], expected, atol=1e-12
    )
    assert not halved.has_adjoint
    assert exact.has_adjoint
    check_adjoint(exact, state, 0, 2 * dt)


def test_a_function_never_gets_the_time_as_its_dt():
    with pytest.raises(ConfigError, match=r"function: must take \(states, time, dt\)"):
        Model.from_config(lambda x, dt, forcing=8: x + dt * forcing)
    table = {
        "name": "function",
        "size": 1,
        "function": lambda x, dt=0.5, forcing=8: x + dt * forcing,
    }
    assert Model.from_config(table).advance([0.0], 0, 2) == 8
