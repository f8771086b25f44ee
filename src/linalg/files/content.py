"""Find files, tell what kind they are, and decode their text. Every reader starts here."""

import codecs
import gzip
import os
import re
import zlib
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, PlainValidator

from ...utility.errors import ConfigError, DataError
from ...utility.machine import machine_memory

__all__ = [
    "LARGEST_TEXT",
    "MOST_NUMBERS",
    "Encoding",
    "Files",
    "check_count",
    "find_files",
    "kind_of",
    "read_utf8",
]

LARGEST_TEXT = 2 * 2**30
"""Bytes of a text file, after decompression."""

MOST_NUMBERS = 2**31
"""Numbers taken from one file; fewer if the memory is too small."""

Kind = Literal["text", "npy", "netcdf"]

_SIGNATURES: dict[bytes, Kind] = {
    b"\x93NUMPY": "npy",
    b"CDF\x01": "netcdf",
    b"CDF\x02": "netcdf",
    b"CDF\x05": "netcdf",
    b"\x89HDF\r\n": "netcdf",
}
_FOREIGN = {
    rb"(?s).{4,8}obs_sequence\x00*[\x0c\x10]": "a binary obs_seq file of DART; convert it to ASCII "
    "with DART's obs_sequence_tool and write_binary_obs_sequence = .false",
    rb"PK\x03\x04": "a zip archive, such as an Excel workbook or a .npz; save the data as CSV, "
    ".npy or NetCDF",
    rb"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    rb"\x80[\x02-\x05]": "a Python pickle, which could run code; save the data as CSV, .npy or "
    "NetCDF",
    rb"GRIB.{2,3}[\x00-\x1f]": "a GRIB file; convert it to NetCDF",
    rb"MATLAB \d": "a MATLAB file; save the data as text or NetCDF",
    rb"PAR1": "a Parquet file; save the table as CSV",
    rb"(?i)\s*<(!doctype html|html)": "a web page, perhaps from a failed download; fetch it again",
    rb"version https://git-lfs": "a Git LFS pointer; fetch the data with `git lfs pull`",
}
_STRAY_BYTES = {0xDC00 + n: bytes([n]).decode("cp1252", "replace") for n in range(128, 256)}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def _as_files(value: Any) -> Path | list[Path]:
    if isinstance(value, str | os.PathLike):
        return Path(value)
    if isinstance(value, list | tuple) and {
        isinstance(one, str | os.PathLike) for one in value
    } == {True}:
        return [Path(one) for one in value]
    raise ConfigError(f"expected the name of a file, or a list of names, not {value!r:.60}.")


def _check_encoding(name: str) -> str:
    try:
        b"text".decode(name, "ignore")
    except (LookupError, ValueError):
        raise ConfigError(f"there is no encoding '{name}'; give one such as cp1250.") from None
    return name


Files = Annotated[Any, PlainValidator(_as_files)]
"""One path, a pattern with * or ?, or a list of those."""

Encoding = Annotated[str, AfterValidator(_check_encoding)]


def find_files(files: Path | list[Path]) -> list[Path]:
    """Return the files meant. Those of a pattern come in counting order: 2 before 10."""
    found = []
    for path in (one.expanduser() for one in (files if isinstance(files, list) else [files])):
        if path.exists() or not set("*?") & set(str(path)):
            found.append(path)
            continue
        pattern = str(path.relative_to(path.anchor)).replace("[", "[[]")
        matches = sorted(Path(path.anchor).glob(pattern), key=_counting_order)
        if not matches:
            raise DataError(f"No file matches {path}; check the pattern.")
        found += matches
    seen = set()
    for path in found:
        if path.resolve() in seen:
            raise DataError(f"{path} is given twice; name each file once.")
        seen.add(path.resolve())
    return found


def _counting_order(path: Path) -> list[str]:
    return [part.zfill(30) for part in re.split(r"(\d+)", str(path))]


def check_count(count: int, what: object, bytes_each: int = 24) -> None:
    """Refuse, before they are read, more numbers than the limit or the memory allows."""
    memory = machine_memory() or 64 * 2**30
    if count > (most := min(MOST_NUMBERS, memory // bytes_each)):
        raise DataError(
            f"{what} holds {count:,} values, and the limit on this machine is {most:,}; "
            "cut it down to the region and times that you need."
        )


def _first_bytes(path: Path, count: int) -> bytes:
    try:
        if not path.is_file():
            problem = "it is not a file" if path.exists() else "there is no such file"
            raise DataError(f"Cannot read {path}: {problem}.")
        with path.open("rb") as file:
            return file.read(count)
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror or error}.") from None


def kind_of(path: Path) -> Kind:
    """Return the kind of a file by its content. HDF5 counts as NetCDF."""
    start = _first_bytes(path, 64)
    for signature, kind in _SIGNATURES.items():
        if start.startswith(signature):
            return kind
    for pattern, what in _FOREIGN.items():
        if re.match(pattern, start):
            raise DataError(f"{path} is {what}.")
    return "text"


def read_utf8(path: Path, encoding: str | None = None, most: int = LARGEST_TEXT) -> bytes:
    """Return a text file, perhaps gzipped, as UTF-8 with plain line feeds.

    A byte-order mark decides the encoding. Without one it is `encoding`, or else UTF-16 or UTF-8
    if it looks so, or else Windows-1252, which agrees with every code page about numbers.
    """
    content = _unpacked(path, most)
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if marked is None and encoding is None and b"\0" in content[:4]:
        marked = "utf-16-be" if content[0] == 0 else "utf-16-le"
    if marked or encoding or not content.isascii():
        try:
            text = content.decode(marked or encoding or "utf-8")
        except UnicodeError as error:
            if marked or encoding:
                raise DataError(f"{path} is not {marked or encoding} text: {error}.") from None
            text = content.decode(errors="surrogateescape").translate(_STRAY_BYTES)
        content = text.replace("\ufeff", "").encode(errors="replace")
    content = content.rstrip(b"\x1a") if content.endswith(b"\x1a") else content
    if b"\0" in content:
        raise DataError(f"{path} is neither text nor of a format that DATeS reads, or is damaged.")
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if re.match(rb"\s*```", content):  # Copied from Markdown with its fence.
        content = re.sub(rb"(?m)^ *```\w* *$", b"", content)
    return content


def _unpacked(path: Path, most: int) -> bytes:
    packed = _first_bytes(path, 2) == b"\x1f\x8b"
    try:
        size = path.stat().st_size
        if packed:  # Count first, so that a file which unpacks without end takes no memory.
            with gzip.open(path) as file:
                size = file.seek(most + 1)
        if size > most:
            raise DataError(f"{path} is over the limit of {most // 2**20:,} MiB of text; split it.")
        check_count(size // 8, path, bytes_each=64)
        return gzip.decompress(path.read_bytes()) if packed else path.read_bytes()
    except (OSError, EOFError, zlib.error) as error:
        raise DataError(f"Cannot read {path}: {error}.") from None
