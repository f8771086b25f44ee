import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dates
from dates.process.studies.dimensions import Bounds, Dimension, dimensions_of
from dates.process.studies.search import Search
from dates.process.studies.tune import open_tuning


@given(st.floats(0, 1), st.floats(0, 1))
def test_the_search_comes_close_to_any_minimum_within_its_budget(x, y):
    search = Search({key: Dimension(Bounds(lower=0, upper=1)) for key in "xy"}, 40)
    tried, best = [], None
    while candidates := search.propose(best):
        tried += candidates
        best = min(tried, key=lambda one: (one["x"] - x) ** 2 + (one["y"] - y) ** 2)
    assert len(tried) <= 40 and all(0 <= value <= 1 for one in tried for value in one.values())
    # A grid of as many points can miss by 0.1 along each key.
    assert abs(best["x"] - x) < 0.05 and abs(best["y"] - y) < 0.05


def test_it_finds_the_maximum_likelihood_variance_of_the_nile():
    bounds = {"model.error.variance": {"lower": 10, "upper": 1e5, "log": True}}
    table = bounds | {"score": "log_likelihood", "repeats": 1, "fresh_seeds": 1}
    far_off = {"error": {"variance": 20.0}}
    tuning = dates.tune(
        {"preset": "nile", "model": far_off, "tune": table, "process": {"workers": 1}}
    )
    assert tuning.best()["model.error.variance"] == pytest.approx(1469.1, rel=0.15)
    assert tuning.summary()["log_likelihood"] == pytest.approx(-640.3813, abs=0.02)


@pytest.mark.filterwarnings("ignore::dates.DatesWarning")
def test_the_winner_is_scored_on_seeds_that_the_search_has_not_seen(short, tmp_path, no_figures):
    table = {"method.members": [3, 12], "method.inflation": [1.0, 1.3]}
    config = short(tmp_path, tune=table | {"budget": 13, "repeats": 2, "fresh_seeds": 3})
    tuning = dates.tune(config)
    summary, stages = tuning.summary(), tuning.table.groupby("stage")["seed"]
    assert summary["search_runs"] == 12 and isinstance(tuning.best()["method.members"], int)
    assert stages.agg(set).to_dict() == {"search": {1, 2}, "fresh": {3, 4, 5}}
    errors = [
        dates.run(tuning.best_config | {"seed": seed}).summary()["rmse_analysis"]
        for seed in range(1, 6)
    ]
    assert summary["search_score"] == pytest.approx(sum(errors[:2]) / 2)
    assert summary["rmse_analysis"] == pytest.approx(sum(errors[2:]) / 3)
    assert dates.run(tmp_path / "best.toml").summary()["rmse_analysis"] == errors[0]
    loaded = dates.Tuning.load(tmp_path)
    assert (loaded.summary(), loaded.config) == (summary, tuning.config)
    config = tuning.config | {"output": config["output"], "process": config["process"]}
    for same in loaded, dates.tune(config):  # Equal seconds show that nothing ran again.
        pd.testing.assert_frame_equal(same.table, tuning.table)


def test_inflation_and_radius_are_tuned_unless_keys_are_named():
    dimensions = dimensions_of(open_tuning("lorenz96-dates"))
    assert {key: one.start for key, one in dimensions.items()} == {
        "method.inflation.factor": 1.02,
        "method.localization.radius": 6.9544,
    }
    assert not any(one.whole for one in dimensions.values())


@pytest.mark.parametrize("lower", [0.5, 1.0])
def test_a_winner_on_a_bound_is_reported(short, lower):
    table = {"observations.variance": [lower, 50.0], "budget": 12, "repeats": 1, "fresh_seeds": 1}
    with pytest.warns(dates.DatesWarning, match="end of its bounds"):
        dates.tune(short(tune=table))


def test_a_search_in_which_every_run_diverges_has_no_winner(short, plug_in):
    method = {"name": f"{plug_in}:Nudging", "trouble": "nan"}
    with pytest.raises(dates.NumericalError, match="No candidate"):
        dates.tune(short(method=method, tune={"method.gain": [0, 1], "budget": 6}))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"method.inflation": [1.2, 1.0]}, "must exceed the lower bound"),
        ({"method.inflation": [1.0, 1.1, 1.2]}, "expected two bounds"),
        ({"method.inflaton": [1.0, 1.1]}, "Did you mean 'inflation'"),
        ({"method.inflation": {"lower": 0, "upper": 2, "log": True}}, "positive lower bound"),
        ({"seed": [1, 9]}, "cannot be tuned"),
        ({"budget": 3}, "too small"),
        ({"budget": 10**9}, "limit is 100,000"),
        ({"score": "spread_analysis"}, "cannot be ranked"),
        ({"score": "rmse_smoothed", "budget": 6}, "have no 'rmse_smoothed'"),
    ],
)
def test_bad_input_is_refused(short, table, message):
    with pytest.raises(dates.ConfigError, match=message):
        dates.tune(short(tune=table))
