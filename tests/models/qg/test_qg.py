import importlib
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu

from dates.models import Model
from dates.models.checks import check_adjoint
from dates.models.qg import fortran_core
from dates.models.qg import model as model_module
from dates.models.qg.model import QG
from dates.utility.errors import ConfigError, DatesWarning, NumericalError

EVERY_TERM = {"bottom_friction": 1e-2, "lateral_friction": 2e-7, "froude": 900.0}
INVISCID = {"lateral_friction": 0.0, "biharmonic_friction": 0.0}


def textbook_step(model, state):
    """One step of the potential vorticity, by sparse matrices and Arakawa's three forms."""
    n, h = model.nx - 2, 1 / (model.nx - 1)
    line = sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(n, n)) / h**2
    laplacian = sparse.kronsum(line, line, format="csc")
    helmholtz = laplacian - model.froude * sparse.eye_array(n * n, format="csc")
    solve = splu(helmholtz).solve

    def d_x(a):
        return (np.roll(a, -1, axis=1) - np.roll(a, 1, axis=1)) / (2 * h)

    def d_y(a):
        return d_x(a.T).T

    def slope(vorticity):
        inner = solve(vorticity)
        zeta = laplacian @ inner
        p, q = (np.pad(values.reshape(n, n), 1) for values in (inner, vorticity))
        forms = (
            d_x(p) * d_y(q) - d_y(p) * d_x(q),
            d_x(p * d_y(q)) - d_y(p * d_x(q)),
            d_y(q * d_x(p)) - d_x(q * d_y(p)),
        )
        wind = 2 * np.pi * np.sin(2 * np.pi * h * np.arange(n + 2))[:, None]
        return (
            (-d_x(p) - model.rossby * sum(forms) / 3 - wind)[1:-1, 1:-1].ravel()
            - model.bottom_friction * zeta
            + model.lateral_friction * (laplacian @ zeta)
            - model.biharmonic_friction * (laplacian @ (laplacian @ zeta))
        )

    q, dt = helmholtz @ state.reshape(n + 2, n + 2)[1:-1, 1:-1].ravel(), model.dt
    k1 = slope(q)
    k2 = slope(q + dt / 2 * k1)
    k3 = slope(q + dt / 2 * k2)
    k4 = slope(q + dt * k3)
    return np.pad(solve(q + dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4)).reshape(n, n), 1).ravel()


def test_matches_sakovs_model(core, reference_data):
    data = np.load(reference_data / "qg" / "ten_steps.npz")
    end = Model.from_config({"name": "qg", "core": core}).advance(data["psi0"].ravel(), 0.0, 12.5)
    assert np.abs(end - data["psi1"].ravel()).max() < 1e-4


@pytest.mark.parametrize("keys", [{}, EVERY_TERM, {"froude": 0.0, "dt": 0.1}])
def test_a_step_is_the_textbook_scheme(core, eddies, keys):
    model, state = QG(nx=33, core=core, **keys), eddies(33)[0]
    np.testing.assert_allclose(
        model.advance(state, 0, model.dt), textbook_step(model, state), atol=1e-11, rtol=0
    )


@pytest.mark.parametrize("points", [33, 65, 129])
@pytest.mark.parametrize("build", ["_native", "_portable"])
def test_the_cores_agree_to_rounding(fortran, monkeypatch, eddies, rng, points, build):
    if build == "_portable":
        portable = importlib.import_module("dates.models.qg._portable")
        monkeypatch.setattr(fortran_core, "extension", lambda: portable)
    states = eddies(points, 2) + 0.01 * rng.standard_normal((2, points**2))
    results = []
    for core in ("fortran", "scipy"):
        model = QG(nx=points, core=core, **EVERY_TERM)
        span = 1.0, 1.0 + 2.4 * model.dt
        record = model.linearise(states[0], *span)
        results.append(
            [model.advance(states, *span), record.tangent(states), record.adjoint(states)]
        )
    np.testing.assert_allclose(*results, atol=1e-11, rtol=0)


@pytest.mark.parametrize("points", [33, 129])
def test_the_adjoint_is_exact(core, eddies, points):
    model = QG(nx=points, core=core, **EVERY_TERM)
    assert check_adjoint(model, eddies(points)[0], 0.0, 2.5 * model.dt) < 1e-13


def test_a_record_and_its_checkpointed_form_agree(core, eddies):
    model, states = QG(nx=33, core=core), eddies(33, 2)
    whole, pieces = (model.linearise(states[0], 0, 52, memory) for memory in (100, 0.2))
    np.testing.assert_array_equal(whole.end, model.advance(states[0], 0, 52))
    np.testing.assert_allclose(whole.adjoint(states), pieces.adjoint(states), atol=1e-12)


def test_the_scheme_is_of_fourth_order(core, eddies):
    state = eddies(33)[0]
    ends = [QG(nx=33, core=core, dt=dt).advance(state, 0, 8) for dt in (1, 0.5, 0.25)]
    coarse, fine = (np.linalg.norm(change) for change in np.diff(ends, axis=0))
    assert np.log2(coarse / fine) == pytest.approx(4, abs=0.15)


