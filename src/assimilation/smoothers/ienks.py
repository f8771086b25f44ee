"""The iterative ensemble Kalman smoother."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from pydantic import PositiveFloat, PositiveInt
from scipy.linalg import lapack

from ...observations.observation import Observation
from ...utility.arrays import Array
from ...utility.errors import NumericalError
from ...utility.score_kernels import scaled_anomalies
from .. import needs
from ..context import Context
from ..needs import Need
from ..square_root import SquareRootUpdate, whitened_departures
from .convergence import Minimum
from .ensemble_smoother import NO_ANALYSIS_TIMES, EnsembleSmoother

__all__ = ["IEnKS"]

_WIDEST_RATIO = 30.0


class IEnKS(EnsembleSmoother):
    """The iterative ensemble Kalman smoother (Bocquet and Sakov 2014), in its transform form.

    Gauss–Newton steps minimise J(w) = ½|w|² + ½|R^(−1/2) (y − G(x̄ + wᵀX))|², where G runs the model
    and observes it. The derivative of G comes from the members of the last iterate, so no adjoint
    is needed. A step that overshoots is halved. Lag 1 is the iterative ensemble Kalman filter
    (Sakov, Oliver and Bertino 2012).
    """

    matches_kalman = "exactly"
    refused_keys = {
        **NO_ANALYSIS_TIMES,
        "localization": "this smoother is global; use esmda or enks to localize.",
    }

    window: PositiveInt | None = None  # type: ignore[assignment]
    """The number of observation times in a window. The default is 1."""

    lag: PositiveInt | None = None
    """The papers' name for `window`; give either."""

    shift: PositiveInt = 1
    """The observation times by which the window moves."""

    iterations: PositiveInt = 30
    """The most Gauss–Newton steps in a window."""

    tolerance: PositiveFloat = 0.02
    """It has converged when a step is below this many standard deviations of the analysis."""

    @property
    def _length(self) -> int:
        return self.window or self.lag or 1

    def check_settings(self) -> None:
        self.at_most_one("window", "lag")
        super().check_settings()

    def needs(self) -> Iterator[Need]:
        yield from super().needs()
        yield needs.FINITE_VARIANCE

    def analyse(self, ensemble: Array, observation: Observation, context: Context) -> Array:
        mean, root = scaled_anomalies(ensemble)
        observed, innovation = whitened_departures(ensemble, observation)
        span, scale = _span(root), math.sqrt(len(root) - 1)
        if span is not None:  # The weights are then coordinates in that basis.
            root, observed = span.T @ root, span.T @ observed

        def members(rows: Array) -> Array:
            return mean + scale * (rows if span is None else span @ rows)

        weights, count = np.zeros(len(root)), 0
        while True:
            cost = float(weights @ weights + innovation @ innovation) / 2
            gradient = weights - observed @ innovation
            update, count = SquareRootUpdate(observed), count + 1
            step = update.weights(innovation + weights @ observed) - weights
            converged = abs(float(gradient @ step)) <= self.tolerance**2
            if converged:
                weights = weights + step
                break
            # The next members have the spread of the analysis, but no direction stays so wide that
            # its curvature swamps the slope along the narrowest.
            vectors, stretch = update.vectors, np.sqrt(1 + update.values)
            least = max(1.0, stretch.max() / _WIDEST_RATIO)
            stretch = np.maximum(stretch, least)
            shrunk = root / least + (vectors * (1 / stretch - 1 / least)) @ (vectors.T @ root)
            weights, observed, innovation = _descend(
                members(shrunk), root, weights, step, cost, observation
            )
            if count == self.iterations:
                break
            if span is not None:
                observed = span.T @ observed
            # Undo the shrinking, to get the derivative along X itself.
            observed = least * observed + (vectors * (stretch - least)) @ (vectors.T @ observed)
        minimum = Minimum(weights, cost, math.sqrt(gradient @ gradient), count, converged)
        minimum.report(context, "Raise method.iterations, or shorten the window.")
        return np.asarray(members(update.shrink(root)) + weights @ root)


def _descend(
    centred: Array, root: Array, weights: Array, step: Array, cost: float, observation: Observation
) -> tuple[Array, Array, Array]:
    """Return the next weights and their whitened departures, halving a step that overshoots.

    J is estimated from members whose spread changes, so a small rise is no sign of that, and after
    a few halvings any finite value is accepted.
    """
    for halvings in itertools.count():
        trial = weights + step / 2**halvings
        try:
            observed, innovation = whitened_departures(centred + trial @ root, observation)
        except NumericalError:
            if halvings == 20:
                raise
            continue
        if halvings >= 4 or trial @ trial + innovation @ innovation <= 2 * (cost + 1):
            break
    return trial, observed, innovation


def _span(root: Array) -> Array | None:
    """Return an orthonormal basis of the weights that move the state, if not all of them do.

    With more members than variables, the curvature of G looks like a slope along the other
    weights. Following it can make the steps diverge, so it is projected out (Evensen et al. 2019).
    """
    if root.shape[1] >= len(root) - 1:
        return None
    lengths = np.sqrt(np.einsum("ij,ij->j", root, root))
    vectors, values, *_ = lapack.dgesvd(root / np.where(lengths, lengths, 1.0), full_matrices=False)
    return np.asarray(vectors[:, : max(np.count_nonzero(values > 1e-10), 1)])
