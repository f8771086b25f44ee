import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dates
from dates import scores
from dates.models import Lorenz96


def short(cycles=20, **changes):
    return {"preset": "lorenz96", "process": {"cycles": cycles}, **changes}


class Nudging(dates.EnsembleFilter):
    """Move each observed variable part of the way to its observation."""

    gain: float = 0.5

    def analyse(self, ensemble, observation, context):
        misfit = observation.values - observation.predict(ensemble)
        context.record("misfit", np.abs(misfit).mean())
        context.record("first", ensemble[0, :2])
        return ensemble + self.gain * observation.adjoint(ensemble, misfit)


def test_a_plugin_runs_cycle_by_cycle_with_its_diagnostics():
    process = dates.FilteringProcess(
        model=Lorenz96(size=40),
        method=Nudging(members=20),
        observations={"variance": 1.0},
        cycles=5,
    )
    cycles = list(process)
    assert [cycle.number for cycle in cycles] == [1, 2, 3, 4, 5]
    last = cycles[-1]
    assert_allclose(last.analysis.members, (last.forecast.members + last.observation.values) / 2)
    assert_array_equal(process.result.data["first"][-1], last.forecast.members[0, :2])
    assert process.result.summary()["misfit"] == pytest.approx(process.result.data["misfit"].mean())
    assert_array_equal(process.run().data["analysis_mean"][-1], last.analysis.mean)


def test_a_localization_that_is_never_read_is_reported():
    with pytest.warns(dates.DatesWarning, match="never read context.localization"):
        dates.run(short(2, method={"name": Nudging, "localization": 3}))


def test_the_recorded_scores_are_the_plain_functions():
    config = short(method={"members": 30}, observations={"every": 2, "variance": 0.5})
    process = dates.AssimilationProcess.from_config(config)
    cycles = list(process)[2:]
    summary, data = process.result.summary(), process.result.data
    errors = [scores.rmse(cycle.analysis.mean, cycle.truth) for cycle in cycles]
    histogram = sum(scores.rank_histogram(cycle.analysis.members, cycle.truth) for cycle in cycles)
    expected = {
        "rmse_analysis": np.mean(errors),
        "rmse_analysis_se": scores.standard_error(errors),
        "rmse_forecast": scores.rmse(data["forecast_mean"][2:], data["truth"][2:]),
        "spread_analysis": np.mean([scores.spread(cycle.analysis.members) for cycle in cycles]),
        "crps_analysis": np.mean([scores.crps(one.analysis.members, one.truth) for one in cycles]),
        "log_likelihood": sum(
            scores.log_likelihood(one.forecast.members[:, ::2], one.observation.values, 0.5)
            for one in cycles
        ),
        "rank_kl": scores.rank_kl(histogram),
        "rank_distance": scores.rank_distance(histogram),
        "cycles": 20,
        "diverged": False,
    }
    assert {key: summary[key] for key in expected} == pytest.approx(expected)


def test_without_a_truth_the_scores_are_against_the_observations():
    twin = list(dates.AssimilationProcess.from_config(short(300, observations={"every": 1})))
    observations = [dates.Observation(one.time, one.observation.values, variance=1) for one in twin]
    result = dates.run({"preset": "lorenz96", "observations": observations[::-1]})
    assert_allclose(result.data["analysis_mean"][-1], twin[-1].analysis.mean)
    summary, values = result.summary(), [one.values for one in observations]
    assert summary["scored_against"] == "observations" and "truth" not in result.data
    assert summary["rmse_forecast"] == pytest.approx(
        scores.rmse(result.data["forecast_mean"], values)
    )
    assert summary["rank_kl"] < 0.01


def test_observations_of_one_time_are_one_batch(rng):
    ensemble = rng.standard_normal((6, 3))
    apart = [dates.Observation(1, [k], indices=[k], variance=k + 1) for k in range(3)]
    together = dates.Observation(1, [0, 1, 2], variance=[1, 2, 3])
    assert_allclose(
        dates.analyse(ensemble, apart, "etkf"), dates.analyse(ensemble, together, "etkf")
    )


def test_an_empty_batch_is_a_forecast_without_inflation():
    config = short(observations={"network": [[], [0]]}, method={"inflation": 2.0})
    first = next(iter(dates.AssimilationProcess.from_config(config)))
    assert_array_equal(first.analysis.members, first.forecast.members)


def test_the_method_never_changes_the_truth_or_the_observations():
    noisy = {"error": {"variance": 0.01}}
    runs = [
        dates.run(short(model=noisy, method=method, seed=seed)).data
        for method, seed in [({"name": "enkf", "members": 30}, 3), ("ekf", 3), ("ekf", 4)]
    ]
    for name in ("truth", "observation_value"):
        assert_array_equal(runs[0][name], runs[1][name])
        assert not np.allclose(runs[1][name], runs[2][name])


def test_threads_never_change_the_result():
    def run(threads):
        model = {"size": 3000, "error": {"variance": 0.01, "interval": 1.0}}
        method = {"name": "letkf", "members": 12, "localization": 30}
        config = short(model=model, method=method, observations={"interval": 1.0, "every": 2})
        return dates.run(config | {"process": {"cycles": 2, "threads": threads}}).data

    assert_array_equal(run(1)["analysis_mean"], run(3)["analysis_mean"])


def test_the_truth_has_its_own_settings_and_state():
    data = dates.run(short(2, truth={"forcing": 8.5, "state": 8.5})).data
    assert_allclose(data["truth"], 8.5)


def test_a_plain_function_is_a_model_whose_size_comes_from_the_prior():
    config = {
        "model": lambda x: 0.5 * x,
        "prior": {"mean": [8, 16], "variance": 0},
        "method": "free",
    }
    assert dates.run(config | {"process": {"cycles": 2}}).data["truth"][-1].values.tolist() == [
        2,
        4,
    ]


def test_a_collapsed_ensemble_is_reported():
    with pytest.warns(dates.DatesWarning, match="collapsed.*more inflation"):
        dates.run(short(method={"inflation": 0.5}))


@pytest.mark.parametrize(
    ("method", "published"),
    [
        ({}, 0.18),
        (
            {
                "name": "letkf",
                "members": 7,
                "inflation": 1.04,
                "rotate": True,
                "localization": 7.28,
            },
            0.22,
        ),
    ],
)
def test_published_lorenz96_scores(method, published):
    errors = [
        dates.run(short(2000, method=method, seed=seed)).summary()["rmse_analysis"]
        for seed in range(1, 6)
    ]
    assert np.median(errors) == pytest.approx(published, abs=0.02)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"ensemble": np.zeros((1, 3))}, "at least 2 members"),
        ({"ensemble": [[0, 0, np.nan], [1, 1, 1]]}, "Member 0 has NaN"),
        ({"space": dates.Space.ring(4)}, "a member has 4"),
        ({"method": "kalman"}, "does not analyse an ensemble"),
        ({"method": {"name": "etkf", "members": 5}}, "method.members: differs"),
        ({"method": {"name": "letkf", "localization": 1}}, "needs coordinates"),
    ],
)
def test_analyse_refuses_bad_input(arguments, message):
    given = {"ensemble": np.eye(3), "observation": dates.Observation(0, [1, 2, 3], variance=1)}
    with pytest.raises(dates.DatesError, match=message):
        dates.analyse(**given | arguments)
