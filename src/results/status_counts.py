"""Count what became of a run's observations, in all and cycle by cycle."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..observations.quality import Status

if TYPE_CHECKING:
    from .result import Result

__all__ = ["status_counts", "statuses_by_cycle"]


def _name(status: Status) -> str:
    return status.name.lower().replace("_", " ")


def status_counts(result: "Result") -> dict[str, int]:
    """Return the number of values that have each status that occurs."""
    summary = result.summary()
    if "observations_used" not in summary:  # A source that does not screen its values.
        return {"used": int(result.data["observation_count"].sum())}
    counts = {_name(one): summary[f"observations_{one.name.lower()}"] for one in Status}
    return {name: count for name, count in counts.items() if count}


def statuses_by_cycle(result: "Result") -> dict[str, Any]:
    """Return, for each status that occurs within the run, its number of values in each cycle.

    A value counts in the first cycle that is not before it.
    """
    data = result._encoded
    times, sizes = data["time"].to_numpy(), data["observation_count"].to_numpy()
    if "record_status" not in data:
        return {"used": sizes}
    status = data["record_status"].to_numpy()
    if "record_time" in data:  # A missing time sorts after all others.
        slack = 1e-12 * np.abs(times).max(initial=0.0)
        cycles = np.searchsorted(times, data["record_time"].to_numpy() - slack)
    else:
        cycles = np.searchsorted(sizes.cumsum(), np.arange(len(status)), "right")
    within = (cycles < len(times)) & (status != Status.OUTSIDE_TIME)
    return {
        _name(one): np.bincount(cycles[chosen], minlength=len(times))
        for one in Status
        if (chosen := within & (status == one.value)).any()
    }
