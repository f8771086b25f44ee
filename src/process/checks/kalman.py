"""Test a method's claim to agree with the Kalman filter, against Gaussian conditioning itself."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...assimilation.estimates import Ensemble, Estimate, Moments
from ...assimilation.method import Method
from ...observations.observation import Observation
from ...utility.arrays import Array
from ...utility.errors import ConfigError, suggest
from ..process import AssimilationProcess
from .report import Fault, Skip

__all__ = ["check_kalman"]

_MANY = 2000
_CLAIMS = {"exactly": (3, 1e-6), "mean": (1, 1e-6), "in_the_limit": (2, 0.25)}
"""The cycles run, and the error allowed in units of the exact standard deviations.

Sampling error is near 0.05 if a quarter of the many members count.
"""

_MODEL = np.array([[0.8, 0.4, 0], [-0.4, 0.8, 0.2], [0.1, 0, 0.9]])
_MEAN, _PRIOR = np.array([1, -2, 0.5]), np.array([[2, 0.6, 0], [0.6, 1, 0.3], [0, 0.3, 1.5]])
_OBSERVED, _VARIANCES = [0, 2], np.array([0.7, 1.8])
_VALUES = np.array([[1, -0.5], [-0.2, 1.2], [-1.5, 0.3]])


def _posterior(
    mean: Array, covariance: Array, noise: float, cycle: int, given: int
) -> tuple[Array, Array]:
    """Return the moments of the state at one cycle, given the first `given` observations."""
    size, blocks = len(mean), len(_VALUES) + 1
    inputs = np.diag(np.full(size * blocks, noise))  # The first state, and each model error.
    inputs[:size, :size] = covariance
    maps = [np.eye(size, size * blocks)]
    for block in range(1, blocks):
        maps.append(_MODEL @ maps[-1] + np.eye(size, size * blocks, size * block))
    observe = np.vstack([one[_OBSERVED] for one in maps[1 : given + 1]])
    centre, cross = np.pad(mean, (0, size * (blocks - 1))), maps[cycle] @ inputs @ observe.T
    spread = observe @ inputs @ observe.T + np.diag(np.tile(_VARIANCES, given))
    gain = np.linalg.solve(spread, cross.T).T
    return (
        maps[cycle] @ centre + gain @ (_VALUES[:given].ravel() - observe @ centre),
        maps[cycle] @ inputs @ maps[cycle].T - gain @ cross.T,
    )


def _covariance(estimate: Estimate) -> Array | None:
    """Return the whole covariance if the estimate has it, or else its diagonal."""
    if isinstance(estimate, Ensemble):
        return np.asarray(np.cov(estimate.members.T, aweights=estimate.weights))
    return estimate.covariance if isinstance(estimate, Moments) else estimate.variance


def _errors(mean: Array, covariance: Array | None, exact: tuple[Array, Array]) -> list[float]:
    """Return the largest errors of the mean and of the covariance, in exact deviations."""
    deviations = np.sqrt(np.diag(exact[1]))
    shift = float(np.abs((mean - exact[0]) / deviations).max())
    if covariance is None:
        return [shift, np.inf]
    if covariance.ndim == 1:
        return [shift, float(np.abs(covariance / deviations**2 - 1).max())]
    return [shift, float(np.abs((covariance - exact[1]) / np.outer(deviations, deviations)).max())]


def _neutral(method: Method, claim: str) -> Method:
    """Return the method without inflation, and with a localization whose weights are all 1."""
    changes: dict[str, Any] = {}
    if getattr(method, "inflation", None) is not None:
        changes["inflation"] = None
    if getattr(method, "localization", None) is not None:
        changes["localization"] = {"taper": "step", "radius": 10}
    if "members" in method._setting_names():
        changes["members"] = _MANY if claim == "in_the_limit" else 10
    if claim == "in_the_limit" and getattr(method, "rotate", False):
        changes["rotate"] = False  # It keeps the moments, and is slow for so many members.
    return method.replace(**changes)


def _process(method: Method, claim: str) -> tuple[AssimilationProcess, Array, Array, float]:
    """Return a run, with the moments of its prior and the variance of its model error."""
    mean, covariance = _MEAN, _PRIOR
    prior: dict[str, Any] = {"mean": mean, "covariance": covariance}
    sampled = "members" in method._setting_names()
    if sampled and claim != "in_the_limit":
        members = np.random.default_rng(0).multivariate_normal(mean, covariance, 10)
        prior, mean, covariance = {"ensemble": members}, members.mean(axis=0), np.cov(members.T)
    observations = [
        Observation(time, values, indices=_OBSERVED, variance=_VARIANCES)
        for time, values in enumerate(_VALUES[: _CLAIMS[claim][0]], 1)
    ]
    refusal = None
    for noise in [0.0] if "ensemble" in prior else [0.5, 0.0]:
        model = {"name": "linear", "matrix": _MODEL, "space": {"name": "ring", "size": 3}}
        model |= {"error": {"variance": noise}} if noise else {}
        try:
            process = AssimilationProcess(model, method, observations, prior=prior, threads=1)
        except ConfigError as error:
            refusal = error
        else:
            return process, mean, covariance, noise
    raise Fault(f"The claim cannot be tested, for the linear problem is refused: {refusal}")


def _estimates(process: AssimilationProcess) -> Iterator[tuple[str, int, Array, Array | None]]:
    for cycle in process:
        yield "analysis", cycle.number, cycle.analysis.mean, _covariance(cycle.analysis)
    data = process.result.data
    for row in range(len(process) if "smoothed_mean" in data else 0):
        variance = (
            data["smoothed_variance"].to_numpy()[row] if "smoothed_variance" in data else None
        )
        yield "smoothed", row + 1, data["smoothed_mean"].to_numpy()[row], variance


def check_kalman(method: Method) -> None:
    """Fail unless the method keeps the claim in its own class's `matches_kalman`.

    A smoother's estimate of a cycle may rest on any number of later observations.
    """
    claim = vars(type(method)).get("matches_kalman")
    if claim is None:
        raise Skip('not claimed; set matches_kalman = "exactly", "mean" or "in_the_limit".')
    if claim not in _CLAIMS:
        raise Fault(f"matches_kalman is {claim!r}. {suggest(str(claim), _CLAIMS)}")
    process, *prior = _process(_neutral(method, claim), claim)
    tolerance, windowed = _CLAIMS[claim][1], method.smooths or getattr(method, "window", 1) != 1
    for stage, cycle, mean, covariance in _estimates(process):
        errors = (
            _errors(mean, covariance, _posterior(*prior, cycle, given))  # type: ignore[call-arg, arg-type]
            for given in range(cycle, (len(process) if windowed else cycle) + 1)
        )
        shift, stretch = min(errors, key=lambda pair: pair[0] if claim == "mean" else max(pair))
        where = (
            f'{method.label} claims matches_kalman = "{claim}", but in cycle {cycle} its {stage}'
        )
        if not shift <= tolerance:
            raise Fault(
                f"{where} mean is {shift:.2g} standard deviations from Kalman's. Check the gain, "
                "that covariances divide by members - 1, and that R holds variances; or claim less."
            )
        if claim != "mean" and not stretch <= tolerance:
            raise Fault(
                f"{where} covariance differs from Kalman's by a share of {stretch:.2g}, though the "
                "mean is right. The anomalies need a square-root update, or perturbed "
                "observations; or claim less."
            )
