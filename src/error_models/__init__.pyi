from .base import ErrorModel
from .fields.balanced import BalancedSoar
from .fields.matern import Matern
from .fields.sine_series import SineSeries
from .gaussian import Gaussian, GaussianErrorModel
from .heavy_tailed import Laplace, StudentT
from .mixture import Mixture

__all__ = [
    "BalancedSoar",
    "ErrorModel",
    "Gaussian",
    "GaussianErrorModel",
    "Laplace",
    "Matern",
    "Mixture",
    "SineSeries",
    "StudentT",
]
