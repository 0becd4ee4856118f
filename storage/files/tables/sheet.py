"""Text or a workbook as sheets of cells, before anything is known of their meaning."""

import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from functools import cached_property
from itertools import chain, islice

from storage.files.contents import FileError
from storage.files.tables.numbers import is_number, split_unit
from storage.files.tables.text import text_pieces
from storage.files.tables.times import is_clock, is_date

HEAD_ROWS = 300
MAX_COLUMNS = 25_000
MAX_UNPACKED_BYTES = 1 << 30
MAX_CELLS = 20_000_000
SPACES = " "

# A curve of 10,000 points packed in one cell is past the default of 128 kB.
csv.field_size_limit(1 << 24)


@dataclass(frozen=True)
class Sheet:
    text: str
    separator: str
    name: str = ""
    more: Callable[[], Iterable[str]] = tuple
    """Gives the pieces that follow `text` in a large file."""

    def below(self, line: int) -> Iterator[str]:
        """The text after this line, in pieces of whole lines."""
        for piece in chain(text_pieces(self.text), self.more()):
            if line:
                *above, piece = piece.split("\n", line)
                line -= len(above)
            if not line:
                yield piece

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each row that has a value, with the number of the line on which it ends."""
        lines = (x[0] for piece in self.below(0) for x in re.finditer(r"[^\n]+\n?|\n", piece))
        if self.separator == SPACES:
            lines = (line.replace("\t", " ").strip() for line in lines)
        reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True)
        try:
            for row in reader:
                if len(row) > MAX_COLUMNS:
                    raise FileError(f"line {reader.line_num} has over {MAX_COLUMNS:,} columns")
                cells = [cell.strip() for cell in row]
                if any(cells):
                    yield reader.line_num, cells
        except csv.Error as error:
            raise FileError(f"line {reader.line_num}: {error}; look for an open quote") from None

    @cached_property
    def head(self) -> list[tuple[int, list[str]]]:
        return list(islice(self.rows(), HEAD_ROWS))


def is_value(cell: str) -> bool:
    return is_number(split_unit(cell)[0]) or is_date(cell) or is_clock(cell)


def text_sheet(text: str, more: Callable[[], Iterable[str]] = tuple) -> Sheet:
    if declared := re.match(r'\s*"?sep=(.)"?.*', text[:100]):
        return Sheet(text[declared.end() :], declared[1], more=more)
    # Whole lines only, unless the first is longer than the sample.
    sample = text[:200_000].rpartition("\n")[0] if len(text) > 200_000 else text
    scores = {mark: _score(sample or text[:200_000], mark) for mark in ("\t", ";", ",", "|")}
    best = max(scores, key=lambda mark: scores[mark])
    if scores[best] < 0.5 and _score(sample, SPACES) > scores[best]:
        best = SPACES
    elif not scores[best]:
        best = ","
    return Sheet(text, best, more=more)


def _score(sample: str, separator: str) -> float:
    """How evenly a separator splits the rows, and into how many whole values."""
    try:
        rows = [cells for _, cells in Sheet(sample, separator).head[-30:]]
    except FileError:
        return 0
    rows = [row for row in rows if len(row) > 1 and any(map(is_value, row[:40]))]
    if not rows:
        return 0.01 * (separator != SPACES and separator in sample)
    if separator == SPACES:
        # Prose has spaces and numbers too.
        rows = [row for row in rows if sum(map(is_value, row[:40])) > len(row[:40]) / 2]
        return 0.6 if len(rows) >= 2 else 0
    even = Counter(map(len, rows)).most_common(1)[0][1] / len(rows)
    cells = [cell for row in rows for cell in row[:40] if cell]
    # Splitting 1,5;2,5 at its commas leaves the cell 5;2, which gives the mistake away.
    broken = sum(bool(re.fullmatch(r'.*\d"?[;\t ] ?"?[-+]?\d+', cell[-40:])) for cell in cells)
    if separator == "," and broken >= len(rows):
        return 0.02
    return 0.5 + even / 4 + (separator != ",") / 2


def workbook_sheets(data: bytes) -> list[Sheet]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise FileError("the workbook unpacks to over 1 GiB; save its sheets as CSV")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets, cells = [], 0
            for sheet in book.worksheets:
                # Many programs write a wrong size, which would cut the table short.
                sheet.reset_dimensions()
                text = io.StringIO()
                writer = csv.writer(text, delimiter="\t", lineterminator="\n")
                for row in sheet.iter_rows(values_only=True):
                    cells += len(row) + 1
                    if cells > MAX_CELLS:
                        raise FileError(f"the workbook has over {MAX_CELLS:,} cells; save as CSV")
                    writer.writerow(map(_cell_text, row))
                sheets.append(Sheet(text.getvalue(), "\t", sheet.title))
            return sheets
    except FileError:
        raise
    except Exception as error:  # openpyxl lets a dozen kinds through for a damaged file.
        raise FileError(
            f"not a readable xlsx workbook ({error}); unpack it if it is an archive, "
            "or save it again as xlsx or CSV"
        ) from None


def _cell_text(value: object) -> str:
    if isinstance(value, datetime):
        # Spreadsheets keep days as floats, so 10:00:00 can come back as 09:59:59.999.
        return (value + timedelta(milliseconds=5)).isoformat(timespec="milliseconds")[:-1]
    if isinstance(value, time):
        return value.isoformat()
    if isinstance(value, float):
        # An exponent shows that the point in 1.234 is no thousands mark.
        return f"{value!r}e0" if re.fullmatch(r"-?\d{1,3}\.\d{3}", repr(value)) else repr(value)
    return "" if value is None else " ".join(str(value).split())
