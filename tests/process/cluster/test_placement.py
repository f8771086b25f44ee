import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from dates.process.cluster import pooling
from dates.process.cluster.placement import place
from dates.process.cluster.worker import Piece


@settings(max_examples=200)
@given(st.integers(2, 60), st.lists(st.integers(1, 3), min_size=1, max_size=9), st.integers(0, 999))
def test_placement_is_balanced_local_and_within_the_papers_bound(count, threads, seed):
    rng, workers = np.random.default_rng(seed), len(threads)
    parents = np.sort(rng.choice(count, count, p=rng.dirichlet(np.full(count, 0.3))))
    homes = rng.integers(-1, workers, count) if seed % 4 else np.full(count, -1)
    places = place(parents, homes, threads)
    loads = np.bincount(places, minlength=workers)
    assert (np.abs(loads - count * np.array(threads) / sum(threads)) < 1).all()
    away = places != homes[parents]
    assert not set(places[away]) & set(homes[parents][away])  # None both sends and receives.
    transfers = len(set(zip(parents[away], places[away], strict=True)))
    assert transfers <= len(set(parents)) + workers - 1


def test_a_balanced_ensemble_stays_where_it_is():
    homes = np.array([2, 0, 1, 2, 1, 2, 0])
    np.testing.assert_array_equal(place(np.arange(7), homes, [1, 1, 1]), homes)


def test_one_transfer_serves_a_whole_family():
    places = place(np.array([0, 1, 1, 1, 2, 2]), np.array([0, 0, 0, 1, 1, 1]), [1, 1])
    assert places.tolist() == [0, 1, 1, 1, 0, 0]


def test_pooled_moments_keep_their_digits(rng):
    members = 1e8 + rng.standard_normal((9, 4))
    weights = np.r_[0, 0, 0, rng.dirichlet(np.ones(6))]
    pieces = [Piece(rows, members[rows]) for rows in np.split(np.arange(9), [1, 3, 4, 7])]
    pool = pooling.merge(pooling.pool(weights, *pieces[:2]), pooling.pool(weights, *pieces[2:]))
    mean = weights @ (members - 1e8)
    np.testing.assert_allclose(pool.mean - 1e8, mean, atol=1e-7)
    np.testing.assert_allclose(pool.squares, weights @ (members - 1e8 - mean) ** 2, rtol=1e-6)
