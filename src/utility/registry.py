"""Find a component from its name: built in, an entry point, `module:Class` or `file.py:Class`.

A folder lists its built-in names in `names.toml`, so listing them imports nothing.
"""

import hashlib
import importlib
import sys
import tomllib
from functools import cache, reduce
from pathlib import Path
from types import ModuleType
from typing import Any

from .errors import ConfigError, suggest

__all__ = ["find", "import_object", "kinds", "name_of", "names"]

_PACKAGE = __name__.rsplit(".", 2)[0]


@cache
def _built_in() -> dict[str, dict[str, str]]:
    root = Path(__file__).parent.parent
    table: dict[str, dict[str, str]] = {}
    for path in sorted(root.rglob("names.toml")):
        package = ".".join((_PACKAGE, *path.parent.relative_to(root).parts))
        for kind, entries in tomllib.loads(path.read_text(encoding="utf-8")).items():
            targets = {name: f"{package}.{target}" for name, target in entries.items()}
            table.setdefault(kind, {}).update(targets)
    return table


def kinds() -> list[str]:
    """Return the kinds of component: model, method, error and so on."""
    return sorted(_built_in())


def names(kind: str) -> dict[str, str]:
    """Map every name of one kind, entry points of the group `dates.<kind>` too, to its target."""
    from importlib.metadata import entry_points

    installed = {
        point.name: f"{point.module}:{point.attr}" for point in entry_points(group=f"dates.{kind}")
    }
    return installed | _built_in().get(kind, {})


def find(kind: str, name: str) -> Any:
    """Import and return the object that `name` stands for."""
    if ":" in name:
        return import_object(name)
    target = _built_in().get(kind, {}).get(name) or names(kind).get(name)
    if target is None:
        raise ConfigError(f"there is no {kind} '{name}'. {suggest(name, names(kind))}")
    return import_object(target)


def name_of(thing: Any) -> str:
    """Return the name under which `find` gives this class or function back."""
    module, qualified = thing.__module__, getattr(thing, "__qualname__", type(thing).__qualname__)
    target = f"{module}:{qualified}"
    for entries in _built_in().values():
        for name, candidate in entries.items():
            if candidate == target:
                return name
    if module == "__main__" or module.startswith("_dates_plugin_"):
        module = getattr(sys.modules.get(module), "__file__", module)
    return f"{module}:{qualified}"


def import_object(reference: str) -> Any:
    """Import `package.module:name` or `path/file.py:name`. This runs the module's code."""
    source, _, attribute = reference.rpartition(":")
    if not source or not attribute:
        raise ConfigError(f"write '{reference}' as 'package.module:name' or 'file.py:name'.")
    try:
        module = _import_file(source) if source.endswith(".py") else importlib.import_module(source)
    except ConfigError:
        raise
    except Exception as error:
        raise ConfigError(f"cannot import '{source}': {type(error).__name__}: {error}") from error
    try:
        return reduce(getattr, attribute.split("."), module)
    except AttributeError:
        public = [name for name in vars(module) if not name.startswith("_")]
        raise ConfigError(
            f"'{source}' defines no '{attribute}'. {suggest(attribute, public)}"
        ) from None


def _import_file(source: str) -> ModuleType:
    """Run a file once for each content it has had, leaving the import path alone."""
    path = Path(source).expanduser().resolve()
    if not path.is_file():
        raise ConfigError(f"the plug-in file {path} does not exist; check the path.")
    text = path.read_bytes()
    name = "_dates_plugin_" + hashlib.sha256(bytes(path) + text).hexdigest()[:16]
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        try:
            exec(compile(text, path, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]
