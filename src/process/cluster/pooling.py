"""Tasks that turn particles on many workers into moments and scores."""

from typing import NamedTuple

import numpy as np

from ...assimilation.estimates import Ensemble
from ...utility.arrays import Array
from .worker import Notes, Piece, rows_from

__all__ = ["Pool", "cut", "join", "merge", "pool", "verify"]


class Pool(NamedTuple):
    """Of some particles: Σw, their weighted mean m, and Σw(x − m)²."""

    weight: float
    mean: Array
    squares: Array
    notes: list[Notes]


def pool(weights: Array, *pieces: Piece) -> Pool:
    """Return the moments of some pieces, given the weights of all particles."""
    pools = []
    for piece in pieces:
        own = weights[piece.rows]
        total = float(own.sum())
        mean = (own / total if total else own) @ piece.members
        pools.append(Pool(total, mean, own @ (piece.members - mean) ** 2, [piece.notes]))
        pools = [merge(*pools)]
    return pools[0]


def merge(*pools: Pool) -> Pool:
    """Return the moments of the union, without subtracting large sums of squares."""
    weight, mean, squares, notes = pools[0]
    for other in pools[1:]:
        share = other.weight / (weight + other.weight) if other.weight else 0.0
        gap = other.mean - mean
        squares = squares + other.squares + weight * share * gap**2
        weight, mean, notes = weight + other.weight, mean + share * gap, notes + other.notes
    return Pool(weight, mean, squares, notes)


def _ensemble(weights: Array | None, pieces: tuple[Piece, ...]) -> Ensemble:
    return Ensemble(rows_from(pieces, np.arange(sum(len(one.rows) for one in pieces))), weights)


def join(weights: Array | None, *pieces: Piece) -> tuple[Array, Array, list[Notes]]:
    """Return the mean and variance of a whole, small ensemble, exactly as one process does."""
    ensemble = _ensemble(weights, pieces)
    return ensemble.mean, ensemble.variance, [piece.notes for piece in pieces]


def cut(columns: slice, *pieces: Piece) -> Piece:
    """Return some variables of the particles in these pieces."""
    rows = np.sort(np.concatenate([piece.rows for piece in pieces]))
    return Piece(rows, rows_from(pieces, rows, columns))


def verify(weights: Array | None, truth: Array, bins: int, *pieces: Piece) -> tuple[float, Array]:
    """Return the CRPS and the rank histogram of some variables of all particles."""
    histogram = np.zeros(bins)
    return _ensemble(weights, pieces)._verify(np.array(truth), histogram), histogram
