from typing import get_args

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import minimize_scalar

import dates
from dates.assimilation.context import Context
from dates.assimilation.smoothers.window import Window
from dates.assimilation.variational.cost import Cost
from dates.assimilation.variational.optimisers import Scheme
from dates.linalg.forms import DiagonalMatrix
from dates.linalg.structured import LowRankMatrix


def analyse(mean, observation, **method):
    """Return the result of one 3D-Var analysis of `mean`."""
    model = {"name": "linear", "matrix": sparse.eye_array(len(mean))}
    config = {"model": model, "prior": {"mean": mean}, "observations": [observation]}
    return dates.run(config | {"method": {"name": "var3d", **method}}).data


def run(method, cycles, **tables):
    process = {"cycles": cycles, "burn_in": cycles // 5}
    return dates.run({"preset": "lorenz96", "method": method, "process": process, **tables})


BANDED = 2 * np.eye(4) + np.eye(4, k=1) + np.eye(4, k=-1)
FACTOR = np.array([[1.0, 2, 0, -1], [0, 1, 1, 1]])
OPERATOR, VALUES = np.array([[1.0, 0, 1, 0], [0, 2, 0, -1]]), np.array([3.0, -1])
LINEAR = dates.Observation(1.0, VALUES, operator=OPERATOR, covariance=[[1, 0.3], [0.3, 0.5]])


def textbook(background):
    innovation = OPERATOR @ background @ OPERATOR.T + [[1, 0.3], [0.3, 0.5]]
    gain, departure = background @ OPERATOR.T @ np.linalg.inv(innovation), VALUES - OPERATOR.sum(1)
    cost = departure @ np.linalg.solve(innovation, departure) / 2
    return 1 + gain @ departure, np.diag(background - gain @ OPERATOR @ background), cost


@pytest.mark.parametrize(
    ("given", "dense"),
    [
        (2.0, 2 * np.eye(4)),
        ([1, 2, 0, 4], np.diag([1.0, 2, 0, 4])),
        (BANDED.tolist(), BANDED),
        (sparse.csr_array(BANDED), BANDED),
        (LowRankMatrix(FACTOR), FACTOR.T @ FACTOR),
    ],
)
def test_every_form_of_b_gives_the_kalman_update(given, dense):
    data = analyse(np.ones(4), LINEAR, background=given, scale=0.5)
    mean, variance, cost = textbook(0.5 * dense)
    np.testing.assert_allclose(data["analysis_mean"][0], mean, atol=1e-12)
    np.testing.assert_allclose(data["analysis_variance"][0], variance, atol=1e-12)
    assert (data["cost"][0], data["iterations"][0]) == pytest.approx((cost, 0))


SCHEMES = get_args(Scheme)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_scheme_finds_the_minimum(scheme):
    data = analyse(np.ones(4), LINEAR, background=BANDED, optimiser=scheme)
    np.testing.assert_allclose(data["analysis_mean"][0], textbook(BANDED)[0], atol=2e-3)
    assert data["converged"][0] == 1
    assert data["iterations"][0] > 0


@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_scheme_keeps_the_limit_and_says_so(scheme):
    hard = dates.Observation(
        1.0, np.arange(1.0, 9), operator=np.exp, variance=np.logspace(-2, 1, 8)
    )
    with pytest.warns(dates.DatesWarning, match="did not converge"):
        data = analyse(
            np.zeros(8),
            hard,
            background=np.eye(8) + 1,
            optimiser={"scheme": scheme, "iterations": 2},
        )
    assert (data["converged"][0], data["iterations"][0]) == (0, 2)


@pytest.mark.parametrize(
    ("scheme", "options"),
    [
        ("L-BFGS-B", {"ftol": 0.9}),
        ("Powell", {"ftol": 2}),
        ("Nelder-Mead", {"xatol": 1, "fatol": 9}),
    ],
)
def test_a_success_of_scipy_away_from_the_minimum_is_no_convergence(scheme, options):
    with pytest.warns(dates.DatesWarning, match="did not converge"):
        analyse(
            np.ones(4), LINEAR, background=BANDED, optimiser={"scheme": scheme, "options": options}
        )


def test_a_line_search_that_rounding_stops_at_the_minimum_has_converged():
    precise = dates.Observation(1.0, [0.3, 1e3], variance=1e-16, operator=np.sinh)
    data = analyse(np.array([0.3, 7.6]), precise, background=1.0)
    np.testing.assert_allclose(data["analysis_mean"][0], np.arcsinh([0.3, 1e3]), atol=1e-10)
    assert data["gradient_norm"][0] > 1e-3
    assert data["converged"][0] == 1


def test_outer_loops_restart_the_conjugate_gradients():
    optimiser = {"name": "incremental", "iterations": 1, "outer_loops": 500}
    data = analyse(np.ones(4), LINEAR, background=BANDED, optimiser=optimiser)
    np.testing.assert_allclose(data["analysis_mean"][0], textbook(BANDED)[0], atol=2e-3)


@pytest.mark.parametrize("observations", [{}, {"network": {"name": "random", "count": 25}}])
def test_the_kept_gain_equals_a_new_minimisation(observations):
    keys = {"name": "var3d", "background": 0.5}
    kept = run(keys, 6, observations=observations).data
    fresh = run(keys | {"optimiser": "incremental"}, 6, observations=observations).data
    for name in "analysis_mean", "analysis_variance", "cost", "gradient_norm", "log_likelihood":
        np.testing.assert_allclose(kept[name], fresh[name], atol=1e-10)


def test_a_large_operator_without_a_derivative_is_refused():
    keys = {"operator": lambda x: x[..., :1] ** 3 + x[..., :1], "variance": 1e-8}
    with pytest.raises(dates.ConfigError, match="'derivative'"):
        analyse(np.zeros(100_000), dates.Observation(1.0, [2.0], **keys), background=1.0)
    data = analyse(
        np.zeros(100_000), dates.Observation(1.0, [2.0], indices=[5], **keys), background=1.0
    )
    assert data["analysis_mean"][0, 5] == pytest.approx(1)


def test_a_large_problem_needs_no_dense_matrix():
    observation = dates.Observation(1.0, [3.0, 6.0], indices=[0, 99_999], variance=[1.0, 4.0])
    mean = analyse(np.zeros(100_000), observation, background=2.0)["analysis_mean"][0]
    np.testing.assert_allclose(mean[[0, 1, -1]], [2, 0, 2], atol=1e-6)


@pytest.mark.parametrize(
    "optimiser", [None, "incremental", {"name": "incremental", "iterations": 9}]
)
@pytest.mark.parametrize(
    ("keys", "surprise"),
    [
        ({"operator": np.exp, "variance": 0.1}, lambda x, y: (y - np.exp(x)) ** 2 / 0.2),
        ({"error": {"name": "laplace", "scale": 0.5}}, lambda x, y: abs(y - x) / 0.5),
        (
            {"error": {"name": "student_t", "scale": 1.0, "degrees_of_freedom": 2}},
            lambda x, y: 1.5 * np.log1p((y - x) ** 2 / 2),
        ),
    ],
)
def test_the_mode_of_a_non_gaussian_posterior(keys, surprise, optimiser):
    values = [0.5, 1.0, 9.0]  # For Laplace errors the first two modes are at the kink.
    data = analyse(
        np.zeros(3), dates.Observation(1.0, values, **keys), background=1.0, optimiser=optimiser
    )
    for found, value in zip(data["analysis_mean"][0], values, strict=True):
        best = minimize_scalar(lambda x, y=value: x * x / 2 + surprise(x, y), bounds=(-1, 3))
        assert found == pytest.approx(best.x, abs=2e-3)
    assert data["converged"][0] == 1


@pytest.mark.parametrize("optimiser", ["L-BFGS-B", "incremental"])
def test_a_trial_step_that_blows_up_is_shortened(optimiser):
    logarithm = dates.Observation(1.0, [-4.0], operator=np.log, variance=0.01)
    data = analyse([0.5], logarithm, background=1.0, optimiser=optimiser)
    assert data["analysis_mean"][0, 0] == pytest.approx(np.exp(-4), rel=1e-3)


@pytest.mark.parametrize("memory", [1000.0, 0.002])
@pytest.mark.parametrize("weak", [False, True])
def test_gradient_of_the_window_cost(weak, memory, rng):
    model = dates.models.Lorenz96(size=8, error={"variance": 0.1, "interval": 0.15})
    window = Window(Context(model.space, model), [0.0, 0.0, 0.22, 0.5], weak, memory)
    batches = [
        dates.Observation(0.0, [1.0, 2.0], indices=[0, 3], variance=0.5),
        dates.Observation(0.22, [3.0], indices=[5], operator="square", variance=2.0),
        dates.Observation(0.5, np.arange(8), error={"name": "student_t", "variance": 1.0}),
    ]
    observation = window.observe([batch.on(model.space) for batch in batches], linearised=True)
    inputs = np.pad(model.initial_state(), (0, 8 * len(window.errors)))
    assert len(window.errors) == 4 * weak
    assert dates.check_adjoint(observation, inputs) < 1e-13
    cost = Cost(inputs, DiagonalMatrix(np.full(inputs.size, 0.3)), observation)
    assert dates.check_gradient(cost, rng.standard_normal(cost.size)) == pytest.approx(2, abs=0.05)


def test_var3d_reaches_its_published_score():
    assert 0.41 <= run({"name": "var3d", "scale": 0.02}, 1000).summary()["rmse_analysis"] <= 0.45


def test_full_and_incremental_var4d_agree_and_smooth():
    keys = {"name": "var4d", "window": 3, "shift": 2, "background": 0.05}
    full = run(keys, 40, observations={"interval": 0.1})
    inner = {"name": "incremental", "iterations": 50}
    incremental = run(keys | {"optimiser": inner}, 40, observations={"interval": 0.1})
    np.testing.assert_allclose(
        incremental.data["smoothed_mean"], full.data["smoothed_mean"], atol=2e-3
    )
    assert full.summary()["rmse_smoothed"] < full.summary()["rmse_analysis"] < 0.4
    assert np.isfinite(full.data["cost"]).values.tolist() == [False, True] * 20


@pytest.mark.parametrize(("window", "shift"), [(1, 1), (3, 1), (3, 2), (3, 3)])
def test_var4d_counts_each_observation_once(window, shift):
    """For a constant state each window is one scalar update by its new observations."""
    values, expected, state = np.arange(6.0) ** 2, [], 0.0
    for new in values.reshape(-1, shift):
        state = (state / 2 + new.sum()) / (1 / 2 + shift)
        expected += [state] * shift
    process = dates.AssimilationProcess(
        model={"name": "linear", "matrix": [[1.0]]},
        observations=[dates.Observation(k + 1, [y], variance=1.0) for k, y in enumerate(values)],
        method={"name": "var4d", "window": window, "shift": shift, "background": 2.0},
    )
    with pytest.warns(dates.DatesWarning, match="diverged"):
        np.testing.assert_allclose(process.run().data["analysis_mean"][:, 0], expected)


@pytest.mark.parametrize(
    "optimiser", [{"iterations": 2}, {"name": "incremental", "outer_loops": 1, "iterations": 2}]
)
def test_a_failure_to_converge_is_reported(optimiser):
    with pytest.warns(dates.DatesWarning, match="did not converge"):
        result = run({"name": "var4d", "background": 0.3, "optimiser": optimiser}, 8)
    assert (result.summary()["converged"], result.summary()["iterations"]) == (0, 2)
    assert result.summary()["gradient_norm"] > 0.01


@pytest.mark.parametrize(
    ("method", "model", "message"),
    [
        ({"name": "var4d", "constraint": "weak"}, {}, "model.error"),
        ({"name": "var4d", "window": 2, "shift": 3}, {}, "method.shift"),
        ({"name": "var4d"}, {"size": 600, "integrator": "adaptive"}, "adjoint.*envar"),
        ({"name": "var4d", "optimiser": "newton"}, {}, "method.optimiser"),
        ({"name": "var4d", "optimiser": {"options": {"maxcore": 3}}}, {}, "optimiser.options"),
        ({"name": "var4d", "optimiser": {"options": {"maxcor": "a"}}}, {}, "optimiser.options"),
        ({"name": "var4d", "optimiser": {"options": {"maxiter": 3}}}, {}, "'iterations'"),
        ({"name": "var3d", "background": [1, 2]}, {}, "method.background"),
        ({"name": "var3d", "background": 1, "samples": 9}, {}, "method.samples"),
        ({"name": "var3d"}, {"forcing": 0.1}, "no varying climate"),
        ({"name": "envar", "static_weight": 0, "scale": 1}, {}, "method.scale"),
        ({"name": "envar", "window": 2, "analysis_interval": 1}, {}, "keep one"),
    ],
)
def test_bad_settings(method, model, message):
    with pytest.raises(dates.ConfigError, match=message):
        run(method, 4, model=model)


def test_a_missing_climate_is_refused_before_any_cycle():
    process = dates.AssimilationProcess(
        {"name": "linear", "matrix": [[0.5]]}, "var4d", {"variance": 1.0}, cycles=5
    )
    with pytest.raises(dates.ConfigError, match="no varying climate"):
        next(iter(process))


@pytest.mark.parametrize(("size", "cycles_with_spread"), [(100, 5), (101, 0)])
def test_all_windows_have_variances_or_none(size, cycles_with_spread):
    data = run({"name": "var4d", "background": 1}, 5, model={"size": size, "error": 0.1}).data
    assert np.isfinite(data.get("spread_analysis", [])).sum() == cycles_with_spread


QG = {"nx": 33}
SEA = {"nx": 16, "ny": 16}
WAVE = {"name": "matern", "correlation_length": 1e4, "variance": {"eta": 1.0, "u": 0, "v": 0}}


@pytest.mark.parametrize(
    "tables",
    [
        {
            "preset": "qg",
            "model": QG,
            "prior": {"name": "spin_up", "samples": 40, "spin_up": 5000},
            "observations": {"variance": 0.01},
        },
        {"preset": "shallow-water", "model": SEA, "observations": {"interval": 0.2}},
        {"model": {"name": "tsunami", "dt": 20.0, **SEA}, "prior": {"error": WAVE}}
        | {
            "observations": {
                "interval": 60.0,
                "variance": 1e-3,
                "network": {"name": "stations", "nx": 5, "ny": 5},
            }
        },
    ],
    ids=["qg", "shallow_water", "tsunami"],
)
def test_var4d_corrects_the_flow_of_a_fluid(tables):
    config = tables | {"method": {"name": "var4d"}, "process": {"cycles": 4, "burn_in": 0}}
    summary = dates.run(config).summary()  # In one window, the forecast is the free run.
    assert summary["converged"] == 1
    assert summary["rmse_analysis"] < 0.5 * summary["rmse_forecast"]


def test_a_plug_in_of_public_parts_equals_var3d():
    class Own(dates.VariationalMethod, dates.Filter):
        def forecast(self, estimate, start, stop, context):
            return dates.assimilation.Point(context.advance(estimate.mean[None], start, stop)[0])

        def update(self, forecast, observation, context):
            covariance = self.background_covariance(forecast.mean, context)
            state = self.minimise(forecast.mean, covariance, observation, context)
            return dates.assimilation.Point(state)

    own, built_in = (run({"name": name, "samples": 50}, 6).data for name in (Own, "var3d"))
    for name in "analysis_mean", "cost":
        np.testing.assert_allclose(own[name], built_in[name], atol=1e-10)
