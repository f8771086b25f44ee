"""Grids, pairing, failed runs and the tables made of them."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dates
from dates.process.studies import tables
from dates.process.studies.grid import values_of
from dates.process.studies.sweep import open_sweep


def test_each_row_is_the_run_that_its_keys_and_seed_describe(short):
    grid = {"method.members": [5, 8], "observations.variance": [1.0, 2.0], "repeats": 2}
    table = dates.sweep(short(sweep=grid, seed=7)).table
    assert len(table) == 8 and table["seed"].tolist() == [7, 8] * 4
    for row in table.to_dict("records"):
        alone = dates.run(
            {
                "preset": "lorenz63",
                "seed": row["seed"],
                "method": {"members": row["method.members"]},
                "observations": {"variance": row["observations.variance"]},
                "process": {"cycles": 30, "burn_in": 5},
            }
        ).summary()
        assert row["rmse_analysis"] == alone["rmse_analysis"]
        assert row["rank_kl"] == alone["rank_kl"]


def test_the_methods_of_a_repeat_share_its_truth_and_observations(short, plug_in):
    # With a gain of 1 the analysis is the observation, so its error is the observation noise.
    copy = {"name": f"{plug_in}:Nudging", "gain": 1.0}
    methods = [copy | {"members": 3}, copy | {"members": 9, "inflation": False}]
    table = dates.sweep(short(sweep={"method": methods, "repeats": 2})).table
    errors = table["rmse_analysis"].to_numpy().reshape(2, 2)
    np.testing.assert_allclose(errors[0], errors[1], rtol=1e-12)
    assert abs(errors[0, 0] - errors[0, 1]) > 1e-3
    assert table["method"][0] == "Nudging(gain=1.0, members=3)"


def test_whole_methods_and_presets_are_crossed_with_their_keys(short):
    grid = {"method.members": [30], "method": ["etkf", "enkf"], "preset": ["lorenz63", "lorenz96"]}
    table = dates.sweep(short(sweep=grid)).table.set_index(["method", "preset"])
    alone = {"preset": "lorenz96", "method": {"name": "enkf", "members": 30}}
    alone = dates.run(alone | {"process": {"cycles": 30, "burn_in": 5}}).summary()
    assert table["rmse_analysis"]["enkf", "lorenz96"] == alone["rmse_analysis"]
    assert table["rmse_analysis"].nunique() == 4


def test_the_plain_configuration_repeats_a_sweep_over_objects(short):
    methods = [dates.Method.from_config({"name": name, "members": 6}) for name in ("etkf", "enkf")]
    sweep = dates.sweep(short(sweep={"method": methods}))
    again = dates.sweep(json.loads(json.dumps(sweep.config)) | {"process": short()["process"]})
    assert again.table["rmse_analysis"].tolist() == sweep.table["rmse_analysis"].tolist()


def test_a_failed_or_diverged_run_is_a_row_with_its_reason_and_never_the_best(short, plug_in):
    name = f"{plug_in}:Nudging"
    methods = [{"name": name, "trouble": "raise"}, {"name": name, "trouble": "nan"}]
    methods += ["kalman", {"name": name, "gain": 0.3}, {"name": "etkf"}]
    with pytest.warns(dates.DatesWarning, match="2 of 5 runs failed"):
        sweep = dates.sweep(short(sweep={"method": methods, "rmse_limit": 1.0}))
    assert sweep.table["status"].tolist() == "failed diverged failed diverged complete".split()  # noqa: SIM905
    for reason, words in zip(
        sweep.table["reason"], ["my mistake", "finite", "linear model", "", ""], strict=True
    ):
        assert words in reason
    assert sweep.best()["method"] == sweep.best("rank_kl")["method"] == "etkf"


def test_the_limit_marks_a_run_that_is_otherwise_sound(short):
    table = dates.sweep(short(sweep={"repeats": 1, "rmse_limit": 0.01})).table
    assert table["diverged"][0] and "rmse_limit" in table["reason"][0]


def rows(errors, own, against="truth", status="complete"):
    return [
        {"status": status, "rmse_analysis": one, "rmse_analysis_se": own, "scored_against": against}
        for one in errors
    ]


def test_standard_errors_of_the_means():
    made = rows([1, 2, 3, 6], 0.1) + rows([2] * 4, 0.4) + rows([2] * 4, 0.4, "observations")
    made += rows([0.1] * 3, 0.1) + rows([None], None, status="diverged")
    means = tables.average(tables.make_table([{"k": n // 4} for n in range(16)], made), ["k"])
    np.testing.assert_allclose(means["rmse_analysis"], [3, 2, 2, np.nan])
    scatter = np.std([1, 2, 3, 6], ddof=1) / 2
    np.testing.assert_allclose(means["rmse_analysis_se"], [scatter, 0.2, 0.4, np.nan])
    assert tables.ranked(means, "rmse_analysis")["k"].tolist() == [1, 2, 0]


def test_real_data_are_ranked_by_the_forecast_which_overfitting_cannot_improve():
    grid = {"model.error.variance": [1.0, 1469.1, 1e8]}
    sweep = dates.sweep({"preset": "nile", "sweep": grid, "process": {"workers": 1}})
    assert sweep.best()["model.error.variance"] == 1469.1
    assert sweep.best("log_likelihood")["log_likelihood"] == pytest.approx(-640.3812628131)


@given(st.integers(-500, 500), st.integers(1, 70), st.integers(0, 40))
def test_a_range_holds_both_ends_and_the_values_as_typed(start, step, count):
    written = {"start": start / 100, "stop": (start + step * count) / 100, "step": step / 100}
    assert values_of(written) == [(start + step * n) / 100 for n in range(count + 1)]


def test_other_ways_to_give_values():
    assert values_of({"start": 10, "stop": 1000, "count": 3, "log": True}) == [10, 100, 1000]
    assert values_of({"start": 40, "stop": 5, "step": -15}) == [40, 25, 10]
    assert values_of(np.arange(3)) == values_of(range(3)) == [0, 1, 2]
    assert values_of("etkf") == ["etkf"]


def test_a_key_that_the_user_fixes_leaves_the_presets_grid():
    inflation = "method.inflation.factor"
    assert list(open_sweep("lorenz96-dates", [("method.members", 9)]).keys) == [inflation]
    fixed = {"preset": "lorenz96-dates", "method": {"members": 9}}
    assert list(open_sweep(fixed).keys) == [inflation]
    narrowed = open_sweep("lorenz96-dates", [("sweep.method.members", [9])]).keys
    assert list(narrowed) == ["method.members", inflation] and narrowed["method.members"] == [9]
    nested = open_sweep({"preset": "lorenz96-dates", "sweep": {"model": {"forcing": [7, 8]}}})
    assert nested.keys == {"model.forcing": [7, 8]}


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({}, "nothing to sweep"),
        ({"members": [5]}, "sweep.members: unknown key"),
        ({"method.membres": [5, 6]}, "Did you mean 'members'"),
        ({"method.members": []}, "has no values"),
        ({"method.members": [5, 5]}, "holds 5 twice"),
        ({"method.members": {5, 6}}, "in order"),
        ({"method.inflation": [1.0, float("nan")]}, "finite"),
        ({"method.members": {"start": 9, "stop": 5, "step": 1}}, "never leads"),
        ({"method.members": {"start": 5, "stop": 9}}, "step: give this key"),
        ({"method.members": {"start": 2, "stop": 10**12, "step": 1}}, "limit is 100,000"),
        ({"method.members": range(2, 10**30)}, "limit is 100,000"),
        ({"method.members": range(2, 1002), "repeats": 101}, "101,000 runs"),
        ({"output.every": [1, 2]}, "changes no score"),
        ({"seed": [1, 2], "repeats": 2}, "keep one"),
        ({"repeats": 0}, "sweep.repeats"),
    ],
)
def test_a_bad_grid_is_refused_before_anything_is_written(short, tmp_path, grid, message):
    with pytest.raises(dates.ConfigError, match=message):
        dates.sweep(short(tmp_path / "out", sweep=grid))
    assert not (tmp_path / "out").exists()


def test_a_spreadsheet_never_takes_a_reason_for_a_formula(tmp_path):
    tables.write_csv(tmp_path / "t.csv", pd.DataFrame({"reason": ["=1+1", "a, b"], "x": [-1, 2]}))
    assert pd.read_csv(tmp_path / "t.csv").to_numpy().tolist() == [["'=1+1", -1], ["a, b", 2]]
