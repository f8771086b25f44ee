"""Send settings, plug-ins and a script's own classes to another process. Nothing goes to disk."""

import hashlib
import io
import pickle
import sys
import threading
from collections.abc import Mapping
from functools import cache, cached_property
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

from ...linalg.placed import Placed
from ...utility.errors import ConfigError
from ...utility.settings import Settings

__all__ = ["pack", "unpack"]

_PLUG_IN = "_dates_plugin_"
_NOTHING = "<nothing>"
_LOCK = threading.RLock()  # cloudpickle's register of modules is global.
_SOURCES: dict[str, tuple[str, bytes]] = {}


def pack(thing: Any, shared: Mapping[str, Any] | None = None) -> bytes:
    """Return `thing` as bytes, without the values that its settings have cached.

    A 'file.py:Class' plug-in travels as its source, and a class of a script or notebook by value.
    Objects in `shared` travel as their names: the receiver has its own.
    """
    buffer = io.BytesIO()
    packer = _Packer(buffer, shared or {})
    with _LOCK:
        try:
            packer.dump(thing)
        except ConfigError:
            raise
        except (pickle.PicklingError, TypeError, AttributeError, ValueError) as error:
            raise ConfigError(
                f"Something in the experiment cannot be sent to a worker ({error}). Define it in "
                "a file and name it as 'file.py:name', or open it in a cached_property."
            ) from None
        finally:
            for module in packer.by_value:
                cloudpickle.unregister_pickle_by_value(module)
    return pickle.dumps((packer.sources, buffer.getvalue()))


def unpack(package: bytes, shared: Mapping[str, Any] | None = None) -> Any:
    """Return what `pack` was given. This runs whatever code the package holds."""
    sources, body = pickle.loads(package)
    try:
        with _LOCK:
            for name, (path, text) in sources.items():
                _run_plug_in(name, path, text)
        return _Unpacker(io.BytesIO(body), shared or {}).load()
    except ImportError as error:
        raise ConfigError(
            f"A worker cannot import what the experiment uses ({error}). Install it where the "
            "workers run, or name it as 'file.py:name'."
        ) from None


class _Packer(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO, shared: Mapping[str, Any]) -> None:
        super().__init__(file)
        self._names = {id(value): name for name, value in shared.items()}
        self.sources: dict[str, tuple[str, bytes]] = {}
        self.by_value: list[ModuleType] = []

    def persistent_id(self, thing: Any) -> str | None:
        return self._names.get(id(thing))

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, type | FunctionType):
            self._bring(thing.__module__)
            # Pydantic keeps the variables of the function in which a class was defined.
            scope = vars(thing).get("__pydantic_parent_namespace__")
            if scope and getattr(thing, "__pydantic_fields_complete__", True):
                self._names[id(scope)] = _NOTHING
        elif isinstance(thing, Path):  # A worker has a working folder of its own.
            return Path, (str(thing.absolute()),)
        elif isinstance(thing, cached_property):
            return _cached_property, (thing.func, thing.attrname)
        elif isinstance(thing, Settings) and not (
            isinstance(thing, Placed) and "space" in vars(thing)
        ):
            state, kind = thing.__getstate__(), type(thing)
            state["__dict__"] = {
                name: value
                for name, value in vars(thing).items()
                if not isinstance(getattr(kind, name, None), cached_property)
            }
            return _blank, (kind,), state
        return super().reducer_override(thing)

    def _bring(self, name: str | None) -> None:
        """See that the receiver will not need to import a module that it cannot find."""
        module = sys.modules.get(name or "")
        if name is None or module is None or name == "__main__":
            return
        if name.startswith(_PLUG_IN):
            if name not in _SOURCES:
                _SOURCES[name] = _plug_in_source(module)
            self.sources[name] = _SOURCES[name]
        elif (
            _is_test_module(module) or not _can_be_found(name.partition(".")[0])
        ) and name not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module)
            self.by_value.append(module)


class _Unpacker(pickle.Unpickler):
    def __init__(self, file: io.BytesIO, shared: Mapping[str, Any]) -> None:
        super().__init__(file)
        self._shared = shared

    def persistent_load(self, name: str) -> Any:
        return None if name == _NOTHING else self._shared[name]


def _blank(kind: Any) -> Any:
    return kind.__new__(kind)


def _cached_property(function: Any, name: str | None) -> Any:
    made = cached_property(function)
    made.attrname = name
    return made


@cache
def _can_be_found(name: str) -> bool:
    """Whether a fresh interpreter with our import path could import this top-level name."""
    finders = (getattr(finder, "find_spec", None) for finder in sys.meta_path)
    return name in sys.stdlib_module_names or any(find and find(name, None) for find in finders)


def _is_test_module(module: ModuleType) -> bool:
    return type(getattr(module, "__loader__", None)).__module__.startswith("_pytest")


def _plug_in_source(module: ModuleType) -> tuple[str, bytes]:
    path = Path(str(module.__file__))
    text = path.read_bytes() if path.is_file() else b""
    if not module.__name__.endswith(hashlib.sha256(bytes(path) + text).hexdigest()[:16]):
        raise ConfigError(f"The plug-in {path} has changed since it was loaded; start again.")
    return str(path), text


def _run_plug_in(name: str, path: str, text: bytes) -> None:
    _SOURCES[name] = path, text
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = path
        try:
            exec(compile(text, path, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
