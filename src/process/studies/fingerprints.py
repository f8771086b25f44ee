"""The name under which a run is stored: a digest of all that its scores depend on.

That is its configuration, the files that it names, the code of its plug-ins and DATeS's own
source. What cannot be examined gets a random digest, so that its runs are never reused.
"""

import dis
import glob
import hashlib
import inspect
import re
import shutil
import sys
import uuid
from collections.abc import Iterator, Mapping
from functools import cached_property
from importlib.metadata import entry_points
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from ...utility import registry
from ...utility.errors import ConfigError
from ...utility.settings import Settings
from .sources import PACKAGE, Sources, is_library, package_digest

__all__ = ["Fingerprints"]

_ATOMS = (type(None), bool, int, float, complex, str, bytes, range, type(...), PurePath, np.generic)
_REFERENCE = re.compile(r"(.+\.py|[A-Za-z_][\w.]*):[A-Za-z_][\w.]*")
_FILE_KEYS = ("file", "files")
_UNORDERED = ("", "model", "method", "observations", "prior", "truth", "process")
_BOOKKEEPING = ("model_config", "model_fields", "model_computed_fields", "_abc_impl")


class Fingerprints:
    """Makes the fingerprints of one study's runs, examining each object and file once."""

    def __init__(self) -> None:
        self.sources = Sources()
        self._known: dict[Any, tuple[Any, str]] = {}

    def of(self, config: Mapping[str, Any]) -> str:
        """Return the fingerprint of a resolved configuration."""
        text = package_digest(PACKAGE) + self._setting(config, "", built_in=True)
        return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:32]

    def _setting(self, value: Any, key: str, built_in: bool) -> str:
        """Describe a value. Any key of a built-in table may name an input file."""
        if isinstance(value, Mapping):
            name = value.get("name", "")
            built_in = built_in and isinstance(name, str) and self._target(name) is None
            entries = [f"{k!r}:{self._setting(value[k], str(k), built_in)}" for k in value]
            return f"{{{','.join(sorted(entries) if key in _UNORDERED else entries)}}}"
        if isinstance(value, int | float | None):
            return repr(value)
        is_text = isinstance(value, str | PurePath)
        memo = (value if is_text else id(value)), key, built_in
        if memo not in self._known:
            if is_text:
                text = self._text(str(value), key, built_in)
            elif isinstance(value, list | tuple):
                text = f"[{','.join(self._setting(entry, key, built_in) for entry in value)}]"
            else:
                text = self._object(value)
            self._known[memo] = (
                value,
                hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest(),
            )
        return self._known[memo][1]

    @cached_property
    def _installed(self) -> dict[str, str]:
        points = entry_points()
        return {
            point.name: f"{point.module}:{point.attr}"
            for group in points.groups
            if group.startswith("dates.")
            for point in points.select(group=group)
        }

    def _target(self, text: str) -> str | None:
        return text if _REFERENCE.fullmatch(text) else self._installed.get(text)

    def _text(self, text: str, key: str, built_in: bool) -> str:
        if (target := self._target(text)) is not None:
            try:
                return text + self._object(registry.import_object(target))
            except ConfigError:  # It is other text, or the run will fail with this error.
                pass
        return text + self._files(text, key, built_in)

    def _files(self, text: str, key: str, built_in: bool) -> str:
        if key == "name" or not (built_in or key in _FILE_KEYS):
            return ""
        names = [text, *(sorted(glob.glob(text)) if key in _FILE_KEYS else [])]  # noqa: PTH207
        if key == "command":
            names.append(shutil.which(text) or "")
        return "".join(self.sources.file(Path(name)) for name in names if _is_file(name))

    def _object(self, root: Any) -> str:
        digest, seen, waiting = hashlib.sha256(), dict[int, tuple[int, Any]](), [root]
        while waiting:
            value = waiting.pop()
            if isinstance(value, _ATOMS):
                digest.update(repr(value).encode(errors="backslashreplace") + b"\0")
            elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
                digest.update(f"{value.dtype}{value.shape}".encode() + value.tobytes())
                waiting.append(getattr(value, "mask", None))
            elif id(value) in seen:
                digest.update(f"@{seen[id(value)][0]}".encode())
            else:
                if not isinstance(value, tuple):
                    seen[id(value)] = len(seen), value
                parts = list(self._parts(value))
                digest.update(f"{type(value).__name__}{len(parts)}".encode())
                waiting.extend(parts)
        return digest.hexdigest()

    def _parts(self, value: Any) -> Iterator[Any]:
        """Yield what an object consists of."""
        if isinstance(value, dict):
            yield from value.items()
        elif isinstance(value, list | tuple):
            yield from value
        elif isinstance(value, set | frozenset):
            yield from sorted(value, key=repr)
        elif isinstance(value, ModuleType):
            yield from (value.__name__, self._module(value.__name__))
        elif isinstance(value, type):
            yield from self._class(value)
        elif isinstance(value, FunctionType):
            yield from self._function(value)
        elif isinstance(value, CodeType):
            yield from (value.co_code, value.co_consts, value.co_names)
        elif isinstance(value, MethodType):
            yield from (value.__func__, value.__self__)
        elif isinstance(value, property):
            yield value.fget
        elif isinstance(value, cached_property):
            yield value.func
        elif isinstance(value, Settings):
            yield type(value)
            for key in type(value).model_fields:
                yield (entry := getattr(value, key))
                for one in entry if isinstance(entry, list | tuple) else [entry]:
                    if isinstance(one, str | PurePath):
                        yield self._text(str(one), key, is_library(type(value).__module__))
        elif hasattr(value, "__wrapped__"):  # A class method, a cached or a compiled function.
            yield value.__wrapped__
        else:
            yield from _state(value)

    def _module(self, name: str) -> str:
        if is_library(name):
            return str(getattr(sys.modules.get(name.partition(".")[0]), "__version__", ""))
        return self.sources.module(name)

    def _class(self, cls: type) -> Iterator[Any]:
        yield cls.__qualname__
        if is_library(cls.__module__):
            yield from (cls.__module__, package_digest(cls.__module__.partition(".")[0]))
            return
        yield from (self.sources.module(cls.__module__), cls.__bases__)
        for name, member in vars(cls).items():
            is_data = not name.startswith("__") and name not in _BOOKKEEPING
            if isinstance(member, FunctionType) or (
                is_data and not inspect.ismemberdescriptor(member)
            ):
                yield name, member
        if issubclass(cls, Settings):
            for name, field in cls.model_fields.items():
                default = "required" if field.is_required() else field.default
                yield name, field.default_factory or default
            for name, private in cls.__private_attributes__.items():
                yield name, private.default_factory or repr(private.default)

    def _function(self, function: FunctionType) -> Iterator[Any]:
        module = function.__globals__.get("__name__", "__main__")
        yield function.__qualname__
        for cell in function.__closure__ or ():
            try:
                yield cell.cell_contents
            except ValueError:  # The variable has no value yet.
                yield None
        if is_library(module):
            yield from (module, package_digest(module.partition(".")[0]))
            return
        yield self.sources.module(module)
        yield from (function.__code__, function.__defaults__, function.__kwdefaults__)
        for operation, name in _names(function.__code__):
            if operation == "IMPORT_NAME":
                yield name and not is_library(name) and self.sources.module(name)
            else:
                yield function.__globals__.get(name)


def _is_file(name: str) -> bool:
    try:
        return Path(name).is_file()
    except OSError:  # The text is too long to be a name.
        return False


def _names(code: CodeType) -> Iterator[tuple[str, str]]:
    """Yield the global variables that some code reads and the modules that it imports."""
    for instruction in dis.get_instructions(code):
        if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME", "IMPORT_NAME"):
            yield instruction.opname, instruction.argval
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _state(value: Any) -> Iterator[Any]:
    """Yield what a copy of any other object would be made from, less its cached values."""
    try:
        recipe = value.__reduce_ex__(4)
    except Exception:
        recipe = repr(value) if isinstance(value, np.ufunc) else uuid.uuid4().hex
    if isinstance(recipe, str):
        yield recipe
        return
    for part in recipe:
        if isinstance(part, dict):
            yield {
                key: entry
                for key, entry in part.items()
                if not isinstance(getattr(type(value), str(key), None), cached_property)
            }
        else:
            yield list(part) if isinstance(part, Iterator) else part
