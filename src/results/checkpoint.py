"""The folder `unfinished`: the rows of a run in progress, and the checkpoint that vouches for them.

`checkpoint.npz` holds plain arrays and one JSON header. It is replaced in one step, after the rows
that it counts are on disk, so whatever ends the run leaves a state that can be read and resumed.
"""

import json
import struct
import zipfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from ..utility.arrays import Array
from ..utility.errors import DataError
from ..utility.files import atomically
from .columns import Column, Rows, Variable

__all__ = ["CHECKPOINT", "FORMAT_VERSION", "Checkpoint", "later_format"]

FORMAT_VERSION = 1
CHECKPOINT = Path("unfinished", "checkpoint.npz")
_LARGEST_READ = 1 << 23  # Bytes. A larger ensemble is mapped, since it may not fit in memory.


def later_format(path: Path, version: int) -> DataError:
    """Return the error for any stored file whose format this release does not know yet."""
    return DataError(f"{path} has format {version}, from a later DATeS; upgrade to read it.")


class Checkpoint(NamedTuple):
    """A JSON header, and groups of named arrays."""

    header: dict[str, Any]
    groups: Mapping[str, Mapping[str, Any]]

    def write(self, folder: Path) -> None:
        """Replace the run folder's checkpoint."""
        arrays = {
            f"{group}/{name}": np.asarray(values)
            for group, members in self.groups.items()
            for name, values in members.items()
            if values is not None
        }
        for name, values in arrays.items():
            if values.dtype.hasobject:
                raise DataError(f"Cannot save '{name}' in a checkpoint; keep arrays of numbers.")
        header = json.dumps({"format_version": FORMAT_VERSION, **self.header}, default=_listed)
        with atomically(folder / CHECKPOINT) as path:
            np.savez(path, header=np.frombuffer(header.encode(), np.uint8), **arrays)  # type: ignore[arg-type]

    @classmethod
    def read(cls, folder: Path) -> "Checkpoint":
        """Return the run folder's checkpoint."""
        path = folder / CHECKPOINT
        groups: dict[str, dict[str, Any]] = {}
        try:
            with path.open("rb") as stream, np.load(stream, allow_pickle=False) as file:
                header = json.loads(file["header"].tobytes())
                is_known = header["format_version"] <= FORMAT_VERSION
                for key in file.files if is_known else ():
                    group, _, name = key.partition("/")
                    entry = file.zip.getinfo(f"{key}.npy")
                    is_large = key == "estimate/members" and entry.file_size > _LARGEST_READ
                    values = _mapped(stream, file.zip, entry) if is_large else file[key]
                    groups.setdefault(group, {})[name] = values
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise DataError(f"{path} is damaged ({error}); run the experiment again.") from None
        if not is_known:
            raise later_format(path, header["format_version"])
        return cls(header, groups)

    def with_result(
        self, variables: Mapping[str, Variable], attributes: Mapping[str, Any]
    ) -> "Checkpoint":
        """Add the result so far, whose long variables are the columns of the same name."""
        layout = {
            name: (dimensions, values.shape[0] if isinstance(values, Rows) else None, own)
            for name, (dimensions, values, own) in variables.items()
        }
        short = {name: one.values for name, one in variables.items() if layout[name][1] is None}
        short = {
            name: one.astype(str) if one.dtype.hasobject else one for name, one in short.items()
        }
        header = self.header | {"variables": layout, "attributes": attributes}
        return Checkpoint(header, {**self.groups, "variables": short})

    def columns(self, folder: Path, mode: str) -> dict[str, Column]:
        """Open the columns, at the length that they had."""
        columns = {}
        for number, (name, (shape, rows)) in enumerate(self.header.get("columns", {}).items()):
            path = folder / CHECKPOINT.parent / f"{number}.rows"
            if not path.is_file() or path.stat().st_size < 8 * rows * np.prod(shape):
                raise DataError(f"{path} is missing or cut short; run the experiment again.")
            columns[name] = Column(tuple(shape), path.open(mode), rows)  # type: ignore[arg-type]
        return columns

    def series(self, names: Iterable[str]) -> Array:
        """Return a column for each variable over time; NaN for one that the writer did not have."""
        stored, missing = self.groups["variables"], np.full(self.header["cycles"], np.nan)
        return np.column_stack([stored.get(name, missing) for name in names])

    def variables(self, folder: Path) -> dict[str, Variable]:
        """Return the variables of the result so far."""
        columns, variables = self.columns(folder, "rb"), {}
        for name, (dimensions, rows, own) in self.header["variables"].items():
            values = self.groups["variables"][name] if rows is None else columns[name].view(rows)
            if "flag_values" in own:
                own["flag_values"] = np.array(own["flag_values"], values.dtype)
            variables[name] = Variable(tuple(dimensions), values, own)
        return variables


def _mapped(stream: BinaryIO, archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Any:
    """Return an array of the archive, which is not compressed, without keeping it in memory."""
    with archive.open(entry) as member:
        np.lib.format.read_magic(member)
        shape, is_fortran, kind = np.lib.format.read_array_header_1_0(member)
        skipped = member.tell()
        while member.read(1 << 18):  # Reading to the end checks the checksum.
            pass
    stream.seek(entry.header_offset + 26)  # The lengths of the entry's name and of its extras.
    offset = entry.header_offset + 30 + sum(struct.unpack("<HH", stream.read(4))) + skipped
    return np.memmap(stream, kind, "r", offset, shape, "F" if is_fortran else "C")


def _listed(value: Any) -> Any:
    return value.tolist()
