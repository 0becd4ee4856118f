"""What a site's controller leaves in the store for its next run. It is never uploaded."""

import json
from typing import Any

from sqlite_utils import Database

from storage.store.writer import Writer


def read_memo(db: Database, site: str, topic: str) -> Any:
    """None if none was left."""
    rows = db.execute("SELECT value FROM meta WHERE key = ?", [_key(site, topic)]).fetchall()
    return json.loads(rows[0][0]) if rows else None


def write_memo(site: str, topic: str, content: object, writer: Writer) -> None:
    values = _key(site, topic), json.dumps(content)
    writer.db.execute("INSERT OR REPLACE INTO meta VALUES (?, ?)", values)


def _key(site: str, topic: str) -> str:
    return f"{topic} of {site}"
