import numpy as np
import pytest

from dates.utility.weighted_kernels import weighted_anomalies, weighted_moments, weighted_ranks


@pytest.fixture(params=[(50, 1), (50, 3), (50, 7), (50, 8), (4, 6)])
def weighted(request, rng):
    count, size = request.param
    return 100 + rng.normal(size=(count, size)) @ rng.normal(size=(size, size)), rng.dirichlet(
        np.ones(count)
    )


@pytest.mark.parametrize("repeated", [False, True])
def test_moments_and_root_have_numpys_covariance(weighted, repeated):
    members, weights = weighted
    if repeated:
        members[:, -1] = members[:, 0]
    covariance = np.atleast_2d(np.cov(members.T, aweights=weights))
    mean, root = weighted_anomalies(members, weights)
    np.testing.assert_allclose(mean, weights @ members)
    np.testing.assert_allclose(root.T @ root, covariance, atol=1e-11)
    np.testing.assert_allclose(weighted_moments(members, weights)[1], np.diag(covariance))


def test_a_rank_is_the_weight_below_the_truth(weighted):
    members, weights = weighted
    truth, histogram = members[0].copy(), np.zeros(len(members) + 1)
    weighted_ranks(members, truth, weights, histogram)
    ranks = np.rint(len(members) * (weights @ (members < truth) + weights[0] / 2)).astype(int)
    np.testing.assert_array_equal(histogram, np.bincount(ranks, minlength=len(histogram)))
