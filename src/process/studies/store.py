"""The folder of a study: one small file for each finished run, and the tables made from them."""

import itertools
import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ...results.checkpoint import later_format
from ...utility.errors import ConfigError
from ...utility.files import atomically, locked
from .tasks import Row

__all__ = ["FORMAT_VERSION", "Store"]

FORMAT_VERSION = 1

_INDEX = "study.json"
_PRODUCTS = (
    *("table.csv", "table.nc", "means.csv", "config.toml", "best.toml"),
    *("heat_maps.png", "curves.png", "best.png", "search.png", "report.html"),
)


class Store:
    """Keeps rows by fingerprint. With `overwrite`, no row from before is used.

    Nothing is created until `open`. Tables of other runs are moved aside, never replaced.
    """

    def __init__(self, folder: Path, overwrite: bool) -> None:
        self.folder, self._overwrite = folder.expanduser(), overwrite
        if (self.folder / "result.nc").exists() or (self.folder / "unfinished").exists():
            raise ConfigError(f"{folder} holds a single run; choose another.", "output.folder")
        self._index()

    def _index(self) -> dict[str, Any]:
        """Return what the folder's tables were made from, refusing a folder of other things."""
        path, blank = self.folder / _INDEX, {"format_version": FORMAT_VERSION, "runs": []}
        try:
            index = json.loads(path.read_text(encoding="utf-8"))
            if index["format_version"] > FORMAT_VERSION:
                raise later_format(path, index["format_version"])
            if isinstance(index["runs"], list):
                return dict(index)
        except (OSError, json.JSONDecodeError, UnicodeError, KeyError, TypeError):
            pass
        for name in (_INDEX, *_PRODUCTS, "runs", "lock"):
            if (self.folder / name).exists() and not self._overwrite:
                raise ConfigError(
                    f"{self.folder / name} exists, and the folder is not that of a sweep, or is "
                    "damaged; choose another, or allow replacing its files with --overwrite "
                    "(output.overwrite = true).",
                    "output.folder",
                )
        return blank

    def _write(self, name: str, content: dict[str, Any]) -> None:
        with atomically(self.folder / name) as path:
            path.write_text(
                json.dumps({**content, "format_version": FORMAT_VERSION}), encoding="utf-8"
            )

    @contextmanager
    def open(self) -> Iterator[None]:
        """Create the folder, and keep other writers out of it."""
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            if not (self.folder / _INDEX).exists():
                self._write(_INDEX, self._index())
            (self.folder / "runs").mkdir(exist_ok=True)
        except OSError as error:
            problem = f"cannot write in {self.folder}: {error.strerror}."
            raise ConfigError(problem, "output.folder") from None
        with locked(self.folder):
            yield

    def get(self, fingerprint: str) -> Row | None:
        """Return a stored row, or None if it is missing or damaged."""
        path = self.folder / "runs" / f"{fingerprint}.json"
        try:
            stored = json.loads(path.read_text(encoding="utf-8"))
            usable = stored["format_version"] == FORMAT_VERSION and "status" in stored["row"]
            return dict(stored["row"]) if usable and not self._overwrite else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def put(self, fingerprint: str, row: Row) -> None:
        """Store a row."""
        self._write(f"runs/{fingerprint}.json", {"row": row})

    def make_room(self, fingerprints: Iterable[str]) -> Path | None:
        """Clear the way for the tables of these runs; return where other runs' tables went."""
        runs, earlier = sorted(set(fingerprints)), None
        present = [path for name in _PRODUCTS if (path := self.folder / name).exists()]
        if present and not self._overwrite and self._index()["runs"] == runs:
            return None
        if present and not self._overwrite:
            folders = (self.folder / "earlier" / str(number) for number in itertools.count(1))
            earlier = next(folder for folder in folders if not folder.exists())
            earlier.mkdir(parents=True)
        for path in present:
            if earlier is None:
                path.unlink()
            else:
                path.rename(earlier / path.name)
        self._write(_INDEX, {"runs": runs})
        return earlier
