"""One pool of threads for kernels that release the GIL."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from .machine import available_cores

__all__ = ["Threads"]

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  (SciPy's own BLAS must be loaded to be found.)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class Threads:
    """Run independent tasks on up to `count` threads. The pool starts on first use."""

    def __init__(self, count: int | None = None) -> None:
        self.count = count or available_cores()
        self._blas: int | None = None
        self._pool: ThreadPoolExecutor | None = None

    def map(self, task: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
        """Return `task(item)` for each item, in order. BLAS stays on one thread meanwhile."""
        items = list(items)
        if self._blas != 1:
            with self.limit_blas(1):
                return self.map(task, items)
        if self.count == 1 or len(items) < 2:
            return [task(item) for item in items]
        if self._pool is None:
            self._pool = ThreadPoolExecutor(self.count, thread_name_prefix="dates")
        return list(self._pool.map(task, items))

    @contextmanager
    def limit_blas(self, count: int) -> Iterator[None]:
        """Let BLAS use at most `count` threads meanwhile."""
        before, self._blas = self._blas, count
        try:
            with _controller().limit(limits=count, user_api="blas"):
                yield
        finally:
            self._blas = before

    def close(self) -> None:
        """Let the threads end."""
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
            self._pool = None
