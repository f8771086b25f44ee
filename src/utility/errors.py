"""The exceptions and the warning that DATeS raises."""

import difflib
import shlex
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

__all__ = [
    "ConfigError",
    "DataError",
    "DatesError",
    "DatesWarning",
    "NumericalError",
    "install_line",
    "suggest",
    "warn",
    "within",
]


class DatesError(Exception):
    """Base of every error that DATeS raises on purpose."""


class ConfigError(DatesError, ValueError):
    """A setting is wrong. `key` is its dotted path in the configuration."""

    def __init__(self, problem: str, key: str = "") -> None:
        super().__init__(problem, key)
        self.problem = problem
        self.key = key

    def __str__(self) -> str:
        return f"{self.key}: {self.problem}" if self.key else self.problem


class DataError(DatesError, ValueError):
    """Observations, states or a file cannot be used as they are."""


class NumericalError(DatesError, ArithmeticError):
    """A computation failed, for example because a member stopped being finite."""


class DatesWarning(UserWarning):
    """The run goes on, but its result deserves a second look."""


def warn(message: str) -> None:
    """Issue a `DatesWarning`."""
    warnings.warn(message, DatesWarning, stacklevel=3)


@contextmanager
def within(table: str) -> Iterator[None]:
    """Prefix the key of any `ConfigError` raised inside with the name of its table."""
    try:
        yield
    except ConfigError as error:
        key = ".".join(part for part in (table, error.key) if part)
        raise ConfigError(error.problem, key) from error.__cause__


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that offers the nearest of `choices` and lists them all."""
    names = sorted(choices)
    nearest = difflib.get_close_matches(word.lower(), names, n=1, cutoff=0.6)
    listing = f"Choose from: {', '.join(names)}." if names else "There are none to choose from."
    return f"Did you mean '{nearest[0]}'? {listing}" if nearest else listing


def install_line(*requirements: str) -> str:
    """Return the command that installs an extra's packages into this very environment."""
    return shlex.join([sys.executable, "-m", "pip", "install", *requirements])
