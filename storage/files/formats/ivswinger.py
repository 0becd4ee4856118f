"""IV Swinger 2: the points are a plain table, the time is in the name, the sensors are beside."""

import math
import re
from pathlib import Path

from storage.files.contents import Contents, FileSweep, ReadOptions
from storage.files.tables.times import read_times

_NAME = re.compile(r"iv_swinger2?_((\d{6})_(\d\d_\d\d_\d\d))", re.I)
_SENSORS = {
    "poa_global": re.compile(r"^Irradiance: (\d+\.?\d*) W/m\^2", re.M),
    "temp_module": re.compile(r"^Temperature at sensor #\d+ is ([-+]?\d+\.?\d*) degrees C", re.M),
}


def describe(sweep: FileSweep, path: Path, options: ReadOptions, contents: Contents) -> None:
    name = _NAME.match(path.name)
    if not name:
        return
    contents.format = "IV Swinger 2"
    time = read_times([f"20{name[2]} {name[3]}"], options, contents)[0]
    sweep.time = None if math.isnan(time) else float(time)
    for prefix in ("run_info", "sensor_info"):
        notes = path.with_name(f"{prefix}_{name[1]}.txt")
        if notes.is_file():
            with notes.open(encoding="latin-1") as file:
                text = file.read(100_000)
            for quantity, pattern in _SENSORS.items():
                if found := pattern.search(text):
                    sweep.weather[quantity] = float(found[1])
