"""A flag's rule, applied to many curves at once."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from processing.curve.arrays import Array, Mask
from processing.curve.types import Flag


class Rule(NamedTuple):
    """`value` and `threshold` are None, one number, or a number for each curve."""

    name: str
    broken: Mask
    value: ArrayLike | None = None
    threshold: ArrayLike | None = None

    @classmethod
    def above(cls, name: str, value: Array, threshold: Array | float) -> "Rule":
        return cls(name, value > threshold, value, threshold)

    def only(self, curves: Mask) -> "Rule":
        return self._replace(broken=self.broken & curves)

    def flags(self) -> Iterator[tuple[int, Flag]]:
        """Each curve that breaks the rule, with its flag."""
        rows = self.broken.nonzero()[0]
        if len(rows):
            numbers = (
                np.broadcast_to(np.asarray(x), self.broken.shape)[rows].tolist()
                for x in (self.value, self.threshold)
            )
            for row, value, threshold in zip(rows.tolist(), *numbers, strict=True):
                yield row, Flag(self.name, value, threshold)
