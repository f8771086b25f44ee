"""The outcome of a run."""

import json
import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..linalg.space import Space
from ..linalg.vectors import fields_to_xarray
from ..utility.errors import ConfigError, DataError, suggest
from . import storage
from .checkpoint import CHECKPOINT, Checkpoint
from .columns import Variable
from .layout import restore_space, space_variables

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

__all__ = ["Result", "load"]


class Result:
    """The states, scores and configuration of one run. `dates.run` and `dates.load` make it."""

    def __init__(
        self,
        variables: Mapping[str, Variable],
        attributes: Mapping[str, Any],
        folder: Path | None = None,
    ) -> None:
        self._variables, self._attributes = variables, attributes
        self.folder = folder
        """Where the result is stored, if it is."""

    @classmethod
    def _assemble(
        cls, variables: Mapping[str, Variable], space: Space, time_units: str | None, **tables: Any
    ) -> "Result":
        """Add the space and the attributes; `tables` are summary, config, notices and status."""
        coordinates, description = space_variables(space)
        variables = {**variables, **coordinates}
        for name, variable in variables.items():
            if "state" in variable.dimensions and name not in coordinates:
                variable.attributes["coordinates"] = " ".join(coordinates)
            if name in ("time", "stored_time") and time_units:
                variable.attributes.update(
                    standard_name="time", units=time_units, calendar="proleptic_gregorian"
                )
        attributes = {
            "Conventions": "CF-1.10",
            "title": "Data assimilation run",
            "source": "DATeS",
            "dates_format_version": np.int32(storage.FORMAT_VERSION),
            "space": description,
            "versions": json.dumps(storage.library_versions()),
            **{name: json.dumps(table) for name, table in tables.items()},
        }
        return cls(variables, attributes)

    def summary(self) -> dict[str, Any]:
        """Return the scores after the burn-in, with standard errors; None where not defined."""
        return dict(json.loads(self._attributes["summary"]))

    @property
    def config(self) -> dict[str, Any]:
        """The resolved configuration, defaults included."""
        return dict(json.loads(self._attributes["config"]))

    @property
    def notices(self) -> list[str]:
        """The warnings of the run."""
        return list(json.loads(self._attributes["notices"]))

    @property
    def status(self) -> str:
        """Either "complete", or why the run ended early."""
        return str(json.loads(self._attributes["status"]))

    @cached_property
    def _encoded(self) -> "xarray.Dataset":
        import xarray

        arrays = {
            name: (dims, values[:], own) for name, (dims, values, own) in self._variables.items()
        }
        return xarray.Dataset(arrays, attrs=dict(self._attributes))

    @cached_property
    def data(self) -> "xarray.Dataset":
        """Every variable, with one row for each observation time."""
        import xarray

        return xarray.decode_cf(self._encoded, decode_timedelta=False)

    @cached_property
    def space(self) -> Space:
        """The fields and coordinates of the state."""
        return restore_space(self._attributes["space"], self._encoded)

    def fields(self, variable: str = "analysis_mean") -> "xarray.Dataset":
        """Return a variable over the state as one array for each field, in the field's shape."""
        choices = [str(name) for name, one in self.data.data_vars.items() if "state" in one.dims]
        if variable not in choices:
            raise ConfigError(f"the result has no '{variable}'. {suggest(variable, choices)}")
        array = self.data[variable]
        split = fields_to_xarray(array.to_numpy(), self.space, tuple(map(str, array.dims[:-1])))
        return split.assign_coords({array.dims[0]: array[array.dims[0]]})

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write `result.nc` and `config.toml` into a folder, removing a replaced run's figures."""
        path = Path(folder).expanduser()
        storage.claim_folder(path, overwrite)
        storage.write_result(path, self._variables, self._attributes)
        storage.write_config(path, self.config)
        for name in storage.DERIVED_FILES:
            (path / name).unlink(missing_ok=True)
        self.folder = self.folder or path

    def plot(self, baseline: "Result | None" = None) -> "Figure":
        """Return the summary figure, with the errors of a `baseline` run beside this one's."""
        from .plots import summary_figure

        return summary_figure(self, baseline)

    def plot_fields(
        self, field: str | None = None, times: float | Sequence[float] | None = None
    ) -> "Figure":
        """Return maps of a two-dimensional field: truth, estimate, error and spread."""
        from .field_plots import field_figure

        return field_figure(self, field, times)

    def plot_drift(self, baseline: "Result | None" = None) -> "Figure":
        """Return the tracks of the drift forecast, with its error beside that of a `baseline`."""
        from .drift_plots import drift_figure

        return drift_figure(self, baseline)

    @property
    def _title(self) -> str:
        config = self.config
        return " on ".join(config[part]["name"].rpartition(":")[2] for part in ("method", "model"))

    def __repr__(self) -> str:
        summary = self.summary()
        error = "none" if summary["rmse_analysis"] is None else f"{summary['rmse_analysis']:.4g}"
        return f"<Result of {self._title}: {summary['cycles']} cycles, analysis RMSE {error}>"

    def _repr_html_(self) -> str:
        from .report.run import notebook_card

        return notebook_card(self)


def load(folder: str | os.PathLike[str]) -> Result:
    """Open the result in a run folder, or a `result.nc` itself.

    A run that is still going, or was killed, gives its cycles up to the last checkpoint.
    """
    given = Path(folder).expanduser()
    path = given if given.is_file() else given / "result.nc"
    if (given / CHECKPOINT).is_file() and (
        not path.is_file() or path.stat().st_mtime_ns < (given / CHECKPOINT).stat().st_mtime_ns
    ):
        checkpoint = Checkpoint.read(given)
        if checkpoint.header["cycles"]:
            attributes = checkpoint.header["attributes"]
            attributes["dates_format_version"] = np.int32(attributes["dates_format_version"])
            return Result(checkpoint.variables(given), attributes, given)
        if not path.is_file():
            raise DataError(
                f"The run in {given} has saved no cycle yet; if it has stopped, use dates resume."
            )
    encoded = storage.open_result(path)
    variables = {
        str(name): Variable(
            tuple(map(str, one.dims)),
            one,
            {key: value for key, value in one.attrs.items() if key != "_FillValue"},
        )
        for name, one in encoded.variables.items()
    }
    result = Result(variables, encoded.attrs, path.parent)
    result._encoded = encoded
    return result
