"""Resampling, and the scores of weighted ensembles."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from dates.assimilation.estimates import Ensemble
from dates.assimilation.particle.resampling import normalise, resample
from dates.utility import scores

SCHEMES = ["systematic", "stratified", "residual", "multinomial"]
WEIGHTS = np.array([0.0, 0.37, 0.02, 0.21, 0.0, 0.11, 0.29, 0.0])


@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_resampler_is_unbiased_and_no_noisier_than_multinomial(scheme, rng):
    trials, count = 3000, len(WEIGHTS)
    copies = np.array(
        [np.bincount(resample(WEIGHTS, scheme, rng), minlength=count) for _ in range(trials)]
    )
    variance = count * WEIGHTS * (1 - WEIGHTS)
    assert (abs(copies.mean(axis=0) - count * WEIGHTS) <= 4 * np.sqrt(variance / trials)).all()
    share = copies.var(axis=0).sum() / variance.sum()
    assert share == pytest.approx(1, abs=0.08) if scheme == "multinomial" else share < 0.4


@given(st.sampled_from(SCHEMES), st.integers(2, 300), st.floats(0, 500), st.integers(0, 99))
def test_parents_are_ordered_possible_and_as_many_as_the_particles(scheme, count, range_, seed):
    rng = np.random.default_rng(seed)
    weights = normalise(range_ * rng.standard_normal(count) - 1e5)[0]
    parents = resample(weights, scheme, rng)
    assert len(parents) == count and (np.diff(parents) >= 0).all() and weights[parents].all()
    excess = np.bincount(parents, minlength=count) - count * weights
    if scheme == "systematic":
        assert (abs(excess) < 1 + 1e-9).all()
    if scheme == "residual":
        assert (excess > -1 - 1e-9).all()


@pytest.mark.parametrize("scheme", SCHEMES[:3])
def test_equal_weights_keep_every_particle(scheme, rng):
    assert_array_equal(resample(np.full(49, 1 / 49), scheme, rng), np.arange(49))


@given(st.integers(2, 40), st.sampled_from([1, 3, 9, 2000]), st.integers(0, 99))
def test_weighted_scores_follow_their_definitions(count, size, seed):
    rng = np.random.default_rng(seed)
    members, truth = rng.standard_normal((count, size)).round(1), rng.standard_normal(size).round(1)
    weights = rng.dirichlet(np.ones(count))
    pairs = np.einsum("i,j,ijk->k", weights, weights, abs(members[:, None] - members))
    expected = np.mean(weights @ abs(members - truth) - pairs / 2)
    assert_allclose(scores.crps(members, truth, weights), expected, rtol=1e-11, atol=1e-14)
    estimate = Ensemble(members, weights)
    assert_allclose(estimate.mean, weights @ members, atol=1e-13)
    variance = np.atleast_2d(np.cov(members[:, :9].T, aweights=weights)).diagonal()
    assert_allclose(estimate.variance[:9], variance, atol=1e-10)
    below = weights @ (members < truth + 0.01)
    expected = np.bincount(np.rint(count * below).astype(int), minlength=count + 1)
    assert_array_equal(scores.rank_histogram(members, truth + 0.01, weights), expected)
