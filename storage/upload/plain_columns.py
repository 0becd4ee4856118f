"""A batch holds in plain form the few columns that a store packs or shares between rows."""

from sqlite_utils import Database

from storage.store.database import calibration_set
from storage.store.packed_columns import pack_readings
from storage.upload.batch import Row

PLAIN_COLUMNS = {
    "sweep": "unpack_readings(t.readings) AS readings",
    "curve": "(SELECT unpack_steps(step_ms) FROM timing WHERE sweep = t.sweep) AS step_ms",
    "result": "(SELECT entries FROM calibration_set WHERE id = t.calibrations) AS calibrations",
}
"""By table, SQL for the batch's form of a row `t` of the store."""


def as_stored(db: Database, table: str, row: Row) -> Row:
    """A batch's row in the store's form, but for `step_ms`, which goes to a table of its own."""
    if table == "sweep":
        return row | {"readings": pack_readings(row["readings"])}
    if table == "result":
        return row | {"calibrations": calibration_set(db, row["calibrations"])}
    return row
