"""Tell what kind of observation file this is, and open it as a table."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ...linalg.files.arrays import read_array
from ...linalg.files.content import kind_of, read_utf8
from ...utility.arrays import Array
from ...utility.errors import ConfigError, DataError
from .clock import Clock
from .domain import Domain
from .source import ObservationFile
from .table import ROLES, Table
from .text_layout import find_layout
from .text_table import TextTable, first_lines

__all__ = ["open_table"]


@contextmanager
def open_table(
    path: Path, number: int, settings: ObservationFile, domain: Domain, clock: Clock
) -> Iterator[Table]:
    """Yield the table of the file that has this `number`, from 0, among those given."""
    kind = kind_of(path)
    if kind == "netcdf":
        from . import cf, particleda

        if particleda.is_particleda(path):
            yield particleda.read_particleda(path, settings, domain, clock)
        else:
            with cf.open_variables(path) as table:
                yield table
    elif kind == "npy":
        yield _BareGrid(path, read_array(path), number, settings, domain, clock)
    else:
        yield _open_text(path, number, settings, domain, clock)


def _open_text(
    path: Path, number: int, settings: ObservationFile, domain: Domain, clock: Clock
) -> Table:
    content = read_utf8(path, settings.encoding)
    if re.match(rb"(?i)\s*obs_sequence\s", content):
        from .dart import read_obs_seq

        return read_obs_seq(path, content, domain)
    if not content or content.isspace():
        raise DataError(f"{path} is empty.")
    known, lines = _known_names(settings, domain), first_lines(content)
    layout = find_layout(lines, known, settings.header)
    if layout is not None:
        return TextTable(path, content, layout, known, settings.decimal)
    shown = next((line.strip() for line in lines if line.strip()), "")
    if settings.header is not None:
        raise ConfigError(f"{path} has fewer columns than these {len(settings.header)}.", "header")
    try:
        values = read_array(path, settings.decimal, settings.encoding)
    except DataError:
        if not re.search(r"[^\W\dEeDd]", shown):
            raise
        raise DataError(
            f"{path} has no header with the columns time, index and value, or with those that "
            f"the configuration names; it starts '{shown:.80}'. Name your columns with the keys "
            "'time', and 'columns' or 'names'."
        ) from None
    return _BareGrid(path, values, number, settings, domain, clock)


def _known_names(settings: ObservationFile, domain: Domain) -> list[str]:
    """Return every name that a column of use may have."""
    names = [name for spellings in ROLES.values() for name in spellings]
    names += [
        *domain.quantities,
        *domain.space.axes,
        *(settings.columns or ()),
        *(settings.where or ()),
    ]
    for given in (settings.time, settings.names, settings.variance, settings.sd):
        entries = given.values() if isinstance(given, Mapping) else given
        entries = [entries] if entries is None or isinstance(entries, str | float) else entries
        names += [entry for entry in entries if isinstance(entry, str)]
    return names


class _BareGrid(Table):
    """Numbers in the shape of a field, or of the state, perhaps for each of several times."""

    position = "value"
    keys_taken = ("interval", "decimal", "encoding")

    def __init__(
        self,
        path: Path,
        values: Array,
        number: int,
        settings: ObservationFile,
        domain: Domain,
        clock: Clock,
    ) -> None:
        name = settings.field if isinstance(settings.field, str) else None
        chosen = domain.only_field if name is None else domain.number_of(name)
        shape = (domain.space.size,) if chosen is None else domain.field(chosen).shape
        size = int(np.prod(shape))
        single = np.squeeze(values).shape in (tuple(n for n in shape if n > 1), (size,))
        if not single and (values.shape[1:] != shape or settings.interval is None):
            raise DataError(
                f"{path} has no header, and its numbers have shape {values.shape}, which is not "
                f"the field's, {shape}. If it is a table, name its columns, as in header = "
                '["time", "index", "value"]; if each row is a state, give the key \'interval\'.'
            )
        columns = {"value": values.ravel()}
        if settings.interval is not None:
            if number and not single:
                raise ConfigError(f"{path} holds several times; give it alone.", "file")
            steps = number + 1 + np.arange(values.size) // size
            columns["time"] = clock.origin + settings.interval * steps
        elif settings.time is None and clock.start is not None:
            raise ConfigError(f"{path} holds no times; give this key, or 'time'.", "interval")
        super().__init__(path, columns, np.arange(1, values.size + 1))
        self._size = size

    def bare_shape(self, time: object) -> tuple[int, ...]:
        return (self._size,)

    def numeric_times(self, name: str, clock: Clock) -> Array:
        return self.numbers(name)
