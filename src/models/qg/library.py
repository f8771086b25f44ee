"""Snapshots of a run from rest, computed once and kept in the user's cache folder."""

import hashlib
import os
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from ...utility.errors import NumericalError, warn
from ..stepping import steps

if TYPE_CHECKING:
    from .model import QG

__all__ = ["cache_folder", "snapshots"]

_FORMAT = 1  # Raise this when the scheme or the file changes.

Library = NDArray[np.float32]

_held: "WeakKeyDictionary[QG, dict[tuple[float, float, int], Library]]" = WeakKeyDictionary()


def cache_folder() -> Path:
    """Return $DATES_CACHE, or else this user's cache folder."""
    if chosen := os.environ.get("DATES_CACHE"):
        return Path(chosen).expanduser()
    usual = {"darwin": "~/Library/Caches", "win32": os.environ.get("LOCALAPPDATA")}
    base = os.environ.get("XDG_CACHE_HOME") or usual.get(sys.platform) or "~/.cache"
    return Path(base).expanduser() / "dates"


def snapshots(model: "QG", spin_up: float | None, spacing: float, count: int) -> Library:
    """Return the states at spin_up + k spacing of a run from rest, without model error.

    The default `spin_up` is the time in which eddies grow. On 33 points the young gyres overshoot
    first, to speeds that the usual step cannot follow, so that run is longer and its step shorter.

    The states are rounded to single precision whether or not they come from the cache. Only the
    built-in class is cached on disk, since the code of a subclass may change.
    """
    coarsest = model.nx == 33
    if spin_up is None:
        spin_up = 30_000.0 if coarsest else 3500.0
    held, recipe = _held.setdefault(model, {}), (float(spin_up), float(spacing), count)
    if recipe not in held:
        if coarsest:
            model = model.replace(dt=min(model.dt, 2.5))
        times = spin_up + spacing * np.arange(count)
        if type(model).__module__ == f"{__package__}.model":
            identity = repr((_FORMAT, model._equation, model.dt, model._compiled, recipe))
            name = f"qg{model.nx}-{hashlib.sha256(identity.encode()).hexdigest()[:16]}.npy"
            held[recipe] = _cached(
                name, (count, model.space.size), lambda: _run(model, times.tolist())
            )
        else:
            held[recipe] = _run(model, times.tolist())
    return held[recipe]


def _cached(name: str, shape: tuple[int, int], compute: Callable[[], Library]) -> Library:
    """Read a file of the cache, or compute it. A file appears whole or not at all."""
    with suppress(OSError, ValueError, EOFError, RuntimeError):  # Missing or damaged.
        found: Library = np.load(cache_folder() / name, mmap_mode="r", allow_pickle=False)
        if found.shape == shape and found.dtype == np.float32:
            return np.asarray(found)
    library = compute()
    try:
        _store(cache_folder() / name, library)
    except (OSError, RuntimeError) as error:  # RuntimeError: the user has no home folder.
        warn(f"The spin-up cannot be kept ({error}). Set DATES_CACHE to a writable folder.")
    return library


def _store(path: Path, library: Library) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(f".{uuid.uuid4().hex}.part")
    try:
        with partial.open("wb") as file:
            np.save(file, library)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _run(model: "QG", times: list[float]) -> Library:
    library = np.empty((len(times), model.space.size), dtype=np.float32)
    state, start = np.zeros((1, model.space.size)), 0.0
    with _progress(times[-1]) as report:
        for number, stop in enumerate(times):
            for time, length in steps(start, stop, 100 * model.dt):
                state = model.integrate(state, time, time + length)
                if not np.abs(state).max() < np.finfo(np.float32).max:
                    raise NumericalError(
                        f"The spin-up of {model.label} blew up before time {time + length:g}. "
                        'Try a smaller model.dt, or end sooner: prior = {name = "spin_up", ...}.'
                    )
                report(time + length)
            library[number], start = state, stop
    return library


@contextmanager
def _progress(total: float) -> Iterator[Callable[[float], None]]:
    """Show a bar on a terminal's standard error, or in a notebook, and clear it afterwards."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    hidden = not (console.is_terminal or console.is_jupyter)
    with Progress(console=console, transient=True, disable=hidden, redirect_stdout=False) as bar:
        task = bar.add_task("Spinning up the QG model (once)", total=total)
        yield lambda done: bar.update(task, completed=done)
