"""The `observations` table when it names a file."""

import csv
from datetime import datetime
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import NonNegativeInt, PositiveFloat

from ...linalg.space import Space
from ...utility.errors import DataError
from ...utility.settings import Settings
from ..observation import Observation

__all__ = ["ObservationFile"]


class ObservationFile(Settings):
    """Observations in a CSV file."""

    file: Path
    time: str = "time"
    columns: dict[str, NonNegativeInt]
    variance: PositiveFloat
    time_unit: Literal["seconds", "hours", "days"] = "seconds"

    def read(self, space: Space, start: float | datetime) -> list[Observation]:
        """Return the observations in model time."""
        try:
            with self.file.open(encoding="utf-8-sig") as lines:
                return [
                    Observation(
                        float(row[self.time]),
                        np.array([float(row[name] or "nan") for name in self.columns]),
                        indices=list(self.columns.values()),
                        variance=self.variance,
                    )
                    for row in csv.DictReader(lines)
                ]
        except (OSError, KeyError, ValueError) as error:
            raise DataError(f"Cannot read {self.file}: {error}") from None
