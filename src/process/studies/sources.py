"""Digests of the files on which a run depends: data, a plug-in's modules, whole packages."""

import ast
import hashlib
import importlib.util
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path

__all__ = ["PACKAGE", "Sources", "is_library", "package_digest"]

PACKAGE = __name__.rsplit(".", 3)[0]


def _origin(name: str) -> Path | None:
    """Return the file of a module, or None if it has none or does not exist."""
    file = getattr(sys.modules.get(name), "__file__", None)
    if file is None and name not in sys.modules:
        try:
            spec = importlib.util.find_spec(name)
        except Exception:  # Looking for a.b runs a, which may do anything.
            return None
        file = spec and spec.origin
    return Path(file) if file and Path(file).is_file() else None


def is_library(module: str) -> bool:
    """Whether a module is part of Python, of DATeS or of an installed package."""
    top = module.partition(".")[0]
    if top == "__main__":
        return False
    origin = _origin(top) or _origin(module)
    if origin is not None and {"site-packages", "dist-packages"} & set(origin.parts):
        return True
    return top == PACKAGE or top in sys.stdlib_module_names


@cache
def package_digest(top: str) -> str:
    """Return a digest of a library's source, as this process first found it."""
    origin = None if top in sys.stdlib_module_names else _origin(top)
    if origin is None:
        return top
    paths = [origin]
    if origin.stem == "__init__":
        paths = sorted([*origin.parent.rglob("*.py"), *origin.parent.rglob("*.f90")])
    digest = hashlib.sha256()
    for path in paths:
        digest.update(path.read_bytes())
    return digest.hexdigest()


class Sources:
    """Reads each file once, and can tell later whether any of them has changed."""

    def __init__(self) -> None:
        self._files: dict[Path, tuple[str, tuple[int, int] | None]] = {}
        self._modules: dict[str, str] = {}

    def file(self, path: Path) -> str:
        """Return a digest of a file's content."""
        if path not in self._files:
            stamp = _stamp(path)
            try:
                with path.open("rb") as content:
                    digest = hashlib.file_digest(content, "sha256").hexdigest()
            except OSError:  # The run will say what is wrong with it.
                digest = "unreadable"
            self._files[path] = digest, stamp
        return self._files[path][0]

    def module(self, name: str) -> str:
        """Return a digest of a user's module and of the user's modules that it imports."""
        if name not in self._modules:
            digests, waiting = {}, [name]
            while waiting:
                current = waiting.pop()
                if current in digests or current == "__main__" or is_library(current):
                    continue
                if (origin := _origin(current)) is not None:
                    digests[current] = self.file(origin)
                    waiting.extend(_imports(current, origin))
            self._modules[name] = " ".join(sorted(digests.values()))
        return self._modules[name]

    def changed(self) -> Path | None:
        """Return a file that is no longer as it was read, if there is one."""
        return next((path for path, (_, old) in self._files.items() if _stamp(path) != old), None)


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns


def _imports(name: str, origin: Path) -> Iterator[str]:
    """Yield every name that a module's import statements may stand for."""
    if origin.suffix != ".py":
        return
    try:
        tree = ast.parse(origin.read_bytes())
    except (OSError, SyntaxError, ValueError):
        return
    package = name.split(".") if origin.stem == "__init__" else name.split(".")[:-1]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parts = package[: len(package) + 1 - node.level] if node.level else []
            if parent := ".".join([*parts, *filter(None, [node.module])]):
                yield parent
                yield from (f"{parent}.{alias.name}" for alias in node.names)
