"""Say where each resampled particle had best be computed."""

from collections.abc import Sequence

import numpy as np

from ...utility.arrays import Indices

__all__ = ["place"]


def place(parents: Indices, homes: Indices, threads: Sequence[int]) -> Indices:
    """Return the worker of each child, given its parent, and each parent's worker or −1.

    Workers get shares in proportion to their threads. A child stays with its parent while there is
    room. The largest families leave first, since one transfer serves all the copies, and they
    fill the other workers in turn. So Q parents need at most Q + R − 1 transfers to R workers
    (Friedemann et al., equation 14), even if no parent is on any of them.
    """
    places = homes[parents]
    held = np.bincount(places[places >= 0], minlength=len(threads))
    shares, remainders = np.divmod(len(parents) * np.asarray(threads), sum(threads))
    rounded_up = np.lexsort((-remainders, held <= shares, remainders == 0))
    shares[rounded_up[: len(parents) - shares.sum()]] += 1
    order = np.lexsort((parents, np.bincount(parents)[parents]))
    for worker in np.flatnonzero(held > shares):
        places[order[places[order] == worker][shares[worker] :]] = -1
    leaving = np.flatnonzero(places < 0)
    leaving = leaving[np.argsort(parents[leaving], kind="stable")]
    places[leaving] = np.repeat(np.arange(len(threads)), np.maximum(shares - held, 0))
    return places
