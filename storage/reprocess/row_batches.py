"""Go through some modules' or sensors' rows in the order in which they lie in the file."""

from collections.abc import Iterator, Sequence
from typing import Any

from sqlite_utils import Database


class ChosenRows:
    """Each batch is its own query, so no read stays open to hold up checkpoints.

    Going owner by owner would read and write each page once for every owner that has a row on it.
    """

    def __init__(
        self, db: Database, table: str, owner: str, owners: Sequence[int], where: str
    ) -> None:
        """The rows `s` that are there now, are of one of the `owners`, and satisfy `where`."""
        self._db, self._table, self._owners = db, table, owners
        self._of_one = f"FROM {table} s WHERE s.{owner} = ? AND {where}"
        self._chosen = f"s.{owner} IN ({','.join(map(str, owners))}) AND {where}"
        sql = f"SELECT count(*), min(s.id), max(s.id) {self._of_one}"
        found = [x for each in owners if (x := db.execute(sql, [each]).fetchall()[0])[0]]
        self._count: int = sum(count for count, _, _ in found)
        self._first = min((first for _, first, _ in found), default=1)
        self._last = max((last for _, _, last in found), default=0)

    def count(self, upto: int | None = None) -> int:
        if upto is None:
            return self._count
        if upto < self._first:
            return 0
        sql = f"SELECT count(*) {self._of_one} AND +s.id <= ?"
        return sum(self._db.execute(sql, [x, upto]).fetchall()[0][0] for x in self._owners)

    def batches(self, columns: str, size: int, after: int = 0) -> Iterator[list[tuple[Any, ...]]]:
        """Each row is its id, then the `columns`."""
        # On the primary key, a batch needs no sorting.
        sql = (
            f"SELECT {', '.join(filter(None, ['s.id', columns]))} FROM {self._table} s NOT INDEXED "
            f"WHERE s.id > ? AND s.id <= {self._last} AND {self._chosen} ORDER BY s.id LIMIT {size}"
        )
        after = max(after, self._first - 1)
        while batch := self._db.conn.execute(sql, [after]).fetchall():
            after = batch[-1][0]
            yield batch

    def ids(self, size: int, after: int = 0) -> Iterator[list[int]]:
        return ([row for (row,) in batch] for batch in self.batches("", size, after))
