"""Curves beside their diode fits. In units of Isc and Voc."""

from dataclasses import dataclass, fields
from typing import Any, Self

from processing.curve.arrays import Array, Mask
from processing.curve.batch import Batch
from processing.curve.diode import Diode
from processing.curve.diode_fit import fit_diode


@dataclass(frozen=True)
class Fitted(Batch):
    diode: Diode
    residual: Array
    conductance: Array
    """-dI/dV of the fit at each point."""

    def refitted(self, rows: Mask, points: Batch, *, rough: bool = False) -> Self:
        """With these rows fitted anew, to `points`."""
        new = fitted(points, rough=rough)
        merged: list[Any] = []
        for field in fields(self):
            old, values = getattr(self, field.name), getattr(new, field.name)
            if isinstance(old, Diode):
                merged.append(Diode(_replaced(old.values, rows, values.values)))
            else:
                merged.append(_replaced(old, rows, values))
        return type(self)(*merged)


@dataclass(frozen=True)
class Segments(Fitted):
    """Smooth stretches: each is a whole curve, or what lies between two of its steps."""

    variance: Array
    """Of each residual."""


def fitted(batch: Batch, *, rough: bool = False) -> Fitted:
    diode = fit_diode(batch, rough=rough)
    current, conductance = diode.at(batch.v)
    return Fitted(batch.count, batch.v, batch.i, diode, batch.i - current, conductance)


def _replaced(old: Array, rows: Mask, values: Array) -> Array:
    new = old.copy()
    new[rows] = values
    return new
