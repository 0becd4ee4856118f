"""Take imported rows out of a store, to put a better reading of their file in their place."""

from collections.abc import Sequence

from storage.store.paced_writes import Pacer
from storage.store.writer import Writer


def remove_sweeps(writer: Writer, rows: Sequence[int]) -> None:
    for table, column in (("result", "sweep"), ("curve", "sweep"), ("sweep", "id")):
        sql = f"DELETE FROM {table} WHERE {column} = ?"
        writer.db.conn.executemany(sql, [(row,) for row in rows])


def remove_source(writer: Writer, source: int) -> None:
    """Take out all that a file brought in."""
    sql, pacer = writer.db.conn.execute, Pacer(writer)
    for table in ("sweep", "reading", "operating_point"):
        done = 0
        query = f"SELECT id FROM {table} WHERE id > ? AND source = ? ORDER BY id LIMIT 2000"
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
    with writer.transaction():
        sql("DELETE FROM source WHERE id = ?", [source])
