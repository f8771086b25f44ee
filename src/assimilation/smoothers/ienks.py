"""The iterative ensemble Kalman smoother."""

import math
from collections.abc import Iterator

import numpy as np
from pydantic import PositiveFloat, PositiveInt

from ...observations.observation import Observation
from ...utility.arrays import Array
from ...utility.score_kernels import scaled_anomalies
from .. import needs
from ..context import Context
from ..needs import Need
from ..square_root import SquareRootUpdate, whitened_departures
from .convergence import Minimum
from .ensemble_smoother import NO_ANALYSIS_TIMES, EnsembleSmoother

__all__ = ["IEnKS"]


class IEnKS(EnsembleSmoother):
    """The iterative ensemble Kalman smoother (Bocquet and Sakov 2014), in its transform form.

    Gauss–Newton steps minimise J(w) = ½|w|² + ½|R^(−1/2) (y − G(x̄ + wᵀX))|², where G runs the model
    and observes it. The derivative of G comes from the members of the last iterate, so no adjoint
    is needed. Lag 1 is the iterative ensemble Kalman filter (Sakov, Oliver and Bertino 2012).
    """

    refused_keys = {
        **NO_ANALYSIS_TIMES,
        "localization": "this smoother is global; use esmda or enks to localize.",
        "window": "this smoother calls it 'lag'.",
    }

    lag: PositiveInt = 1
    """The number of observation times in the window."""

    shift: PositiveInt = 1
    """The observation times by which the window moves."""

    iterations: PositiveInt = 30
    """The most Gauss–Newton steps in a window."""

    tolerance: PositiveFloat = 0.02
    """It has converged when a step is below this many standard deviations of the analysis."""

    @property
    def length(self) -> int:
        return self.lag

    def needs(self) -> Iterator[Need]:
        yield from super().needs()
        yield needs.FINITE_VARIANCE

    def analyse(self, ensemble: Array, observation: Observation, context: Context) -> Array:
        mean, root = scaled_anomalies(ensemble)
        weights, update, count = np.zeros(len(root)), None, 0
        converged = False
        while not converged and count < self.iterations:
            observed, innovation = whitened_departures(ensemble, observation)
            if update is not None:  # Undo the shrinking, to get the derivative along X itself.
                stretch = update.vectors * (np.sqrt(1 + update.values) - 1)
                observed = observed + stretch @ (update.vectors.T @ observed)
            cost = float(weights @ weights + innovation @ innovation) / 2
            gradient = weights - observed @ innovation
            update = SquareRootUpdate(observed)
            step = update.weights(innovation + weights @ observed) - weights
            weights, count = weights + step, count + 1
            ensemble = mean + weights @ root + math.sqrt(len(root) - 1) * update.shrink(root)
            converged = abs(float(gradient @ step)) <= self.tolerance**2
        minimum = Minimum(weights, cost, math.sqrt(gradient @ gradient), count, converged)
        minimum.report(context, "Raise method.iterations, or shorten method.lag.")
        return ensemble
