import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

from dates.models import Model
from dates.models.checks import check_adjoint
from dates.utility.errors import ConfigError, NumericalError

G = 9.81
SCHEMES = ["centred", "lax_friedrichs", "central_upwind"]
CHANNEL = {"west": "periodic", "east": "periodic"}
OCEAN = {
    "nx": 40,
    "ny": 30,
    "dx": 27_750,
    "dy": 22_200,
    "depth": 230,
    "coriolis": 1.4e-4,
    "dt": 600,
}


def water(**keys):
    return Model.from_config({"name": "shallow_water", **keys})


def fields(model, state):
    return state[: model.grid.size].reshape(3, *model.shape)


def run(model, time):
    return fields(model, model.advance(model.initial_state(), 0, time))


def test_the_centred_step_is_the_textbook_formula():
    model = water(nx=9, ny=7, dx=3.0, dy=4.0, dt=0.05, coriolis=0.2, beta=0.01)
    f = 0.2 + 0.01 * (model.axes[0][:, None] - 14)

    def tendency(state):
        h, hu, hv = np.pad(state, ((0, 0), (1, 1), (1, 1)), mode="edge")
        hu[:, [0, -1]] *= -1
        hv[[0, -1]] *= -1
        q = np.array([h, hu, hv])
        h, hu, hv = (q[:, 1:-1, 1:] + q[:, 1:-1, :-1]) / 2
        east = np.diff([hu, hu**2 / h + G * h**2 / 2, hu * hv / h], axis=2) / 3
        h, hu, hv = (q[:, 1:, 1:-1] + q[:, :-1, 1:-1]) / 2
        north = np.diff([hv, hu * hv / h, hv**2 / h + G * h**2 / 2], axis=1) / 4
        return f * np.array([0 * state[0], state[2], -state[1]]) - east - north

    rest = np.array([1, 0, 0])[:, None, None]
    state = fields(model, model.initial_state()) + rest
    for _ in range(20):
        k1 = tendency(state)
        k2 = tendency(state + 0.025 * k1)
        k3 = tendency(state + 0.025 * k2)
        state = state + 0.05 / 6 * (k1 + 2 * k2 + 2 * k3 + tendency(state + 0.05 * k3))
    np.testing.assert_allclose(run(model, 1.0), state - rest, atol=1e-13)


@given(
    scheme=st.sampled_from(SCHEMES),
    boundary=st.sampled_from(["wall", "periodic", CHANNEL]),
    shape=st.tuples(st.integers(2, 40), st.integers(2, 300)),
    seed=st.integers(0, 100),
)
def test_mass_is_conserved_to_rounding(scheme, boundary, shape, seed):
    rng = np.random.default_rng(seed)
    initial = dict(zip(("eta", "u", "v"), 0.05 * rng.standard_normal((3, *shape)), strict=True))
    keys = {"ny": shape[0], "nx": shape[1], "coriolis": 0.5, "beta": 0.02, "initial": initial}
    model = water(scheme=scheme, boundary=boundary, depth=rng.uniform(1, 2, shape), **keys)
    assert run(model, 1.0)[0].mean() == pytest.approx(initial["eta"].mean(), abs=1e-16)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("boundary", ["wall", "periodic", "prescribed"])
def test_a_lake_stays_at_rest_over_cliffs(scheme, boundary, rng):
    depth = 10 ** rng.uniform(1, 3.6, (30, 40))
    keys = OCEAN | {"depth": depth, "beta": 2e-11, "initial": {"eta": 0.3}}
    model = water(scheme=scheme, boundary=boundary, **keys)
    eta, hu, hv = run(model, 36_000)
    assert np.abs(eta - 0.3).max() < 1e-12
    assert np.abs(np.array([hu, hv]) / depth).max() < 1e-12


@pytest.mark.parametrize(
    "keys",
    [
        {"boundary": "periodic"},
        {"boundary": "periodic", "ny": 77, "dy": 8650, "limiter": 2},
        {"boundary": CHANNEL, "beta": 5e-11, "depth": lambda x, y: 230 + 100 * np.sin(y / 5e4)},
    ],
)
def test_central_upwind_keeps_the_double_jet_steady(keys):
    model = water(scheme="central_upwind", initial="double_jet", **OCEAN | keys)
    start = fields(model, model.initial_state())
    assert np.abs(run(model, 86_400) - start).max() < 1e-12 * np.abs(start).max()


