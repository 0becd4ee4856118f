"""Give a table's sweeps their area, and make one sweep of a forward and a reverse curve."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from processing.curve.branches import split
from storage.files.contents import FileError, FileSweep, PowerLog
from storage.files.tables.areas import stated_above
from storage.files.tables.point_columns import LONGEST_SWEEP
from storage.files.tables.roles import way_of, without_way
from storage.files.tables.table import Table

_NO_AREA = 'the current is a density, and the file states no area; give it, as in --area "0.16 cm2"'


def with_areas(table: Table, sweeps: Iterable[FileSweep]) -> Iterator[FileSweep]:
    """Densities become A and W. The user's area prevails, then a row's, then the title's."""
    stated, given = stated_above(table.header.above), table.options.area
    dense = {x.role or "": x for x in table.columns if x.role and x.unit and x.unit.per_area}
    if not (stated.areas or dense):
        yield from sweeps
        return
    areas, share = stated.areas or [0.0], 0.0
    if len(set(areas)) > 1 and not given:
        sweeps = list(sweeps)
        if len(sweeps) % len(areas):
            raise FileError(f"{len(areas)} areas do not go with {len(sweeps)} curves; give --area")
        share = len(areas) / len(sweeps)
    for place, sweep in enumerate(sweeps):
        own = sweep.area or areas[int((place + 0.5) * share)]
        sweep.area = area = given or own or None
        if given and own and not np.isclose(given, own):
            table.contents.warn(f"--area takes the place of the file's {1e4 * own:g} cm²")
        if stated.irradiance:
            sweep.weather.setdefault("poa_global", stated.irradiance)
        if "i" in dense and sweep.i is not None:
            if not area:
                raise FileError(_NO_AREA)
            sweep.i = sweep.i * area
        for role in dense.keys() & sweep.reported.keys():
            if area:
                sweep.reported[role] *= area
            else:
                del sweep.reported[role]
                table.contents.warn(f"{dense[role].title!r} is left out: it needs --area")
        yield sweep
    for column in dense.values():
        if column.note == "assumed":
            table.contents.warn(f"{column.title!r} names no unit, and is taken as mA/cm²")


def logs_with_area(table: Table, logs: list[PowerLog]) -> list[PowerLog]:
    """Likewise for an operating point."""
    areas = set(stated_above(table.header.above).areas)
    table.contents.area = area = table.options.area or (areas.pop() if len(areas) == 1 else None)
    if not any(x.unit and x.unit.per_area for x in table.find("i")):
        return logs
    if not area:
        raise FileError(_NO_AREA)
    scale = 1.0 if table.find("power") else area
    return [replace(x, p=x.p * scale, i=None if x.i is None else x.i * area) for x in logs]


def paired(sweeps: Iterable[FileSweep]) -> Iterator[FileSweep]:
    """Neighbours whose ids differ only in the direction, as `a_rev` and `a_for`, become one."""
    waiting = None
    for sweep in sweeps:
        if waiting and (both := _joined(waiting, sweep)):
            yield both
            waiting = None
            continue
        if waiting:
            yield waiting
        waiting = sweep if sweep.v is not None and way_of(sweep.label or "") else None
        if not waiting:
            yield sweep
    if waiting:
        yield waiting


def _joined(first: FileSweep, second: FileSweep) -> FileSweep | None:
    labels = [first.label or "", second.label or ""]
    ways, stems = list(map(way_of, labels)), set(map(without_way, labels))
    is_pair = set(ways) == {"forward", "reverse"} and len(stems) == 1
    is_near = abs((first.time or 0) - (second.time or 0)) <= LONGEST_SWEEP
    if not (is_pair and is_near and (first.module, first.area) == (second.module, second.area)):
        return None
    parts = []
    for sweep, way in zip((first, second), ways, strict=True):
        if sweep.v is None or sweep.i is None or not len(read := sweep.v[np.isfinite(sweep.v)]):
            return None
        # Columns that share their voltages are listed in one order, whichever way they were swept.
        rises = abs(read[-1]) > abs(read[0])
        parts.append(np.array([sweep.v, sweep.i])[:, :: 1 if rises == (way == "forward") else -1])
    v, i = np.hstack(parts)
    found = split(v, i)
    if found is None or getattr(found, ways[0] or "").start != 0:
        return None
    # Light that differs between the two must not pass for hysteresis.
    weather, light = first.weather | second.weather, first.weather.get("poa_global")
    if light is not None and light != weather["poa_global"]:
        weather |= {"poa_before": light, "poa_after": weather.pop("poa_global")}
    if "poa_before" in first.weather:
        weather["poa_before"] = first.weather["poa_before"]
    return replace(
        first,
        v=v,
        i=i,
        label=stems.pop() or None,
        reported=(first if ways[0] == "reverse" else second).reported,
        weather=weather,
        flags=tuple(dict.fromkeys((*first.flags, *second.flags))),
        duration=first.duration and second.duration and first.duration + second.duration,
        branches=tuple(labels),
    )
