"""How a minimisation ended."""

from typing import NamedTuple

from ...utility.arrays import Array
from ..context import Context

__all__ = ["Minimum"]


class Minimum(NamedTuple):
    """The control vector at which a minimisation stopped, and the figures that a result keeps."""

    control: Array
    cost: float
    gradient_norm: float
    iterations: int
    converged: bool

    def report(self, context: Context, remedy: str = "") -> None:
        """Record the figures, and warn of the run's first failure to converge."""
        for name, value in zip(self._fields[1:], self[1:], strict=True):
            context.record(name, value)
        if not self.converged:
            context.warn(
                "convergence",
                f"The minimisation at time {context.time:g} did not converge: after "
                f"{self.iterations} iterations the gradient's norm is {self.gradient_norm:.2g}. "
                f"The result's 'converged' is 0 for every such window. {remedy}",
            )
