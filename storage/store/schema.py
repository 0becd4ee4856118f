"""The store's format, as the migrations that build it. docs/store.md describes it.

A released migration is never edited: a change is a new one at the end. Every table's `id` only
grows, and a recomputed row takes a new one, so a position in each table says what is new.
"""

from sqlite_utils import Database, Migrations

from storage.store import format_1, format_2

APPLICATION_ID = int.from_bytes(b"ivdq")
FORMAT_VERSION = 2

migrations = Migrations("ivdaq")


@migrations(name="001_first_format")
def _first_format(db: Database) -> None:
    _run(db, format_1.SQL)
    db.execute("INSERT INTO meta VALUES ('store', lower(hex(randomblob(16))))")
    db.execute(f"PRAGMA application_id = {APPLICATION_ID}")
    db.execute("PRAGMA user_version = 1")


@migrations(name="002_site_history")
def _site_history(db: Database) -> None:
    """Rewrites no row, so it needs next to no room on the disk."""
    for view in db.view_names():
        if f"VIEW {view} AS" in format_2.VIEWS:
            db.execute(f"DROP VIEW {view}")
    for table, columns in format_2.COLUMNS.items():
        for column in columns:
            db.execute(f"ALTER TABLE {table} ADD COLUMN {column}")
    _run(db, format_2.TABLES + format_2.RULES + format_2.VIEWS)
    db.execute("PRAGMA user_version = 2")


def present_as_current(db: Database) -> None:
    """Let this connection read a store of format 1 as format 2. The file is not touched."""
    db.execute("PRAGMA temp_store = MEMORY")
    for table, columns in format_2.COLUMNS.items():
        absent = ", ".join(f"NULL AS {column.split()[0]}" for column in columns)
        db.execute(f"CREATE TEMP VIEW {table} AS SELECT *, {absent} FROM main.{table}")
    tables = format_2.TABLES.replace("CREATE TABLE", "CREATE TEMP TABLE")
    _run(db, tables + format_2.VIEWS.replace("CREATE VIEW", "CREATE TEMP VIEW"))


def _run(db: Database, script: str) -> None:
    # One statement at a time: executescript would commit the migration's transaction.
    for statement in script.split("\n\n"):
        db.execute(statement)
