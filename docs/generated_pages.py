"""Replace each line `<!-- generated: NAME -->` of the manual by what the package says of itself."""

import inspect
import re

import typer

from dates.cli.catalogue import TABLES, named_classes, preset_summaries
from dates.cli.main import app as commands
from dates.process.leaderboard.text import leaderboard_markdown
from dates.utility import registry
from dates.utility.documentation import describe_keys, public_modules


def plain(text):
    """Escape a docstring, of which only `code` is markup."""
    parts = text.split("`")
    parts[::2] = [re.sub(r"([*_<>\[\]$|#\\])", r"\\\1", part) for part in parts[::2]]
    return "`".join(parts)


def table(headings, rows):
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines) + "\n"


def keys():
    sections = []
    for kind, names in ({"table": TABLES} | named_classes()).items():
        sections.append(f"## {kind.replace('_', ' ').capitalize()}\n")
        for name, target in names.items():
            settings = registry.import_object(target)
            sections.append(f"### `{name}`\n\n{plain(inspect.cleandoc(settings.__doc__))}\n")
            described = describe_keys(settings)
            if rows := [(f"`{key}`", plain(value), plain(text)) for key, value, text in described]:
                sections.append(table(("Key", "Default", "Meaning"), rows))
    return "\n".join(sections)


def presets():
    rows = [(f"`{name}`", plain(line)) for name, line in preset_summaries().items()]
    return table(("Preset", "Experiment"), rows)


def command_line():
    group, sections = typer.main.get_command(commands), []
    for name, command in group.commands.items():
        text = command.get_help(typer.Context(command, info_name=f"dates {name}"))
        sections.append(f"## dates {name}\n\n```text\n{text}\n```\n")
    return "\n".join(sections)


def interface():
    sections, seen = [], set()
    for module in public_modules():
        path, lines = module.__name__, []
        for name in module.__all__:
            thing = getattr(module, name)
            if inspect.isclass(thing) and thing not in seen:
                lines.append(f".. autoclass:: {path}.{name}\n   :members:\n   :show-inheritance:\n")
                seen.add(thing)
            elif inspect.isfunction(thing):
                lines.append(f".. autofunction:: {path}.{name}\n")
        sections.append(f"## {path}\n\n```{{eval-rst}}\n" + "\n".join(lines) + "```\n")
    return "\n".join(sections)


GENERATORS = {
    "keys": keys,
    "presets": presets,
    "commands": command_line,
    "interface": interface,
    "leaderboard": leaderboard_markdown,
}


def fill_page(app, name, source):
    marker = re.compile(r"^<!-- generated: (\w+) -->$", re.MULTILINE)
    source[0] = marker.sub(lambda found: GENERATORS[found[1]](), source[0])


def escape_docstring(app, what, name, thing, options, lines):
    """Keep the bars and stars of equations from being read as reStructuredText."""
    for number, line in enumerate(lines):
        parts = line.strip().split("`")
        parts[::2] = [re.sub(r"([*|\\]|_\b)", r"\\\1", part) for part in parts[::2]]
        lines[number] = "`".join(parts)


def skip_pydantic(app, what, name, thing, skip, options):
    return True if name in ("model_config", "model_post_init") else None


def setup(app):
    app.connect("source-read", fill_page)
    app.connect("autodoc-process-docstring", escape_docstring)
    app.connect("autodoc-skip-member", skip_pydantic)
    return {"parallel_read_safe": True}
