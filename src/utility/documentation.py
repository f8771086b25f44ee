"""Read the keys, defaults and meanings of a settings class from its source."""

import ast
import importlib
import inspect
import itertools
import textwrap
from types import ModuleType
from typing import NamedTuple

from .component import Component
from .settings import Settings

__all__ = ["Key", "describe_keys", "first_line", "public_modules"]


class Key(NamedTuple):
    """One configuration key as the manual shows it."""

    name: str
    default: str
    meaning: str


def first_line(thing: object) -> str:
    """Return the summary line of a docstring."""
    return inspect.cleandoc(thing.__doc__ or "").partition("\n")[0]


def public_modules() -> list[ModuleType]:
    """Return the package, and the modules that it exports."""
    package = importlib.import_module(__name__.rsplit(".", 2)[0])
    exported = (getattr(package, name) for name in package.__all__)
    return [package, *filter(inspect.ismodule, exported)]


def describe_keys(settings: type[Settings]) -> list[Key]:
    """List the keys of a class, each with the docstring or comment that follows its field."""
    meanings: dict[str, str] = {}
    for base in reversed(settings.__mro__):
        if issubclass(base, Settings):
            meanings |= _field_notes(base)
    keys = []
    for name, field in settings.model_fields.items():
        if name not in settings.refused_keys:
            value = field.get_default(call_default_factory=True)
            default = "required" if field.is_required() else _show(value)
            meaning = field.description or meanings.get(name, "")
            keys.append(Key(field.alias or name, default, meaning))
    return keys


def _show(value: object) -> str:
    if value is None or (isinstance(value, tuple | dict) and not value):
        return "none"
    if isinstance(value, Component):
        return value.label
    if isinstance(value, Settings):
        return "a table"
    return str(value).lower() if isinstance(value, bool) else str(value)


def _field_notes(settings: type) -> dict[str, str]:
    try:
        source = textwrap.dedent(inspect.getsource(settings))
        definition = ast.parse(source).body[0]
    except (OSError, TypeError, SyntaxError):  # Defined at a prompt: there is no source.
        return {}
    notes = {}
    lines = source.encode().splitlines()
    for node, following in itertools.pairwise([*getattr(definition, "body", []), None]):
        if isinstance(node, ast.AnnAssign) and isinstance(node.target, ast.Name):
            rest = lines[(node.end_lineno or 1) - 1][node.end_col_offset :]
            note = rest.decode().strip(" #")
            if isinstance(following, ast.Expr) and isinstance(following.value, ast.Constant):
                note = " ".join(str(following.value.value).split())
            if note:
                notes[node.target.id] = note
    return notes
