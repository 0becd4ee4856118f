"""A store's rows in the columns and the order of the data set's files."""

from collections.abc import Generator, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
from sqlite_utils import Database

from storage.fleet.kinds import SWEEPS, TIME, Kind
from storage.fleet.layout import ALL, UNDATED, Part
from storage.fleet.sweep_rows import stored_columns
from storage.queries.paging import Span

# A page holds about this many points; a sweep's other columns and a log's row count as some.
_PAGE, _SWEEP, _LOG_ROW = 400_000, 200, 20
# SQL for the columns of a log's row `t` that are not the store's own.
_OF_LOGS = {
    "source": "(SELECT name FROM source WHERE source.id = t.source)",
    "store": "NULL",
    "misdated": "NULL",
    "excluded": "NULL",
}


@dataclass(frozen=True)
class StoreRows:
    """Those of one module or sensor that lie in a span."""

    db: Database
    kind: Kind
    site: str
    owner: str
    span: Span
    store: str
    config_ids: Mapping[int, int]

    def count(self) -> int:
        where = "1" if self.span == ALL else "t.time >= :start AND t.time < :end"
        return int(self._select("count(*)", where).fetchall()[0][0])

    def stems(self) -> Iterator[str]:
        """Of the files that have a row here."""
        start = self.span.start
        where = "t.time >= :start AND t.time < :end"
        while time := self._select("min(t.time)", where, start=start).fetchall()[0][0]:
            yield time[:7]
            start = f"{time[:7]}~"
        if self.kind is SWEEPS and self.span == ALL:
            stem = f"DISTINCT substr(t.uid, 1, {len(UNDATED) + 1})"
            yield from (stem for (stem,) in self._select(stem, "t.time IS NULL").fetchall())

    def pages(self, part: Part) -> Generator[pa.Table, None, None]:
        """One file's rows, as the store held them at one moment. Pages end between keys."""
        if part.is_dated:
            start, end = self.span
            values = {"start": max(start, part.stem), "end": min(end, f"{part.stem}~")}
            key, where = "t.time", "t.time >= :start AND t.time < :end"
        else:
            values = {"start": part.stem, "end": f"{part.stem}~"}
            key, where = "t.uid", "t.time IS NULL AND +t.uid >= :start AND +t.uid < :end"
        if self.kind is SWEEPS:
            weight, what = f"{_SWEEP} + coalesce(t.n_points, 0)", "t.id"
        else:
            names = [_OF_LOGS.get(x, f"t.{x}") for x in self.kind.schema.names]
            weight, what = str(_LOG_ROW), ", ".join(names)
        self.db.conn.execute("BEGIN")
        try:
            ordered = f"{where} ORDER BY {key}, t.id"
            with closing(self._select(f"{key}, {weight}, {what}", ordered, **values)) as rows:
                for page in _paged(rows):
                    columns = list(zip(*page, strict=True))[2:]
                    yield self._table(columns, len(page))
        finally:
            self.db.conn.rollback()

    def _select(self, what: str, where: str, **values: str) -> Any:
        table, owner = self.kind.table, self.kind.owner
        start, end = self.span
        return self.db.conn.execute(
            f"SELECT {what} FROM {table} t WHERE t.{owner} = "
            f"(SELECT id FROM {owner} WHERE site = :site AND name = :name) AND {where}",
            {"site": self.site, "name": self.owner, "start": start, "end": end, **values},
        )

    def _table(self, selected: list[tuple[Any, ...]], count: int) -> pa.Table:
        schema = self.kind.schema
        columns: dict[str, Any]
        if self.kind is SWEEPS:
            columns = stored_columns(self.db, selected[0])
            for name in ("config", "config_raw"):
                columns[name] = list(map(self.config_ids.get, columns[name]))
        else:
            columns = dict(zip(schema.names, selected, strict=True))
        columns["time"] = pa.array(columns["time"], pa.string()).cast(TIME)
        columns["store"] = [self.store] * count
        return pa.Table.from_pydict(columns, schema)


def _paged(rows: Iterable[tuple[Any, ...]]) -> Iterator[list[tuple[Any, ...]]]:
    """Each row starts with its key and its weight."""
    page: list[tuple[Any, ...]] = []
    weight = 0
    for row in rows:
        if weight >= _PAGE and row[0] != page[-1][0]:
            yield page
            page, weight = [], 0
        page.append(row)
        weight += row[1]
    if page:
        yield page
