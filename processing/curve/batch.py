"""Many curves as the rows of arrays, so that each numpy call works on all of them.

A row's width depends on its own curve alone, and no sum runs across rows. A curve therefore gives
the same numbers, to the last bit, whichever curves are modelled with it.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from processing.curve.arrays import Array, Index, Mask


@dataclass(frozen=True)
class Batch:
    """Curves in ascending voltage. Past its `count` points, a row repeats its last point.

    Subclasses add fields with a value for each curve (1-D) or for each point (2-D).
    """

    count: Index
    v: Array
    i: Array

    def __len__(self) -> int:
        return len(self.count)

    @cached_property
    def position(self) -> Index:
        return np.arange(self.v.shape[1])

    @cached_property
    def real(self) -> Mask:
        """False where a row is padded."""
        return self.position < self.count[:, None]

    def row(self, k: int) -> tuple[Array, Array]:
        return self.v[k, : self.count[k]], self.i[k, : self.count[k]]

    def take(self, rows: Index | Mask) -> Self:
        if rows.dtype == bool and rows.all():
            return self
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    def keep(self, points: Mask) -> Self:
        """Only these points. A row with none left holds no meaningful numbers."""
        points = points & self.real
        count = points.sum(axis=1)
        changed = np.flatnonzero(count != self.count)
        if not len(changed):
            return self
        left = count[changed, None]
        columns = np.append(np.flatnonzero(points[changed]) % len(self.position), 0)
        columns = columns[left.cumsum(axis=0) - left + np.minimum(self.position, left - 1)]
        source = columns + changed[:, None] * len(self.position)
        packed = {}
        for field in fields(self):
            values = getattr(self, field.name)
            if isinstance(values, np.ndarray) and values.ndim == 2:
                packed[field.name] = values.copy()
                packed[field.name][changed] = values.take(source)
        return replace(self, count=count, **packed)


def batches(counts: Sequence[int], points: int) -> Iterator[tuple[list[int], int]]:
    """Groups curves of about the same length. Yields their places, and a row's width.

    `points` limits a batch: more share the cost of each call, and fewer stay in the cache.
    """
    by_width = defaultdict(list)
    for place, count in enumerate(counts):
        step = max(1 << count.bit_length() >> 3, 32)
        by_width[max(-(-count // step), 1) * step].append(place)
    for width, places in by_width.items():
        parts = -(-len(places) // max(points // width, 1))
        for part in range(parts):
            yield places[part::parts], width
