"""Tables in text files, as people and spreadsheets save them. pandas reads the rows."""

import io
import re
import warnings
from collections.abc import Collection, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ...linalg.files.cells import (
    MISSING_WORDS,
    decimal_mark,
    is_missing,
    name_key,
    parse_number,
    plain_text,
    without_units,
)
from ...linalg.files.geography import in_si
from ...utility.arrays import Array, Indices
from ...utility.errors import DataError
from .clock import seconds_in
from .table import Table
from .text_layout import COMMENT, SPACES, Layout, is_units_row, split

__all__ = ["TextTable", "first_lines"]

_LINES_SEARCHED = 1000
_ROWS_SAMPLED = 200


def first_lines(content: bytes) -> list[str]:
    """Return the lines among which the header is sought."""
    stream = io.BytesIO(content)
    return [
        line.decode().rstrip("\n") for _, line in zip(range(_LINES_SEARCHED), stream, strict=False)
    ]


class TextTable(Table):
    """The rows under a header. Comments, empty rows and repeats of the header are passed over."""

    is_ordered = False
    keys_taken = ("header", "decimal", "encoding", "first_index")

    def __init__(
        self,
        path: Path,
        content: bytes,
        layout: Layout,
        known: Collection[str],
        decimal: str | None,
    ) -> None:
        super().__init__(path, {}, np.empty(0, np.intp))
        self._layout, self._repeated = layout, set[str]()
        self._places = self._name_columns()
        keys = set(map(name_key, known))
        self._wanted = sorted(
            {at for name, at in self._places.items() if name_key(name) in keys}
            | {self._places[name] for alias, name in self.aliases.items() if alias in keys}
        )
        lines = first_lines(content)
        self._skipped, sample = self._start_of_rows(lines)
        self._content = _blank_asides(
            content, lines[layout.line] if layout.line >= 0 else None, self._skipped, layout
        )
        self._width = max(map(len, [layout.names, *sample]))
        self._decimal = (
            decimal or decimal_mark(cell for row in sample for cell in self._own(row))[0]
        )
        dated = [at for row in sample[:1] for at, cell in enumerate(row) if _is_dated(cell)]
        self._frame = self._without_empty_rows(self._read(dtype=dict.fromkeys(dated, "category")))
        self.columns = {name: self._frame[at] for name, at in self._places.items()}
        self._check_widths()

    def _name_columns(self) -> dict[str, int]:
        places: dict[str, int] = {}
        for at, name in enumerate(self._layout.names):
            if name in places:
                self._repeated.add(name)
            elif name:
                places[name] = at
                bare, self.units[name] = without_units(name)
                if self.aliases.setdefault(name_key(bare), name) != name and self.units[name]:
                    self._repeated.add(self.aliases[name_key(bare)])
        return places

    def _own(self, row: list[str]) -> list[str]:
        return [row[at] for at in self._wanted if at < len(row)]

    def _start_of_rows(self, lines: list[str]) -> tuple[int, list[list[str]]]:
        """Take in the units, and return the number of lines before the rows, and the first rows."""
        skipped, rows = self._layout.line + 1, list[list[str]]()
        for number, line in enumerate(lines[skipped:][:_ROWS_SAMPLED], skipped + 1):
            if number == self._layout.line + 2 and self._is_comment_of_units(line):
                line = line.lstrip("#%/ ")
            cells = split(line, self._layout.delimiter)
            if re.match(COMMENT, line.lstrip()) or re.fullmatch(r"[-=+|:,;\s]*", line):
                skipped = skipped if rows else number
            elif not rows and is_units_row(self._own(cells)):
                skipped = number
                for name, at in self._places.items():
                    if at < len(cells) and not self.units[name]:
                        self.units[name] = plain_text(cells[at]).strip("()[]")
            else:
                rows.append(cells)
        return skipped, rows

    def _is_comment_of_units(self, line: str) -> bool:
        cells = split(line.lstrip("#%/ "), self._layout.delimiter)
        words = [plain_text(cell).strip("()[]") for cell in self._own(cells)]
        known = any(in_si(word) != 1 or seconds_in(word) for word in words)
        return known and len(cells) == len(self._layout.names) and is_units_row(words)

    def _read(self, **options: Any) -> Any:
        import pandas as pd

        delimiter, stream = self._layout.delimiter, io.BytesIO(self._content)
        for _ in range(self._skipped):
            stream.readline()
        padded = self._content.find(b" ", stream.tell()) >= 0  # Minding spaces costs 40% more.
        decimal = "," if self._decimal == "," != delimiter else "."
        if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):  # Later ones are exact unasked.
            options["float_precision"] = "round_trip"
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", pd.errors.DtypeWarning)
                frame = pd.read_csv(
                    stream,
                    sep=r"\s+" if delimiter == SPACES else delimiter,
                    names=range(self._width),
                    decimal=decimal,
                    na_values=[*MISSING_WORDS, "nan"],
                    keep_default_na=False,
                    skip_blank_lines=False,
                    skipinitialspace=padded,
                    **options,
                )
        except (ValueError, OverflowError) as error:
            found = re.search(r"line (\d+), saw (\d+)|string starting at row (\d+)", str(error))
            if found is None:
                raise DataError(f"Cannot read {self.path}: {error}") from None
            if found[3]:
                line = self._skipped + int(found[3]) + 1
                raise DataError(f"{self.path}, line {line}: a quotation is never closed.") from None
            raise self._wrong_width(self._skipped + int(found[1]), int(found[2])) from None
        if not isinstance(frame.index, pd.RangeIndex):  # Pandas takes extra cells for an index.
            raise self._wrong_width(self._skipped + 1, self._width + frame.index.nlevels)
        return frame

    def _wrong_width(self, line: int, cells: int) -> DataError:
        advice = {
            ",": "Between commas, a number cannot have a decimal comma unless it is in quotes.",
            SPACES: "Between spaces, write NA for an empty cell, and T between date and hour.",
        }
        return DataError(
            f"{self.path}, line {line}: there are {cells} cells, and the header has "
            f"{len(self._layout.names)}. {advice.get(self._layout.delimiter, 'Mend the line.')}"
        )

    def _without_empty_rows(self, frame: Any) -> Any:
        import pandas as pd

        filled = np.zeros(len(frame), bool)
        for at in sorted(frame, key=lambda at: frame[at].dtype.kind not in "fiu"):
            if not filled.all():
                filled |= frame[at].notna().to_numpy()
        for row in np.flatnonzero(filled[-_ROWS_SAMPLED:])[::-1] + max(
            len(frame) - _ROWS_SAMPLED, 0
        ):
            first, *others = frame.iloc[row]
            words = [one for one in (first, *others) if pd.notna(one)]
            numbers = sum(parse_number(str(word)) is not None for word in words)
            prose = numbers < 2 and (not numbers or str(first).endswith(":"))
            alone = len(words) == 1 or (self._layout.delimiter == SPACES and prose)
            if not (alone and isinstance(first, str) and _is_footnote(" ".join(map(str, words)))):
                break
            filled[row] = False
        self.lines = np.flatnonzero(filled) + self._skipped + 1
        self._has_gaps = not filled.all()
        self._kept = filled if self._has_gaps else slice(None)
        if (
            b'"' in self._content
            and self._content.rstrip().count(b"\n") >= len(frame) + self._skipped
        ):
            breaks = (
                frame.astype(object).map(lambda cell: str(cell).count("\n")).sum(axis=1).to_numpy()
            )
            self.lines += (breaks.cumsum() - breaks)[self._kept]
        return frame[self._kept]

    def _check_widths(self) -> None:
        named = max(self._places.values(), default=0) + 1
        for at in range(named, self._width):
            for row in np.flatnonzero(self._frame[at].notna()):
                if not is_missing(str(self._frame[at].iloc[row])) and at >= len(self._layout.names):
                    raise self._wrong_width(self.lines[row], at + 1)
        if self._layout.delimiter == SPACES and (short := self._frame[named - 1].isna()).any():
            lines = self._content.split(b"\n")
            for line in self.lines[short.to_numpy()]:
                if (count := len(split(lines[line - 1].decode(), SPACES))) < named:
                    raise self._wrong_width(line, count)

    def find(self, *names: str) -> str | None:
        found = super().find(*names)
        if found in self._repeated and not (self.units[found] and found in names):
            raise DataError(f"{self.path} has two columns named '{found}'; rename one.")
        return found

    @cached_property
    def _texts(self) -> Any:
        """Every cell as it is written."""
        return self._read(dtype=object)[self._kept].fillna("")

    def _cells(self, name: str) -> tuple[Indices, Any]:
        import pandas as pd

        column = self.columns[name]
        if column.dtype == "category" and not column.hasnans:
            column = column.cat.remove_unused_categories() if self._has_gaps else column
            return column.cat.codes.to_numpy(np.intp), column.cat.categories.to_numpy(dtype=object)
        plain = pd.api.types.infer_dtype(column, skipna=True) == "string"
        codes, texts = pd.factorize(column.fillna("") if plain else self._texts[self._places[name]])
        return codes, texts.to_numpy(dtype=object)

    def _mark(self) -> str:
        """Return the decimal mark, which the first rows may have left open."""
        if self._decimal is None:
            cells = (cell for at in self._wanted for cell in self._texts[at].unique())
            mark, unclear = decimal_mark(cells, ",." if self._layout.delimiter == ";" else ",")
            if unclear is not None:
                row = int(np.argmax((self._texts == unclear).any(axis=1)))
                raise DataError(
                    f"{self.place(row)}: '{unclear}' is ambiguous, since its mark may set off "
                    'decimals or thousands; give the decimal mark as decimal = "," or ".".'
                )
            self._decimal = mark or "."
            self._frame = self._read()[self._kept] if mark == "," else self._frame
            self.columns = {name: self._frame[at] for name, at in self._places.items()}
        return self._decimal

    def numbers(self, name: str) -> Array:
        kind, delimiter = self.columns[name].dtype.kind, self._layout.delimiter
        if kind not in "fiu" or (kind == "f" and delimiter == ";"):
            self._mark()
        column = self.columns[name]
        if column.dtype.kind in "fiu" and not self._decimal == "," == delimiter:
            values = column.to_numpy(dtype=np.float64)
            if not np.isinf(values).any():
                return np.asarray(values)
        codes, texts = self._cells(name)
        mark = self._mark()
        numbers = [parse_number(text, mark) for text in texts]
        if None in numbers:
            bad = numbers.index(None)
            other = parse_number(texts[bad], "," if mark == "." else ".") is not None
            raise DataError(
                f"{self.place(int(np.argmax(codes == bad)))}: '{texts[bad]:.60}' in the column "
                f"'{name}' is not a finite number"
                + (f" with the file's decimal mark '{mark}'" if other else "")
                + "; mend it, or leave the cell empty."
            )
        return np.array(numbers, dtype=np.float64)[codes]

    def labels(self, name: str) -> tuple[Indices, list[str]]:
        import pandas as pd

        codes, texts = self._cells(name)
        merged, labels = pd.factorize(np.array(list(map(plain_text, texts)), dtype=object))
        return merged[codes], list(labels)

    def is_numeric(self, name: str) -> bool:
        column = self.columns[name]
        if column.dtype.kind in "fiu":
            return True
        cells = [str(cell) for cell in column[:_ROWS_SAMPLED] if not is_missing(str(cell))]
        numeric = sum(
            parse_number(cell, ".") is not None or parse_number(cell, ",") is not None
            for cell in cells
        )
        dated = any(_is_dated(cell) for cell in cells)
        return numeric >= len(cells) / 2 or not (
            dated or any(" " in cell.strip() for cell in cells) or all(map(_is_compact_date, cells))
        )

    def time_labels(self, names: Sequence[str]) -> tuple[Indices, list[str]]:
        if len(names) > 1:
            return super().time_labels(names)
        codes, texts = self._cells(names[0])
        return codes, list(texts)


