"""The compiled solves with I + SSᵀ against the same formulas in plain linear algebra."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from dates.assimilation.filters.gain import move_members
from dates.assimilation.square_root import compress, update_root
from dates.utility import gram_kernels
from dates.utility.scores import whitened_log_density

SHAPES = [(2, 1), (3, 9), (10, 3), (13, 13), (24, 40), (41, 17)]


@pytest.fixture(params=[(*shape, trace) for shape in SHAPES for trace in (0, 1e-9, 3, 9e4)])
def problem(request):
    rows, size, trace = request.param
    rng = np.random.default_rng([rows, size])
    observed = rng.normal(size=(rows, size)) * rng.lognormal(0, 2, size)
    observed *= np.sqrt(trace) / np.linalg.norm(observed)
    return rng.normal(size=(rows, 5)), observed, rng.normal(size=(4, size))


def inverse_power(observed, power):
    vectors, singular, _ = np.linalg.svd(observed)
    values = np.ones(len(observed))
    values[: len(singular)] += singular**2
    return vectors * values**-power @ vectors.T


def test_increments_are_the_gain_times_the_innovations(problem):
    root, observed, innovations = problem
    expected = innovations @ observed.T @ inverse_power(observed, 1) @ root
    found = gram_kernels.gain_increments(root, observed, innovations)
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_the_triangular_root_has_the_analysis_covariance(problem):
    root, observed, (innovation, *_) = problem
    change, updated = gram_kernels.triangular_update(root, observed, innovation)
    inverse = inverse_power(observed, 1)
    np.testing.assert_allclose(updated.T @ updated, root.T @ inverse @ root, atol=1e-9)
    np.testing.assert_allclose(change, innovation @ observed.T @ inverse @ root, atol=1e-9)


def test_the_transform_is_the_symmetric_root(problem):
    root, observed, (innovation, *_) = problem
    mean, root = np.arange(5.0), root - root.mean(axis=0)
    observed = observed - observed.mean(axis=0)
    centre = mean + innovation @ observed.T @ inverse_power(observed, 1) @ root
    expected = centre + np.sqrt(len(root) - 1) * inverse_power(observed, 0.5) @ root
    found = gram_kernels.symmetric_transform(
        mean + np.sqrt(len(root) - 1) * root, observed, innovation
    )
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_the_log_density_is_scipys(problem):
    _, observed, (innovation, *_) = problem
    covariance = np.eye(observed.shape[1]) + observed.T @ observed
    expected = multivariate_normal(cov=covariance).logpdf(innovation)
    assert gram_kernels.log_density(observed, innovation) == pytest.approx(expected, abs=1e-9)


def test_a_determinant_beyond_the_range_of_floats_keeps_its_logarithm():
    found = gram_kernels.log_density(np.sqrt(599) * np.eye(150), np.zeros(150))
    assert found == pytest.approx(-75 * np.log(2 * np.pi * 600), rel=1e-13)


@pytest.mark.parametrize("entry", [1e3, np.inf, np.nan])
def test_ill_conditioned_systems_are_left_to_the_svd(entry):
    assert not gram_kernels.is_suited(np.full((2, 2), entry), 2)


@pytest.mark.parametrize("shape", [(170, 165), (165, 170), (170, 3)])
def test_large_systems_give_the_same_update_and_density(shape, rng):
    root, observed = rng.normal(size=(shape[0], 4)), rng.normal(size=shape)
    innovation, inverse = rng.normal(size=shape[1]), inverse_power(observed, 1)
    change, updated = update_root(root, observed, innovation)
    np.testing.assert_allclose(updated.T @ updated, root.T @ inverse @ root, atol=1e-10)
    np.testing.assert_allclose(change, innovation @ observed.T @ inverse @ root, atol=1e-10)
    density = multivariate_normal(cov=np.eye(shape[1]) + observed.T @ observed)
    assert whitened_log_density(observed, innovation) == pytest.approx(density.logpdf(innovation))


@pytest.mark.parametrize("smallest", [1, 1e-2, 1e-6, 1e-10])
def test_compressing_a_root_keeps_its_smallest_direction(smallest, rng):
    left, right = (np.linalg.qr(rng.normal(size=(rows, 3)))[0] for rows in (8, 3))
    compressed = compress(left * [1, 0.5, smallest] @ right)
    assert compressed.shape == (3, 3)
    expected = sorted([1, 0.5, smallest], reverse=True)
    np.testing.assert_allclose(np.linalg.svd(compressed)[1], expected, rtol=1e-5)


@pytest.mark.parametrize("shape", [(170, 165), (165, 170)])
def test_large_ensembles_move_by_the_gain(shape, rng):
    ensemble, observed = rng.normal(size=(shape[0], 4)), rng.normal(size=shape)
    innovations, root = rng.normal(size=shape), ensemble - ensemble.mean(axis=0)
    change = innovations @ observed.T @ inverse_power(observed, 1) @ root / np.sqrt(len(root) - 1)
    found = move_members(ensemble, observed, innovations)
    np.testing.assert_allclose(found, ensemble + change, atol=1e-10)