def test_a_current_along_walls_is_steady_only_with_central_upwind():
    keys = OCEAN | {"initial": {"eta": lambda x, y: 1.4e-4 * 0.2 * x / G, "v": 0.2}}
    keys |= {"boundary": {"south": "periodic", "north": "periodic"}}
    model = water(scheme="central_upwind", **keys)
    start = fields(model, model.initial_state())
    assert np.abs(run(model, 86_400) - start).max() < 1e-10
    assert np.abs(run(water(scheme="lax_friedrichs", **keys), 86_400) - start).max() > 1


def test_the_double_jet_has_the_size_of_the_papers():
    model = water(**OCEAN | {"nx": 2, "ny": 300, "dy": 2220}, initial="double_jet")
    eta, hu, hv = fields(model, model.initial_state())
    assert (eta.min(), eta.max()) == pytest.approx((-2.2, 2.2), abs=0.05)
    assert (hu[75, 0], hu[225, 0]) == pytest.approx((690, -690), rel=0.01)
    assert not hv.any()


def dam_break(speed):
    """Stoker's depth at x/t = speed, after a dam between depths 2 and 1 gives way."""
    left = np.sqrt(2 * G)

    def mismatch(h):
        return 2 * (left - np.sqrt(G * h)) - (h - 1) * np.sqrt(G * (h + 1) / (2 * h))

    middle = brentq(mismatch, 1, 2)
    bore = 2 * (left - np.sqrt(G * middle)) * middle / (middle - 1)
    return np.where(speed > bore, 1, np.clip((2 * left - speed) ** 2 / (9 * G), middle, 2))


@pytest.mark.parametrize(("scheme", "bound"), [("lax_friedrichs", 1e-2), ("central_upwind", 1e-3)])
@pytest.mark.parametrize("axis", [0, 1])
def test_the_dam_break_matches_the_exact_solution(scheme, bound, axis):
    errors = []
    for cells in (200, 800):
        initial = {"eta": lambda x, y: 1.0 * ((y, x)[axis] < 10)}
        size = dict(zip(("ny", "nx"), np.roll([cells, 2], axis).tolist(), strict=True))
        model = water(scheme=scheme, dx=20 / cells, initial=initial, **size)
        depth = 1 + np.take(run(model, 1.5)[0], 0, axis=1 - axis)
        errors.append(np.abs(depth - dam_break((model.axes[axis] - 10) / 1.5)).mean())
        assert 1 - 1e-3 < depth.min() < depth.max() < 2 + 1e-3
    assert errors[1] < min(bound, errors[0] / 2.5)


@pytest.mark.parametrize(("scheme", "order"), list(zip(SCHEMES, (2, 1, 2), strict=True)))
def test_smooth_flow_converges_at_the_schemes_order(scheme, order):
    def solve(cells):
        turn = 2 * np.pi
        initial = {
            "eta": lambda x, y: 0.05 * np.sin(turn * x) * np.cos(turn * y),
            "u": lambda x, y: 0.3 + 0.1 * np.sin(turn * y),
            "v": lambda x, y: 0.1 * np.cos(turn * (x + y)),
        }
        keys = {"depth": lambda x, y: 1 + 0.2 * np.cos(turn * (x - y)), "initial": initial}
        model = water(
            scheme=scheme, nx=cells, dx=1 / cells, coriolis=3, boundary="periodic", **keys
        )
        return run(model, 0.1)

    def gap(coarse, fine):
        count = coarse.shape[1]
        return np.abs(fine.reshape(3, count, 2, count, 2).mean(axis=(2, 4)) - coarse).mean()

    coarse, middle, fine = map(solve, (64, 128, 256))
    assert np.log2(gap(coarse, middle) / gap(middle, fine)) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_wave_prescribed_at_the_edges_crosses_the_domain(scheme):
    speed = np.sqrt(G)

    def wave(x, y, t=0):
        return 1e-7 * np.sin(2 * np.pi * (0.8 * x + 0.6 * y - speed * t) / 40)

    exact = {
        "eta": wave,
        "u": lambda x, y, t=0: 0.8 * speed * wave(x, y, t),
        "hv": lambda y, x, t=0: 0.6 * speed * wave(x, y, t),
    }
    keys = {"boundary": "prescribed", "boundary_values": exact, "initial": exact}
    errors = []
    for fine in (1, 2):
        model = water(
            scheme=scheme, nx=30 * fine, ny=20 * fine, dx=0.5 / fine, dt=0.1 / fine, **keys
        )
        expected = wave(*np.meshgrid(*model.axes[::-1]), 6.05)
        errors.append(np.abs(run(model, 6.05)[0] - expected).mean())
    assert errors[1] < 0.03 * 1e-7
    assert np.log2(errors[0] / errors[1]) > (0.8 if scheme == "lax_friedrichs" else 1.8)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_waves_leave_through_prescribed_edges(scheme):
    initial = {"eta": lambda x, y: 0.01 * np.exp(-((x - 12) ** 2 + (y - 16) ** 2) / 8)}
    model = water(scheme=scheme, boundary="prescribed", initial=initial)
    assert np.abs(run(model, 30)[0]).max() < 1e-4


