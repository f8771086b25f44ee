"""What runs on a worker: its copy of the experiment, and the tasks that carry members forward."""

import gc
import re
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, cast

import numpy as np
from distributed import WorkerPlugin, get_worker

from ...assimilation.context import Context
from ...assimilation.estimates import Ensemble
from ...assimilation.particle.base import ParticleFilter
from ...assimilation.particle.blocks import Block, SplitForecast, split_forecast
from ...assimilation.propagation import Propagator, member_blocks
from ...error_models.base import ErrorModel
from ...models.base import Model
from ...observations.observation import Observation
from ...utility.arrays import Array, Indices
from ...utility.errors import NumericalError
from .shipping import unpack

__all__ = [
    "Installation",
    "Leg",
    "Notes",
    "Piece",
    "carry",
    "draw",
    "forecast",
    "move",
    "predict",
    "rows_from",
    "shared_with",
    "take",
    "weigh",
]


class Leg(NamedTuple):
    """Which forecast a task belongs to. With the seed, this fixes all its random draws."""

    run: str
    members: int
    start: float
    stop: float
    cycle: int | None
    """None for a forecast without model error."""


class Notes(NamedTuple):
    """What a method has recorded and warned of on a worker."""

    records: Sequence[tuple[str, int, Any]] = ()
    notices: Mapping[str, str] = {}


class Piece(NamedTuple):
    """Some particles, in increasing order of their numbers."""

    rows: Indices
    members: Array
    centres: Array | None = None
    worker: str = ""
    """The address at which they were computed."""
    notes: Notes = Notes()


def shared_with(model: Model) -> dict[str, Any]:
    """Return the objects that driver and workers both have, and that need not travel."""
    return {"model": model, "space": model.space}


class Installation(WorkerPlugin):
    """Brings a run's model and method to every worker, also to those that join later.

    Each thread builds its own when it first needs them, so a model need not be thread-safe.
    """

    def __init__(self, package: bytes) -> None:
        self._package = package
        self._built: dict[int, Any] = {}

    def built(self) -> tuple[Model, Any, int, dict[str, Any]]:
        """Return this thread's model, method, seed and cache."""
        thread = threading.get_ident()
        if thread not in self._built:
            self._built[thread] = *unpack(self._package), {}
        return self._built[thread]  # type: ignore[no-any-return]

    def teardown(self, worker: Any) -> None:
        self._built.clear()
        gc.collect()  # This ends the programs that a model has started.


def _blocks_of(rows: Indices, members: int, size: int) -> Iterator[tuple[int, slice, slice]]:
    """Yield each block that holds some of `rows`: its number, its rows, and which those are."""
    for number, block in member_blocks(members, size):
        if block.start > rows[-1]:
            return
        if block.stop > rows[0]:
            first, last = rows.searchsorted([block.start, block.stop])
            if last > first:
                yield number, block, slice(first, last)


class _PartPropagator(Propagator):
    """Gives some rows of an ensemble the draws that they get when all are in one place."""

    rows: Indices
    members: int

    def add_noise(self, states: Array, error: ErrorModel, cycle: int, draw: int) -> None:
        for number, block, own in _blocks_of(self.rows, self.members, states.shape[1]):
            noise = error.sample(self.noise.at(cycle, number, draw), block.stop - block.start)
            states[own] += noise[self.rows[own] - block.start]


@contextmanager
def _surroundings(leg: Leg, rows: Indices) -> Iterator[tuple[ParticleFilter, Context]]:
    """Yield the method and a context for some rows, and give a failed member its true number.

    Only the tasks of particle filters use the method.
    """
    model, method, seed, cache = cast(Installation, get_worker().plugins[leg.run]).built()
    localization = getattr(method, "localization", None)
    context = Context(model.space, model, seed, time=leg.start, localization=localization)
    context._enter(leg.cycle or 0, leg.cycle or 0, leg.stop)
    context.cache = cache
    part = context._propagator = _PartPropagator(model, context._propagator.noise, context.threads)
    part.rows, part.members = rows, leg.members
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            yield method, context
    except NumericalError as error:
        pattern = r"(?:member (\d+)|the state)(?= stopped being finite)"
        message = re.sub(pattern, lambda own: f"member {rows[int(own[1] or 0)]}", str(error))
        raise NumericalError(message if leg.members > 1 else str(error)) from None


def carry(leg: Leg, rows: Indices, states: Array) -> tuple[Array, float]:
    """Return the forecast of some members that the driver holds, and the seconds it took."""
    with _surroundings(leg, rows) as (_, context):
        began = time.perf_counter()
        task = context.advance if leg.cycle is None else context.forecast
        return task(states, leg.start, leg.stop), time.perf_counter() - began


