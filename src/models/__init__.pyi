from .base import Model
from .function import FunctionModel
from .integrators import Integrator, RungeKutta
from .linear import Linear
from .lorenz import Lorenz63, Lorenz96
from .ode import ODEModel
from .oscillator import Oscillator
from .priors import Prior

__all__ = [
    "FunctionModel",
    "Integrator",
    "Linear",
    "Lorenz63",
    "Lorenz96",
    "Model",
    "ODEModel",
    "Oscillator",
    "Prior",
    "RungeKutta",
]
