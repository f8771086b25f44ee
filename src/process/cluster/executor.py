"""Hand the members of one run to the workers."""

from collections.abc import Iterator
from contextlib import contextmanager

from ...assimilation.context import Context
from ...assimilation.method import Method
from .connection import ClusterSettings, connect

__all__ = ["distribute"]


@contextmanager
def distribute(
    settings: ClusterSettings, method: Method, context: Context, gather: bool = False
) -> Iterator[Method]:
    """Make the context's forecasts run where the settings say, until the block ends."""
    with connect(settings):
        yield method
