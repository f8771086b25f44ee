"""The checks that every kind of component shares."""

import pickle
import random
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from ...assimilation.estimates import Estimate
from ...observations.observation import Observation
from ...utility.arrays import Array
from ...utility.component import Component
from ...utility.explanation import explain
from ..cluster.shipping import pack, unpack
from .report import Doubt, Fault, Skip

__all__ = [
    "advising",
    "agree",
    "call_untouched",
    "expect_array",
    "repeatable",
    "rows_apart",
    "travels",
]

Subject = TypeVar("Subject", bound=Component)


def agree(first: Array, second: Array, tolerance: float = 1e-9) -> bool:
    """Whether two arrays differ by no more than a share of their largest entry."""
    if np.shape(first) != np.shape(second):
        return False
    largest = np.abs(second).max(initial=0.0)
    return bool(np.abs(first - second).max(initial=0.0) <= tolerance * largest)


def expect_array(what: str, value: Any, shape: tuple[int, ...], layout: str) -> None:
    """Fail unless `value` is a finite array of real numbers with this shape."""
    if not isinstance(value, np.ndarray | np.generic | float):
        raise Fault(f"{what} returned {type(value).__name__}; return a NumPy array, {layout}.")
    if np.shape(value) != shape:
        raise Fault(f"{what} returned shape {np.shape(value)}; return {shape}, {layout}.")
    if np.iscomplexobj(value):
        raise Fault(f"{what} returned complex numbers; return their real part.")
    if not np.isfinite(value).all():
        raise Fault(
            f"{what} returned NaN or infinity; look for a division by zero, or the root or "
            "logarithm of a negative number."
        )


@contextmanager
def advising(advice: str) -> Iterator[None]:
    """Add `advice` to whatever goes wrong inside."""
    try:
        yield
    except (Skip, Doubt):
        raise
    except Exception as error:
        raise Fault(f"{explain(error)} {advice}") from error


def _arrays(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Yield the arrays in an argument, each with the expression that reaches it."""
    if isinstance(value, np.ndarray):
        yield name, value
    elif isinstance(value, Observation):
        yield f"{name}.values", value.values
        yield from _arrays(f"{name}.locations", value.locations)
        if value.size and value.error.has_variance:
            yield f"{name}.covariance", value.covariance.diagonal()
    elif isinstance(value, Estimate) or hasattr(value, "_asdict"):
        parts = value.save() if isinstance(value, Estimate) else value._asdict()
        for key, part in parts.items():
            yield from _arrays(f"{name}.{key}", part)
    elif isinstance(value, list | tuple):
        for place, part in enumerate(value):
            yield from _arrays(f"{name}[{place}]", part)


def call_untouched(what: str, function: Callable[..., Any], arguments: Mapping[str, Any]) -> Any:
    """Call `function` on the arguments in order, and fail if it writes into any of them."""

    def snapshot() -> dict[str, Any]:
        named = (pair for argument in arguments.items() for pair in _arrays(*argument))
        return {name: np.array(array) for name, array in named}

    before = snapshot()
    value = function(*arguments.values())
    after = snapshot()
    for name, old in before.items():
        if not np.array_equal(old, after.get(name, ()), equal_nan=True):
            raise Fault(
                f"{what} modifies its input `{name}` in place. Work on a copy, or build a new "
                "array: write x = x + change, not x += change or x[...] = value."
            )
    return value


def _global_generators() -> dict[str, bytes]:
    states = {"numpy.random": np.random.get_state(), "random": random.getstate()}  # noqa: NPY002
    return {name: pickle.dumps(state) for name, state in states.items()}


def repeatable(subject: Subject, answer: Callable[[Subject], Array], generator: str) -> None:
    """Fail unless new and used copies give one answer, with no help from a global generator.

    `generator` says where this kind of component gets its random numbers.
    """
    saved = np.random.get_state(), random.getstate()  # noqa: NPY002
    used = subject.replace()
    try:
        np.random.random(), random.random()  # noqa: NPY002  (So that seeding them again shows.)
        before = _global_generators()
        first = answer(used)
        touched = [name for name, state in _global_generators().items() if state != before[name]]
        fresh, again = answer(subject.replace()), answer(used)
    finally:
        np.random.set_state(saved[0])  # noqa: NPY002
        random.setstate(saved[1])
    if touched:
        raise Fault(
            f"{subject.label} uses global randomness, the generator of the module {touched[0]}, "
            f"which the run's seed does not govern. {generator}"
        )
    if not agree(fresh, first, 1e-12):
        raise Fault(
            f"Two runs of {subject.label} with the same seed differ: it has a random generator of "
            f"its own, such as default_rng(), or changes a global variable. {generator}"
        )
    if not agree(again, first, 1e-12):
        raise Fault(
            f"{subject.label} answers differently when it is used again, so it keeps a state or a "
            f"random generator in the object. Keep only constants there. {generator}"
        )


def rows_apart(what: str, function: Callable[[Array], Array], rows: Array) -> None:
    """Fail unless each row gets the answer that it gets alone."""
    alone = np.concatenate([function(row[None].copy()) for row in rows])
    if not agree(function(rows.copy()), alone, 1e-6):
        raise Fault(
            f"{what} mixes the members: a row's answer depends on the other rows. Each row is one "
            "state, so write x[:, i], not x[i], and give axis=-1 to roll, sum, mean and the like."
        )


def travels(subject: Subject, answer: Callable[[Subject], Array]) -> None:
    """Fail unless another process, sent the component as a sweep would, gets the same answer."""
    from loky import get_reusable_executor

    here = answer(subject)
    package = pack((answer, subject))
    worker = get_reusable_executor(max_workers=1, timeout=20)
    try:
        there = worker.submit(_answer_there, package, sys.path).result()
    except BrokenExecutor:
        there = "The process died."
    advice = (
        "A worker imports the plug-in afresh, so put all that it needs in its fields or its file, "
        "not in global variables that are set later."
    )
    if isinstance(there, str):
        raise Fault(f"{subject.label} fails in a worker process. {there} {advice}")
    if not agree(there, here, 1e-6):
        raise Fault(f"{subject.label} answers differently in a worker process. {advice}")


def _answer_there(package: bytes, path: list[str]) -> Array | str:
    sys.path[:] = path
    try:
        with warnings.catch_warnings(action="ignore"):
            answer, subject = unpack(package)
            return np.asarray(answer(subject))
    except Exception as error:
        return explain(error)
