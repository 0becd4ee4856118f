"""Choose rows of a store by module and dates."""

import json
from dataclasses import dataclass
from datetime import UTC, date, datetime

from sqlite_utils import Database

from config.settings import Settings
from storage.queries.paging import Span
from storage.queries.time_ranges import span_of
from storage.store.errors import StoreError


@dataclass(frozen=True)
class Selection:
    """Both ends count. Dates, and times with no zone, are the site's."""

    modules: tuple[str, ...] = ()
    first: date | datetime | None = None
    last: date | datetime | None = None

    def check(self, db: Database) -> None:
        stored = sorted({name for (name,) in db.execute("SELECT name FROM module")})
        for name in self.modules:
            if name not in stored:
                has = ", ".join(stored[:20]) + (", ..." if len(stored) > 20 else "")
                raise StoreError(f"the store has no module {name!r}; it has: {has or 'none'}")

    def modules_of(self, db: Database, site: str) -> list[tuple[int, str]]:
        rows = db.execute("SELECT id, name FROM module WHERE site = ? ORDER BY name", [site])
        return [(row, name) for row, name in rows if not self.modules or name in self.modules]

    def span(self, settings: Settings | None) -> Span:
        return span_of(self.first, self.last, settings.zone if settings else UTC)

    def condition(self, column: str, settings: Settings | None) -> str:
        """SQL for a column of stored times. An undated row is outside any dates."""
        span = self.span(settings)
        terms = [f"{column} >= '{span.start}'"] if self.first else []
        terms += [f"{column} < '{span.end}'"] if self.last else []
        return " AND ".join(terms) or "1"


def sites_in(db: Database) -> list[str]:
    sql = "SELECT site FROM module UNION SELECT site FROM sensor UNION SELECT site FROM config"
    return sorted(site for (site,) in db.execute(sql))


def newest_config(db: Database, site: str) -> tuple[int | None, Settings | None]:
    """The site's last stored settings, and their id."""
    row = db.execute(
        "SELECT id, settings FROM config WHERE site = ? ORDER BY id DESC LIMIT 1", [site]
    ).fetchone()
    return (None, None) if row is None else (row[0], _settings(site, row[1]))


def _settings(site: str, snapshot: str) -> Settings:
    try:
        return Settings.model_validate(json.loads(snapshot))
    except ValueError:
        raise StoreError(
            f"this version cannot read the stored config of {site}; give it with --config FILE"
        ) from None
