"""Run a component's checks in stages, and say what each found."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from ...utility.errors import DatesError, DatesWarning
from ...utility.explanation import explain

__all__ = [
    "CheckError",
    "Doubt",
    "Fault",
    "Outcome",
    "Report",
    "Skip",
    "Stages",
    "run_stages",
]

Stages = Sequence[Mapping[str, Callable[[], None]]]
"""Checks by title. Those of a stage mean something only if the stages before it have passed."""


class Fault(DatesError):
    """The check failed. The message says what was seen and how to mend it."""


class Doubt(Exception):
    """What was seen is often a mistake, but may be meant."""


class Skip(Exception):
    """The check does not apply, for the reason given."""


class Outcome(NamedTuple):
    """What one check found."""

    check: str
    status: Literal["passed", "failed", "warning", "skipped"]
    message: str = ""


class Report:
    """The outcomes of all the checks of one component. Print it to read them."""

    def __init__(self, subject: str, outcomes: Sequence[Outcome]) -> None:
        self.subject, self.outcomes = subject, list(outcomes)

    @property
    def passed(self) -> bool:
        """Whether no check failed."""
        return all(outcome.status != "failed" for outcome in self.outcomes)

    def __repr__(self) -> str:
        lines = [self.subject]
        for check, status, message in self.outcomes:
            word = status.upper() if status == "failed" else status
            lines.append(f"  {word:8} {check}" + (f": {message}" if message else ""))
        return "\n".join(lines)


class CheckError(DatesError, AssertionError):
    """A component failed `dates.check`. `report` holds every outcome."""

    def __init__(self, report: Report) -> None:
        super().__init__(report)
        self.report = report


def run_stages(subject: str, stages: Stages) -> Report:
    """Run the checks. After a stage with a failure the rest would mislead, and are left out."""
    report = Report(subject, [])
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", DatesWarning)  # Tiny test problems may well diverge.
        for stage in stages:
            report.outcomes += list(_run(stage, blocked=not report.passed))
    return report


def _run(stage: Mapping[str, Callable[[], None]], blocked: bool) -> Iterator[Outcome]:
    for title, check in stage.items():
        try:
            if blocked:
                raise Skip("mend the failure above first.")
            check()
        except Skip as reason:
            yield Outcome(title, "skipped", str(reason))
        except Doubt as doubt:
            yield Outcome(title, "warning", str(doubt))
        except Exception as error:
            yield Outcome(title, "failed", explain(error))
        else:
            yield Outcome(title, "passed")
