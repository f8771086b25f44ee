import numpy as np
import pytest

import dates


def coarse(preset, cycles, **model):
    """Return the preset on a fifth of its cells along each axis."""
    fine = dates.AssimilationProcess.from_config(preset).model
    assert fine.shape == (121, 121)
    return {
        "preset": preset,
        "model": {"nx": 24, "dx": 5 * fine.dx, "dy": 5 * fine.dy, "dt": 600.0} | model,
        "process": {"cycles": cycles},
    }


@pytest.mark.parametrize(
    ("preset", "fields"), [("swath-ocean", ["eta"]), ("drifters", ["hu", "hv", "drifter_x"])]
)
def test_lsmcmc_beats_the_free_run(preset, fields):
    config = coarse(preset, 40)
    local, free = (
        dates.run(config | {"method": method}).summary()
        for method in ({"tile": 2}, {"name": "free"})
    )
    for field in fields:
        assert local[f"rmse_analysis_{field}"] < free[f"rmse_analysis_{field}"]


@pytest.mark.parametrize("preset", ["swath-ocean", "drifters"])
def test_a_preset_starts_from_the_users_fields(preset, tmp_path):
    hill = 0.3 * np.outer(np.hanning(24), np.hanning(24))
    np.save(tmp_path / "eta.npy", hill)
    initial = {"name": "fields", "eta": str(tmp_path / "eta.npy"), "geostrophic": True}
    config = coarse(preset, 1, initial=initial, beta=0.0)  # Only then is the balance steady.
    (cycle,) = process = dates.AssimilationProcess.from_config(config)
    eta = cycle.analysis.mean[process.model.space.slices["eta"]]
    np.testing.assert_allclose(eta, hill.ravel(), atol=0.06)
