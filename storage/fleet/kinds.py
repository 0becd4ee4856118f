"""The kinds of rows in a data set, and their columns. A change here is a new format version."""

from dataclasses import dataclass

import pyarrow as pa

from processing.sweep.raw import PARAMETERS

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

    def __reduce__(self) -> str:
        """Pickled by name, so that a worker has one of each kind too."""
        return next(name for name, value in globals().items() if value is self)


def _floats(*names: str) -> list[tuple[str, pa.DataType]]:
    return [(name, pa.float64()) for name in names]


def _texts(*names: str) -> list[tuple[str, pa.DataType]]:
    return [(name, pa.string()) for name in names]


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
]
_READING = [("time", TIME), *_floats("raw", "value"), *_texts("fault", "source", "store")]
_POWER = [
    ("time", TIME),
    *_floats("duration", "voltage", "current", "power", "energy"),
    *_texts("side", "load"),
    *_floats("raw_voltage", "raw_current", "raw_power"),
    *_texts("source", "store"),
]

SWEEPS = Kind("sweep", "", "module", ".parquet", pa.schema(_SWEEP), ("id",))
WEATHER = Kind(
    "reading", "_weather/", "sensor", ".parq", pa.schema(_READING), ("time", "raw", "fault")
)
POWER = Kind(
    "operating_point",
    "_power/",
    "module",
    ".parq",
    pa.schema(_POWER),
    ("time", "side", "raw_power"),
)
