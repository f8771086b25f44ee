"""A rank histogram and its Beta fit, in the form in which they are drawn."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..utility import scores
from ..utility.arrays import Array

__all__ = ["RankBars", "rank_bars"]

_MOST_BARS = 51


class RankBars(NamedTuple):
    """Bars of one rank or of several; a height is the relative frequency of one rank."""

    centres: Array
    widths: Array
    heights: Array
    fitted: Array
    alpha: float
    beta: float

    @property
    def label(self) -> str:
        """The fit, and its divergence from a flat histogram."""
        divergence = scores.beta_kl(self.alpha, self.beta)
        return f"Beta({self.alpha:.2f}, {self.beta:.2f}), KL {divergence:.2g}"


def rank_bars(counts: Array) -> RankBars:
    """Return at most 51 bars for the counts of each rank."""
    return _bars(tuple(counts.tolist()))


@lru_cache(maxsize=8)  # A report asks for the same fit several times.
def _bars(counts: tuple[float, ...]) -> RankBars:
    from scipy.special import betainc

    edges = np.unique(np.linspace(0, len(counts), _MOST_BARS + 1).round().astype(int))
    widths, centres = np.diff(edges), (edges[:-1] + edges[1:] - 1) / 2
    heights = np.add.reduceat(counts, edges[:-1]) / sum(counts) / widths
    alpha, beta = scores.beta_fit(counts)
    fitted = np.diff(betainc(alpha, beta, edges / len(counts))) / widths
    return RankBars(centres, widths.astype(np.float64), heights, fitted, alpha, beta)
