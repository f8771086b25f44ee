"""TOML, YAML and JSON, held to the same rules: numbers are numbers, and a key comes once."""

import json
import re
import tomllib
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

__all__ = ["DEEPEST", "LARGEST", "MOST_ENTRIES", "PARSERS", "parse"]

LARGEST = 64 * 2**20
"""Bytes of a configuration."""

DEEPEST = 50
"""Tables and lists inside one another."""

MOST_ENTRIES = 10_000_000
"""Values in all, counting each use of a YAML alias."""

_TOO_DEEP = f"its tables and lists are nested more than {DEEPEST} deep, or contain themselves."
_FLOAT = r"[-+]?(?:\d[\d_]*\.[\d_]*|\.\d[\d_]*|\d[\d_]*(?=[eEdD]))(?:[eEdD][-+]?\d+)?$"


def _unique(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"the key '{key}' is given twice in one table; keep one.")
        table[key] = value
    return table


def _json(text: str) -> Any:
    """Comments, and a comma after the last entry, are allowed, as editors allow them."""
    string = r'"(?:[^"\\\n]++|\\.)*+"'
    try:
        return json.loads(text, object_pairs_hook=_unique)
    except json.JSONDecodeError:
        for extra in (r"//.*|/\*[\s\S]*?(?:\*/|\Z)", r"(?<![\[{,]),(?=\s*+[\]}])"):
            text = re.sub(
                f"({string})|{extra}", lambda hit: hit[1] or re.sub(".", " ", hit[0]), text
            )
        return json.loads(text, object_pairs_hook=_unique)


def _toml(text: str) -> Any:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        twice = re.search("overwrite|twice|Duplicate|redefine", str(error))
        raise ValueError(f"a key is given twice; keep one. {error}" if twice else error) from None


@cache
def _yaml_loader() -> Any:
    """Return the safe loader with the plain values of YAML 1.2, where 010 is ten and 1:30 text."""
    import yaml

    class Loader(yaml.SafeLoader):
        def construct_mapping(self, node: Any, deep: bool = False) -> Any:
            return {str(key): one for key, one in super().construct_mapping(node, deep).items()}

        def compose_mapping_node(self, anchor: Any) -> Any:
            node, seen = super().compose_mapping_node(anchor), set()
            for key, _ in node.value:
                if isinstance(key, yaml.ScalarNode) and not key.tag.endswith(":merge"):
                    if key.value in seen:
                        raise ValueError(
                            f"line {key.start_mark.line + 1}: the key '{key.value}' is given twice "
                            "in one table; keep one."
                        )
                    seen.add(key.value)
                    key.tag = "tag:yaml.org,2002:str"  # A column may be called no, or 01.
            return node

        def flatten_mapping(self, node: Any) -> None:
            super().flatten_mapping(node)
            latest = {repr(key.value): (key, value) for key, value in node.value}
            node.value = list(latest.values())  # Merges of merges would otherwise grow unbounded.

    tag = "tag:yaml.org,2002:"
    Loader.yaml_implicit_resolvers = {
        first: [pair for pair in pairs if pair[0] not in (f"{tag}int", f"{tag}float")]
        for first, pairs in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }
    Loader.add_implicit_resolver(f"{tag}int", re.compile(r"[-+]?\d[\d_]*$"), list("-+0123456789"))
    Loader.add_implicit_resolver(f"{tag}float", re.compile(_FLOAT), list("-+.0123456789"))
    Loader.add_constructor(f"{tag}int", lambda _, node: int(node.value.replace("_", "")))
    Loader.add_constructor(
        f"{tag}float", lambda _, node: float(node.value.lower().replace("d", "e").replace("_", ""))
    )
    return Loader


def _yaml(text: str) -> Any:
    import yaml

    try:
        return yaml.load(text, _yaml_loader())  # It derives from the safe loader.
    except (yaml.YAMLError, AttributeError, KeyError, TypeError) as error:
        raise ValueError(
            " ".join(str(error).replace('in "<unicode string>",', "at").split())
        ) from None


PARSERS: dict[str, Callable[[str], Any]] = {
    ".toml": _toml,
    ".json": _json,
    ".yaml": _yaml,
    ".yml": _yaml,
}


def parse(text: str, suffix: str) -> Any:
    """Return the values in `text`, or raise `ValueError`."""
    try:
        value = PARSERS[suffix](text)
    except RecursionError:
        raise ValueError(_TOO_DEEP) from None
    except ValueError as error:
        if "\u00a0" in text:  # Text copied from a web page has spaces that do not break.
            return parse(text.replace("\u00a0", " "), suffix)
        raise ValueError(f"{error}{_advice(text, str(error))}") from None
    _measure(value, 1, {})
    return value


def _advice(text: str, message: str) -> str:
    found, lines = re.search(r"line (\d+)", message), text.split("\n")
    line = lines[min(int(found[1]), len(lines)) - 1] if found else ""
    for pattern, advice in (
        (r'".*\\', "Write a path with / in place of \\."),
        ("[“”‘’]", 'Use straight quotes, ".'),
        (r"[=:]\s*-?\d+,\d+\s*,?\s*$", "Write numbers with a decimal point."),
        (r"\d[dD][-+]?\d", "Write an exponent with e, as in 1e-3."),
        (r"^\t", "In YAML, indent with spaces."),
    ):
        if re.search(pattern, line):
            return f" {advice}"
    return ""


def _measure(value: Any, level: int, known: dict[int, tuple[int, int]]) -> tuple[int, int]:
    """Return the number of entries and the depth, looking at each shared table or list once."""
    if level > DEEPEST:
        raise ValueError(_TOO_DEEP)
    if not isinstance(value, dict | list | tuple):
        return 1, 0
    if id(value) not in known:
        entries = value.values() if isinstance(value, dict) else value
        inner = [_measure(one, level + 1, known) for one in entries if not isinstance(one, float)]
        count = len(value) + sum(count for count, _ in inner) - len(inner) + 1
        known[id(value)] = count, 1 + max((depth for _, depth in inner), default=0)
    count, depth = known[id(value)]
    if level + depth - 1 > DEEPEST:
        raise ValueError(_TOO_DEEP)
    if count > MOST_ENTRIES:
        raise ValueError(f"it has over {MOST_ENTRIES:,} values; keep large arrays in files.")
    return count, depth
