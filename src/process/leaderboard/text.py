"""The leaderboard as text, for the manual and the terminal."""

import math
from collections.abc import Mapping
from typing import Any

from .benchmark import Benchmark
from .contests import read_leaderboard

__all__ = ["leaderboard_markdown", "score_text"]


def score_text(row: Mapping[str, Any]) -> str:
    """Return a row's score to the second digit of its standard error."""
    score, error = row["score"], row["standard_error"]
    if score is None:
        return "-"
    if not error:
        return f"{score:.13g}"
    places = max(0, 1 - math.floor(math.log10(error)))
    return f"{score:.{places}f} ± {error:.{places}f}"


def leaderboard_markdown(heading: str = "##") -> str:
    """Return a section with a table for each experiment, from the recorded scores."""
    rows, lines = Benchmark().recorded(), []
    for name, contest in read_leaderboard().items():
        own = [row for row in rows if row["experiment"] == name]
        lines += [
            f"{heading} {name}",
            "",
            f"{contest.description} Score: {contest.measure}.",
            "",
            "| Method | Tuning | Ours | Published | Verdict | Source |",
            "|---|---|---|---|---|---|",
        ]
        for row in own:
            tuning = row["tuning"] and f"`{row['tuning']}`"
            cells = f"`{row['method']}`", tuning, score_text(row), row["accepted"], row["verdict"]
            lines.append(f"| {' | '.join(cells)} | {row['source']} |")
        lines.append("")
        lines += [f"`{row['label']}`: {row['reason']}\n" for row in own if row["reason"]]
    return "\n".join(lines)
