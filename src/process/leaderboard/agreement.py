"""Score a run against the exact answer, where the state is too large for `kalman`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...models.autoregressive import Autoregressive
from ..process import AssimilationProcess, Cycle
from ..studies.tasks import Row, row_of

__all__ = ["score_agreement"]


def score_agreement(near: float, config: Mapping[str, Any]) -> Row:
    """Make a run, and add the percentage of its analysis means within `near` of the exact ones.

    The model is `autoregressive` with a known initial state, all errors are independent, and each
    observation is of one point. The Kalman filter is then a scalar one at each point.
    """
    process = AssimilationProcess.from_config({**config, "output": {"every": 10**9}})
    model, shares = process.model, []
    assert isinstance(model, Autoregressive) and model.placed_error is not None
    noise = model.placed_error.covariance_matrix.diagonal()
    mean, variance = model.initial_state(), np.zeros(model.space.size)

    def compare(cycle: Cycle) -> None:
        nonlocal mean, variance
        mean, variance = model.coefficient * mean, model.coefficient**2 * variance + noise
        if (seen := cycle.observation).size:
            precision = 1 / seen.covariance.diagonal()
            variance = 1 / (1 / variance + seen.adjoint(mean, precision))
            mean += variance * seen.adjoint(mean, precision * (seen.values - seen.predict(mean)))
        shares.append(np.mean(np.abs(cycle.analysis.mean - mean) < near))

    return row_of(process.run(compare)) | {"agreement": 100 * float(np.mean(shares))}
