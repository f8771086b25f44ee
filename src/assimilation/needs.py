"""What methods need of a problem, so that a bad pairing is refused before the first forecast."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from ..linalg.space import Space
from ..models.base import Model
from ..models.parameters import AugmentedModel
from ..observations.observation import Observation
from ..utility.machine import machine_memory

__all__ = [
    "COORDINATES",
    "FINITE_MODEL_VARIANCE",
    "FINITE_VARIANCE",
    "GAUSSIAN_MODEL_ERROR",
    "GAUSSIAN_OBSERVATIONS",
    "INDEPENDENT_ERRORS",
    "LINEAR_MODEL",
    "LINEAR_OPERATOR",
    "LOCATIONS",
    "MODEL",
    "MODEL_ERROR",
    "Need",
    "Problem",
    "of_observations",
]


class Problem(NamedTuple):
    """What is known before a run: all observations of a file, or a sample of synthetic ones."""

    space: Space
    model: Model | None
    observations: Sequence[Observation]


class Need(NamedTuple):
    """A condition on the problem: what is needed, its test, and how to meet it."""

    what: str
    is_met: Callable[[Problem], bool]
    remedy: str = ""


def of_observations(test: Callable[[Observation], bool]) -> Callable[[Problem], bool]:
    """Return the test that every batch with any values passes `test`."""
    return lambda problem: all(test(batch) for batch in problem.observations if batch.size)


def _of_model_error(attribute: str) -> Callable[[Problem], bool]:
    def test(problem: Problem) -> bool:
        error = problem.model and problem.model.placed_error
        return error is None or bool(getattr(error, attribute))

    return test


MODEL = Need("a forecast model", lambda problem: problem.model is not None)
LINEAR_MODEL = Need(
    "a linear model", lambda problem: bool(problem.model and problem.model.is_linear)
)
MODEL_ERROR = Need(
    "a model with error",
    lambda problem: bool(problem.model and problem.model.placed_error),
    "Add model.error, such as {variance = 0.01}.",
)
GAUSSIAN_MODEL_ERROR = Need("Gaussian model error", _of_model_error("is_gaussian"))
FINITE_MODEL_VARIANCE = Need("model error of finite variance", _of_model_error("has_variance"))
LINEAR_OPERATOR = Need(
    "a linear observation operator", of_observations(lambda batch: batch.operator.is_linear)
)
GAUSSIAN_OBSERVATIONS = Need(
    "Gaussian observation errors", of_observations(lambda batch: batch.error.is_gaussian)
)
FINITE_VARIANCE = Need(
    "observation errors of finite variance", of_observations(lambda batch: batch.error.has_variance)
)
INDEPENDENT_ERRORS = Need(
    "independent observation errors", of_observations(lambda batch: batch.error.is_independent)
)
COORDINATES = Need(
    "coordinates for its localization, and the state has none",
    lambda problem: problem.space.geometry is not None,
    "Give a space, or set method.localization = false.",
)
LOCATIONS = Need(
    "the locations of the observations for its localization",
    of_observations(lambda batch: batch.locations is not None),
    "Give the observations 'locations', or set method.localization = false.",
)

# What follows is shared by built-in methods, and is not public.

ADJOINT = Need(
    "the model's adjoint, which finite differences can replace only for a small state",
    lambda problem: problem.model is None or problem.model._can_linearise,
    "Define step_tangent and step_adjoint, or tendency_tangent and tendency_adjoint. Of the "
    "built-in models, shallow_water has one with scheme = 'centred', and none has one for "
    "estimated parameters.",
)
NO_PARAMETERS = Need(
    "a state without estimated parameters, because a static covariance does not link the two",
    lambda problem: not isinstance(problem.model, AugmentedModel),
)
SOME_MODEL_VARIANCE = Need(
    "a model error that is not zero",
    lambda problem: bool(
        problem.model
        and (error := problem.model.placed_error)
        and error.covariance_matrix.diagonal().any()
    ),
    "Give model.error a positive variance.",
)
INDEPENDENT_OR_FINITE = Need(
    "observation errors that are independent or of finite variance",
    of_observations(lambda batch: batch.error.is_independent or batch.error.has_variance),
)


def dense_matrices(count: int) -> Need:
    """Return the need for room to hold `count` state-by-state matrices."""
    memory = machine_memory() or 16 * 2**30
    largest = int((memory / 8 / count) ** 0.5)
    return Need(
        f"dense state-by-state matrices, which fit in this memory up to {largest:,} variables",
        lambda problem: problem.space.size <= largest,
        "Change method.name, or make the model's grid smaller.",
    )
