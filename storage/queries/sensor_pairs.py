"""Pair one sensor's raw log with others' calibrated logs."""

import numpy as np
from numpy.typing import NDArray
from sqlite_utils import Database

from config.settings import Settings
from processing.sweep.timestamps import from_text
from storage.queries.selection import Selection

Floats = NDArray[np.float64]

# Readings further apart than this, in s, saw different skies.
_TOGETHER = 5.0


def side_by_side(
    db: Database, settings: Settings, sensor: str, others: list[str], period: Selection
) -> tuple[Floats, list[Floats]]:
    """The sensor's raw readings, and each other's value at those moments, where all are good."""

    def log(name: str, column: str) -> tuple[Floats, Floats]:
        rows = db.execute(
            f"SELECT time, {column} FROM weather "
            f"WHERE site = ? AND sensor = ? AND {period.condition('time', settings)} "
            # Out of range is what a sensor reads until it has been calibrated.
            "AND coalesce(fault = 'out of range', 1) AND NOT excluded "
            f"AND {column} IS NOT NULL ORDER BY time",
            [settings.site.name, name],
        ).fetchall()
        return np.array([from_text(row[0]) for row in rows]), np.array([row[1] for row in rows])

    time, raw = log(sensor, "raw")
    matched, columns = np.ones(len(time), dtype=bool), []
    for other in others:
        their_time, values = log(other, "value")
        if not len(values):
            return raw[:0], [raw[:0]] * len(others)
        nearest = np.rint(np.interp(time, their_time, np.arange(len(values)))).astype(int)
        matched &= np.abs(their_time[nearest] - time) <= _TOGETHER
        columns.append(values[nearest])
    return raw[matched], [column[matched] for column in columns]
