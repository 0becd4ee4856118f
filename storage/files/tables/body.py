"""Split the rows below a header into columns of cells, a piece of the text at a time."""

import io
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from storage.files.contents import FileError, Floats
from storage.files.spool import Shelf
from storage.files.tables.columns import Runs
from storage.files.tables.header import Header, filled_width
from storage.files.tables.numbers import Mark
from storage.files.tables.roles import TEXT
from storage.files.tables.sheet import SPACES, Sheet

MAX_TABLE_CELLS = 100_000_000

_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|summe|gesamt|average|mean)\s*:?|```|#.*", re.I)
# Each column of each piece has its overhead, so a wide table takes longer pieces.
_LETTERS_A_COLUMN = 10_000


class Coded(NamedTuple):
    """Each row's place among the distinct texts, in order of appearance; -1 for an empty cell."""

    codes: NDArray[np.int32]
    texts: list[str]


Cells = Floats | Coded


class Body:
    """The rows of data, without empty rows, repeats of the header, and totals."""

    def __init__(self, sheet: Sheet, header: Header, mark: Mark) -> None:
        self._sheet, self._header, self._mark = sheet, header, mark
        # Text keeps "007" a name.
        self._as_text = {column.index for column in header.columns if column.role in TEXT}
        self._read()
        # A later piece may show that the point in an earlier one's 1.234 parts thousands.
        doubtful = self._with_other_mark
        if not header.named and len(header.columns) > 2:
            # Or that a first column with no name holds names.
            doubtful |= self.with_text & {0}
        if doubtful & self._with_numbers:
            self._as_text |= doubtful
            self._read()

    def __len__(self) -> int:
        return self.edges[-1]

    def has_numbers(self, index: int) -> bool:
        """Whether a piece of this column was all numbers, with the table's own decimal mark."""
        return index in self._with_numbers

    def line(self, row: int) -> int:
        return self._header.line + 1 + row + int(np.searchsorted(self._dropped, row, side="right"))

    def _read(self) -> None:
        self.shelf = Shelf()
        self.cells: list[list[Callable[[], Cells]]] = [[] for _ in self._header.columns]
        """By column, what fetches each piece."""
        self.edges = [0]
        self.with_text: set[int] = set()
        self.total_line: int | None = None
        self._with_numbers: set[int] = set()
        self._with_other_mark: set[int] = set()
        self._line = self._header.line + 1
        dropped, repeated = [np.empty(0, np.intp)], [np.zeros(1, np.intp)]
        for columns in self._parsed():
            repeats, other = self._other_rows(columns)
            self._check_width(columns, other)
            left_out = np.flatnonzero(other)
            # For each row that is left out, the number of the next that is kept.
            dropped.append(self.edges[-1] + left_out - np.arange(len(left_out)))
            repeated.append(dropped[-1][repeats[left_out]])
            if len(left_out) < len(other):
                for index in range(len(self.cells)):
                    self._keep(index, _without(columns[index], other))
                self.edges.append(self.edges[-1] + len(other) - len(left_out))
            self._line += len(other)
        self._dropped = np.concatenate(dropped)
        starts = np.unique(np.concatenate(repeated))
        starts = starts[starts < len(self)]
        self.blocks = Runs(starts, np.arange(len(starts)), len(self))
        """Rows share a number if no repeat of the header is between them."""

    def _keep(self, index: int, cells: Cells) -> None:
        if not isinstance(cells, Coded):
            if not np.isnan(cells).all():
                self._with_numbers.add(index)
        else:
            self.with_text.add(index)
            other = "," if self._mark == "." else "."
            if index not in self._as_text and other in "".join(cells.texts):
                self._with_other_mark.add(index)
        # Most files are one piece, and never touch the shelf.
        self.cells[index].append(self.shelf.put(cells) if self.cells[index] else lambda: cells)

    def _parsed(self) -> Iterator[list[Cells]]:
        header = self._header
        width = max(len(header.columns), *map(filled_width, header.sample)) + 1
        longest = max(map(len, header.sample))
        text, cells, least = "", 0, width * _LETTERS_A_COLUMN
        wanted = least
        for piece in _with_end(self._sheet.below(header.line)):
            cells += width * piece.count("\n")
            if cells > MAX_TABLE_CELLS:
                raise FileError(f"the table has over {MAX_TABLE_CELLS:,} cells; split the file")
            text += piece
            if not text or (piece and len(text) < wanted):
                continue
            try:
                whole = self._unpadded(text) if longest > width else text
                # Padding in quotes stays.
                yield self._parse(whole, longest if longest > width and '""' in whole else width)
                text, wanted = "", least
            except (ValueError, OverflowError) as error:
                if not piece or "EOF inside string" not in str(error):
                    raise self._damaged(error) from None
                # The piece ends within a cell of several lines.
                wanted = 2 * len(text)

    def _parse(self, text: str, width: int) -> list[Cells]:
        try:
            frame = pd.read_csv(
                # The empty row keeps pandas from taking a too long first row for an index.
                io.BytesIO(b"\n" + text.encode()),
                sep=r"\s+" if self._sheet.separator == SPACES else self._sheet.separator,
                names=range(width),
                dtype=dict.fromkeys(self._as_text, object),
                decimal=self._mark,
                keep_default_na=False,
                na_values=[""],
                skip_blank_lines=False,
                skipinitialspace=True,
                low_memory=False,
            )
        except ValueError as error:
            if not (ragged := re.search(r"in line (\d+), saw (\d+)", str(error))):
                raise
            if len(trimmed := self._unpadded(text)) < len(text):
                return self._parse(trimmed, width)
            raise _too_wide(self._line + int(ragged[1]) - 2) from None
        return [_cells(column) for _, column in frame.items()]

    def _damaged(self, error: Exception) -> FileError:
        # pandas counts from the start of the piece.
        said = re.sub(r"row (\d+)", lambda x: f"line {self._line + int(x[1]) - 1}", str(error))
        return FileError(f"the table is damaged ({said}); look for an open quote")

    def _unpadded(self, text: str) -> str:
        """Spreadsheets pad rows with empty cells, out to any column that was ever touched."""
        return "\n".join(line.rstrip(self._sheet.separator + " ") for line in text.split("\n"))

    def _other_rows(self, cells: list[Cells]) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """The repeats of the header, and all rows that are no data."""
        first, columns = cells[0], self._header.columns
        used = [column for column in columns if column.role and column.name][:2]
        empty = _is_empty(first) | _where(first, "".__eq__)
        for each in cells[1:] if empty.any() else []:
            empty &= _is_empty(each)
        repeats = np.full(len(empty), bool(used))
        for column in used:
            if repeats.any():
                repeats &= _where(cells[column.index], column.name.__eq__)
        summary = _where(first, _SUMMARY.fullmatch)
        if summary.any():
            summary &= ~_where(first, _is_named_value)
            if columns[0].role in ("curve", "module"):
                summary &= ~_where(first, lambda cell: cell.startswith("#")) | _is_empty(cells[1])
            totals = summary & _where(first, lambda cell: cell[:1].isalpha())
            if totals.any() and self.total_line is None:
                self.total_line = self._line + int(totals.argmax())
        return repeats, repeats | empty | summary

    def _check_width(self, cells: list[Cells], other: NDArray[np.bool_]) -> None:
        filled = np.zeros(len(other), dtype=bool)
        for extra in cells[len(self.cells) :]:
            if isinstance(extra, Coded):
                values = pd.to_numeric(pd.Series([*extra.texts, None]), errors="coerce")
                filled |= values.notna().to_numpy()[extra.codes]
            else:
                filled |= ~np.isnan(extra)
        if (filled := filled & ~other).any():
            raise _too_wide(self._line + int(filled.argmax()))


def _with_end(pieces: Iterator[str]) -> Iterator[str]:
    yield from filter(None, pieces)
    yield ""


def _cells(column: pd.Series) -> Cells:
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(np.float64)[1:]
    codes, texts = pd.factorize(column)
    return Coded(codes[1:].astype(np.int32), list(map(str, texts.tolist())))


def _without(cells: Cells, rows: NDArray[np.bool_]) -> Cells:
    if not rows.any():
        return cells
    if not isinstance(cells, Coded):
        return cells[~rows]
    # The empty cell comes first, so that it keeps its code.
    codes, used = pd.factorize(np.append(-1, cells.codes[~rows]))
    return Coded((codes[1:] - 1).astype(np.int32), [cells.texts[code] for code in used[1:]])


def _is_empty(cells: Cells) -> NDArray[np.bool_]:
    return cells.codes < 0 if isinstance(cells, Coded) else np.isnan(cells)


def _where(cells: Cells, test: Callable[[str], object]) -> NDArray[np.bool_]:
    if not isinstance(cells, Coded):
        return np.zeros(len(cells), dtype=bool)
    return np.array([*map(bool, map(test, map(str.strip, cells.texts))), False])[cells.codes]


def _is_named_value(cell: str) -> bool:
    """A spreadsheet's error, such as #N/A, stands for a value and starts no comment."""
    return re.fullmatch(r"#[A-Z/0]+[!?]?", cell) is not None


def _too_wide(line: int) -> FileError:
    return FileError(
        f"line {line} has more values than the table has columns; mend that line, and if "
        "commas are both separators and decimal marks, save the file with semicolons"
    )
