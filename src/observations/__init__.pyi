from .linear_operators import Interpolation, LinearOperator, Selection
from .networks import Network, Scene
from .observation import Observation
from .operator import ObservationOperator

__all__ = [
    "Interpolation",
    "LinearOperator",
    "Network",
    "Observation",
    "ObservationOperator",
    "Scene",
    "Selection",
]
