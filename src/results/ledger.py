"""What became of every observed value: its record as a run goes, and the sum of it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..observations.quality import Status
from ..utility.arrays import Array

__all__ = ["Ledger", "summarise_records", "why_nothing_was_used"]

_REASONS = {
    Status.MISSING: "lack a value, an error, a time or a position",
    Status.OUTSIDE_DOMAIN: "lie outside the model's domain",
    Status.OUTSIDE_TIME: "lie outside the time span of the run",
    Status.OUTLIER: "were rejected by observations.outlier",
    Status.NO_INFLUENCE: "had no influence, since the forecast has no spread there or the "
    "localization radius reaches no entry",
    Status.WITHHELD: "were kept back by observations.withhold",
    Status.EXCLUDED: "were left out by 'where' or 'fields', or by the file's quality flags",
}


class Ledger:
    """Columns that grow by the values of each cycle. A run of used values takes no memory."""

    def __init__(self, saved: Mapping[str, Any] | None = None) -> None:
        self._total, self._cycles, self._status, self._ends = 0, 0, bytearray(), [0]
        self._columns: dict[str, tuple[tuple[int, ...], bytearray]] = {}
        if saved and "record_total" in saved:
            self._total, self._cycles = int(saved["record_total"]), int(saved["record_cycles"])
            self._ends = saved["record_ends"].tolist()
            self._status += saved["record_status"].tobytes()
            for key, values in saved.items():
                if (name := key.removeprefix("record_of_")) != key:
                    self._columns[name] = values.shape[1:], bytearray(values.tobytes())

    def count(self, size: int, idle: Any) -> None:
        """Add values that were used, but for those that `idle` marks."""
        if idle is not None and idle.any():
            self._status += bytes(self._total - len(self._status))
            self._status += (idle * Status.NO_INFLUENCE).astype(np.int8).tobytes()
        self._ends = [self._total, self._total + size]
        self._total, self._cycles = self._total + size, self._cycles + 1

    def add(self, status: Any, columns: Mapping[str, Array]) -> None:
        """Add the values of one cycle."""
        self._status += status.tobytes()
        self._total += len(status)
        self._ends.append(self._total)
        self._cycles += 1
        for name, values in columns.items():
            self._columns.setdefault(name, (values.shape[1:], bytearray()))[1].extend(
                values.tobytes()
            )

    def statuses_of(self, cycle: int) -> Any:
        """Return the statuses that `add` was given for a cycle."""
        return np.frombuffer(self._status[self._ends[cycle - 1] : self._ends[cycle]], np.int8)

    def _floats(self) -> dict[str, Array]:
        return {
            name: np.frombuffer(data).reshape(-1, *shape).copy()
            for name, (shape, data) in self._columns.items()
        }

    def columns(self, cycles: int) -> dict[str, Any]:
        """Return copies of the columns, without a cycle that failed after it was added."""
        status = np.zeros(self._total, np.int8)
        status[: len(self._status)] = np.frombuffer(self._status, np.int8)
        columns: dict[str, Any] = {"status": status, **self._floats()}
        if "index" in columns:
            columns["index"] = columns["index"].astype(np.int64)
        end = self._ends[max(cycles - self._cycles - 1, -len(self._ends))]
        return {name: values[:end] for name, values in columns.items()}

    def save(self) -> dict[str, Any]:
        """Return the arrays from which this ledger is made again."""
        return {
            "record_total": np.array(self._total),
            "record_cycles": np.array(self._cycles),
            "record_ends": np.array(self._ends),
            "record_status": np.frombuffer(bytes(self._status), np.int8),
            **{f"record_of_{name}": values for name, values in self._floats().items()},
        }


def summarise_records(columns: Mapping[str, Any], after: float, has_truth: bool) -> dict[str, Any]:
    """Return the count of each status, and the errors of the verification `after` a time."""
    status = columns["status"]
    summary: dict[str, Any] = {
        f"observations_{one.name.lower()}": int(np.count_nonzero(status == one.value))
        for one in Status
    }
    if "analysis" not in columns:
        return summary
    scored = (columns["time"] > after) & ~np.isnan(columns["analysis"])
    references = {"withheld": (columns["value"], scored & (status == Status.WITHHELD))}
    if "truth" in columns and not has_truth:
        references["truth"] = columns["truth"], scored & ~np.isnan(columns["truth"])
    for name, (reference, rows) in references.items():
        for stage in ("forecast", "analysis") if rows.any() else ():
            misses = columns[stage][rows] - reference[rows]
            with np.errstate(over="ignore"):
                error = float(np.sqrt(np.mean(misses**2)))
            summary[f"{name}_rmse_{stage}"] = error if np.isfinite(error) else None
    return summary


def why_nothing_was_used(status: Any, remarks: Mapping[Status, str]) -> str:
    """Return the reasons, commonest first."""
    counts = np.bincount(status, minlength=len(Status))
    reasons = [
        f"{counts[one]:,} {_REASONS[one]}" + (f" ({remarks[one]})" if one in remarks else "")
        for one in sorted(_REASONS, key=lambda one: -counts[one])
        if counts[one]
    ]
    if not reasons:
        return "No observation was used, because every batch is empty."
    return f"No observation was used. Of {len(status):,} values, {'; '.join(reasons)}."
