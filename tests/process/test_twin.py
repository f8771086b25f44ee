"""The truth may run ahead of the method, and that must never show."""

import numpy as np
import pytest

import dates
from dates.process import twin


@pytest.mark.parametrize("network", [{}, {"network": {"name": "random", "count": 2}}])
def test_running_ahead_changes_nothing(network, monkeypatch):
    config = {"preset": "lorenz63-stochastic", "process": {"cycles": 20, "burn_in": 0}}
    config["observations"] = {"every": None, "indices": None, **network}
    config["method"] = "etkf"
    runs = []
    for seconds in (-1.0, 100.0):
        monkeypatch.setattr(twin, "_SECONDS_AHEAD", seconds)
        runs.append(dates.run(config).data)
    for name in ("truth", "observation_value", "analysis_mean"):
        np.testing.assert_array_equal(runs[0][name], runs[1][name])


class Doomed(dates.Model):
    size: int = 2

    def step(self, states, time, dt):
        return states if time < 4 else states * np.nan


def test_a_truth_that_fails_does_so_in_its_own_cycle(monkeypatch):
    monkeypatch.setattr(twin, "_SECONDS_AHEAD", 100.0)
    process = dates.AssimilationProcess(Doomed(), "etkf", cycles=9)
    with pytest.raises(dates.NumericalError, match="Cycle 5: The truth's own run failed"):
        process.run()
    assert process.result.summary()["cycles"] == 4
