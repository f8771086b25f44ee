"""Make Numba's cache safe for processes that compile at the same time, as workers do.

Numba replaces each file atomically, but it numbers a function's code files 1, 2, ... and writes
the index before the code. Two processes that compile for different argument types or processors
can therefore both take number 1, and a reader can find the code of an earlier source under a new
index. Either way the wrong machine code runs, and nothing checks it. Here a name is never used
twice and the index is written last, so a race can only lose an entry, which is compiled again.
"""

import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

__all__ = ["guard_cache"]

_INTERNALS = ("_index_path", "_load_index", "_save_index", "_save_data")


def guard_cache(dispatcher: Any) -> None:
    """Change how a cached function's code is saved; a Numba with other internals is left alone."""
    files: Any = getattr(getattr(dispatcher, "_cache", None), "_cache_file", None)
    if not all(hasattr(files, name) for name in _INTERNALS):
        return

    def save(key: Any, code: Any) -> None:
        index = Path(files._index_path)
        with suppress(OSError):  # A full disk must not end a run that has its code in memory.
            if not files._load_index():  # What is there belongs to an earlier source.
                for path in index.parent.iterdir():
                    if path.name.startswith(f"{index.stem}.") and path.suffix == ".nbc":
                        path.unlink(missing_ok=True)
            name = f"{index.stem}.{uuid.uuid4().hex[:12]}.nbc"
            files._save_data(name, code)
            files._save_index(files._load_index() | {key: name})

    files.save = save
