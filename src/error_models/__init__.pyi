from .base import ErrorModel
from .gaussian import Gaussian, GaussianError
from .heavy_tailed import Laplace, StudentT
from .mixture import Mixture

__all__ = ["ErrorModel", "Gaussian", "GaussianError", "Laplace", "Mixture", "StudentT"]
