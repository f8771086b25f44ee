"""The scores of runs as rows of text, for the terminal and for pages."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from ..result import Result

__all__ = ["LABELS", "Row", "score_rows", "span_of", "with_error"]

LABELS = {
    "rmse_analysis": ("Analysis RMSE", "Error once the observations are used."),
    "rmse_forecast": ("Forecast RMSE", "Error just before they are used."),
    "rmse_smoothed": ("Smoothed RMSE", "Error once later observations are used too."),
    "spread_analysis": ("Analysis spread", "The error that the method believes it has."),
    "crps_analysis": ("Analysis CRPS", "Error of the whole distribution; lower is better."),
    "innovation_ratio": ("Innovation ratio (1 is ideal)", "Above 1, forecasts are overconfident."),
    "rank_kl": ("Rank histogram KL (0 is flat)", "How far the Beta fit is from uniform."),
    "effective_sample_size": ("Effective sample size", "How many members really count."),
    "acceptance_rate": ("Acceptance rate", "Share of proposals that the chains accepted."),
    "converged": ("Share of minimisations converged", "Should be 1."),
    "withheld_rmse_analysis": ("Analysis RMSE, withheld", "Misfit to values that were not used."),
    "withheld_rmse_forecast": ("Forecast RMSE, withheld", "The same, before the analysis."),
    "truth_rmse_analysis": ("Analysis RMSE, file's truth", "Error at the observed places."),
    "truth_rmse_forecast": ("Forecast RMSE, file's truth", "The same, before the analysis."),
    "drift_error": ("Drift error at the last lead", "RMS distance from the true drifters."),
    "drift_spread": ("Drift spread at the last lead", "RMS distance from the mean tracks."),
    "log_likelihood": ("Log-likelihood", "Of the observations; higher is better."),
}


class Row(NamedTuple):
    """One score of several runs."""

    key: str
    label: str
    cells: list[str]
    meaning: str


def with_error(value: float | None, error: float | None) -> str:
    """Show two digits of the error, and the value to the same place."""
    if value is None:
        return "-"
    if not error or not 1e-6 < error < 1e7:
        return f"{value:.3g}" + (f" ± {error:.1g}" if error else "")
    places = max(0, 1 - int(f"{error:e}".partition("e")[2]))
    return f"{value:.{places}f} ± {error:.{places}f}"


def score_rows(results: Sequence["Result"], baseline: "Result | None" = None) -> list[Row]:
    """Return each score that one of the runs has, with the baseline's in the last cell."""
    runs = [*results, *([] if baseline is None else [baseline])]
    summaries, labels = [run.summary() for run in runs], dict(LABELS)
    for space in (result.space for result in results):
        if space.size > len(space.fields) > 1:  # They may have different units.
            for name, field in space.fields.items():
                units = f"In {field.units}." if field.units else ""
                labels[f"rmse_analysis_{name}"] = f"Analysis RMSE of {name}", units
    rows = [
        Row(key, label, [with_error(one.get(key), one.get(f"{key}_se")) for one in summaries], note)
        for key, (label, note) in labels.items()
        if any(one.get(key) is not None for one in summaries[: len(results)])
    ]
    estimates = [_last_estimates(run) for run in runs]
    for name in dict.fromkeys(name for own in estimates[: len(results)] for name in own):
        cells = [own.get(name, "-") for own in estimates]
        rows.append(Row("parameter", f"Last estimate of {name} (± sd)", cells, ""))
    return rows


def _last_estimates(result: "Result") -> dict[str, str]:
    data = result.data
    if "parameter_mean" not in data or not data["parameter_mean"].size:
        return {}
    means = data["parameter_mean"][-1].to_numpy()
    variances = data["parameter_variance"][-1].data if "parameter_variance" in data else 0 * means
    return {
        str(name): with_error(mean, max(variance, 0.0) ** 0.5)
        for name, mean, variance in zip(data["parameter"].data, means, variances, strict=True)
    }


def span_of(result: "Result") -> str:
    """Return a sentence that says what the scores are measured against, and over what."""
    own = result.summary()
    scored = max(own["cycles"] - result.config["process"]["burn_in"], 0)
    return (
        f"Scored against the {own['scored_against']} over {scored} of {own['cycles']} cycles, "
        f"± one standard error; {own['seconds']:.2f} s."
    )
