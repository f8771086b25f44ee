"""Settings that are chosen by name and can be replaced by a plug-in."""

import inspect
from collections.abc import Mapping
from typing import Any, ClassVar, Self

from . import registry
from .errors import ConfigError, suggest, within
from .settings import Settings

__all__ = ["Component"]


class Component(Settings):
    """Base of models, methods, error models and every other table with a `name`."""

    _kind: ClassVar[str]
    """The family in the registry; installed packages add to it as entry points `dates.<kind>`."""

    _default_name: ClassVar[str | None] = None
    """What a table without `name` stands for."""

    @classmethod
    def from_config(cls, config: Any) -> Self:
        """Build a component from a table, a name, a class, or a short form of its family.

        An instance is returned as it is. `name` may be a built-in or entry-point name, a class,
        'package.module:Class' or 'file.py:Class'.
        """
        if isinstance(config, cls):
            return config
        if isinstance(config, str | type):
            config = {"name": config}
        elif not isinstance(config, Mapping):
            config = cls._expand_short_form(config)
        table = dict(config)
        with within("name"):
            chosen = cls._resolve(table.pop("name", None))
        return chosen._from_table(table)

    @classmethod
    def _optional(cls, config: Any) -> Self | None:
        """As `from_config`, but None and false mean that there is no such component."""
        return None if config is None or config is False else cls.from_config(config)

    @classmethod
    def _expand_short_form(cls, value: Any) -> Mapping[str, Any]:
        """Return the table that a bare value, such as a number or a function, stands for."""
        raise ConfigError(f"expected the name of a {cls._kind} or a table, not {value!r:.60}.")

    @classmethod
    def _resolve(cls, name: Any) -> type[Self]:
        """Return the class that `name` stands for."""
        if name is None:
            name = cls._default_name if inspect.isabstract(cls) else cls
        if name is None:
            raise ConfigError(f"this key is required. {suggest('', registry.names(cls._kind))}")
        chosen = registry.find(cls._kind, name) if isinstance(name, str) else name
        if not (isinstance(chosen, type) and issubclass(chosen, cls)):
            raise ConfigError(f"{name!r:.80} is not a subclass of {cls.__name__}.")
        if inspect.isabstract(chosen):
            missing = ", ".join(sorted(chosen.__abstractmethods__))
            raise ConfigError(f"{chosen.__name__} is incomplete: define {missing}.")
        return chosen

    @property
    def label(self) -> str:
        """The short name used in messages and figures."""
        return registry.name_of(type(self)).rpartition(":")[2].rpartition(".")[2]

    def to_config(self) -> dict[str, Any]:
        """Return the name and every key that has a value, defaults included."""
        return {"name": registry.name_of(type(self))} | super().to_config()
