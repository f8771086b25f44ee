"""Describe the public surface. Run as a script, it adds what is new to `surface.json`."""

import inspect
import json
import re
from pathlib import Path

import typer

from dates.assimilation.needs import Problem
from dates.assimilation.particle.blocks import Block
from dates.cli.catalogue import TABLES
from dates.cli.main import app
from dates.linalg.space import Field
from dates.process.checks.report import Outcome, Report
from dates.process.config_files import preset_paths
from dates.utility import registry
from dates.utility.documentation import describe_keys, public_modules
from dates.utility.settings import Settings
from dates.utility.streams import Stream
from dates.utility.threads import Threads

RECORD = Path(__file__).with_name("surface.json")
MADE_FOR_THE_USER = (
    "Context",
    "Cycle",
    "Linearisation",
    "Result",
    "Scene",
    "Space",
    "Sweep",
    "Tuning",
)
"""Public classes whose constructors are not public."""

HANDED_OVER = {
    Block: "number rows members centres error rng",
    Field: "name shape units axes points size",
    Outcome: "check status message",
    Problem: "space model observations",
    Report: "subject outcomes passed",
    Stream: "generator",
    Threads: "count map",
}
"""Private classes that public ones hand out, and the members that may be used."""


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
    inherited = {member for base in bases for member in member_names(base)}
    for member in sorted(member_names(owner) - inherited):
        yield from describe(f"{name}.{member}", owner, member)


def member_names(owner):
    """Return the methods, properties and attributes of a class, without its configuration keys."""
    names = set()
    for base in owner.__mro__:
        if base.__module__.startswith("dates."):
            names |= {*vars(base), *inspect.get_annotations(base)}
            for left in re.findall(r"^ +(self\.[^=(]*) = ", inspect.getsource(base), re.MULTILINE):
                names |= set(re.findall(r"self\.(\w+)(?:[,:]|$)", left))
    names -= {"model_config", "model_post_init", *getattr(owner, "model_fields", ())}
    return {name for name in names if not name.startswith("_")}


def describe(name, owner, member):
    thing = inspect.getattr_static(owner, member, None)
    if inspect.isfunction(thing) or isinstance(thing, classmethod | staticmethod):
        yield from signature(name, getattr(owner, member))
    elif member in member_names(owner):
        yield name, "attribute"


def handed_over():
    for owner, promised in HANDED_OVER.items():
        for member in promised.split():
            yield from describe(f"given {owner.__name__}.{member}", owner, member)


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
    return dict(sorted([*python(), *handed_over(), *configuration(), *commands()]))


if __name__ == "__main__":
    recorded = json.loads(RECORD.read_text("utf-8")) if RECORD.exists() else {}
    merged = dict(sorted((surface() | recorded).items()))
    RECORD.write_text(json.dumps(merged, indent=0, ensure_ascii=False) + "\n", "utf-8")
