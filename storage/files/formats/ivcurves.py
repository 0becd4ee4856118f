"""JSON: the layout of the ivcurves benchmark, or any objects with lists of volts and amps."""

import json
import math

from storage.files.contents import Contents, FileError, FileSweep, NothingKnown, ReadOptions
from storage.files.tables.numbers import as_label, known, numbers
from storage.files.tables.roles import PARAMETERS, meaning
from storage.files.tables.times import read_times

_WEATHER = {"irradiance": "poa_global", "temperature": "temp_module"}
_WEATHER |= {name: name for name in ("poa_global", "temp_module", "temp_air", "wind_speed")}
_HOTTEST_CELSIUS = 150


def read_json(text: str, options: ReadOptions, contents: Contents) -> None:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise FileError(f"damaged JSON ({error}); export the file again") from None
    top = document if isinstance(document, dict) else {"IV Curves": document}
    curves = top.get("IV Curves", top.get("curves", [top]))
    contents.format = "JSON"
    sweeps, stamps = [], []
    for curve in curves if isinstance(curves, list) else []:
        if isinstance(curve, dict) and (found := _sweep({**top, **curve})):
            sweeps.append(found[0])
            stamps.append(found[1])
    if not stamps:
        raise NothingKnown('this JSON has no "IV Curves" with lists of "Voltages" and "Currents"')
    for sweep, time in zip(sweeps, read_times(stamps, options, contents), strict=True):
        # The epoch itself stands for no time.
        sweep.time = float(time) if time > 0 else None
        contents.sweeps.append(sweep)


def _sweep(curve: dict[str, object]) -> tuple[FileSweep, str] | None:
    sweep, stamp, points, scalars = FileSweep(), "", {}, {}
    for key, value in curve.items():
        role, unit = meaning(key)
        text = "" if value is None or isinstance(value, list | dict) else str(value).strip()
        # JSON can spell half of a surrogate pair, which is not text and cannot be stored.
        text = text.encode(errors="backslashreplace").decode()
        if role in ("v", "i") and isinstance(value, list):
            values = numbers(map(str, value))
            points[role] = unit.convert(values) if unit else values
        elif role in ("time", "date"):
            stamp = text
        elif role == "module":
            sweep.module = text or None
        elif role == "curve" or key == "Index":
            sweep.label = as_label(text)
        elif role:
            values = numbers([text])
            scalars[role] = float((unit.convert(values) if unit else values)[0])
    if len(points) < 2:
        return None
    sweep.v, sweep.i = points["v"], points["i"]
    if len(sweep.v) != len(sweep.i):
        raise FileError(f"a curve has {len(sweep.v)} voltages but {len(sweep.i)} currents")
    if scalars.get("temperature", math.nan) > _HOTTEST_CELSIUS:
        scalars["temperature"] -= 273.15
    if scalars.get("cells_in_series", math.nan) >= 1:
        sweep.cells_in_series = int(scalars["cells_in_series"])
    sweep.reported = known({name: scalars.get(name, math.nan) for name in PARAMETERS})
    sweep.weather = known({_WEATHER[k]: value for k, value in scalars.items() if k in _WEATHER})
    return sweep, stamp
