from .autoregressive import Autoregressive
from .base import Model
from .external.model import External
from .function import FunctionModel
from .integrators import Integrator, RungeKutta
from .kuramoto_sivashinsky import KuramotoSivashinsky
from .linear import Linear
from .linearisation import Linearisation
from .lorenz import Lorenz63, Lorenz96
from .lorenz_two_scale import Lorenz96TwoScale
from .ocean.shallow_water import ShallowWater
from .ocean.tsunami import Tsunami
from .ode import ODEModel
from .oscillator import Oscillator
from .priors import Prior
from .qg.model import QG

__all__ = [
    "QG",
    "Autoregressive",
    "External",
    "FunctionModel",
    "Integrator",
    "KuramotoSivashinsky",
    "Linear",
    "Linearisation",
    "Lorenz63",
    "Lorenz96",
    "Lorenz96TwoScale",
    "Model",
    "ODEModel",
    "Oscillator",
    "Prior",
    "RungeKutta",
    "ShallowWater",
    "Tsunami",
]
