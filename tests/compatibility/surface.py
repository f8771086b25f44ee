"""Describe the public surface. Run as a script, it adds what is new to `surface.json`."""

import inspect
import json
import re
from functools import cached_property
from pathlib import Path

import typer

from dates.cli.catalogue import TABLES
from dates.cli.main import app
from dates.process.config_files import preset_paths
from dates.utility import registry
from dates.utility.documentation import describe_keys, public_modules
from dates.utility.settings import Settings

RECORD = Path(__file__).with_name("surface.json")
MADE_FOR_THE_USER = ("Context", "Result", "Sweep", "Tuning")


def signature(name, function):
    """Yield what a caller relies on: each argument's place and default, and which are required."""
    parameters = inspect.signature(function).parameters.values()
    parameters = [one for one in parameters if one.name not in ("self", "cls")]
    needed = [one for one in parameters if one.default is one.empty and "VAR" not in one.kind.name]
    yield name, f"requires ({', '.join(one.name for one in needed)})"
    for place, one in enumerate(parameters):
        if one not in needed or one.kind is one.KEYWORD_ONLY:
            where = place if one.kind is one.POSITIONAL_OR_KEYWORD else one.kind.name.lower()
            default = "" if one.default is one.empty else f" = {one.default!r}"
            yield f"{name}({one.name})", f"{where}{default}"


def keys(name, settings):
    described = describe_keys(settings)
    yield (
        name,
        f"requires ({', '.join(key.name for key in described if key.default == 'required')})",
    )
    for key in described:
        yield f"{name}: {key.name}", key.default


def members(name, owner, public):
    """Yield a class's own members, and those of bases that are not public themselves."""
    bases = [base for base in owner.__mro__[1:] if base in public]
    for base in bases:
        yield f"{name} < {base.__name__}", "base"
    if issubclass(owner, Settings):
        if owner.__module__ + ":" + owner.__name__ not in named_targets():
            yield from keys(name, owner)
        yield f"{name} abstract", " ".join(sorted(owner.__abstractmethods__))
    elif "__init__" in vars(owner) and owner.__name__ not in MADE_FOR_THE_USER:
        yield from signature(name, owner.__init__)
    if owner.__name__ in MADE_FOR_THE_USER:
        assigned = re.findall(r"self\.([a-z]\w*)(?::.*)? =", inspect.getsource(owner.__init__))
        yield from ((f"{name}.{one}", "attribute") for one in assigned)
    own = [base for base in owner.__mro__ if base.__module__.startswith("dates.")]
    for member in sorted({member for base in own for member in vars(base)}):
        inherited = any(hasattr(base, member) for base in bases)
        is_hook = not bases or inspect.isabstract(owner) or not issubclass(owner, Settings)
        if member.startswith(("_", "model_")) or inherited or not is_hook:
            continue
        thing = inspect.getattr_static(owner, member)
        if isinstance(thing, property | cached_property) or not callable(getattr(owner, member)):
            yield f"{name}.{member}", "attribute"
        else:
            yield from signature(f"{name}.{member}", getattr(owner, member))


def named_targets():
    return {target for kind in registry.kinds() for target in registry.names(kind).values()}


def python():
    things, modules = {}, public_modules()
    for module in modules:
        things |= {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
    public, first = {thing for thing in things.values() if inspect.isclass(thing)}, {}
    for name, thing in things.items():
        if first.setdefault(id(thing), name) != name:
            yield name, f"is {first[id(thing)]}"
        elif inspect.isclass(thing):
            yield (
                name + " class",
                registry.name_of(thing) if ":" not in registry.name_of(thing) else "",
            )
            yield from members(name, thing, public)
        elif inspect.ismodule(thing):
            yield name, "module"
            if thing not in modules:
                yield from ((f"{name}.{inner}", "name") for inner in thing.__all__)
        else:
            yield from signature(name, thing)


def configuration():
    families = {kind: registry.names(kind) for kind in registry.kinds()} | {"table": TABLES}
    for kind, names in families.items():
        for name, target in names.items():
            if target.startswith("dates."):
                yield from keys(f"{kind} {name}", registry.import_object(target))
    yield from ((f"preset {name}", "preset") for name in preset_paths())


def commands():
    for name, command in typer.main.get_command(app).commands.items():
        yield f"dates {name}", f"requires {sum(one.required for one in command.params)}"
        for option in command.params:
            for flag in (*option.opts, *option.secondary_opts):
                if flag.startswith("-"):
                    yield f"dates {name} {flag}", repr(option.default)


def surface():
    return dict(sorted([*python(), *configuration(), *commands()]))


if __name__ == "__main__":
    recorded = json.loads(RECORD.read_text("utf-8")) if RECORD.exists() else {}
    merged = dict(sorted((surface() | recorded).items()))
    RECORD.write_text(json.dumps(merged, indent=0, ensure_ascii=False) + "\n", "utf-8")
