import numpy as np
import pytest
from scipy.signal import lfilter

from dates.assimilation.mcmc.diagnostics import mixing


@pytest.mark.parametrize("correlation", [0.0, 0.5, 0.9])
def test_effective_size_of_an_autoregression(correlation, rng):
    chains = lfilter([1], [1, -correlation], rng.standard_normal((4, 2200, 30)), axis=1)[:, 200:]
    size, r_hat = mixing(list(chains))
    assert size == pytest.approx(8000 * (1 - correlation) / (1 + correlation), rel=0.1)
    assert r_hat == pytest.approx(1, abs=0.02)


def test_chains_that_disagree_are_worth_one_draw_each(rng):
    chains = 3 * rng.standard_normal((64, 1, 200)) + rng.standard_normal((64, 50, 200))
    size, r_hat = mixing(list(chains))
    assert 64 < size < 96
    assert r_hat == pytest.approx(10**0.5, rel=0.1)


def test_a_drifting_chain_is_caught_by_splitting(rng):
    assert mixing([np.linspace(0, 10, 100)[:, None] + rng.standard_normal((100, 5))])[1] > 1.8


def test_chains_that_never_move_or_are_too_short(rng):
    assert mixing([np.ones((10, 3))] * 2)[0] == 1
    size, r_hat = mixing([np.ones((10, 3)), np.zeros((10, 3))])
    assert size < 3 and 100 < r_hat < np.inf
    size, r_hat = mixing(list(rng.standard_normal((6, 1, 3))))
    assert size == 6 and np.isnan(r_hat)
