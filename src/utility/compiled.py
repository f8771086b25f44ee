"""The decorators that turn hot loops into machine code.

Numba invalidates a cached kernel only when the kernel's own file changes, so a kernel calls only
kernels of the same file.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from .kernel_cache import guard_cache

__all__ = ["inlined", "kernel", "summing_kernel"]

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Function, **options: Any) -> Function:
    options.update(nogil=True, error_model="numpy")
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No folder is writable: compile again in every process.
        compiled = numba.njit(**options)(function)
    guard_cache(compiled)
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile on first use, cache on disk and release the GIL; arithmetic stays IEEE."""
    return _compile(function)


def summing_kernel(function: Function) -> Function:
    """As `kernel`, but sums may be reordered and fused so that they use vector instructions."""
    return _compile(function, fastmath={"reassoc", "contract"})


def inlined(function: Function) -> Function:
    """Compile into each calling kernel, so that it can take another kernel as an argument."""
    return _compile(function, inline="always")
