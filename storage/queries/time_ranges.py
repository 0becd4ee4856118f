"""One module's or sensor's rows over time, read by index and in steps so that no read is long."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, timedelta, tzinfo
from typing import Any

from sqlite_utils import Database

from config.values import to_unix
from processing.sweep.timestamps import from_text, to_text
from storage.queries.paging import Span

DAY = 86_400

End = date | datetime | None


@dataclass(frozen=True)
class Log:
    """The rows of a view, `sweeps`, `power`, `slots` or `weather`, that bear one name."""

    db: Database
    view: str
    site: str
    name: str

    def select(self, columns: str, span: Span | None, rest: str = "") -> list[tuple[Any, ...]]:
        """`rest` is SQL that follows the conditions. With no span, the undated rows."""
        owner = "sensor" if self.view == "weather" else "module"
        times = "time >= ? AND time < ?" if span else "time IS NULL"
        sql = f"SELECT {columns} FROM {self.view} WHERE site = ? AND {owner} = ? AND {times} {rest}"
        return self.db.conn.execute(sql, [self.site, self.name, *(span or ())]).fetchall()

    def first(self, span: Span) -> str | None:
        return next((x for (x,) in self.select("time", span, "ORDER BY time LIMIT 1")), None)

    def last(self, span: Span) -> str | None:
        return next((x for (x,) in self.select("time", span, "ORDER BY time DESC LIMIT 1")), None)

    def exceeds(self, span: Span, rows: int) -> bool:
        return bool(self.select("1", span, f"LIMIT 1 OFFSET {rows}"))

    def steps(self, span: Span, seconds: int, zone: tzinfo) -> Iterator[tuple[float, Span]]:
        """Each step that has rows, with its beginning. A step of a DAY is the site's own day."""
        start = span.start
        while first := self.first(Span(start, span.end)):
            time = from_text(first)
            if seconds == DAY:
                day = datetime.fromtimestamp(time, zone).date()
                begins, ends = to_unix(day, zone), to_unix(day + timedelta(1), zone)
            else:
                begins = time // seconds * seconds
                ends = begins + seconds
            # Where clocks go back over midnight, a day's end can come before its last rows.
            start = to_text(ends if ends > time else time + 3600)
            yield begins, Span(first, min(start, span.end))


def span_of(first: End, last: End, zone: tzinfo) -> Span:
    """Both ends count."""
    span = Span(to_text(to_unix(first, zone))) if first else Span()
    if isinstance(last, datetime):
        # Stored times are whole milliseconds.
        return Span(span.start, to_text(to_unix(last, zone) + 0.001))
    return Span(span.start, to_text(to_unix(last + timedelta(1), zone))) if last else span
