"""The diagnosis is tested on filters whose faults are known from theory."""

import numpy as np
import pytest

import dates
from dates.results.report.comparison import verdicts
from dates.results.report.diagnosis import findings, in_words
from dates.results.report.score_table import with_error

pytestmark = pytest.mark.filterwarnings("ignore::dates.DatesWarning")

SIZE = 6


def run(method="kalman", cycles=150, **tables):
    """Independent draws of variance 1, observed with variance 1: the exact spread is √½."""
    model = {"name": "linear", "matrix": np.zeros((SIZE, SIZE)), "error": {"variance": 1.0}}
    config = {"model": model, "method": method, "observations": {}, "process": {"cycles": cycles}}
    return dates.run(config | tables)


def said(result, baseline=None, problem=True):
    return " ".join(one.text for one in findings(result, baseline) if one.problem == problem)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("method", ["kalman", {"name": "etkf", "members": 100}])
def test_an_exact_filter_is_found_faultless(method, seed):
    result = run(method, seed=seed)
    assert said(result, run("free", seed=seed)) == ""
    assert "matches the error" in said(result, problem=False)


def test_a_spread_of_a_third_of_the_error_asks_for_inflation():
    text = said(run({"name": "etkf", "members": 100, "inflation": 1 / 3}, cycles=400))
    assert "is a third of the error" in text and "More inflation is worth trying" in text
    assert "U-shaped" in text and "localization" not in text  # The ETKF has none.


def test_too_much_inflation_is_named():
    text = said(run({"name": "etkf", "members": 100, "inflation": 3.0}, cycles=400))
    assert "three times the error" in text and "Less inflation" in text and "dome" in text


def test_advice_names_only_keys_that_the_method_has():
    text = said(run(truth={"error": {"variance": 25.0}}))
    assert "overconfident" in text and "error variances" in text


def test_a_plug_in_is_advised_by_its_own_keys():
    class Own(dates.assimilation.Kalman):
        inflation: float = 1.5

        def update(self, forecast, observation, context):
            context.record("acceptance_rate", 0.01)
            return super().update(forecast, observation, context)

    text = said(run(Own, truth={"error": {"variance": 0.01}}, observations={"variance": 9.0}))
    assert "Less inflation" in text and text.endswith("1% of proposals are accepted.")


@pytest.mark.parametrize("name", ["hmc", "cluster_mcmc", "hmc_smoother", "smcmc", "lsmcmc"])
def test_the_samplers_have_the_keys_that_the_advice_names(name):
    assert {"step", "burn_in", "thinning"} <= set(dates.Method._resolve(name)._setting_names())


def test_exact_draws_are_not_advised_to_thin():
    method = {"name": "smcmc", "members": 20, "chains": 2}
    slow = {"name": "linear", "matrix": np.eye(SIZE), "error": {"variance": 1e-6}}
    text = said(run(method, 12, model=slow))
    assert "R-hat" in text and "Raise method.chains" in text and "method.burn_in" not in text


def test_without_a_truth_innovations_are_judged_and_a_bias_is_found(rng):
    def observed(offset, variance):
        draws = offset + rng.normal(0, variance**0.5, (150, SIZE))
        return [dates.Observation(time + 1, row, variance=1.0) for time, row in enumerate(draws)]

    assert said(run(observations=observed(0, 2))) == ""
    assert "by twice what is expected" in said(run(observations=observed(0, 8)))
    text = said(run({"name": "etkf", "members": 50}, observations=observed(1, 2)))
    assert "above their forecasts" in text and "members tend to lie below" in text


def test_degenerate_particles_useless_observations_and_outliers_are_named():
    sharp = run({"name": "bootstrap_pf", "members": 20}, 30, observations={"variance": 1e-3})
    assert "the weights are degenerate" in said(sharp)
    blind = {"observations": {"variance": 1e6}}
    free = run({"name": "free", "members": 200}, **blind)
    assert "little or no good" in said(run(**blind), free)
    # |y − Hx| exceeds one standard deviation 32% of the time.
    assert "% of the observations were rejected" in said(run(observations={"outlier": 1.0}))


def test_a_short_run_is_not_judged():
    result = run({"name": "etkf", "inflation": 0.1}, cycles=4)
    assert "overconfident" not in said(result) and "Only 4 cycles" in said(result, problem=False)


def test_verdicts_use_the_paired_error_and_notice_other_experiments():
    exact, small = run(), run({"name": "etkf", "members": 30})
    texts = [one.text for one in verdicts({"small": small, "exact": exact, "again": run()})]
    assert texts[0].startswith("exact has the lowest") and texts[1] == "That of again is the same."
    gaps = small.data["rmse_analysis"] - exact.data["rmse_analysis"]
    assert with_error(float(gaps.mean()), dates.scores.standard_error(gaps)) in texts[2]
    assert "more than chance" in texts[2]
    assert "may be chance" in [*verdicts({"a": exact, "b": run(seed=1)})][-1].text
    warning = next(verdicts({"a": exact, "b": run(observations={"variance": 4.0})}))
    assert warning.problem and "observations.variance" in warning.text


@pytest.mark.parametrize(
    ("ratio", "words"),
    [
        (0.34, "a third of"),
        (0.42, "42% of"),
        (2.05, "twice"),
        (14.2, "14.2 times"),
        (0, "under 1% of"),
    ],
)
def test_ratios_in_words(ratio, words):
    assert in_words(ratio) == words
