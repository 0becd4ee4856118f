"""What a store remembers of the batches that it has sent to one destination."""

import json
from collections.abc import Container
from typing import Literal, NamedTuple

from sqlite_utils import Database

from processing.sweep.timestamps import to_text
from storage.store.database import transaction
from storage.upload.names import BatchName
from storage.upload.position import LOGS, Position, position_of

State = Literal["sent", "wanted", "replaced", "thinned"]
"""Wanted again, replaced by a later copy, or with nothing left in it for retention to drop."""


class Span(NamedTuple):
    """The records of a batch, and the batch that they follow."""

    after: Position
    upto: Position
    previous: str | None

    def text(self) -> str:
        return json.dumps(self, separators=(",", ":"))

    @classmethod
    def parse(cls, text: str) -> "Span":
        after, upto, previous = json.loads(text)
        start = dict.fromkeys(LOGS, 0)
        return cls(start | after, start | upto, previous)


class Sent(NamedTuple):
    row: int
    path: str
    span: Span


class Books:
    """Each change is one short transaction."""

    def __init__(self, db: Database, place: str) -> None:
        self.db, self._place = db, place

    @property
    def position(self) -> Position:
        return position_of(self.db, self._place)

    def last_number(self) -> int:
        """Of batches to any destination: one collector may hear from several."""
        rows = self.db.execute("SELECT number FROM sent ORDER BY id DESC LIMIT 1").fetchall()
        return int(rows[0][0]) if rows else 0

    def last_batch(self) -> str | None:
        """The name of the one that ends at the position."""
        rows = self.db.execute(
            "SELECT path FROM sent WHERE +place = ?1 AND json_extract(span, '$[1]') = "
            "(SELECT json(position) FROM destination WHERE place = ?1) ORDER BY id DESC LIMIT 1",
            [self._place],
        ).fetchall()
        return str(BatchName.parse(rows[0][0])) if rows else None

    def next_in(self, state: State, after: int = 0) -> Sent | None:
        rows = self.db.execute(
            "SELECT id, path, span FROM sent WHERE place = ? AND state = ? AND id > ? "
            "ORDER BY id LIMIT 1",
            [self._place, state, after],
        ).fetchall()
        return Sent(rows[0][0], rows[0][1], Span.parse(rows[0][2])) if rows else None

    def copies_of(self, sent: Sent) -> list[str]:
        """The names under which a batch's records have been sent."""
        rows = self.db.execute(
            "SELECT path FROM sent WHERE id = ?1 OR (place = ?2 AND state = 'replaced' "
            "AND span = ?3)",
            [sent.row, self._place, sent.span.text()],
        )
        return [str(BatchName.parse(path)) for (path,) in rows.fetchall()]

    def want(self, numbers: Container[int]) -> int:
        """Have these batches sent again. Returns how many the store knows of."""
        sql = "SELECT id, number, span, state FROM sent WHERE place = ?"
        rows = self.db.execute(sql, [self._place]).fetchall()
        spans = {span for _, number, span, _ in rows if number in numbers}
        latest = [(row,) for row, _, span, state in rows if span in spans and state != "replaced"]
        with transaction(self.db):
            self.db.conn.executemany("UPDATE sent SET state = 'wanted' WHERE id = ?", latest)
        return len(latest)

    def set_state(self, sent: Sent, state: State) -> None:
        with transaction(self.db):
            self.db.execute("UPDATE sent SET state = ? WHERE id = ?", [state, sent.row])

    def open(self, now: float) -> None:
        with transaction(self.db):
            self.db.execute(
                "INSERT OR IGNORE INTO destination (place, position, since) VALUES (?, '{}', ?)",
                [self._place, to_text(now)],
            )

    def acknowledge(self, number: int, path: str, span: Span, replacing: Sent | None) -> None:
        with transaction(self.db):
            self.db.execute(
                "INSERT INTO sent (place, number, path, span, state) VALUES (?, ?, ?, ?, 'sent')",
                [self._place, number, path, span.text()],
            )
            if replacing:
                self.db.execute("UPDATE sent SET state = 'replaced' WHERE id = ?", [replacing.row])
            else:
                self._set(position=json.dumps(span.upto))

    def succeeded(self, began: float, now: float) -> None:
        """Whatever waits from now on was written since `began`."""
        with transaction(self.db):
            self._set(since=to_text(began), success=to_text(now), error=None)

    def failed(self, why: str) -> None:
        with transaction(self.db):
            self._set(error=why)

    def _set(self, **values: str | None) -> None:
        columns = ", ".join(f"{column} = ?" for column in values)
        sql = f"UPDATE destination SET {columns} WHERE place = ?"
        self.db.execute(sql, [*values.values(), self._place])
