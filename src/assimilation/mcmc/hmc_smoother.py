"""The Hamiltonian Monte Carlo sampling smoother."""

from collections.abc import Iterator

from pydantic import PositiveInt

from ..needs import Need, Problem
from ..smoothers.ensemble_smoother import NO_ANALYSIS_TIMES, EnsembleSmoother
from .hmc import HMC

__all__ = ["HMCSmoother"]


class HMCSmoother(EnsembleSmoother, HMC):
    """The Hamiltonian Monte Carlo sampling smoother (Attia, Rao and Sandu 2017).

    It samples the state at the start of a window from exp(−J), where J is the cost of 4D-Var with
    the prior of `hmc`. Each gradient runs the model and its adjoint. If the model has error, its
    draws within the window are sampled together with the state.
    """

    matches_kalman = "in_the_limit"

    refused_keys = {**NO_ANALYSIS_TIMES, "lag": "this smoother calls it 'window'."}

    window: PositiveInt = 1
    """The number of observation times in a window."""

    @property
    def length(self) -> int:
        return self.window

    def needs(self) -> Iterator[Need]:
        yield from super().needs()
        yield Need(
            "the model's adjoint, which finite differences can replace only for a small state",
            _can_linearise,
            "Define step_tangent and step_adjoint, or tendency_tangent and tendency_adjoint.",
        )


def _can_linearise(problem: Problem) -> bool:
    return problem.model is None or problem.model._can_linearise
