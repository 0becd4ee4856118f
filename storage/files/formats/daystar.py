"""Daystar multi-tracers: curves as XML, and the operating-point log (.mtd)."""

import re
from xml.etree import ElementTree

import numpy as np

from storage.files.contents import (
    Contents,
    FileError,
    FileSweep,
    Floats,
    NothingKnown,
    PowerLog,
    ReadOptions,
)
from storage.files.tables.numbers import known, number, numbers
from storage.files.tables.roles import meaning
from storage.files.tables.sheet import Sheet
from storage.files.tables.table import Table
from storage.files.tables.time_series import weather_series
from storage.files.tables.times import read_times
from storage.files.tables.units import parse_unit

_REPORTED = {"i_sc": "Isc", "v_oc": "Voc", "i_mp": "Ipeak", "v_mp": "Vpeak", "p_mp": "PeakPower"}
_REPORTED["ff"] = "FillFactor"
_CHANNEL = re.compile(r"(\d{3}) (volts|amps|power)", re.I)


def read_xml(text: str, options: ReadOptions, contents: Contents) -> None:
    if "<!ENTITY" in text:
        raise FileError("XML that declares entities is not read; no tracer writes it")
    try:
        # The text is decoded already, so its declaration no longer holds.
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text))
    except ElementTree.ParseError as error:
        raise FileError(f"damaged XML ({error}); copy the file from the tracer again") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    curves = [curve for curve in root.iter("Curve") if curve.find("Points") is not None]
    if not curves:
        raise NothingKnown("this XML has no Curve with Points, as a Daystar tracer writes them")
    contents.format = "Daystar XML"
    times = read_times([_stamp(curve) for curve in curves], options, contents, order="mdy")
    for curve, time in zip(curves, times, strict=True):
        if _text(curve, "Normalized").lower() == "true":
            raise FileError("this curve is translated, not measured; give the original instead")
        points = curve.findall("Points/Point")
        sweep = FileSweep(
            numbers(_text(point, "Volts") for point in points),
            numbers(_text(point, "Amps") for point in points),
            time=None if np.isnan(time) else float(time),
            module=_text(curve, "ModuleID") or _text(curve, "Name") or None,
            reported=known({ours: _value(curve.find(tag)) for ours, tag in _REPORTED.items()}),
        )
        before = _value(curve.find("Irradiances/*"))
        after = _value(curve.find("AfterIrradiances/*"))
        weather = {"poa_before": before, "poa_after": after} if np.isfinite(after) else {}
        weather = weather or {"poa_global": before}
        weather["temp_module"] = _value(curve.find("Temperatures/*"))
        sweep.weather = known(weather)
        contents.sweeps.append(sweep)


def _text(element: ElementTree.Element, tag: str) -> str:
    return (element.findtext(tag) or "").strip()


def _stamp(curve: ElementTree.Element) -> str:
    element = curve.find("Date_Time")
    parts = {} if element is None else element.attrib
    return _text(curve, "Date_Time") or f"{parts.get('date', '')} {parts.get('time', '')}"


def _value(element: ElementTree.Element | None) -> float:
    if element is None:
        return number("")
    values = numbers([element.get("value") or element.text or ""])
    unit = parse_unit(element.get("units", ""))
    return float((unit.convert(values) if unit else values)[0])


def log_header(sheet: Sheet) -> int | None:
    """The line that names a log's channels; None in a file of another kind."""
    found = (
        line for line, row in sheet.head[:10] if sum(map(bool, map(_CHANNEL.fullmatch, row))) > 2
    )
    return next(found, None)


def read_log(table: Table) -> None:
    """Channels become modules, named by number as in the tracer's curves."""
    table.contents.format, table.date_order = "Daystar log", "mdy"
    if table.times is None:
        raise FileError("this Daystar log has no readable Date and Time columns")
    times = table.times.whole()
    rows = np.flatnonzero(np.isfinite(times))
    channels: dict[str, dict[str, Floats]] = {}
    for column in table.columns:
        if match := _CHANNEL.fullmatch(column.name):
            channels.setdefault(match[1], {})[match[2].lower()] = table.numbers(column)[rows]
        elif column.role == "temperature" and not column.chosen:
            # The second header row has the user's name for each thermocouple.
            column.name = f"{column.name} {column.note.removesuffix(' C')}".strip()
            if meaning(column.note).role == "temp_air":
                column.role = "temp_air"
    for module, log in channels.items():
        if "power" in log:
            point = log.get("volts"), log.get("amps")
            table.contents.power.append(
                PowerLog(f"{module} Power", times[rows], log["power"], *point, module)
            )
    table.contents.weather += weather_series(table, times)
