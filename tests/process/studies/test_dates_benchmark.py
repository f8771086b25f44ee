"""The benchmark of Attia and Sandu (2019), against an independent calculation, and its figures."""

import numpy as np
import pytest

import dates
from dates.models.priors import Prior
from dates.process.process import resolve
from dates.process.studies.grid import values_of
from dates.process.studies.sweep import open_sweep

SIZE, FACTOR = "method.members", "method.inflation.factor"


@pytest.fixture(scope="module")
def sweep():
    grid = {SIZE: [5, 25], FACTOR: [1.0, 1.02, 1.1, 1.2], "rmse_limit": 0.65}
    return dates.sweep({"preset": "lorenz96-dates", "sweep": grid, "process": {"workers": 1}})


@pytest.fixture(scope="module")
def model():
    return dates.Model.from_config(resolve("lorenz96-dates")["model"])


def test_the_preset_has_the_papers_grid():
    keys = open_sweep("lorenz96-dates").keys
    assert values_of(keys[SIZE]) == list(range(5, 45, 5))
    assert values_of(keys[FACTOR]) == [n / 100 for n in range(100, 121)]


def test_scores_agree_with_an_independent_calculation(sweep):
    table = sweep.table.set_index([SIZE, FACTOR])
    own = table.loc[25].loc[[1.02, 1.1, 1.2]]
    np.testing.assert_allclose(own["rmse_analysis"], [0.080, 0.095, 0.124], atol=0.01)
    np.testing.assert_allclose(own["rank_kl"], [0.001, 0.06, 0.12], atol=0.02)
    assert table["status"][5, 1.0] == "diverged"


def test_observation_errors_are_a_twentieth_of_the_truths_magnitude(model):
    states = [Prior.from_config("dates_background").sample_truth(model)]
    for _ in range(200):
        states.append(model.advance(states[-1], 0.0, 0.05))
    expected = 0.05 * np.abs(states).mean(axis=0)[::2]
    given = np.sqrt(resolve("lorenz96-dates")["observations"]["variance"])
    np.testing.assert_allclose(given, expected, rtol=0.02)


def test_members_scatter_with_the_papers_covariance_about_a_guess_that_misses(model, rng):
    prior = Prior.from_config("dates_background")
    truth, members = prior.sample_truth(model), prior.sample(model, rng, 40_000)
    apart = np.abs(np.subtract.outer(np.arange(40), np.arange(40)))
    expected = 0.08**2 * np.outer(truth, truth) * np.exp(-(np.minimum(apart, 40 - apart) ** 2) / 32)
    np.fill_diagonal(expected, 0.1 + 0.9 * (0.08 * truth) ** 2)
    np.testing.assert_allclose(np.cov(members.T), expected, atol=0.015)
    miss = members.mean(axis=0) - truth
    assert 15 < miss @ np.linalg.solve(expected, miss) < 80  # χ² with 40 degrees of freedom


def test_figure_15_maps_both_scores_and_leaves_out_what_diverged(sweep):
    panels = [axes for axes in sweep.plot().axes if axes.images]
    sound = sweep.table[sweep.table["status"] == "complete"]
    for axes, score in zip(panels, ["rmse_analysis", "rank_kl"], strict=True):
        expected = sound.pivot(index=FACTOR, columns=SIZE, values=score)
        np.testing.assert_array_equal(axes.images[0].get_array().filled(np.nan), expected)
        assert (axes.get_xlabel(), axes.get_ylabel()) == (SIZE, FACTOR)


def test_figure_16_marks_the_best_inflation_for_each_size(sweep):
    (axes,) = sweep.plot("best").axes
    sound = sweep.table[sweep.table["status"] == "complete"]
    for line, score in zip(axes.lines, ["rmse_analysis", "rank_kl"], strict=True):
        best = sound.loc[sound.groupby(SIZE)[score].idxmin(), [SIZE, FACTOR]].to_numpy().tolist()
        assert sorted(line.get_xydata().tolist()) == best
        assert sweep.best_for_each(SIZE, score)[[SIZE, FACTOR]].to_numpy().tolist() == best


def test_curves_have_a_line_for_each_size_and_unknown_plots_are_refused(sweep):
    line = sweep.plot("curves", "rmse_analysis").axes[0].containers[1][0]
    expected = sweep.table.loc[sweep.table[SIZE] == 25, [FACTOR, "rmse_analysis"]]
    np.testing.assert_array_equal(line.get_xydata(), expected)
    with pytest.raises(dates.ConfigError, match="Did you mean 'heat_maps'"):
        sweep.plot("heatmap")
