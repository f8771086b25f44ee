"""A model made from a plain function."""

import inspect
from functools import cached_property

from pydantic import PositiveInt

from ..linalg.space import Space
from ..utility.arrays import Array
from ..utility.errors import ConfigError
from ..utility.functions import RowFunction
from ..utility.settings import Function
from .linear import SpaceKeyModel

__all__ = ["FunctionModel"]


class FunctionModel(SpaceKeyModel):
    """Any Python function that takes one step.

    `function(states, time, dt)` returns the states a time dt later. A map `function(states)` is
    accepted too, and takes whole steps only.
    """

    function: Function
    """The function, or 'file.py:name' or 'package.module:name'."""

    size: PositiveInt | None = None
    """The length of the state. The default is that of `space`, or else of the prior's mean."""

    vectorised: bool | None = None
    """Whether the function takes a whole ensemble or one state. The default finds out."""

    def check_settings(self) -> None:
        # `def step(x, dt, forcing=8)` takes three arguments, but would get the time as its dt.
        if not self._accepts(1) and (not self._accepts(3) or self._place_of_dt not in (None, 2)):
            raise ConfigError("must take (states, time, dt), or (states) alone.", "function")

    def _accepts(self, count: int) -> bool:
        try:
            inspect.signature(self.function).bind(*range(count))
        except TypeError:
            return False
        except ValueError:  # A built-in without a signature.
            return count == 1
        return True

    @property
    def _place_of_dt(self) -> int | None:
        names = list(inspect.signature(self.function).parameters)
        return names.index("dt") if "dt" in names else None

    @cached_property
    def whole_steps_only(self) -> bool:  # type: ignore[override]
        # `def step(x, a=1, b=2)` is a map with parameters: time and dt must not fill them.
        return self._accepts(1) and not (self._accepts(3) and self._place_of_dt == 2)

    @cached_property
    def _rows(self) -> RowFunction:
        return RowFunction(self.function, self.vectorised)

    def build_space(self) -> Space:
        return self._space_of_size(self.size)

    def step(self, states: Array, time: float, dt: float) -> Array:
        return self._rows(states) if self.whole_steps_only else self._rows(states, time, dt)
