"""The Python side of the Fortran core: its tables, its work space and its calls."""

import ctypes
import importlib
import threading
from contextlib import suppress
from functools import cache
from types import ModuleType

import numpy as np

from ...utility.arrays import Array
from ..linearisation import Linearisation
from ..stepping import steps
from .equation import Equation

__all__ = ["FortranCore", "extension", "field_size"]

# These two are also parameters of the Fortran; f2py checks the shapes that follow from them.
_LANES = 8
_WORK_FIELDS = 5

_per_thread = threading.local()


@cache
def extension() -> ModuleType | None:
    """Return the fastest compiled core that this processor can run, or None if none was built."""
    for name in ("._native", "._portable"):
        with suppress(ImportError):
            module = importlib.import_module(name, __package__)
            if not _missing_features(module):
                return module
    return None


def _missing_features(module: ModuleType) -> list[str]:
    """Return the instruction sets that a core was tuned for and this processor lacks.

    An installation can move: in a container image, or among the nodes of a cluster.
    """
    needed = ctypes.c_char_p.in_dll(ctypes.CDLL(module.__file__), "qg_features").value or b""
    return [name for name in needed.decode().split() if not _processor_features().get(name, True)]


def _processor_features() -> dict[str, bool]:
    return dict(importlib.import_module("numpy._core._multiarray_umath").__cpu_features__)


def field_size(cells: int) -> int:
    """Return the length of a field as the Fortran keeps it, with a margin on each row."""
    return (cells + _LANES) * (cells + 1)


def _aligned(rows: int, columns: int, first: int = 1) -> Array:
    """Return an empty Fortran-ordered array whose entry `first` starts a cache line."""
    spare = np.empty(rows * columns + _LANES)
    skip = -(spare.ctypes.data // spare.itemsize + first) % _LANES
    return spare[skip : skip + rows * columns].reshape(columns, rows).T


def _work(cells: int) -> Array:
    """Return this thread's work space for one grid."""
    spaces: dict[str, Array] = vars(_per_thread)
    if str(cells) not in spaces:
        spaces[str(cells)] = _aligned(field_size(cells), _WORK_FIELDS)
        spaces[str(cells)].fill(0.0)
    return spaces[str(cells)]


@cache
def _transform_tables(cells: int) -> tuple[Array, np.ndarray[tuple[int], np.dtype[np.intc]]]:
    """Return sin(π j / cells) round the whole circle, and the bit-reversal permutation."""
    bits = cells.bit_length() - 1
    reversal = [int(f"{index:0{bits}b}"[::-1], 2) for index in range(cells)]
    return np.sin(np.pi * np.arange(2 * cells) / cells), np.array(reversal, dtype=np.intc)


def _pivots(equation: Equation) -> Array:
    """Return the reciprocal pivots of each mode's system; zeros stand for the boundary.

    For the matrix with rows (1, −2 cosh θ, 1), pivot i is −sinh((i + 1) θ) / sinh(i θ).
    """
    cells = equation.cells
    angles = 2 * np.arcsinh(np.sqrt(equation.screening - equation.second_differences) / 2)
    rises = np.expm1(-2 * np.outer(angles, np.arange(1, cells + 1)))
    table = np.zeros((cells, cells))
    table[:-1, :-1] = -np.exp(-angles)[:, None] * rises[:, :-1] / rises[:, 1:]
    pivots = _aligned(cells * cells, 1, first=0)[:, 0]
    pivots[:] = table.reshape(-1, _LANES, cells).transpose(0, 2, 1).ravel()
    return pivots


class FortranCore:
    """Forecasts of whole fields, whose boundary values are taken as zero and returned as zero."""

    def __init__(self, equation: Equation, dt: float) -> None:
        self._cells, self._dt = equation.cells, dt
        friction = equation.bottom, equation.lateral, equation.biharmonic
        terms = np.array([equation.beta, equation.advection, *friction])
        self._tables = terms, equation.wind, *_transform_tables(self._cells), _pivots(equation)

    def _lengths(self, start: float, stop: float) -> Array:
        return np.array([length for _, length in steps(start, stop, self._dt)])

    def _tape(self, count: int) -> Array:
        return _aligned(4 * field_size(self._cells), count)

    def _call(self, routine: str, lengths: Array, rows: Array, *more: Array | bool) -> Array:
        columns = rows.reshape(-1, (self._cells + 1) ** 2).T
        getattr(extension(), routine)(*self._tables, lengths, columns, _work(self._cells), *more)
        return rows

    def integrate(self, states: Array, start: float, stop: float) -> Array:
        """Return the rows of `states`, which may be overwritten, carried to `stop`."""
        rows = np.require(states, np.float64, ["C", "A", "W"])
        return self._call("advance", self._lengths(start, stop), rows, self._tape(0))

    def record(self, state: Array, start: float, stop: float) -> Linearisation:
        """Return the forecast of one state with its derivative."""
        return _Record(self, state, start, stop)


class _Record(Linearisation):
    """The point of every Runge–Kutta stage, written and read by the Fortran."""

    def __init__(self, core: FortranCore, state: Array, start: float, stop: float) -> None:
        self._core, self._lengths = core, core._lengths(start, stop)
        self._tape = core._tape(len(self._lengths))
        self.end = core._call("advance", self._lengths, np.array(state, np.float64), self._tape)

    def _sweep(self, vectors: Array, backwards: bool) -> Array:
        rows = np.array(vectors, np.float64, order="C")
        return self._core._call("differentiate", self._lengths, rows, self._tape, backwards)

    def tangent(self, directions: Array) -> Array:
        return self._sweep(directions, False)

    def adjoint(self, sensitivities: Array) -> Array:
        return self._sweep(sensitivities, True)
