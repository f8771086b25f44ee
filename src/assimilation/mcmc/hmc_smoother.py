"""The Hamiltonian Monte Carlo sampling smoother."""

from collections.abc import Iterator

from .. import needs
from ..needs import Need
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

    def needs(self) -> Iterator[Need]:
        yield from super().needs()
        yield needs.ADJOINT