def _is_dated(cell: str) -> bool:
    return bool(re.match(r"\s*\d+([-/.])\w+\1\d|.*\d:\d", cell))


def _is_compact_date(cell: str) -> bool:
    return bool(re.match(r"\s*\d{8}T", cell))


def _is_footnote(text: str) -> bool:
    """Whether a last line is words, such as "Source: buoy 3", and cannot be a row."""
    return bool(re.match(r"\W*[^\W\d]{2,}[:,]?(?:\s+[^\W\d]{2,}|\s*$)|\W*[^\W\d]{2,}:", text))


def _blank_asides(content: bytes, header: str | None, skipped: int, layout: Layout) -> bytes:
    """Empty the comments and the repeats of the header, keeping the count of lines."""
    stream = io.BytesIO(content)
    for _ in range(skipped):
        stream.readline()
    start = stream.tell()
    patterns = []
    if any(content.find(mark, start) >= 0 for mark in (b"#", b"%")) or (
        content.find(b"/", start) >= 0 and b"\n//" in content
    ):
        patterns.append(rb"^[ \t]*" + COMMENT.encode() + rb".*")
        if layout.delimiter == SPACES:
            patterns.append(rb"[ \t]#[ \t].*")
    if header and content.find(header.encode(), start) >= 0:
        units = content[:start].split(b"\n")[layout.line + 1 : skipped]
        patterns += [b"^" + re.escape(line) + b"$" for line in (header.encode(), *units) if line]
    return re.sub(b"|".join(patterns), b"", content, flags=re.MULTILINE) if patterns else content
