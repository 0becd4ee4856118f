"""What makes two rows the same record in any store, and which of two versions is the newer.

Row ids cannot say: a store that is restored from a backup, or begun anew, uses them again.
"""

from sqlite_utils import Database

# A record of these tables is known by what was measured. Rows that agree in all of it, as after
# the clock steps back, are told apart by counting them. The first two columns are indexed.
IDENTITY = {
    "slot": (
        *("module", "time", "period", "count", "outcome", "cause", "sweep"),
        *("clock", "clock_before", "doubted"),
    ),
    "reading": ("sensor", "time", "raw", "fault", "clock"),
    "operating_point": (
        *("module", "time", "side", "duration", "load"),
        *("raw_voltage", "raw_current", "raw_power", "clock"),
    ),
    "event": ("time", "site", "subject", "state", "detail"),
}
# `reprocess` writes their rows again, under new ids.
REVISED = ("result", "reading", "operating_point")

_KEY = "upload revision"
_REVISIONS_A_BATCH = 2**20


def same_record(table: str, row: str, other: str) -> str:
    """SQL for a `row` being the same record as the columns or parameters that start `other`."""
    # The + leaves SQLite no choice of index.
    return " AND ".join(
        f"{'+' * (place > 1)}{row}.{column} IS {other}{column}"
        for place, column in enumerate(IDENTITY[table])
    )


def references(db: Database, table: str) -> dict[str, str]:
    """The table that each of a table's foreign keys refers to, as they are in a batch."""
    sql = 'SELECT "from", "table" FROM pragma_foreign_key_list(?) WHERE "table" != ?'
    return dict(db.execute(sql, [table, "calibration_set"]).fetchall())


def mark_for_batch(db: Database, number: int) -> None:
    """Give a revision to the rows written since the last mark, above that of any earlier batch.

    A batch's number is above all at the destination, so this holds for a restored store too.
    """
    _mark(db, max(number * _REVISIONS_A_BATCH, _last_mark(db) + 4))


def mark_in_backup(db: Database) -> None:
    """Whenever they are sent, a backup's rows are older than all that its store wrote later."""
    _mark(db, _last_mark(db) + 2)


def present_revision(db: Database) -> int:
    """Above every mark so far, and below the next."""
    return _last_mark(db) + 1


def revision_sql(db: Database, table: str, row: str) -> str:
    """SQL for the revision of a row of one of REVISED: that it came with, or its first mark."""
    mark = f"SELECT revision FROM mark WHERE kind = '{table}' AND row >= {row}.id ORDER BY row"
    return f"coalesce({row}.revision, ({mark} LIMIT 1), {present_revision(db)})"


def _last_mark(db: Database) -> int:
    rows = db.execute("SELECT value FROM meta WHERE key = ?", [_KEY]).fetchall()
    return int(rows[0][0]) if rows else 0


def _mark(db: Database, revision: int) -> None:
    db.execute("INSERT OR REPLACE INTO meta VALUES (?, ?)", [_KEY, str(revision)])
    for table in REVISED:
        newest = f"(SELECT coalesce(max(id), 0) FROM {table})"
        db.execute(f"INSERT OR IGNORE INTO mark VALUES (?, {newest}, ?)", [table, revision])
