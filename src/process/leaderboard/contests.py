"""The leaderboard's data: experiments, their published scores, and our own as last recorded."""

import tomllib
from pathlib import Path
from typing import Any, Literal

from pydantic import NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from ...utility.errors import within
from ...utility.settings import Settings

__all__ = ["RECORDED", "Contest", "Entry", "Record", "read_leaderboard", "read_records"]

_PUBLISHED = Path(__file__).with_name("published.toml")
RECORDED = Path(__file__).with_name("recorded.toml")


class Entry(Settings):
    """One method with its tuning, and the score that others report for it."""

    method: dict[str, Any]
    """The whole table `method`; nothing carries over from the preset."""

    published: float | None = None
    """The score in the source. A row without one is held to our own record and its limits."""

    within: NonNegativeFloat | None = None
    """How far ours may lie from it, to either side."""

    at_least: float | None = None
    """A limit for ours, in place of `within`."""

    at_most: float | None = None
    """A limit for ours, in place of `within`."""

    source: str = ""
    """Where the score is published."""

    departure: str = ""
    """Why ours is known to lie outside the limits. It is then held to our own record alone."""

    quick: bool = False
    """Whether the row belongs to `dates benchmark --quick`."""

    def accepts(self, score: float) -> bool:
        """Whether a score is within the limits."""
        if self.within is not None and self.published is not None:
            return abs(score - self.published) <= self.within
        too_low = self.at_least is not None and score < self.at_least
        return not too_low and (self.at_most is None or score <= self.at_most)

    @property
    def accepted(self) -> str:
        """The published score and the limits, as text."""
        published = "" if self.published is None else f"{self.published:.13g}"
        if self.within is not None:
            return f"{published} (within {self.within:g})"
        limits = {"at least": self.at_least, "at most": self.at_most}
        words = ", ".join(f"{word} {one:g}" for word, one in limits.items() if one is not None)
        return f"{published} ({words})" if words and published else words or published


class Contest(Settings):
    """An experiment of the leaderboard, with the methods that have run it."""

    description: str
    """The experiment in a sentence or two."""

    config: dict[str, Any]
    """Its configuration, less the method and the seed."""

    seeds: PositiveInt = 5
    """Our score is the median over the seeds from 1 to this."""

    score: Literal["rmse_analysis", "log_likelihood", "agreement"] = "rmse_analysis"
    """What is compared. Agreement is the percentage of analysis means near the exact ones."""

    near: PositiveFloat | None = None
    """For agreement: the difference below which a mean is near."""

    entries: dict[str, Entry]
    """The rows by their labels."""

    @property
    def measure(self) -> str:
        """What a score of this experiment is, in words."""
        name = {
            "rmse_analysis": "analysis RMSE",
            "log_likelihood": "log-likelihood",
            "agreement": f"percentage of analysis means within {self.near} of the exact ones",
        }[self.score]
        return f"{name}, median of {self.seeds} seeds" if self.seeds > 1 else name


class Record(Settings):
    """Our score for a row, as last recorded."""

    score: float
    """The median over the seeds."""

    standard_error: NonNegativeFloat
    """Of that median."""

    diverged: NonNegativeInt = 0
    """How many of the seeds diverged."""


def read_leaderboard() -> dict[str, Contest]:
    """Return the experiments by name."""
    contests = {}
    for name, table in tomllib.loads(_PUBLISHED.read_text(encoding="utf-8")).items():
        with within(name):
            contests[name] = Contest._from_table(table)
    return contests


def read_records() -> dict[tuple[str, str], Record]:
    """Return our recorded scores by experiment and label."""
    return {
        (name, label): Record._from_table(table)
        for name, entries in tomllib.loads(RECORDED.read_text(encoding="utf-8")).items()
        for label, table in entries.items()
    }
