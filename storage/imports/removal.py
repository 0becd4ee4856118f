"""Take imported rows out of a store, to put a better reading of their file in their place."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from storage.store.paced_writes import Pacer
from storage.store.writer import Writer


class Brought(NamedTuple):
    """What a file brought in: rows by module, and weather readings."""

    sweeps: Counter[str]
    power: Counter[str]
    readings: int

    @property
    def modules(self) -> set[str]:
        return {*self.sweeps, *self.power}


def brought_by(writer: Writer, source: int) -> Brought:
    def by_module(table: str) -> Counter[str]:
        rows = f"{table} t JOIN module m ON m.id = t.module WHERE t.source = ? GROUP BY m.name"
        return Counter(dict(writer.db.execute(f"SELECT m.name, count(*) FROM {rows}", [source])))

    readings = writer.db.execute("SELECT count(*) FROM reading WHERE source = ?", [source])
    return Brought(by_module("sweep"), by_module("operating_point"), readings.fetchall()[0][0])


def remove_sweeps(writer: Writer, rows: Sequence[int]) -> None:
    for table, column in (("result", "sweep"), ("curve", "sweep"), ("sweep", "id")):
        sql = f"DELETE FROM {table} WHERE {column} = ?"
        writer.db.conn.executemany(sql, [(row,) for row in rows])


def remove_source(writer: Writer, source: int, module: int | None = None) -> None:
    """Take out all that a file brought in, or only its sweeps of one module."""
    sql, pacer = writer.db.conn.execute, Pacer(writer)
    only = f"AND +module = {module}" if module else ""
    for table in ("sweep",) if module else ("sweep", "reading", "operating_point"):
        done = 0
        query = f"SELECT id FROM {table} WHERE id > ? AND source = ? {only} ORDER BY id LIMIT 2000"
        while rows := [row for (row,) in sql(query, [done, source]).fetchall()]:
            with pacer.transaction():
                if table == "sweep":
                    remove_sweeps(writer, rows)
                else:
                    sql(
                        f"DELETE FROM {table} WHERE id BETWEEN ? AND ? AND source = ?",
                        [rows[0], rows[-1], source],
                    )
            done = rows[-1]
    if not module:
        with writer.transaction():
            sql("DELETE FROM source WHERE id = ?", [source])
