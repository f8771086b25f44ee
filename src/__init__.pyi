from .error_models.base import ErrorModel
from .linalg.space import Space
from .models.base import Model
from .utility.errors import ConfigError, DataError, DatesError, DatesWarning, NumericalError

__all__ = [
    "ConfigError",
    "DataError",
    "DatesError",
    "DatesWarning",
    "ErrorModel",
    "Model",
    "NumericalError",
    "Space",
]