def test_a_series_of_boundary_values_is_linear_in_time(tmp_path):
    keys = {"nx": 8, "ny": 6, "scheme": "central_upwind", "boundary": {"west": "prescribed"}}
    x, y = np.meshgrid(*water(**keys).axes[::-1])

    def tide(x, y, t):
        return 0.01 * t * (1 + x - y)

    np.save(tmp_path / "tide.npy", [tide(x, y, t) for t in (0, 1, 3)])
    series = water(boundary_values={"eta": tmp_path / "tide.npy", "times": [0, 1, 3]}, **keys)
    function = water(boundary_values={"eta": tide}, **keys)
    np.testing.assert_allclose(run(series, 2.5), run(function, 2.5), atol=1e-13)
    with pytest.raises(ConfigError, match=r"model.boundary_values.times: cover 0 to 3"):
        run(series, 3.5)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_drifters_follow_an_inertial_circle_across_periodic_edges(scheme):
    start = {"x": [1.1e6, 5e5], "y": [1e3, 3e5]}
    keys = {"boundary": "periodic", "initial": {"u": 2.0}, "drifters": start}
    model = water(scheme=scheme, **OCEAN | keys | {"dt": 100})
    end = model.advance(model.initial_state(), 0, 15_000)
    radius, angle = 2 / 1.4e-4, 1.4e-4 * 15_000
    bound = 1.1 * radius * angle * (1.4e-4 * 100) ** 2 / 4  # Heun's, in the flow and in the path.
    for name, move in ("x", np.sin(angle)), ("y", np.cos(angle) - 1):
        expected = np.add(start[name], radius * move)
        np.testing.assert_allclose(end[model.space.slices[f"drifter_{name}"]], expected, 0, bound)


def test_drifters_interpolate_a_sheared_current_and_stay_in_the_basin():
    model = water(boundary=CHANNEL, initial={"u": lambda x, y: 0.01 * y})
    tracks = model.drift(model.initial_state(), [0, 1, 100], [[3.1, 0.0], [20.7, 31.0]])
    np.testing.assert_allclose(tracks[-1, 0], [[3.1, 3.1], [20.7, 51.7]], atol=1e-10)
    model = water(boundary="prescribed", initial={"u": 1.0}, nx=8)
    assert model.drift(model.initial_state(), [0, 9], [1, 1])[-1, 0, 0, 1] == 4


def test_drift_forecasts_agree_with_drifters_in_the_state(rng):
    keys = OCEAN | {"initial": "eddies", "error": {"name": "balanced_soar", "coarsening": 2}}
    keys["error"]["amplitude"] = 1e-3
    plain, carrying = water(**keys), water(drifters={"nx": 3, "ny": 2}, **keys)
    states = np.tile(carrying.initial_state(), (2, 1))
    states[1, : plain.space.size] *= 0.5
    tracks = carrying.drift(states, [0, 3600, 7200])
    ends = carrying.advance(states, 0, 7200)
    np.testing.assert_array_equal(tracks[-1, :, :, 1], ends[:, carrying.space.slices["drifter_x"]])
    flows = states[:, : plain.space.size]
    np.testing.assert_array_equal(plain.drift(flows, [0, 3600, 7200], tracks[0, 0]), tracks)
    assert (plain.drift(flows, [0, 7200], tracks[0, 0], rng)[-1] != tracks[-1]).all()


def test_eddies_are_balanced_and_follow_their_seed():
    keys = OCEAN | {"boundary": "periodic"}
    model = water(initial={"name": "eddies", "height": 1e-4}, **keys)  # Rossby number 3e-5.
    start = fields(model, model.initial_state())
    still = water(initial={"eta": start[0]}, **keys)
    assert (run(model, 7200) - start)[0].std() < 1e-4 * (run(still, 7200) - start)[0].std()
    other = water(initial={"name": "eddies", "height": 1e-4, "seed": 1}, **keys)
    assert not np.allclose(other.initial_state(), start.ravel())


