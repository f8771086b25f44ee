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
from .method import Filter, Method
from .needs import Need

__all__ = [
    "EAKF",
    "EKF",
    "ETKF",
    "LETKF",
    "RHF",
    "Climatology",
    "Context",
    "DEnKF",
    "EnKF",
    "EnKFN",
    "EnOI",
    "Ensemble",
    "EnsembleFilter",
    "Estimate",
    "Filter",
    "Free",
    "Inflation",
    "Kalman",
    "LLSEnKF",
    "Localization",
    "Method",
    "Moments",
    "Need",
    "Point",
]
