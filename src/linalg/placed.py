"""Components whose settings take their full meaning once the space is known."""

from functools import cached_property
from typing import Self

from ..utility.component import Component
from ..utility.errors import ConfigError
from .space import Space

__all__ = ["Placed"]


class Placed(Component):
    """A component, such as `{variance = 1}` or `{indices = [0]}`, that is used in a space."""

    def on(self, space: Space) -> Self:
        """Return a copy that lives in `space`, refusing settings that do not fit it."""
        if vars(self).get("space") is space:
            return self
        placed = self.replace()
        vars(placed)["space"] = space
        placed.check_space()
        return placed

    @cached_property
    def space(self) -> Space:
        """The space given to `on`, or else a plain one of the size that the settings imply."""
        size = self.implied_size()
        if size is None:
            raise ConfigError(
                f"the size of this {self._kind} is not known; use its .on(space), "
                "for example with dates.Space.plain(size)."
            )
        return Space.plain(size)

    def implied_size(self) -> int | None:
        """Return the size of the space if the settings alone fix it."""
        return None

    def check_space(self) -> None:
        """Raise `ConfigError` if the settings do not fit `self.space`."""
