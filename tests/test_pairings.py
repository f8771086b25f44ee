"""Every method with every small model: it runs to finite scores, or is refused with its reason."""

import numpy as np
import pytest

import dates
from dates.utility import registry

pytestmark = [pytest.mark.thorough, pytest.mark.filterwarnings("ignore::dates.DatesWarning")]

# Each model's keys, and the variance of its prior, observations and (if any) model error.
MODELS = {
    "linear": ({"matrix": [[0.9, 0.3], [-0.3, 0.9]]}, 0.1),
    "oscillator": ({}, 0.1),
    "autoregressive": ({"nx": 6}, 0.1),
    "function": ({"function": lambda x: 2.5 * np.sin(np.roll(x, 1, axis=-1)), "size": 3}, 0.1),
    "lorenz63": ({}, 0.1),
    "lorenz96": ({"size": 10}, 0.1),
    "lorenz96_two_scale": ({"slow": 4, "fast": 4}, 0.01),
    "kuramoto_sivashinsky": ({"size": 32, "length": 22.0}, 0.01),
    "shallow_water": ({"nx": 6, "dx": 2.0}, 1e-4),
    "tsunami": ({"nx": 6}, 0.01),
}
NOT_SMALL = {"qg", "external"}
LINEAR = {"linear", "oscillator", "autoregressive", "tsunami"}
MAY_HAVE_NO_CLIMATE = {"linear", "autoregressive", "function", "shallow_water", "tsunami"}
# For a method that has the key, settings that make it quick.
CHEAP = {"samples": {"samples": 40}, "steps": {"chains": 10, "burn_in": 4, "steps": 2}}
NEEDS_MODEL_ERROR = {"optimal_pf", "iewpf", "smcmc", "lsmcmc"}


def test_no_model_is_left_out():
    assert set(registry.names("model")) - NOT_SMALL == set(MODELS)


def _lacks(method, model):
    """Return what a pair lacks, by the mathematics alone; any other refusal is a fault."""
    if method in ("kalman", "rts") and model.label not in LINEAR:
        return "a linear model"
    if method in NEEDS_MODEL_ERROR and model.placed_error is None:
        return "a model with error"
    if method == "lsmcmc" and model.space.geometry is None:
        return "coordinates"
    return None


@pytest.mark.parametrize("noisy", [False, True], ids=["as it is", "with error"])
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("method", registry.names("method"))
def test_a_pair_runs_or_is_refused_up_front(method, name, noisy):
    keys, variance = MODELS[name]
    error = {"error": {"variance": variance / 10}} if noisy else {}
    model = dates.Model.from_config({"name": name} | keys | error)
    accepted = registry.find("method", method)._setting_names()
    cheap = {key: value for own in CHEAP if own in accepted for key, value in CHEAP[own].items()}
    tables = {
        "model": model,
        "method": {"name": method} | cheap,
        "observations": {"every": 2, "interval": 2 * model.dt, "variance": variance},
        "prior": {"variance": variance},
    }
    if lack := _lacks(method, model):
        with pytest.raises(dates.ConfigError, match=f"{method} needs {lack}.*would work: \\w+"):
            dates.AssimilationProcess(**tables, cycles=5)
        return
    process, done = dates.AssimilationProcess(**tables, cycles=5, threads=1), []
    try:
        result = process.run(done.append)
    except dates.ConfigError as refusal:
        # Only a long free run can tell that a model has no climate to take a covariance from.
        assert "samples" in accepted and name in MAY_HAVE_NO_CLIMATE and "free run" in str(refusal)
        assert not done, "refused after cycles were done"
        return
    summary = result.summary()
    assert result.status == "complete" and summary["cycles"] == 5
    assert np.isfinite([summary["rmse_analysis"], summary["rmse_forecast"]]).all()
    for score in "rmse_analysis", "spread_analysis", "crps_analysis", "log_likelihood":
        assert score not in result.data or np.isfinite(result.data[score]).all(), score
