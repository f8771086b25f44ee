import numpy as np
import pytest

import dates
from dates.assimilation.smoothers.ensemble_smoother import EnsembleSmoother


def run(preset, method, cycles, **tables):
    process = {"cycles": cycles, "burn_in": cycles // 5}
    return dates.run({"preset": preset, "method": method, "process": process, **tables})


def test_iterative_filter_reaches_its_published_score():
    summary = run("lorenz63", {"name": "ienks"}, 1000).summary()
    assert summary["rmse_analysis"] == pytest.approx(0.31, abs=0.05)
    assert summary["rmse_smoothed"] < summary["rmse_analysis"]


@pytest.mark.parametrize(
    "radius", [6.0, np.linspace(5, 7, 40), {"times": [0, 2], "values": [5, 7]}]
)
@pytest.mark.parametrize("name", ["letkf", "enkf"])
def test_localized_enks_has_the_analyses_of_its_filter(name, radius):
    keys = {"members": 15, "inflation": 1.06, "localization": {"radius": radius}, "rotate": True}
    filtered = run("lorenz96", {"name": name, **keys}, 12).data
    smoothed = run("lorenz96", {"name": "enks", "filter": name, "lag": 2, **keys}, 12).data
    np.testing.assert_allclose(smoothed["analysis_mean"], filtered["analysis_mean"], atol=1e-9)


@pytest.mark.parametrize(
    "method",
    [{"name": "enks", "lag": 6}, {"name": "esmda", "window": 3, "shift": 1, "iterations": 2}],
)
def test_localization_lets_few_members_smooth(method):
    keys = {"members": 8, "inflation": 1.04, "localization": 7.0}
    summary = run("lorenz96", method | keys, 200, prior={"variance": 1.0}).summary()
    assert summary["rmse_smoothed"] < 0.95 * summary["rmse_analysis"] < 0.3


def test_the_filter_of_a_smoother_may_have_tiles():
    filtered = run("lorenz96", {"name": "letkf", "tile": 2, "localization": 6}, 5).data
    method = {"name": "enks", "filter": {"name": "letkf", "tile": 2}}
    smoothed = run("lorenz96", method | {"localization": 6}, 5).data
    np.testing.assert_allclose(smoothed["analysis_mean"], filtered["analysis_mean"], atol=1e-9)
    for untapered in method, method["filter"]:
        with pytest.raises(dates.ConfigError, match="localization for its 'tile'"):
            run("lorenz96", untapered, 5)


def test_asynchronous_filter_uses_the_observations_between_analyses():
    method = {"name": "letkf", "members": 10, "inflation": 1.1, "localization": 7.0}
    tables = {"prior": {"variance": 1.0}}
    between = run("lorenz96", method | {"analysis_interval": 0.17}, 300, **tables).summary()
    sparse = run("lorenz96", method, 90, observations={"interval": 0.17}, **tables).summary()
    assert between["rmse_analysis"] < 0.7 * sparse["rmse_analysis"]


def test_analyses_at_the_observation_times_change_nothing():
    keys = {"name": "enkf", "inflation": {"factor": 1.1, "stage": "forecast"}}
    tables = {"model": {"error": 0.01}}
    plain = run("lorenz96", keys, 30, **tables).data
    timed = run("lorenz96", keys | {"analysis_interval": 0.05}, 30, **tables).data
    np.testing.assert_allclose(timed["analysis_mean"], plain["analysis_mean"], atol=1e-10)


@pytest.mark.parametrize("inflation", ["adaptive", "rtps", {"factor": 1.05, "stage": "forecast"}])
def test_inflations_widen_a_window_with_model_error(inflation):
    def spread(inflation):
        method = {"name": "ienks", "lag": 2, "inflation": inflation}
        return run("lorenz63", method, 30, model={"error": 0.001}).summary()["spread_analysis"]

    if inflation == "adaptive":
        inflation = {"name": "adaptive", "factor": 1.1, "minimum": 1.1}
    assert spread(inflation) > spread(False)


def test_ienks_finds_the_mode_through_a_nonlinear_operator():
    members = 1 + 0.5 * np.array([[-1.0], [0.0], [1.0]])
    cube = dates.Observation(0.0, [8.0], operator=lambda x: x**3, variance=1e-4)
    analysis = dates.analyse(members, cube, {"name": "ienks", "tolerance": 1e-6})
    assert analysis.mean() == pytest.approx(2, abs=1e-4)
    assert analysis.std(ddof=1) == pytest.approx(0.01 / 12, rel=1e-3)


@pytest.mark.filterwarnings("ignore:The minimisation")
def test_ienks_mostly_converges_from_a_wide_prior_to_precise_observations():
    """Gauss–Newton has no guarantee here: one of these eight fails, and says so."""
    observations = {"variance": 1e-4, "interval": 0.5}
    firsts = [
        run("lorenz63", {"name": "ienks"}, 1, observations=observations, seed=seed).summary()
        for seed in range(1, 9)
    ]
    errors = [first["rmse_analysis"] for first in firsts if first["converged"]]
    assert len(errors) >= 6
    assert max(errors) < 0.1


@pytest.mark.filterwarnings("ignore:The minimisation")
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_ienks_tracks_precise_observations(seed):
    """The first window of seed 3 does not converge; the burn-in lets it recover."""
    observations = {"variance": 1e-4, "interval": 0.5}
    summary = run("lorenz63", {"name": "ienks"}, 50, observations=observations, seed=seed).summary()
    assert summary["rmse_analysis"] < 0.01


def test_a_failure_to_converge_is_reported():
    with pytest.warns(dates.DatesWarning, match="did not converge"):
        result = run("lorenz63", {"name": "ienks", "iterations": 1}, 20)
    assert result.summary()["converged"] < 0.5
    assert (result.data["iterations"] == 1).all()
    assert (result.data["cost"] > 0).all()


def test_rts_refuses_a_run_too_long_for_the_memory_before_it_starts(monkeypatch):
    monkeypatch.setattr("os.sysconf", lambda name: 100)  # 10 kB: some 100 cycles of 2 variables.
    run("oscillator", "rts", 50)
    process = dates.AssimilationProcess("oscillator", "rts", cycles=200)
    with pytest.raises(dates.ConfigError, match="200 cycles.*enks"):
        next(iter(process))


def test_a_plug_in_needs_only_its_analysis():
    class OneUpdate(EnsembleSmoother):
        def analyse(self, ensemble, observation, context):
            return dates.assimilation.ETKF().analyse(ensemble, observation, context)

    own = run("lorenz96", {"name": OneUpdate, "window": 3}, 9).data
    built_in = run("lorenz96", {"name": "esmda", "window": 3, "iterations": 1}, 9).data
    np.testing.assert_allclose(own["smoothed_mean"], built_in["smoothed_mean"], atol=1e-10)


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ({"name": "rts"}, "linear model"),
        ({"name": "ienks", "lag": 2, "shift": 3}, "method.shift"),
        ({"name": "ienks", "localization": 4}, "esmda"),
        ({"name": "ienks", "window": 4, "lag": 4}, "keep one"),
        ({"name": "enks", "window": 4}, "'lag'"),
        ({"name": "esmda", "lag": 4}, "'window'"),
        ({"name": "enks", "analysis_interval": 1}, "analysis_interval"),
        ({"name": "enks", "filter": "ienks"}, "method.filter"),
        ({"name": "enks", "filter": "kalman"}, "method.filter"),
        ({"name": "enks", "filter": {"name": "enkf", "inflation": 1.1}}, "method.filter.inflation"),
        ({"name": "enks", "filter": "etkf", "localization": 4}, "letkf"),
        ({"name": "etkf", "analysis_times": [2, 1]}, "increasing"),
        ({"name": "etkf", "analysis_times": [1], "analysis_interval": 1}, "keep one"),
    ],
)
def test_bad_settings(method, message):
    with pytest.raises(dates.ConfigError, match=message):
        run("lorenz96", method, 5)