def test_without_friction_only_the_wind_changes_the_energy(core, eddies):
    model = QG(nx=33, core=core, dt=0.05, **INVISCID)
    states = [eddies(33)[0]]
    for _ in range(2):
        states.append(model.advance(states[-1], 0, 0.05))
    psi = np.reshape(states, (3, 33, 33))
    gradients = (np.diff(psi, axis=axis) * 32 for axis in (1, 2))
    energy = sum((part**2).sum(axis=(1, 2)) for part in (*gradients, 40 * psi)) / 2
    power = (psi * 2 * np.pi * np.sin(np.linspace(0, 2 * np.pi, 33))[:, None]).sum(axis=(1, 2))
    assert energy[2] - energy[0] == pytest.approx(power @ [1, 4, 1] * 0.05 / 3, rel=1e-7)


def test_boundary_values_are_ignored_and_inputs_are_untouched(core, eddies):
    model, state = QG(nx=33, core=core), eddies(33)[0]
    noisy = np.where(state == 0, 5.0, state)
    given = noisy.copy()
    end = model.advance(noisy, 0, 10)
    np.testing.assert_array_equal(end, model.advance(state, 0, 10))
    np.testing.assert_array_equal(end == 0, state == 0)
    np.testing.assert_array_equal(model.advance(noisy, 3, 3), given)
    np.testing.assert_array_equal(model.linearise(noisy, 3, 3).adjoint(noisy[None])[0], given)


def test_a_long_forecast_is_the_short_ones_in_turn(fortran, eddies):
    model, state = QG(nx=33, dt=0.5), eddies(33)[0]
    halfway = model.advance(state, 0, 40)
    np.testing.assert_array_equal(model.advance(state, 0, 70.25), model.advance(halfway, 40, 70.25))


def test_threads_and_copies_give_the_same_members(core, eddies):
    model, states = QG(nx=33, core=core), eddies(33, 8)
    expected = model.advance(states, 0, 50)
    copy = pickle.loads(pickle.dumps(model))
    with ThreadPoolExecutor(4) as pool:
        ends = list(pool.map(lambda state: copy.advance(state, 0, 50), states))
    np.testing.assert_array_equal(ends, expected)


def test_defaults_follow_the_grid():
    model = QG(nx=33, rossby=3e-5)
    assert (model.dt, model.rossby, model.to_config()["lateral_friction"]) == (5, 3e-5, 2e-7)
    finer = model.replace(nx=65)
    assert (finer.dt, finer.rossby, finer.lateral_friction) == (2.5, 3e-5, 0)


def test_an_unstable_step_is_reported_promptly_and_leaves_no_trace(core, eddies):
    model, states = QG(nx=33, core=core), eddies(33, 2)
    before = model.advance(states, 0, 5)
    with pytest.raises(NumericalError, match=r"member 1 .* model\.dt"):
        model.advance(states * [[1], [100]], 0, 1e9)
    np.testing.assert_array_equal(model.advance(states, 0, 5), before)


def test_the_limit_that_friction_sets_on_the_step_is_sharp(core, rng):
    keys = {"nx": 33, "core": core, "rossby": 0.0, "biharmonic_friction": 1e-8}
    with pytest.raises(ConfigError, match=r"dt: .* limit is 4\.97"):
        QG(dt=5.0, **keys)
    noise = rng.standard_normal(33**2)
    _, change = QG(dt=4.9, **keys).tangent(0 * noise, noise[None], 0, 490)
    assert change.std() < noise.std()


def test_a_subclass_keeps_its_own_step(core, eddies):
    class Damped(QG):
        def step(self, states, time, dt):
            return super().step(states, time, dt) / 2

    state, plain, damped = eddies(33)[0], QG(nx=33, core=core), Damped(nx=33, core=core)
    np.testing.assert_array_equal(damped.advance(state, 0, 5), plain.advance(state, 0, 5) / 2)
    assert not damped.has_adjoint


def test_without_the_fortran_scipy_runs_with_one_notice(monkeypatch, eddies):
    monkeypatch.setattr(fortran_core, "extension", lambda: None)
    model_module._give_notice.cache_clear()
    state = eddies(33)[0]
    with warnings.catch_warnings(record=True) as notices:
        warnings.simplefilter("always")
        expected = QG(nx=33, core="scipy").advance(state, 0, 5)
        assert not notices
        ends = [QG(nx=33).advance(state, 0, 5) for _ in range(2)]
    assert [(n.category, "gfortran" in str(n.message)) for n in notices] == [(DatesWarning, True)]
    np.testing.assert_array_equal(ends[1], expected)
    with pytest.raises(ConfigError, match=r"core: .*gfortran"):
        QG(core="fortran")


def test_a_lesser_processor_gets_the_portable_core(fortran, monkeypatch):
    features = dict.fromkeys(fortran_core._processor_features(), False)
    monkeypatch.setattr(fortran_core, "_processor_features", lambda: features)
    assert fortran_core.extension.__wrapped__().__name__.endswith("_portable")
