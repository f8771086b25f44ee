"""Take the values out of a table, long or wide, with their errors and what they observe."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...linalg.files.cells import is_missing, name_key
from ...linalg.files.geography import in_si
from ...utility.arrays import Array, Indices
from ...utility.errors import ConfigError, DataError, suggest
from ..quality import Status
from .records import Records
from .sheet import Sheet
from .source import Target

__all__ = ["Extraction"]

_ANY_FIELD = "raw_state_variable"  # DART's name for the state of a model with one field.


class Extraction:
    """One column of values. `label` is its name in the configuration, if it has one there."""

    def __init__(
        self, sheet: Sheet, column: str, label: str | None, target: Target, outputs: int | None
    ) -> None:
        """`outputs` is the number of values of an operator that indices refer to, if any."""
        self._sheet, self._column, self._label, self._target = sheet, column, label, target
        self._table, self._settings, self._domain = sheet.table, sheet.settings, sheet.domain
        self._outputs, self._count = outputs, len(sheet.table)
        self._excluded = sheet.excluded
        self.notices: list[str] = []
        self.matched: set[Any] = set()
        """The entries of `withhold`, and the names under `variance` or `sd`, that applied."""

    def records(self, slot: int | None) -> Records:
        """Return a row for each value; `slot` is the number of the column in a wide table."""
        sheet = self._sheet
        time, value = sheet.own_times, sheet.numbers(self._column, measured=True)
        field = self._fields()
        empty = np.isnan(value)
        index, location = self._places(field, empty | self._excluded)
        if self._outputs is None and (index is None or location is not None):
            field = self._complete(field, index, empty)
            sheet.check_nothing_is_flattened(self._column, empty | self._excluded)
        quantity = field
        if index is not None and self._outputs is None and self._needs_quantities():
            owners = self._domain.owners(index)
            quantity = owners if field is None else np.where(field < 0, owners, field)
        factor = self._to_model_units(self._column, quantity)
        variance = self._variances(quantity, empty | self._excluded)
        status = np.zeros(self._count, np.int8)
        status[self._withheld(quantity, index)] = Status.WITHHELD
        lost = self._lost(field, index, location)
        unusable = empty | lost | np.isnan(time)
        status[unusable if variance is None else unusable | np.isnan(variance)] = Status.MISSING
        status[self._outside(field, index, location, lost)] = Status.OUTSIDE_DOMAIN
        status[self._excluded] = Status.EXCLUDED
        truth, order = (None if self._label else sheet.role(role) for role in ("truth", "order"))
        records = Records(
            time,
            value if np.all(factor == 1) else value * factor,
            status,
            self._table.lines,
            variance,
            index,
            field,
            location,
            None if truth is None else sheet.numbers(truth) * factor,
            None if slot is None else np.full(self._count, slot),
            None if order is None else self._table.numbers(order),
        )
        padding = empty & np.isnan(time)
        return records.take(~padding) if padding.any() else records

    def _needs_quantities(self) -> bool:
        """Whether anything depends on the field in which an index lies."""
        keys = self._settings.withhold, self._settings.variance, self._settings.sd
        return any(isinstance(one, list | dict) for one in keys) or any(self._table.units.values())

    def _number_of(self, name: str, key: str) -> int:
        number = self._domain.number_of(name)
        if number is None:
            choices = suggest(name, self._domain.quantities)
            raise ConfigError(f"the model has no field '{name}'. {choices}", key)
        return number

    def _fields(self) -> Indices | None:
        """Return the quantity that the file or the configuration gives for each row, or −1."""
        settings, domain = self._settings, self._domain
        if self._target.field is not None:
            return np.full(self._count, self._number_of(self._target.field, "columns"))
        column = None if self._label else self._sheet.role("field")
        if column is None and settings.fields:
            raise ConfigError(f"{self._table.path} has no column 'field' for these.", "fields")
        name = None if "field" in self._table.keys_taken else settings.field
        if isinstance(name, list):
            raise ConfigError("give one name; a list is for ParticleDA's files.", "field")
        default = -1 if name is None else self._number_of(name, "field")
        if column is None:
            return None if name is None else np.full(self._count, default)
        self._sheet.consulted.append(column)
        codes, labels = self._table.labels(column)
        chosen = {
            name_key(label): self._number_of(name, f"fields.{label}")
            for label, name in (settings.fields or {}).items()
        }
        self.matched |= {("fields", name_key(label)) for label in labels}
        numbers = []
        for code, label in enumerate(labels):
            if chosen and not is_missing(label):
                number = chosen.get(name_key(label), -2)
            elif is_missing(label) or name_key(label) == _ANY_FIELD:
                number = default
            elif (number := domain.number_of(label)) is None:  # type: ignore[assignment]
                number, rows = -2, (codes == code) & ~self._excluded
                if rows.any():
                    raise ConfigError(
                        f"{self._table.place(int(np.argmax(rows)))} observes '{label}', which is "
                        "not a field of the model; say what to use, as in fields = "
                        f'{{"{label}" = "{domain.quantities[0]}"}}. The file has: '
                        f"{', '.join(filter(None, labels[:30]))}.",
                        "fields",
                    )
            elif default not in (-1, number):
                number = -2
            numbers.append(number)
        field = np.array(numbers, np.intp)[codes]
        self._excluded = self._excluded | (field == -2)
        return field.clip(-1)

    def _complete(self, field: Indices | None, index: Indices | None, empty: Any) -> Indices:
        """Give the model's only field to located values that name none."""
        field = np.full(self._count, -1) if field is None else field
        unnamed = (field < 0) & ~self._excluded & (True if index is None else index < 0)
        if self._domain.only_field is not None:
            field = np.where(unnamed, self._domain.only_field, field)
        elif (unnamed & ~empty).any():
            choices = suggest("", self._domain.quantities)
            raise ConfigError(f"say which field {self._table.path} observes. {choices}", "field")
        for number in np.flatnonzero(np.bincount(field[field >= 0])):
            rows = (field == number) & (True if index is None else index < 0)
            if rows.any() and not self._domain.field(int(number)).located:
                name = self._domain.quantities[number]
                raise ConfigError(f"'{name}' has no coordinates; observe it by index.", "field")
        return field

    def _places(self, field: Indices | None, unused: Any) -> tuple[Indices | None, Array | None]:
        """Return the entries of the state, or the locations, or both if the rows differ."""
        sheet, target = self._sheet, self._target
        if target.index is not None:
            try:
                return self._entries(np.full(self._count, float(target.index)), field, 0), None
            except DataError as error:
                problem = str(error).rpartition(": the index ")[2].partition(";")[0]
                raise ConfigError(f"the index {problem}.", f"columns.{self._label}") from None
        location = sheet.points(target.at)
        if target.at and location is not None and len(target.at) > location.shape[1]:
            raise self._nowhere()
        column = None if target.at else sheet.role("index")
        if column is not None:
            sheet.consulted.append(column)
            numbers = np.where(self._excluded, np.nan, self._table.numbers(column))
            index = self._entries(numbers, field, self._settings.first_index)
            if location is not None:
                self._check_agreement(index, location)
            located = location is not None and ((index < 0) & ~unused).any()
            if location is None and ((index < 0) & ~unused).any() and sheet.role("longitude"):
                raise self._nowhere()
            return index, location if located or self._outputs else None
        if location is not None and self._outputs is None:
            return None, location
        number = self._domain.only_field if field is None else field.max(initial=0)
        shape = self._table.bare_shape(sheet.time_columns)
        own = None if number is None else self._domain.field(int(number))
        if self._outputs is not None:
            raise ConfigError("has outputs that the file must number by 'index'.", "operator")
        if own and target.at is None and shape in (own.shape, (own.size,)):
            start = self._domain.space.slices[own.name].start
            return np.arange(self._count) % own.size + start, None
        if field is None and (shape == (self._domain.space.size,) or self._domain.space.size == 1):
            return np.arange(self._count) % self._domain.space.size, None
        raise self._nowhere()

    def _nowhere(self) -> ConfigError:
        axes = " and ".join(self._domain.space.axes)
        if self._target.at is not None:
            problem = f"give {axes}." if axes else "the model has no coordinates; give an index."
            return ConfigError(problem, f"columns.{self._label}.at")
        located = f", or columns {axes}" if axes else " (the model has no coordinates)"
        return ConfigError(
            f"{self._table.path} does not say where '{self._column}' was observed; it needs a "
            f"column 'index'{located}. If they have other names, give those, as in names = "
            f'{{index = "node"}}. {suggest("index", map(str, self._table.columns))}',
            "names",
        )

    def _entries(self, numbers: Array, field: Indices | None, first: int) -> Indices:
        """Return the entries of the state, from numbers within each row's field."""
        space, sheet = self._domain.space, self._sheet
        parts = [*space.slices.values(), slice(0, 0), slice(0, 0)][: len(self._domain.quantities)]
        parts.append(slice(0, space.size if self._outputs is None else self._outputs))
        kinds = -1 if field is None else field
        starts = np.array([part.start for part in parts])[kinds]
        sizes = np.array([part.stop - part.start for part in parts])[kinds]
        absent = np.isnan(numbers)
        within = np.where(absent, first, numbers) - first
        wrong = ~absent & ((within < 0) | (within >= sizes) | (within != np.floor(within)))
        if self._settings.missing is not None and self._target.index is None:
            absent |= wrong & np.isin(numbers, self._settings.missing)  # A valid index is no fill.
            wrong, within = wrong & ~absent, np.where(absent, 0, within)
        if wrong.any():
            size = np.broadcast_to(sizes, wrong.shape)[np.argmax(wrong)]
            hint = "" if first else ", or set first_index = 1 if the file counts from 1"
            span = f"a whole number from {first} to {size - 1 + first}; mend it{hint}."
            span = span if size else "of use for a velocity; give its position."
            sheet.refuse(wrong, "the index {} is not " + span, numbers)
        return np.where(absent, -1, within.astype(np.intp) + starts)

    def _check_agreement(self, index: Indices, location: Array) -> None:
        both = (index >= 0) & ~np.isnan(location).any(axis=1)
        space = self._domain.space
        if both.any() and self._outputs is None and space.geometry is not None:
            gaps = np.zeros(self._count)
            gaps[both] = space.geometry.distance(space.coordinates[index[both]], location[both])
            problem = (
                "the index and the position are {} apart; say which to pass over, as in "
                f"names = {{index = false}} or {{{space.axes[-1]} = false}}."
            )
            self._sheet.refuse(
                gaps > 1e-3 * space.distance(0, min(1, space.size - 1)), problem, gaps
            )

    def _lost(self, field: Indices | None, index: Indices | None, location: Array | None) -> Any:
        """Return which rows do not say where they are."""
        placeless: Any = True if index is None else index < 0
        if location is not None and field is not None:
            placeless = placeless & (np.isnan(location).any(axis=1) | (field < 0))
        return placeless

    def _outside(
        self, field: Indices | None, index: Indices | None, location: Array | None, lost: Any
    ) -> Any:
        outside = np.zeros(self._count, bool)
        if index is not None and self._outputs is None:
            outside |= (index >= 0) & self._domain.on_land(index)
        if location is not None and field is not None:
            open_rows = ~lost & ~self._excluded & (True if index is None else index < 0)
            for number in np.flatnonzero(np.bincount(field[open_rows])):
                rows = open_rows & (field == number)
                points = location if rows.all() else location[rows]
                outside[rows] = ~self._domain.inside(int(number), points)
        return outside

    def _to_model_units(self, column: str, field: Indices | None) -> Any:
        """Return the factor from a column's length or speed to a field in m or m/s."""
        factor = in_si(self._table.units.get(column, ""))
        if factor == 1 or self._settings.operator is not None:
            return 1.0
        domain = self._domain
        units = [domain.units(number) for number in range(len(domain.quantities))]
        factors = [factor if one in ("m", "m/s", "m s-1") else 1.0 for one in units]
        return np.array([*factors, 1.0])[-1 if field is None else field]

    def _variances(self, field: Indices | None, unused: Any) -> Array | None:
        settings, sheet = self._settings, self._sheet
        key = settings.at_most_one("variance", "sd", "covariance", "error")
        if key in ("covariance", "error") or isinstance(key and getattr(settings, key), list):
            return None
        own = next((role for role in ("variance", "sd") if sheet.role(role)), None)
        if key is None and own is None:
            raise ConfigError(
                f"{self._table.path} has no column 'variance' or 'sd'; give this key, or 'sd', as "
                "a number or as the name of a column.",
                "variance",
            )
        given: Any = getattr(settings, key) if key else sheet.role(str(own))
        if own and isinstance(given, float):
            self.notices.append(
                f"observations.{key} replaces the errors in the file's column '{sheet.role(own)}'."
            )
        key = str(key or own)
        if not isinstance(given, Mapping):
            sizes = self._sizes(given, key, field, unused)
        else:
            sizes, covered = np.full(self._count, np.nan), unused
            for name in sorted(
                given, key=lambda name: name_key(name) == name_key(self._label or "")
            ):
                rows = self._named(name, field)
                if rows.any():
                    self.matched.add((key, name_key(name)))
                    sizes = np.where(
                        rows, self._sizes(given[name], key, field, unused | ~rows), sizes
                    )
                    covered = covered | rows
            if not covered.all():
                what = self._label or self._table.place(int(np.argmin(covered)))
                raise ConfigError(f"gives nothing for {what}; add its column or field.", key)
        return np.asarray((sizes**2 if key == "sd" else sizes) * settings.sd_factor**2)

    def _sizes(self, given: float | str, key: str, field: Indices | None, unused: Any) -> Array:
        if not isinstance(given, str):
            return np.full(self._count, given)
        column = self._sheet.require(given, key)
        sizes = self._sheet.numbers(column)
        problem = f"'{column}' is {{}}; an error must be positive, or else listed under 'missing'."
        self._sheet.refuse((sizes <= 0) & ~unused, problem, sizes)
        if self._table.units.get(column) and key == "sd":
            return np.asarray(sizes * self._to_model_units(column, field))
        factor = self._to_model_units(self._column, field)  # Errors have the units of the values.
        return np.asarray(sizes * (factor if key == "sd" else factor**2))

    def _named(self, name: str, field: Indices | None) -> Any:
        """Return which rows belong to the column or field of this name."""
        if self._label is not None and name_key(name) in map(name_key, (self._label, self._column)):
            return np.ones(self._count, bool)
        number = self._domain.number_of(name)
        return np.zeros(self._count, bool) if field is None else field == number

    def _withheld(self, field: Indices | None, index: Indices | None) -> Any:
        rows, listed = np.zeros(self._count, bool), self._settings.withhold
        for entry in listed if isinstance(listed, list) else ():
            if isinstance(entry, str):
                own = self._named(entry, field)
                for column in filter(None, map(self._sheet.role, ("id", "field"))):
                    own = own | self._sheet.has_label(column, [entry])
            else:
                own = np.zeros(self._count, bool) if index is None else index == entry
            if own.any():
                self.matched.add(("withhold", name_key(str(entry))))
            rows |= own
        return rows
