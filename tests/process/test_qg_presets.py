"""Short or coarse forms of the presets; benchmarks/qg_scores.py runs them whole."""

import numpy as np
import pytest

import dates
from dates.models.qg import fortran_core


@pytest.mark.parametrize("preset", ["qg", "qg-dates"])
def test_the_qg_presets_find_the_ocean_on_a_coarse_grid(preset):
    if fortran_core.extension() is None:
        pytest.skip("the spin-up is too long for SciPy")
    coarse = {"model": {"nx": 33}, "method": {"localization": {"radius": 5.0}}}
    result = dates.run({"preset": preset, **coarse, "process": {"cycles": 30, "burn_in": 20}})
    assert result.summary()["rmse_analysis"] < 1 < 3 < result.data["rmse_forecast"][0]
    tracks = result.data["observation_location"].to_numpy().reshape(30, 300, 2)
    assert len(np.unique(tracks, axis=0)) > 25


@pytest.mark.parametrize(
    ("preset", "published"), [("kuramoto-sivashinsky", 0.11), ("lorenz96-two-scale", 0.27)]
)
def test_the_small_presets_score_as_published(preset, published):
    summary = dates.run({"preset": preset, "process": {"cycles": 400, "burn_in": 100}}).summary()
    assert summary["rmse_analysis"] == pytest.approx(published, rel=0.2)
