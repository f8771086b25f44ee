"""The key `background`: a static covariance B, given as the error model that has it."""

from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from ...error_models.base import ErrorModel, static_error
from ...linalg.matrix import Matrix
from ...linalg.space import Space
from ...models.base import Model
from ...models.parameters import AugmentedModel
from ...utility.arrays import as_floats
from ...utility.errors import within

__all__ = ["Background", "place_background", "plain_model"]


def _as_background(value: Any) -> Any:
    if value is None or (isinstance(value, str) and value == "climatology"):
        return value
    if hasattr(value, "tocsc") or (
        isinstance(value, list | tuple | np.ndarray) and as_floats(value).ndim == 2
    ):
        value = {"covariance": value}
    return static_error(None, None, ErrorModel.from_config(value))


Background = Annotated[Any, PlainValidator(_as_background)]
"""An error model, None, or "climatology"."""


def place_background(error: ErrorModel, model: Model | None, space: Space) -> Matrix:
    """Return B for the model's own state, without parameters; or with no model, for `space`."""
    with within("method.background"):
        placed = error.on(space) if model is None else plain_model(model).place(error)
        return placed.covariance_matrix


def plain_model(model: Model) -> Model:
    """Return the model without its estimated parameters."""
    return model.model if isinstance(model, AugmentedModel) else model
