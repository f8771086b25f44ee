from . import assimilation, error_models, linalg, models, observations, plots, scores
from .assimilation.ensemble_filter import EnsembleFilter
from .assimilation.method import Filter, Method
from .assimilation.particle.base import ParticleFilter
from .assimilation.smoothers.base import Smoother
from .assimilation.variational.base import VariationalMethod
from .error_models.base import ErrorModel
from .linalg.matrix import Matrix
from .linalg.space import Space
from .linalg.space_matrices import ObservationMatrix, StateMatrix
from .linalg.vectors import ObservationVector, StateVector
from .models.base import Model
from .models.checks import check_adjoint, check_gradient
from .models.ode import ODEModel
from .observations.observation import Observation
from .observations.operator import ObservationOperator
from .process.checks.report import CheckError
from .process.checks.subjects import check
from .process.observing import write_observations
from .process.process import AssimilationProcess, Cycle, FilteringProcess
from .process.resuming import resume
from .process.shortcuts import analyse, run
from .process.studies.sweep import Sweep, sweep
from .process.studies.tune import Tuning, tune
from .results.report.writing import report
from .results.result import Result, load
from .utility.errors import ConfigError, DataError, DatesError, DatesWarning, NumericalError

__all__ = [
    "AssimilationProcess",
    "CheckError",
    "ConfigError",
    "Cycle",
    "DataError",
    "DatesError",
    "DatesWarning",
    "EnsembleFilter",
    "ErrorModel",
    "Filter",
    "FilteringProcess",
    "Matrix",
    "Method",
    "Model",
    "NumericalError",
    "ODEModel",
    "Observation",
    "ObservationMatrix",
    "ObservationOperator",
    "ObservationVector",
    "ParticleFilter",
    "Result",
    "Smoother",
    "Space",
    "StateMatrix",
    "StateVector",
    "Sweep",
    "Tuning",
    "VariationalMethod",
    "analyse",
    "assimilation",
    "check",
    "check_adjoint",
    "check_gradient",
    "error_models",
    "linalg",
    "load",
    "models",
    "observations",
    "plots",
    "report",
    "resume",
    "run",
    "scores",
    "sweep",
    "tune",
    "write_observations",
]
