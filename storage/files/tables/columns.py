"""Two ways to hold a column of millions of rows in little memory."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Rows = NDArray[np.intp]


class Pieces:
    """A column whose pieces are fetched when they are needed."""

    def __init__(self, fetch: Callable[[int], NDArray[Any]], edges: Sequence[int]) -> None:
        """`edges` are each piece's first row, and then the number of rows."""
        self._fetch, self._edges = fetch, edges
        self._start, self._held = 0, np.empty(0)

    def __iter__(self) -> Iterator[NDArray[Any]]:
        return map(self._fetch, range(len(self._edges) - 1))

    def whole(self) -> NDArray[Any]:
        values = np.empty(self._edges[-1])
        for start, piece in zip(self._edges, self, strict=False):
            values[start : start + len(piece)] = piece
        return values

    def each(self, rows: Rows | None = None) -> Iterator[Any]:
        """The values of these ascending rows, or of all, as Python's own types."""
        for start, end, piece in zip(self._edges, self._edges[1:], self, strict=False):
            if rows is not None:
                piece = piece[rows[slice(*np.searchsorted(rows, [start, end]))] - start]
            yield from piece.tolist()

    def take(self, rows: Rows) -> NDArray[Any]:
        """The values of these ascending rows. It is quick while calls move down the column."""
        first, last = int(rows[0]), int(rows[-1])
        if first < self._start or last >= self._start + len(self._held):
            pieces = range(bisect_right(self._edges, first) - 1, bisect_left(self._edges, last + 1))
            self._start = self._edges[pieces[0]]
            self._held = np.concatenate([self._fetch(piece) for piece in pieces])
        return self._held[rows - self._start]


@dataclass(frozen=True)
class Runs:
    """A column as the rows at which its value may change, and its value from each."""

    starts: Rows
    values: NDArray[Any]
    length: int

    def at(self, rows: Rows) -> NDArray[Any]:
        return self.values[np.searchsorted(self.starts, rows, side="right") - 1]

    def whole(self) -> NDArray[Any]:
        if len(self.starts) == self.length:
            return self.values
        return np.repeat(self.values, np.diff(self.starts, append=self.length))

    def each(self, rows: Rows | None = None) -> Iterator[Any]:
        """The values of these rows, or of all, as Python's own types."""
        count, step = self.length if rows is None else len(rows), 10_000
        for start in range(0, count, step):
            some = np.arange(start, min(start + step, count))
            yield from self.at(some if rows is None else rows[some]).tolist()


def changes(*columns: NDArray[Any]) -> Rows:
    """The first row, and each that differs from the one above it."""
    differs = np.ones(len(columns[0]), dtype=bool)
    differs[1:] = np.logical_or.reduce([each[1:] != each[:-1] for each in columns])
    return np.flatnonzero(differs)