def test_single_precision_is_close_to_double():
    keys = OCEAN | {"scheme": "central_upwind", "initial": "eddies"}
    single, double = (run(water(precision=p, **keys), 36_000) for p in ("single", "double"))
    assert 0 < np.abs(single - double).max() < 1e-4 * np.abs(double).max()


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_forecast_depends_neither_on_other_members_nor_on_pauses(scheme, rng):
    model = water(scheme=scheme, nx=12, dx=2.0, dt=0.25, drifters={"nx": 2})
    states = model.initial_state() + 0.01 * rng.standard_normal((3, model.space.size))
    paused = model.advance(model.advance(states[2], 0, 1), 1, 20.125)
    np.testing.assert_array_equal(model.advance(states, 0, 20.125)[2], paused)


@pytest.mark.parametrize("boundary", ["wall", "periodic", CHANNEL | {"north": "prescribed"}])
@pytest.mark.parametrize("drifters", [None, {"x": [0.1, 7.3, 11.9], "y": [4.0, 11.69, 0.3]}])
def test_the_centred_adjoint_is_exact(boundary, drifters):
    keys = {"nx": 12, "ny": 9, "dx": 1, "dy": 1.3, "dt": 0.5, "coriolis": 0.3, "beta": 0.01}
    keys["depth"] = lambda x, y: 1 + 0.3 * np.sin(x + y)
    if isinstance(boundary, dict):
        keys["boundary_values"] = {"v": lambda x, y, t: 0.1 * t}
    model = water(boundary=boundary, drifters=drifters, **keys)
    state = model.initial_state()
    assert check_adjoint(model, stop=1.7) < 1e-13
    np.testing.assert_array_equal(model.linearise(state, 0, 1.7).end, model.advance(state, 0, 1.7))


def test_other_schemes_refuse_an_adjoint_by_name():
    with pytest.raises(ConfigError, match=r"model\.scheme"):
        water(scheme="central_upwind")._require_adjoint()


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_dry_member_is_reported_with_its_place(scheme):
    model = water(scheme=scheme, nx=8)
    states = np.tile(model.initial_state(), (2, 1))
    states[1, 2 * 8 + 5] = -1.5
    with pytest.raises(NumericalError, match=r"time 0, .* x = 2.75, y = 1.25 is dry.*model.depth"):
        model.advance(states, 0, 1e6)


def test_a_forecast_that_breaks_down_names_the_setting():
    model = water(nx=200, ny=2, depth=0.05, initial={"eta": lambda x, y: 2.0 * (x < 50)})
    for forecast in model.advance, model.linearise:
        with pytest.raises(NumericalError, match=r"model\.scheme"):
            forecast(model.initial_state(), 0, 100)
    with pytest.raises(NumericalError, match=r"Lower model\.dt"):
        run(water(dt=1e5), 1e5)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"courant": 3}, "courant: centred is unstable"),
        ({"limiter": 1.5}, "limiter"),
        ({"depth": lambda x, y: 10 - x}, "depth: .*x = 31.75.*no land"),
        ({"depth": lambda east, north: 1}, r"depth: .*\(x, y\)"),
        ({"ny": 3, "depth": np.ones((64, 3))}, "depth: .*transposed"),
        ({"initial": {"eta": -1}}, "initial: .*below the sea bed"),
        ({"initial": {"u": 1, "hu": 1}}, "initial.hu"),
        ({"initial": "double_jet"}, "model.coriolis"),
        ({"boundary": "walls"}, "boundary: .*'wall'"),
        ({"boundary": {"north": "periodic"}}, "boundary.south"),
        ({"boundary_values": {"eta": 0}}, "boundary_values: are unused"),
        ({"boundary": "prescribed", "boundary_values": {"times": [0, 1]}}, "values.times"),
        ({"drifters": {"x": [1, 40], "y": [1, 1]}}, "drifters.x: point 1 .*outside"),
        ({"drifters": {"nx": 2, "select": [4]}}, "drifters.select"),
        ({"drifters": {}}, "drifters: give the positions"),
    ],
)
def test_bad_settings_are_named(keys, message):
    with pytest.raises(ConfigError, match=message):
        water(**keys)
