"""Hand the members of one run to the workers."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import cast

from ...assimilation.context import Context
from ...assimilation.method import Method
from ...utility.errors import warn
from .connection import ClusterSettings, connect

__all__ = ["distribute"]


@contextmanager
def distribute(
    settings: ClusterSettings, method: Method, context: Context, gather: bool = False
) -> Iterator[Method]:
    """Yield what stands for the method while its forecasts run where the settings say.

    Particles stay on the workers if they can, unless `gather` says that the driver needs them.
    """
    if not settings.uses_dask:
        yield method
        return
    from .shipping import pack

    package = pack((context.model, method, context.seed))
    with connect(settings) as client:
        from .crew import Crew
        from .gathered import Gathering, RemotePropagator
        from .resident import Resident, can_reside

        assert client is not None
        with closing(Crew(client, package, settings.workers or 1, settings.timeout)) as crew:
            if not gather and can_reside(method, context):
                yield cast(Method, Resident(method, context, crew))
                return
            propagator = context._propagator = RemotePropagator(context._propagator, crew)
            yield cast(Method, Gathering(method, context, propagator))
            if context.cycle and not crew.was_used:
                warn(f"{method.label} gave the workers nothing to do; run it without them.")
