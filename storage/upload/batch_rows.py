"""Gather the rows that follow a position, with all they refer to, so that a batch stands alone."""

import json
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass

from sqlite_utils import Database

from storage.store.record_identity import (
    IDENTITY,
    REVISED,
    present_revision,
    references,
    revision_sql,
    same_record,
)
from storage.store.records import NOT_RUNNING
from storage.upload.batch import TABLES, Row
from storage.upload.plain_columns import PLAIN_COLUMNS
from storage.upload.position import LOGS, Position

SHARE_BYTES = 2_000_000
"""What each log may add to a batch, give or take its last row."""


@dataclass(frozen=True)
class Packed:
    rows: dict[str, list[Row]]
    upto: Position
    revision: int
    sweeps: int
    without_points: int
    """Sweeps whose points retention has dropped."""


def pack(db: Database, after: Position, goal: Position, *, whole: bool = False) -> Packed:
    """One batch's worth on the way to `goal` or, if `whole`, all of it. One short read."""
    db.conn.execute("BEGIN")
    try:
        return _Packer(db).pack(after, goal, float("inf") if whole else SHARE_BYTES)
    finally:
        db.conn.execute("ROLLBACK")


class _Packer:
    def __init__(self, db: Database) -> None:
        self._db = db
        self._rows: dict[str, dict[int, Row]] = {table: {} for table in TABLES}
        self._references = {table: references(db, table) for table in TABLES}
        self._selects = {table: self._select_of(table) for table in (*TABLES, *LOGS)}
        self._bytes = self._sweeps = self._without_points = 0

    def pack(self, after: Position, goal: Position, share: float) -> Packed:
        upto = dict(after)
        for log in LOGS:
            full = self._bytes + share
            span = after[log], goal[log]
            with closing(self._query(log, "t.id > ? AND t.id <= ? ORDER BY t.id", span)) as rows:
                for row in rows:
                    # A result or slot waits for its sweep, or the sweep would be sent twice.
                    if self._bytes >= full or (row.get("sweep") or 0) > upto["sweep"]:
                        break
                    self._take(log, row)
                    upto[log] = row["id"]
                else:
                    upto[log] = max(span)
        # So that collect can tell which config is a site's newest, and what the names stand for,
        # whatever the order of arrival.
        sites = {row.get("site") for rows in self._rows.values() for row in rows.values()}
        sites |= {json.loads(row["options"]).get("site") for row in self._rows["source"].values()}
        for site in sites - {None}:
            self._fetch("config", "t.site = ? ORDER BY t.id DESC LIMIT 1", site)
            self._fetch("renaming", "t.site = ?", site)
        found = {table: [x for _, x in sorted(rows.items())] for table, rows in self._rows.items()}
        return Packed(found, upto, present_revision(self._db), self._sweeps, self._without_points)

    def _take(self, log: str, row: Row) -> None:
        if log == "change":
            # What counts is how the record stands now, not what happened to it on the way.
            key = "t.id = ?" if row["kind"] == "sensor" else "t.uid = ?"
            if not self._fetch(row["kind"], key, row["key"]):
                self._add("removed", {"id": row["id"], "kind": row["kind"], "uid": row["key"]})
            return
        self._add(log, row)
        if log == "sweep":
            self._sweeps += 1
            has_points = self._fetch("curve", "t.sweep = ?", row["id"])
            self._without_points += row["n_points"] is not None and not has_points

    def _add(self, table: str, row: Row) -> None:
        key = row["sweep" if table == "curve" else "id"]
        if key in self._rows[table]:
            return
        self._rows[table][key] = row
        self._bytes += sum(len(x) if isinstance(x, str | bytes) else 8 for x in row.values())
        for column, other in self._references[table].items():
            if row[column] is not None and row[column] not in self._rows[other]:
                self._fetch(other, "t.id = ?", row[column])
        if table == "sweep":
            self._fetch("result", "t.sweep = ?", key)
        elif table == "slot" and row["cause"] == NOT_RUNNING:
            # Or `collect` might cut the outage around slots that a clock dated in the future.
            self._fetch("verdict", "t.until >= ?", row["time"])
        elif table == "source":
            for joined in json.loads(row["options"]).get("joined", []):
                self._fetch("source", "t.id = ?", joined)

    def _fetch(self, table: str, where: str, value: object) -> bool:
        rows = list(self._query(table, where, [value]))
        for row in rows:
            self._add(table, row)
        return bool(rows)

    def _query(
        self, table: str, where: str, values: Sequence[object]
    ) -> Generator[Row, None, None]:
        with closing(
            self._db.conn.execute(f"{self._selects[table]} WHERE {where}", values)
        ) as rows:
            columns = [column[0] for column in rows.description]
            # A later column stands in for an earlier one of the same name.
            yield from (dict(zip(columns, row, strict=True)) for row in rows)

    def _select_of(self, table: str) -> str:
        extra = f", {PLAIN_COLUMNS[table]}" if table in PLAIN_COLUMNS else ""
        if table in REVISED:
            extra += f", {revision_sql(self._db, table, 't')} AS revision"
        if table in IDENTITY:
            twins = f"SELECT count(*) FROM {table} u WHERE {same_record(table, 'u', 't.')}"
            extra += f", ({twins}) AS copies"
        return f"SELECT t.*{extra} FROM {table} t"
