from . import needs
from .context import Context
from .ensemble_filter import EnsembleFilter
from .estimates import Ensemble, Estimate, Moments, Point
from .filters.baselines import Climatology, EnOI, Free
from .filters.enkf import DEnKF, EnKF
from .filters.etkf import ETKF, EnKFN
from .filters.kalman import EKF, Kalman
from .filters.letkf import LETKF
from .filters.rank_histogram import RHF
from .filters.serial import EAKF, LLSEnKF
from .inflation import Inflation
from .localization import Localization
from .mcmc.cluster import ClusterMCMC
from .mcmc.hmc import HMC
from .mcmc.hmc_smoother import HMCSmoother
from .mcmc.local import LSMCMC
from .mcmc.sequential import SMCMC
from .method import Filter, Method
from .needs import Need
from .particle.base import ParticleFilter
from .particle.bootstrap import BootstrapPF
from .particle.equal_weights import IEWPF
from .particle.local import LocalPF
from .particle.optimal import OptimalPF
from .smoothers.base import Smoother
from .smoothers.enks import EnKS
from .smoothers.ensemble_smoother import EnsembleSmoother
from .smoothers.esmda import ESMDA
from .smoothers.ienks import IEnKS
from .smoothers.rts import RTS
from .variational.base import VariationalMethod
from .variational.envar import EnVar
from .variational.var3d import Var3D
from .variational.var4d import Var4D

__all__ = [
    "EAKF",
    "EKF",
    "ESMDA",
    "ETKF",
    "HMC",
    "IEWPF",
    "LETKF",
    "LSMCMC",
    "RHF",
    "RTS",
    "SMCMC",
    "BootstrapPF",
    "Climatology",
    "ClusterMCMC",
    "Context",
    "DEnKF",
    "EnKF",
    "EnKFN",
    "EnKS",
    "EnOI",
    "EnVar",
    "Ensemble",
    "EnsembleFilter",
    "EnsembleSmoother",
    "Estimate",
    "Filter",
    "Free",
    "HMCSmoother",
    "IEnKS",
    "Inflation",
    "Kalman",
    "LLSEnKF",
    "LocalPF",
    "Localization",
    "Method",
    "Moments",
    "Need",
    "OptimalPF",
    "ParticleFilter",
    "Point",
    "Smoother",
    "Var3D",
    "Var4D",
    "VariationalMethod",
    "needs",
]
