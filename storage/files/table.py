"""A table's body: its columns as numbers, text and times."""

import io
import re
from collections.abc import Callable
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from storage.files.contents import Contents, DateOrder, FileError, Floats, ReadOptions, quoted
from storage.files.header import Column, Header
from storage.files.numbers import (
    Mark,
    could_be_grouped,
    decimal_mark,
    is_missing,
    measured,
    number,
)
from storage.files.roles import CALENDAR, TEXT
from storage.files.sheet import SPACES, Sheet
from storage.files.times import is_clock, read_times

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
        self._frame = self._parse()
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

    def _parse(self) -> pd.DataFrame:
        width = max(len(self.columns), *map(len, self.header.sample)) + 1
        spaced = self.sheet.separator == SPACES
        text = self.sheet.text.split("\n", self.header.line)[-1]
        try:
            return pd.read_csv(
                io.BytesIO(text.encode()),
                sep=r"\s+" if spaced else self.sheet.separator,
                names=range(width),
                # Categories keep "007" a name, and each time is parsed once however it repeats.
                dtype={c.index: "category" for c in self.columns if c.role in TEXT},
                decimal=self.mark or ".",
                float_precision="round_trip",
                keep_default_na=False,
                na_values=[""],
                skip_blank_lines=False,
                skipinitialspace=True,
                low_memory=False,
            )
        except (ValueError, OverflowError) as error:
            if ragged := re.search(r"in line (\d+), saw (\d+)", str(error)):
                raise self._too_wide(self.header.line + int(ragged[1])) from None
            raise FileError(f"the table is damaged ({error}); look for an open quote") from None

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
        texts = [_ESCAPED_FORMULA.sub("", str(text).strip()) for text in found.tolist()]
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
        if pd.api.types.is_numeric_dtype(cells):
            values = measured(cells.to_numpy(np.float64))
        else:
            values = measured(self._parse_numbers(column))
        return column.unit.convert(values) if column.unit else values

    def _parse_numbers(self, column: Column) -> Floats:
        codes, texts = self.coded(column)
        mark = decimal_mark(texts[:5000]) or self._decide_mark(column, texts)
        values = np.array([number(text, mark) for text in texts])
        unread = [k for k in np.flatnonzero(np.isnan(values)) if not is_missing(texts[k])]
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
        columns = [*self.find("date")[:1], *self.find("time")[:1]]
        if len(columns) == 2 and not any(map(is_clock, self.coded(columns[1])[1][:20])):
            timed = columns[1].unit is None and self._is_stamp(columns[1])
            columns = [columns[1] if timed else columns[0]]
        if len(columns) == 1 and columns[0].unit and not self._is_stamp(columns[0], 1e8):
            columns = []
        if len(columns) == 1:
            codes, texts = self.coded(columns[0])
        else:
            stamps = self._date_and_clock(*columns) if columns else self._calendar()
            if stamps is None:
                return None
            codes, texts = np.arange(len(self)), stamps
        # Runs of one text are parsed once; their order tells the two passes of a repeated hour.
        starts = np.flatnonzero(np.diff(codes, prepend=-1))
        cells = [texts[code] for code in codes[starts].tolist()]
        header = " ".join(f"{column.name} {column.note}" for column in columns)
        times = read_times(
            cells,
            self.options,
            self.contents,
            header=header,
            order=self.date_order,
            offset=self.utc_offset,
        )
        unread = [k for k in np.flatnonzero(np.isnan(times)) if not is_missing(cells[k])]
        if unread:
            problem = f"line {self.line(starts[unread[0]])}: {quoted(cells[unread[0]])} is no date"
            if np.isnan(times).all():
                # Seconds since the start of a sweep are no fault.
                if np.isnan(number(cells[unread[0]])):
                    self.contents.warn(f"{problem}; write times as in 2024-05-31 14:30:00")
                return None
            self.contents.warn(f"{problem}; {len(unread):,} such have no time")
        if np.isnan(times).all():
            return None
        return np.repeat(times, np.diff(starts, append=len(codes)))

    def _is_stamp(self, column: Column, least: float = 25569) -> bool:
        """False for a column of seconds since some start."""
        return not any(
            number(text, self.mark or ".") < least for text in self.coded(column)[1][:20]
        )

    def _date_and_clock(self, date: Column, clock: Column) -> list[str]:
        # A spreadsheet gives a date its own midnight.
        days = [re.sub(r"[T ]00:00(:00(\.0+)?)?$", "", day) for day in self.texts(date)]
        pairs = zip(days, self.texts(clock), strict=True)
        return [f"{day} {time}" if day and time else "" for day, time in pairs]

    def _calendar(self) -> list[str] | None:
        found = [self.find(name) for name in CALENDAR]
        if not all(found[:4]):
            return None
        parts = np.array([self.numbers(c[0]) if c else np.zeros(len(self)) for c in found]).T
        return ["{:.0f}-{:.0f}-{:.0f} {:.0f}:{:02.0f}:{:02.0f}".format(*row) for row in parts]


def _is_named_value(cell: str) -> bool:
    """A spreadsheet's error, such as #N/A, stands for a value and starts no comment."""
    return re.fullmatch(r"#[A-Z/0]+[!?]?", cell) is not None
