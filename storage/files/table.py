"""A table's body: its columns as numbers, text and times."""

import io
import re
from collections.abc import Callable
from functools import cached_property
from unicodedata import normalize

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from storage.files.contents import Contents, DateOrder, FileError, Floats, ReadOptions, quoted
from storage.files.header import Column, Header, filled_width
from storage.files.numbers import (
    Mark,
    could_be_grouped,
    decimal_mark,
    is_missing,
    measured,
    number,
    split_unit,
)
from storage.files.roles import DIMENSIONS, TEXT
from storage.files.sheet import SPACES, Sheet
from storage.files.time_columns import row_times
from storage.files.units import parse_unit

MAX_TABLE_CELLS = 100_000_000

_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|summe|gesamt|average|mean)\s*:?|```|#.*", re.I)
_ESCAPED_FORMULA = re.compile(r"^'(?='*[-=+@\t\r])")


class Table:
    def __init__(
        self, sheet: Sheet, header: Header, options: ReadOptions, contents: Contents
    ) -> None:
        self.sheet, self.header, self.options, self.contents = sheet, header, options, contents
        self.columns = header.columns
        self.date_order: DateOrder | None = None
        self.utc_offset: int | None = None
        self.mark = decimal_mark(cell for row in header.sample[:100] for cell in row[:100])
        self._frame = self._parse(sheet.text.split("\n", header.line)[-1])
        self.blocks = self._drop_other_rows()
        """For each row, how many repeats of the header precede it."""
        self._check_width()

    def __len__(self) -> int:
        return len(self._frame)

    def find(self, *roles: str) -> list[Column]:
        """The columns in these roles: the user's choice, then our own names, then file order."""
        found = [column for column in self.columns if column.role in roles]
        return sorted(found, key=lambda c: (not c.chosen, c.name.lower() != c.role))

    def line(self, row: int) -> int:
        return self.header.line + 1 + int(self._frame.index[row])

    def _parse(self, text: str) -> pd.DataFrame:
        width = max(len(self.columns), *map(filled_width, self.header.sample)) + 1
        if max(map(len, self.header.sample)) > width:
            text = self._unpadded(text)
            if '""' in text:
                # Padding in quotes stays, and pandas would take a too long first row for an index.
                width = max(map(len, self.header.sample))
        if width * text.count("\n") > MAX_TABLE_CELLS:
            raise FileError(f"the table has over {MAX_TABLE_CELLS:,} cells; split the file")
        spaced = self.sheet.separator == SPACES
        try:
            return pd.read_csv(
                io.BytesIO(text.encode()),
                sep=r"\s+" if spaced else self.sheet.separator,
                names=range(width),
                # Categories keep "007" a name, and each time is parsed once however it repeats.
                dtype={c.index: "category" for c in self.columns if c.role in TEXT},
                decimal=self.mark or ".",
                keep_default_na=False,
                na_values=[""],
                skip_blank_lines=False,
                skipinitialspace=True,
                low_memory=False,
            )
        except (ValueError, OverflowError) as error:
            if ragged := re.search(r"in line (\d+), saw (\d+)", str(error)):
                if len(trimmed := self._unpadded(text)) < len(text):
                    return self._parse(trimmed)
                raise self._too_wide(self.header.line + int(ragged[1])) from None
            raise FileError(f"the table is damaged ({error}); look for an open quote") from None

    def _unpadded(self, text: str) -> str:
        """Spreadsheets pad rows with empty cells, out to any column that was ever touched."""
        return "\n".join(line.rstrip(self.sheet.separator + " ") for line in text.split("\n"))

    def _too_wide(self, line: int) -> FileError:
        return FileError(
            f"line {line} has more values than the table has columns; mend that line, and if "
            "commas are both separators and decimal marks, save the file with semicolons"
        )

    def _check_width(self) -> None:
        extra = self._frame.iloc[:, len(self.columns) :]
        filled = extra.apply(pd.to_numeric, errors="coerce").notna().any(axis=1).to_numpy()
        if filled.any():
            raise self._too_wide(self.line(int(filled.argmax())))

    def _where(self, index: int, test: Callable[[str], object]) -> NDArray[np.bool_]:
        cells = self._frame[index]
        if pd.api.types.is_numeric_dtype(cells):
            return np.zeros(len(cells), dtype=bool)
        codes, texts = pd.factorize(cells)
        return np.array([*(bool(test(str(text).strip())) for text in texts.tolist()), False])[codes]

    def _drop_other_rows(self) -> NDArray[np.int64]:
        """Drop empty rows, repeats of the header, and totals."""
        used = [column for column in self.columns if column.role and column.name][:2]
        repeats = np.full(len(self), bool(used))
        for column in used:
            repeats &= self._where(column.index, column.name.__eq__)
        empty = self._frame.iloc[:, 1:].isna().all(axis=1).to_numpy()
        empty = empty & (self._frame[0].isna().to_numpy() | self._where(0, "".__eq__))
        summary = self._where(0, _SUMMARY.fullmatch) & ~self._where(0, _is_named_value)
        if self.columns[0].role in ("curve", "module"):
            summary &= ~self._where(0, lambda cell: cell.startswith("#")) | self._frame[1].isna()
        totals = summary & self._where(0, lambda cell: cell[:1].isalpha())
        if totals.any():
            self.contents.warn(f"line {self.line(int(totals.argmax()))} is a total; left out")
        keep = ~(repeats | empty | summary)
        self._frame = self._frame[keep]
        return np.asarray(np.cumsum(repeats)[keep])

    def is_numeric(self, column: Column) -> bool:
        return pd.api.types.is_numeric_dtype(self._frame[column.index])

    def coded(self, column: Column) -> tuple[NDArray[np.intp], list[str]]:
        """Each row's place in the list of the column's distinct texts."""
        codes, found = pd.factorize(self._frame[column.index])
        texts = [_ESCAPED_FORMULA.sub("", normalize("NFC", str(x)).strip()) for x in found.tolist()]
        places: dict[str, int] = {}
        merged = [places.setdefault(text, len(places)) for text in (*texts, "")]
        return np.array(merged)[codes], list(places)

    def names(self, role: str) -> tuple[NDArray[np.intp], list[str]]:
        """Coded modules or sensors. Where a table has several sites, names carry their site."""
        found = self.find(role)
        codes, names = self.coded(found[0]) if found else (np.zeros(len(self), np.intp), [""])
        for column in self.find("site")[:1]:
            site_codes, sites = self.coded(column)
            if len(sites) > 2:
                codes, pairs = pd.factorize(site_codes * len(names) + codes)
                places = (divmod(int(pair), len(names)) for pair in pairs)
                names = [f"{sites[site]}/{names[name]}".strip("/") for site, name in places]
        return codes, names

    def texts(self, column: Column) -> list[str]:
        codes, texts = self.coded(column)
        return [texts[code] for code in codes.tolist()]

    def numbers(self, column: Column) -> Floats:
        cells = self._frame[column.index]
        if not pd.api.types.is_numeric_dtype(cells):
            return self._parse_numbers(column)
        values = measured(cells.to_numpy(np.float64))
        return column.unit.convert(values) if column.unit else values

    def _parse_numbers(self, column: Column) -> Floats:
        codes, texts = self.coded(column)
        digits, symbols = map(list, zip(*map(split_unit, texts), strict=True))
        mark = decimal_mark(digits[:5000]) or self._decide_mark(column, digits)
        values = measured(np.array([number(text, mark) for text in digits]))
        for symbol in set(symbols):
            # A cell's own unit outranks the header's.
            if unit := parse_unit(symbol) or column.unit:
                alike = np.array(symbols) == symbol
                fits = unit.dimension == DIMENSIONS.get(column.role or "", unit.dimension)
                values[alike] = unit.convert(values[alike]) if fits else np.nan
        unread = [k for k in np.flatnonzero(np.isnan(values)) if not _is_blank(texts[k], mark)]
        rows = np.flatnonzero(np.isin(codes, unread))
        if len(rows):
            cell = quoted(texts[codes[rows[0]]])
            problem = f"line {self.line(rows[0])}: {cell} in {quoted(column.title)} is not a number"
            essential = column.chosen or column.role in ("v", "i")
            if essential and len(rows) > np.isfinite(values[codes]).sum():
                raise FileError(f"{problem}; keep units in the header and numbers in the cells")
            self.contents.warn(f"{problem}; {len(rows):,} such left out")
        return values[codes]

    def _decide_mark(self, column: Column, texts: list[str]) -> Mark:
        """For a column whose own cells, such as 1,234, could be read either way."""
        if self.mark is None and not any("," in text for text in texts):
            return "."
        usual: dict[str, Mark] = {",": ".", ";": ","}
        mark = self.mark or usual.get(self.sheet.separator)
        other: Mark = "." if mark == "," else ","
        doubtful = next((text for text in texts if could_be_grouped(text, other)), None)
        if doubtful is None:
            return mark or "."
        problem = f"{quoted(doubtful)} in {quoted(column.title)}"
        if mark is None:
            raise FileError(
                f"{problem} may have a decimal or a thousands comma; "
                "save the file with decimal points and no thousands marks"
            )
        self.contents.warn(f"{problem} is read as {number(doubtful, mark):g}")
        return mark

    @cached_property
    def times(self) -> Floats | None:
        """Each row's time, NaN where it has none; None if the table has no dates."""
        return row_times(self)


def _is_blank(cell: str, mark: Mark) -> bool:
    """Missing in so many words, or by a logger's mark such as -9999."""
    return is_missing(cell) or not np.isnan(number(cell, mark))


def _is_named_value(cell: str) -> bool:
    """A spreadsheet's error, such as #N/A, stands for a value and starts no comment."""
    return re.fullmatch(r"#[A-Z/0]+[!?]?", cell) is not None
