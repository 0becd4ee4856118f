"""The kinds of rows in a data set, and their columns. A new format adds columns at the end."""

from dataclasses import dataclass

import pyarrow as pa

from processing.sweep.raw import PARAMETERS
from storage.store.format_2 import BRANCH_COLUMNS

TIME = pa.timestamp("ms", "UTC")
POINTS = ("v", "i", "step_ms")


@dataclass(frozen=True)
class Kind:
    table: str
    """Of the store."""
    folder: str
    owner: str
    """The partition between `site` and `year`."""
    suffix: str
    """Only sweeps end in .parquet, so that `**/*.parquet` is one table."""
    schema: pa.Schema
    identity: tuple[str, ...]
    """The columns by which two rows of an owner are the same."""

    @property
    def first_schema(self) -> pa.Schema:
        """The columns of format 1."""
        return pa.schema(list(self.schema)[: self.schema.get_field_index("as_of")])

    def completed(self, rows: pa.Table) -> pa.Table:
        """Rows of format 1, with the later columns empty."""
        for field in list(self.schema)[len(self.first_schema) :]:
            empty = pa.scalar(False if field.type == pa.bool_() else None, field.type)
            rows = rows.append_column(field, pa.repeat(empty, len(rows)))
        return rows

    def __reduce__(self) -> str:
        """Pickled by name, so that a worker has one of each kind too."""
        return next(name for name, value in globals().items() if value is self)


def _floats(*names: str) -> list[tuple[str, pa.DataType]]:
    return [(name, pa.float64()) for name in names]


def _texts(*names: str) -> list[tuple[str, pa.DataType]]:
    return [(name, pa.string()) for name in names]


# Format 2 begins with these, in every kind.
_ORIGIN = [*_texts("as_of"), ("clock", pa.int64())]
_MARKS = [("misdated", pa.bool_()), ("excluded", pa.bool_())]
_SWEEP = [
    *_texts("id"),
    ("time", TIME),
    *_floats("poa_before", "poa_after", "poa_global", "temp_module", "temp_air", "wind_speed"),
    *_floats(*PARAMETERS, "photocurrent", "saturation_current"),
    *_floats("resistance_series", "resistance_shunt", "nNsVth", "rmse"),
    ("flags", pa.list_(pa.string())),
    ("usable", pa.bool_()),
    *_texts("flag_values"),
    *_floats(*(f"u_{name}" for name in PARAMETERS), "ideality", "r_sc", "r_oc"),
    ("steps", pa.int32()),
    *_floats("temp_reference", *(f"{name}_corrected" for name in PARAMETERS)),
    *_floats(*(f"{name}_tracer" for name in PARAMETERS), "duration"),
    ("n_points", pa.int32()),
    *_texts("load", "label", "temp_sensor", "readings", "algorithm", "calibrations"),
    ("config", pa.int32()),
    *_texts("source", "source_id", "store"),
    ("flags_raw", pa.list_(pa.string())),
    ("v", pa.list_(pa.float32())),
    ("i", pa.list_(pa.float32())),
    ("step_ms", pa.list_(pa.uint16())),
    *_ORIGIN,
    ("config_raw", pa.int32()),
    *_texts("specimen"),
    *_floats("area", "j_sc", "j_mp", "efficiency", "poa_rear", "poa_effective", "lead_resistance"),
    *_floats("scan_rate", "hysteresis_index", *BRANCH_COLUMNS),
]
_READING = [
    ("time", TIME),
    *_floats("raw", "value"),
    *_texts("fault", "source", "store"),
    *_ORIGIN,
    *_MARKS,
]
_POWER = [
    ("time", TIME),
    *_floats("duration", "voltage", "current", "power", "energy"),
    *_texts("side", "load"),
    *_floats("raw_voltage", "raw_current", "raw_power"),
    *_texts("source", "store"),
    *_ORIGIN,
    *_MARKS,
    *_floats("raw_zero"),
    *_texts("fault"),
]

SWEEPS = Kind("sweep", "", "module", ".parquet", pa.schema(_SWEEP), ("id",))
WEATHER = Kind(
    "reading",
    "_weather/",
    "sensor",
    ".parq",
    pa.schema(_READING),
    ("time", "raw", "fault", "clock"),
)
POWER = Kind(
    "operating_point",
    "_power/",
    "module",
    ".parq",
    pa.schema(_POWER),
    ("time", "side", "duration", "raw_power", "clock"),
)
