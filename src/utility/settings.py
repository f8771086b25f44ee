"""Typed, checked, immutable settings, made from one table of the configuration."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict, PlainValidator, ValidationError

from . import registry
from .errors import ConfigError, suggest

__all__ = ["Function", "Settings", "as_function"]


class Settings(BaseModel):
    """A table of the configuration. Each annotated field is a key, and its docstring the meaning.

    Settings never change once made. Keep derived values in a `functools.cached_property`.
    """

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        arbitrary_types_allowed=True,
        allow_inf_nan=False,
        defer_build=True,
        protected_namespaces=(),
    )

    refused_keys: ClassVar[Mapping[str, str]] = {}
    """Inherited keys that make no sense for this class, each with what to do instead."""

    __eq__ = object.__eq__  # Fields hold arrays, so equality is identity.

    def __hash__(self) -> int:  # Pydantic would replace object.__hash__ itself in subclasses.
        return id(self)

    if not TYPE_CHECKING:  # Type checkers derive a precise signature from the fields.

        def __init__(self, /, **values):
            self._check_keys(values)
            try:
                super().__init__(**values)
            except ValidationError as error:
                raise _translate(error) from None
            self.check_settings()

    @classmethod
    def _setting_names(cls) -> list[str]:
        """Return the keys that this table accepts."""
        keys = (field.alias or name for name, field in cls.model_fields.items())
        return [key for key in keys if key not in cls.refused_keys]

    @classmethod
    def _check_keys(cls, values: Mapping[str, Any]) -> None:
        valid = cls._setting_names()
        for key, value in values.items():
            if key in cls.refused_keys:
                if value is not None and value is not False:
                    raise ConfigError(cls.refused_keys[key], key)
            elif key not in valid:
                raise ConfigError(f"unknown key. {suggest(key, valid)}", key)
            elif isinstance(value, bool) and key in cls.model_fields:
                annotation = str(cls.model_fields[key].annotation)
                if "bool" not in annotation and ("int" in annotation or "float" in annotation):
                    raise ConfigError(f"expected a number, not {str(value).lower()}.", key)

    @classmethod
    def _from_table(cls, table: Any) -> Self:
        """Check a dictionary and turn it into settings."""
        if isinstance(table, cls):
            return table
        if not isinstance(table, Mapping) or not all(isinstance(key, str) for key in table):
            raise ConfigError(f"expected a table of keys and values, not {table!r:.60}.")
        return cls(**table)

    def check_settings(self) -> None:
        """Raise `ConfigError` if the keys, each valid alone, do not fit together."""

    def at_most_one(self, *keys: str) -> str | None:
        """Return which of these alternative keys is set, refusing more than one."""
        given = [key for key in keys if getattr(self, key) is not None]
        if len(given) > 1:
            raise ConfigError(f"cannot be given together with '{given[0]}'; keep one.", given[1])
        return given[0] if given else None

    def replace(self, **changes: Any) -> Self:
        """Return a checked copy with some keys changed, and nothing cached."""
        fields = type(self).model_fields
        given = {fields[name].alias or name: getattr(self, name) for name in self.model_fields_set}
        return type(self)(**(given | changes))

    def to_config(self) -> dict[str, Any]:
        """Return every key that has a value, defaults included."""
        return {
            field.alias or name: value
            for name, field in type(self).model_fields.items()
            if name not in self.refused_keys and (value := getattr(self, name)) is not None
        }


def _translate(error: ValidationError) -> ConfigError:
    """Reduce pydantic's report to its first problem, under the key's dotted path."""
    problem = error.errors()[0]
    # Pydantic also puts the alternatives of a union into the location.
    path = [
        str(part) for place, part in enumerate(problem["loc"]) if not place or type(part) is int
    ]
    cause = problem.get("ctx", {}).get("error")
    if isinstance(cause, ConfigError):
        return ConfigError(cause.problem, ".".join(filter(None, [*path, cause.key])))
    if cause is not None:
        return ConfigError(str(cause), ".".join(path))
    if problem["type"] == "missing":
        return ConfigError("this key is required; add it.", ".".join(path))
    message = problem["msg"].removeprefix("Input ")
    return ConfigError(f"{message}, not {problem['input']!r:.60}.", ".".join(path))


def as_function(value: Any) -> Callable[..., Any]:
    """Return a callable, importing it first if it is given as 'module:name' or 'file.py:name'."""
    function = registry.import_object(value) if isinstance(value, str) else value
    if not callable(function):
        raise ConfigError(f"expected a function or 'file.py:function', not {value!r:.60}.")
    return function  # type: ignore[no-any-return]


Function = Annotated[Callable[..., Any], PlainValidator(as_function)]
