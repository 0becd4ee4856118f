"""A table's columns as numbers and text."""

import re
from collections.abc import Iterator
from unicodedata import normalize

import numpy as np
import pandas as pd

from storage.files.contents import Contents, DateOrder, FileError, Floats, ReadOptions, quoted
from storage.files.tables.body import Body, Coded
from storage.files.tables.columns import Pieces, Rows, Runs, changes
from storage.files.tables.header import Column, Header
from storage.files.tables.numbers import (
    Mark,
    could_be_grouped,
    decimal_mark,
    is_missing,
    measured,
    number,
    plain_numbers,
    split_unit,
)
from storage.files.tables.roles import DIMENSIONS
from storage.files.tables.sheet import Sheet
from storage.files.tables.units import parse_unit

_ESCAPED_FORMULA = re.compile(r"^'(?='*[-=+@\t\r])")
_CELLS_THAT_VOTE = 5000


class TypedColumns:
    def __init__(
        self, sheet: Sheet, header: Header, options: ReadOptions, contents: Contents
    ) -> None:
        self.sheet, self.header, self.options, self.contents = sheet, header, options, contents
        self.columns = header.columns
        self.date_order: DateOrder | None = None
        self.utc_offset: int | None = None
        self.mark = decimal_mark(cell for row in header.sample[:100] for cell in row[:100])
        self._body = Body(sheet, header, self.mark or ".")
        self._parsed: dict[tuple[int, str | None], Pieces] = {}
        self.blocks, self.line, self.edges = self._body.blocks, self._body.line, self._body.edges
        if self._body.total_line:
            contents.warn(f"line {self._body.total_line} is a total; left out")

    def __len__(self) -> int:
        return len(self._body)

    def find(self, *roles: str) -> list[Column]:
        """The columns in these roles: the user's choice, then our own names, then file order."""
        found = [column for column in self.columns if column.role in roles]
        return sorted(found, key=lambda c: (not c.chosen, c.name.lower() != c.role))

    def is_numeric(self, column: Column) -> bool:
        return column.index not in self._body.with_text

    def _piece(self, column: Column, piece: int) -> tuple[Rows, list[str]]:
        """Each row's place in the list of this piece's distinct texts."""
        cells = self._body.cells[column.index][piece]()
        if isinstance(cells, Coded):
            codes, texts = cells.codes, list(map(_tidy, cells.texts))
        else:
            places, values = pd.factorize(cells)
            codes, texts = (
                places.astype(np.int32),
                [repr(x).removesuffix(".0") for x in values.tolist()],
            )
        distinct: dict[str, int] = {}
        merged = [distinct.setdefault(text, len(distinct)) for text in (*texts, "")]
        return np.array(merged)[codes], list(distinct)

    def pieces(self, column: Column) -> Iterator[tuple[Rows, list[str]]]:
        return (self._piece(column, piece) for piece in range(len(self.edges) - 1))

    def coded(self, column: Column) -> tuple[Runs, list[str]]:
        """Each row's place in the list of the column's distinct texts, of which one is empty."""
        distinct: dict[str, int] = {}
        starts, values = [], []
        for edge, (codes, texts) in zip(self.edges, self.pieces(column), strict=False):
            places = np.array([distinct.setdefault(text, len(distinct)) for text in texts])
            rows = changes(codes)
            starts.append(edge + rows)
            values.append(places[codes[rows]])
        return Runs(np.concatenate(starts), np.concatenate(values), len(self)), list(distinct)

    def names(self, role: str) -> tuple[Runs, list[str]]:
        """Coded modules or sensors. Where a table has several sites, names carry their site."""
        found, top = self.find(role), np.zeros(1, np.intp)
        runs, names = self.coded(found[0]) if found else (Runs(top, top, len(self)), [""])
        for column in self.find("site")[:1]:
            site_runs, sites = self.coded(column)
            if len(sites) > 2:
                starts = np.union1d(runs.starts, site_runs.starts)
                codes, pairs = pd.factorize(site_runs.at(starts) * len(names) + runs.at(starts))
                places = (divmod(int(pair), len(names)) for pair in pairs)
                names = [f"{sites[site]}/{names[name]}".strip("/") for site, name in places]
                runs = Runs(starts, codes, len(self))
        return runs, names

    def texts(self, column: Column, rows: Rows | None = None) -> Iterator[str]:
        """The cells of these ascending rows, or of all."""

        def fetch(piece: int) -> Floats:
            codes, texts = self._piece(column, piece)
            return np.array(texts, dtype=object)[codes]

        return Pieces(fetch, self.edges).each(rows)

    def numbers(self, column: Column) -> Floats:
        return self.numbers_in_pieces(column).whole()

    def numbers_in_pieces(self, column: Column) -> Pieces:
        key = column.index, column.role
        if key not in self._parsed:
            self._parsed[key] = self._parse_numbers(column)
        return self._parsed[key]

    def _parse_numbers(self, column: Column) -> Pieces:
        fetches, unit = list(self._body.cells[column.index]), column.unit
        worded = set()
        if not self.is_numeric(column):
            mark, good, bad, problem = self._mark_of(column), 0, 0, ""
            for piece, fetch in enumerate(fetches):
                if not isinstance(cells := fetch(), Coded):
                    good += int(np.isfinite(measured(cells)).sum())
                    continue
                codes, texts = cells.codes, [*cells.texts, ""]
                values = _values(texts, mark, column)
                lacking = np.flatnonzero(np.isnan(values))
                unread = [k for k in lacking if not _is_blank(_tidy(texts[k]), mark)]
                rows = np.flatnonzero(np.isin(codes, unread))
                if len(rows) and not problem:
                    line, cell = (
                        self.line(self.edges[piece] + rows[0]),
                        quoted(_tidy(texts[codes[rows[0]]])),
                    )
                    problem = f"line {line}: {cell} in {quoted(column.title)} is not a number"
                good, bad = good + int(np.isfinite(values)[codes].sum()), bad + len(rows)
                values = values[codes]
                fetches[piece] = self._body.shelf.put(values) if piece else values.copy
                worded.add(piece)
            if bad > good and (column.chosen or column.role in ("v", "i")):
                raise FileError(f"{problem}; keep units in the header and numbers in the cells")
            if bad:
                self.contents.warn(f"{problem}; {bad:,} such left out")

        def converted(piece: int) -> Floats:
            values = np.asarray(fetches[piece]())
            if piece in worded:
                return values
            return unit.convert(measured(values)) if unit else measured(values)

        return Pieces(converted, self.edges)

    def _digits(self, column: Column) -> Iterator[str]:
        return (split_unit(text)[0] for _, texts in self.pieces(column) for text in texts)

    def _mark_of(self, column: Column) -> Mark:
        if self._body.has_numbers(column.index):
            return self.mark or "."
        voters: dict[str, None] = {}
        for text in self._digits(column):
            voters[text] = None
            if len(voters) == _CELLS_THAT_VOTE:
                break
        return decimal_mark(voters) or self._decide_mark(column)

    def _decide_mark(self, column: Column) -> Mark:
        """For a column whose own cells, such as 1,234, could be read either way."""
        if self.mark is None and not any("," in text for text in self._digits(column)):
            return "."
        usual: dict[str, Mark] = {",": ".", ";": ","}
        mark = self.mark or usual.get(self.sheet.separator)
        other: Mark = "." if mark == "," else ","
        doubtful = next((x for x in self._digits(column) if could_be_grouped(x, other)), None)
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


def _tidy(cell: str) -> str:
    text = cell.strip() if cell.isascii() else normalize("NFC", cell).strip()
    return _ESCAPED_FORMULA.sub("", text) if text.startswith("'") else text


def _values(texts: list[str], mark: Mark, column: Column) -> Floats:
    """The last text is empty."""
    values, symbols = plain_numbers(texts, mark), np.full(len(texts), "", dtype=object)
    others = np.flatnonzero(np.isnan(values))
    digits, symbols[others] = zip(*(split_unit(_tidy(texts[k])) for k in others), strict=True)
    values[others] = [number(text, mark) for text in digits]
    values = measured(values)
    for symbol in set(symbols[others]):
        # A cell's own unit outranks the header's.
        if unit := parse_unit(symbol) or column.unit:
            alike = symbols == symbol
            fits = unit.dimension == DIMENSIONS.get(column.role or "", unit.dimension)
            values[alike] = unit.convert(values[alike]) if fits else np.nan
    return values


def _is_blank(cell: str, mark: Mark) -> bool:
    """Missing in so many words, or by a logger's mark such as -9999."""
    return is_missing(cell) or not np.isnan(number(cell, mark))