def draw(leg: Leg, package: bytes) -> Piece:
    """Return all the particles of the prior, which come from one random sequence."""
    rows = np.arange(leg.members)
    with _surroundings(leg, rows) as (method, context):
        prior = unpack(package, shared_with(context.model))
        return Piece(rows, cast(Ensemble, method.initialise(prior, context)).members)


def rows_from(pieces: Sequence[Piece], wanted: Indices, columns: slice = slice(None)) -> Array:
    """Return the states of the `wanted` particles, in that order."""
    states = np.empty((len(wanted), pieces[0].members[:, columns].shape[1]))
    for piece in pieces:
        places = np.minimum(piece.rows.searchsorted(wanted), len(piece.rows) - 1)
        found = piece.rows[places] == wanted
        states[found] = piece.members[places[found], columns]
    return states


def take(wanted: Indices, *pieces: Piece) -> Piece:
    """Return some particles alone, so that no others travel with them."""
    return Piece(wanted, rows_from(pieces, wanted))


def forecast(leg: Leg, rows: Indices, parents: Indices, *pieces: Piece) -> Piece:
    """Return the forecast of the particles `rows`, each a copy of its parent in `pieces`."""
    states, address = rows_from(pieces, parents), get_worker().address
    with _surroundings(leg, rows) as (method, context):
        if not method.proposes:
            return Piece(rows, context.forecast(states, leg.start, leg.stop), None, address)
        made = split_forecast(Ensemble(states), leg.start, leg.stop, context)
        centres = made.centres if isinstance(made, SplitForecast) else None
        return Piece(rows, made.members, centres, address)


def _by_blocks(task: Callable[[Block], Array], leg: Leg, piece: Piece, model: Model) -> Array:
    """Return the rows that `task` gives for a piece, as if it had been shown whole blocks.

    A block's draws are made for all its rows, so copies stand in for those that are elsewhere.
    """
    error = None if piece.centres is None else list(model.stages(leg.start, leg.stop))[-1][2]
    parts = []
    for number, block, own in _blocks_of(piece.rows, leg.members, model.space.size):
        places = piece.rows[own] - block.start
        filled = np.full(block.stop - block.start, own.start)
        filled[places] = np.arange(own.start, own.stop)
        members = piece.members[filled]
        centres = members if piece.centres is None else piece.centres[filled]
        parts.append(np.asarray(task(Block(number, block, members, centres, error)), float)[places])
    return np.concatenate(parts)


def _observation(package: bytes, context: Context) -> Observation:
    """Return the observation in a package, and take over the method's memory that came with it."""
    if context.cache.get("package") != package:
        context.cache["unpacked"] = unpack(package, shared_with(context.model))
        context.cache["package"] = package
    observation, memory = context.cache["unpacked"]
    context.memory.update(memory)
    return observation  # type: ignore[no-any-return]


def predict(leg: Leg, package: bytes, piece: Piece) -> tuple[str, Array]:
    """Return where a piece is, and H(x) of its particles."""
    with _surroundings(leg, piece.rows) as (_, context):
        observation = _observation(package, context)
        if not observation.size:
            return piece.worker, np.empty((len(piece.rows), 0))
        return piece.worker, _predicted(observation, leg, piece, context)


def _predicted(observation: Observation, leg: Leg, piece: Piece, context: Context) -> Array:
    return _by_blocks(lambda block: observation.predict(block.members), leg, piece, context.model)


def weigh(leg: Leg, package: bytes, piece: Piece) -> tuple[str, Array, Array, Notes]:
    """Return what `predict` does, then the method's numbers about each particle, and its notes."""
    with _surroundings(leg, piece.rows) as (method, context):
        observation = _observation(package, context)

        def task(block: Block) -> Array:
            return method._rows("weigh", method.weigh(block, observation, context), block)

        scalars = _by_blocks(task, leg, piece, context.model)
        notes = Notes(context._records, context._notices)
        return piece.worker, _predicted(observation, leg, piece, context), scalars, notes


def move(leg: Leg, package: bytes, orders: Array, piece: Piece) -> Piece:
    """Return a piece as the method's proposal moves it, given its rows of the orders."""
    with _surroundings(leg, piece.rows) as (method, context):
        observation = _observation(package, context)

        def task(block: Block) -> Array:
            places = piece.rows.searchsorted(np.arange(block.rows.start, block.rows.stop))
            own = orders[np.minimum(places, len(orders) - 1)]
            return method._rows("move", method.move(block, own, observation, context), block)

        members = context.confine(_by_blocks(task, leg, piece, context.model))
        if not np.isfinite(members).all():
            raise NumericalError(
                f"At time {leg.stop:g}, {method.label} moved a particle to a state that is not "
                "finite. Try a larger observation variance."
            )
        return Piece(
            piece.rows, members, None, piece.worker, Notes(context._records, context._notices)
        )
