"""Read a run's scores, and say in plain words what they mean and what is worth trying.

The thresholds are rules of thumb. Each leaves room for what an exact filter gives: for one
variable, for example, the mean error is only √(2/π) of the spread.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from ...assimilation.method import Method
from ...utility import scores
from ...utility.errors import DatesError
from ..ranks import rank_bars
from ..result import Result
from ..status_counts import status_counts
from .page import tag

__all__ = ["Finding", "findings", "findings_list", "in_words"]

_LEAST_CYCLES = 10
_LEAST_RANKS = 200
_FRACTIONS = {
    1 / 10: "a tenth of",
    1 / 5: "a fifth of",
    1 / 4: "a quarter of",
    1 / 3: "a third of",
    1 / 2: "half",
    2 / 3: "two thirds of",
    2.0: "twice",
    3.0: "three times",
}


class Finding(NamedTuple):
    """One or two sentences about a run."""

    text: str
    problem: bool = True


def in_words(ratio: float) -> str:
    """Return a ratio as it stands before a noun: "a third of", "twice", "42% of"."""
    for value, words in _FRACTIONS.items():
        if abs(ratio / value - 1) < 0.06:
            return words
    if ratio < 0.01:
        return "under 1% of"
    return f"{ratio:.0%} of" if ratio < 1 else f"{ratio:.{2 if ratio < 10 else 3}g} times"


def findings(result: Result, baseline: Result | None = None) -> list[Finding]:
    """Return what can be said of a run, beside a run without assimilation if there is one."""
    run, found = _Reading(result), []
    if result.status != "complete":
        found.append(
            Finding(f"The run did not finish. {result.status[:1].upper()}{result.status[1:]}")
        )
    found += [Finding(notice) for notice in result.notices]
    found += run.skill(baseline)
    if run.scored < _LEAST_CYCLES:
        text = f"Only {run.scored} cycles are scored, too few to judge the spread; {_LEAST_CYCLES} "
        found.append(Finding(f"{text}are needed, and some hundreds are better.", False))
    else:
        found += [*run.spread(), *run.ranks(), *run.bias(), *run.trend()]
    if len({field.units for field in result.space.fields.values()}) > 1 and run.twin:
        text = "The fields have different units, which the overall scores mix."
        found.append(Finding(f"{text} Read the error of each field too.", False))
    return [*found, *run.sampling(), *run.rejections()]


def findings_list(found: list[Finding]) -> Element:
    """Return findings as a list on a page. A problem is marked by a word as well as by colour."""
    items = (
        tag("li", tag("strong", "Check: "), one.text, class_="problem")
        if one.problem
        else tag("li", one.text)
        for one in found
    )
    return tag("ul", *items, class_="findings")


class _Reading:
    """The rules, each of which yields what it has to say of one run."""

    def __init__(self, result: Result) -> None:
        self.result, self.summary, config = result, result.summary(), result.config
        self.method, self.burn_in = config["method"], config["process"]["burn_in"]
        self.scored = max(self.summary["cycles"] - self.burn_in, 0)
        self.twin = self.summary["scored_against"] == "truth"
        self.assimilates = self.method["name"] not in ("free", "climatology")

    @cached_property
    def keys(self) -> set[str]:
        """The method's keys. A plug-in is never imported for this: a report runs no user's code."""
        name = self.method["name"]
        if ":" not in name:
            try:
                return set(Method._resolve(name)._setting_names())
            except DatesError:  # A later release wrote the result.
                pass
        return {*self.method, *(["inflation"] if "rotate" in self.method else [])}

    def _change(self, verb: str, key: str) -> str:
        if self.summary.get("ancestors") and self.summary.get("acceptance_rate") == 1:
            return " Raise method.chains."  # Exact draws have no steps, thinning or burn-in.
        return f" {verb} method.{key}." * (key in self.keys)

    def _to_widen(self) -> str:
        if "inflation" in self.keys:
            local = "localization" in self.keys and self.result.space.geometry is not None
            radius = "a smaller radius" if "localization" in self.method else "localization"
            others = [*["more members"] * ("members" in self.keys), *[radius] * local]
            return "More inflation is worth trying" + (
                f", or else {' or '.join(others)}." if others else "."
            )
        if "jitter" in self.keys:
            return "More members or more jitter are worth trying."
        if "scale" in self.keys:
            return "A larger background covariance (method.scale) is worth trying."
        return "The error variances of the model or of the observations may be too small."

    def _to_narrow(self) -> str:
        inflation = self.method.get("inflation") or 1  # A plug-in's own may be a bare number.
        if (inflation.get("factor") if isinstance(inflation, dict) else inflation) != 1:
            return "Less inflation is worth trying."
        if self.method.get("jitter"):
            return "Less jitter is worth trying."
        if "scale" in self.keys:
            return "A smaller background covariance (method.scale) is worth trying."
        return "The error variances of the prior, the model or the observations may be too large."

    def skill(self, baseline: Result | None) -> Iterator[Finding]:
        """Compare the error with the baseline's; without a truth the forecast's, which is fair."""
        stage = "analysis" if self.twin else "forecast"
        key, other = f"rmse_{stage}", {} if baseline is None else baseline.summary()
        own, free = self.summary[key], other.get(key)
        if baseline is None or own is None or not free or self.result.status != "complete":
            return
        is_free = baseline.config["method"]["name"] == "free"
        whose = "that without assimilation" if is_free else "the baseline's"
        text = f"The {stage} error, {own:.3g}, is {in_words(own / free)} {whose}, {free:.3g}."
        noise = np.hypot(self.summary[f"{key}_se"] or 0.0, other[f"{key}_se"] or 0.0)
        if own > max(0.9 * free, free - 2 * noise) and is_free and self.assimilates:
            yield Finding(f"{text} The observations are doing little or no good.")
        else:
            yield Finding(text, False)

    def spread(self) -> Iterator[Finding]:
        """Compare what the method believes of its error with what the error is."""
        spread, error = self.summary["spread_analysis"], self.summary["rmse_analysis"]
        if self.twin and spread is not None and error:
            ratio, low, high = spread / error, 0.75, 1.45
            text = f"The spread, {spread:.3g}, is {in_words(ratio)} the error, {error:.3g}"
            good = f"The spread, {spread:.3g}, matches the error, {error:.3g}"
        elif self.summary["innovation_ratio"] and spread is not None:
            ratio, low, high = self.summary["innovation_ratio"] ** -0.5, 0.8, 1.25
            text = f"Forecasts miss the observations by {in_words(1 / ratio)} what is expected"
            good = "Forecasts miss the observations by about as much as is expected"
        else:
            return
        if low <= ratio <= high:
            yield Finding(f"{good}: the method knows how wrong it is.", False)
        elif ratio < low:
            advice = self._to_widen() if self.assimilates else ""
            yield Finding(f"{text}: the method is overconfident. {advice}".strip())
        else:
            advice = self._to_narrow() if self.assimilates else ""
            yield Finding(f"{text}: the method is too cautious. {advice}".strip())

    def ranks(self) -> Iterator[Finding]:
        """Name the shape of the rank histogram from its Beta fit."""
        if "rank_histogram" not in self.result.data:
            return
        counts = self.result.data["rank_histogram"].to_numpy()
        if counts.sum() < _LEAST_RANKS:
            return
        bars, what = rank_bars(counts), "truth" if self.twin else "observed value"
        centre = bars.alpha / (bars.alpha + bars.beta)
        if abs(centre - 0.5) > 0.1:
            side = "below" if centre > 0.5 else "above"
            yield Finding(f"The rank histogram slopes: members tend to lie {side} the {what}.")
        elif bars.alpha + bars.beta < 1.5:
            outside, due = (counts[0] + counts[-1]) / counts.sum(), 2 / len(counts)
            yield Finding(
                f"The rank histogram is U-shaped: the {what} is outside the ensemble {outside:.0%} "
                f"of the time, where {due:.1%} is right."
            )
        elif bars.alpha + bars.beta > 3.2:
            yield Finding(f"The rank histogram is a dome: the {what} is too often near the middle.")
        elif not 1.7 <= bars.alpha + bars.beta <= 2.5:
            shape, size = ("U", "narrow") if bars.alpha + bars.beta < 2 else ("dome", "wide")
            text = f"The rank histogram is a shallow {shape}: the ensemble is a little too {size}."
            yield Finding(text, False)
        else:
            text = f"The rank histogram is nearly flat: the {what} looks like one more member."
            yield Finding(text, False)

    def bias(self) -> Iterator[Finding]:
        """Report innovations whose mean is both significant and large."""
        mean, error = self.summary["innovation_mean"], self.summary["innovation_mean_se"]
        size = self.summary["innovation_rms"]
        if self.assimilates and mean and error and size and abs(mean) > max(4 * error, 0.2 * size):
            yield Finding(
                f"Observations lie {abs(mean):.3g} {'above' if mean > 0 else 'below'} their "
                "forecasts on average, so the model or the instruments may be biased."
            )

    def trend(self) -> Iterator[Finding]:
        """Report an error that differs between the first and last thirds of the scored cycles."""
        name = "rmse_analysis" if self.twin else "rmse_forecast"
        if name not in self.result.data or self.summary[name] is None or not self.assimilates:
            return
        series = self.result.data[name].to_numpy()[self.burn_in :]
        series = series[np.isfinite(series)]
        if len(series) < 12:
            return
        thirds = np.array_split(series, 3)[::2]
        first, last = (float(third.mean()) for third in thirds)
        noise = math.hypot(*(scores.standard_error(third) or 0.0 for third in thirds))
        text = f"from {first:.3g} in the first third of the scored cycles to {last:.3g} in the last"
        if first > 1.5 * last and first - last > 3 * noise:
            yield Finding(f"The error falls {text}. A longer process.burn_in gives a steady score.")
        elif last > 1.5 * first and last - first > 3 * noise:
            yield Finding(f"The error grows {text}. Run longer to see whether it settles.")

    def sampling(self) -> Iterator[Finding]:
        """Judge the weights of particles, the mixing of chains and the ends of minimisations."""
        get: Any = self.summary.get
        size, members = get("effective_sample_size"), self.method.get("members")
        if size is not None and members:
            sizes = self.result.data["effective_sample_size"].to_numpy()[self.burn_in :]
            low = float(np.nanpercentile(sizes, 25))
            text = f"On average {size:.3g} of the {members} members count"
            poor = f"{text}, and in a quarter of the cycles {low:.3g} or fewer"
            if low >= min(max(0.05 * members, 2), 50):
                if not get("diverged"):  # Identical copies have equal weights too.
                    yield Finding(f"{text} (the effective sample size).", False)
            elif get("acceptance_rate") is not None:
                yield Finding(f"{poor}: the chains mix slowly.{self._change('Raise', 'thinning')}")
            else:
                other = ", or local_pf if there are many observations"
                other = "" if "localization" in self.keys else other
                yield Finding(f"{poor}: the weights are degenerate. Try more members{other}.")
        if (rate := get("acceptance_rate")) is not None and rate < 0.15:
            yield Finding(
                f"Only {rate:.0%} of proposals are accepted.{self._change('Lower', 'step')}"
            )
        if (r_hat := get("r_hat")) is not None and r_hat > 1.3:
            yield Finding(
                f"The chains disagree (R-hat {r_hat:.3g}).{self._change('Raise', 'burn_in')}"
            )
        if (share := get("converged")) == 1:
            yield Finding("Every scored minimisation converged.", False)
        elif share is not None:
            yield Finding(f"{1 - share:.1%} of the minimisations did not converge.")
        if failed := get("failed_members"):
            yield Finding(f"{failed} forecasts of members failed.")

    def rejections(self) -> Iterator[Finding]:
        """Report observations that were lost for a reason that the user did not choose."""
        counts = status_counts(self.result)
        total = sum(counts.values())
        for status, least, what in (
            ("outlier", 0.05, "were rejected as outliers. An overconfident forecast does that too"),
            ("outside domain", 0.2, "lie outside the domain. Check their coordinates and units"),
            ("outside time", 0.5, "lie outside the run. Check process.start and the time unit"),
            ("no influence", 0.2, "met no spread, or reached no variable within the radius"),
        ):
            if self.assimilates and counts.get(status, 0) > least * total:
                yield Finding(f"{counts[status] / total:.0%} of the observations {what}.")
