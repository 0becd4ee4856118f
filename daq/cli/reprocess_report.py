"""How `ivdaq reprocess` says what it changed."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from daq.cli.common import console, print_json, table, warn
from daq.cli.file_options import one_line
from daq.web.wording import counted

if TYPE_CHECKING:
    from storage.reprocess.changes import Changes, Reprocessed, Shift

_LABELS = {
    "poa_global": "Irradiance",
    "temp_module": "Temperature",
    "i_sc": "Isc",
    "v_oc": "Voc",
    "p_mp": "Pmp",
    "p_mp_corrected": "Corrected Pmp",
}


def report(done: "Reprocessed", *, dry_run: bool, as_json: bool) -> None:
    for remark in done.remarks:
        warn(one_line(remark))
    if as_json:
        for (site, module), changes in sorted(done.modules.items()):
            print_json({"site": site, "module": module, **_as_json(changes)})
        for (site, sensor), count in sorted(done.sensors.items()):
            print_json({"site": site, "sensor": sensor, "changed": count})
        return
    sweeps, readings = counted(done.sweeps, "sweep"), counted(done.readings, "weather reading")
    if dry_run:
        print(f"Would reprocess {sweeps}; {readings} would change. Nothing was written.")
    else:
        print(f"Reprocessed {sweeps}; {readings} changed.")
    several = len({site for site, _ in (*done.modules, *done.sensors)}) > 1

    def named(site: str, name: str) -> str:
        return one_line(f"{site}: {name}" if several else name)

    made = table("Of", "What", "Changed", "On average", "At most", numeric=range(2, 5))
    for key, changes in sorted(done.modules.items()):
        for place, row in enumerate(_rows(changes)):
            made.add_row("" if place else named(*key), *row)
    for key, count in sorted(done.sensors.items()):
        made.add_row(named(*key), "Weather log", f"{count:,}")
    if done.readings or any(x.changed or x.power_rows for x in done.modules.values()):
        console().print(made)
    elif done.sweeps:
        print(f"No result {'would change' if dry_run else 'changed'}.")


def _rows(changes: "Changes") -> Iterator[tuple[str, ...]]:
    yield "Results", f"{changes.changed:,} of {changes.sweeps:,}"
    for name, shift in changes.shifts.items():
        if shift.mean is not None:
            sizes = (_size(x, name) for x in (shift.mean, shift.largest))
            yield _LABELS[name], f"{shift.count:,}", *sizes
        for how, count in (("gains a value", shift.found), ("loses its value", shift.lost)):
            if count:
                yield f"{_LABELS[name]} {how}", f"{count:,}"
    for what, count in (
        ("Become usable", changes.made_usable),
        ("Become unusable", changes.made_unusable),
        ("Power log", changes.power_rows),
    ):
        if count:
            yield what, f"{count:,}"


def _size(step: float, name: str) -> str:
    digits = f"{step:+.2f}" if abs(step) >= 0.1 else f"{step:+.2g}"
    return f"{digits} {'K' if name == 'temp_module' else '%'}"


def _as_json(changes: "Changes") -> dict[str, object]:
    counts = {name: value for name, value in vars(changes).items() if name != "shifts"}
    return counts | {name: _shift_as_json(shift) for name, shift in changes.shifts.items()}


def _shift_as_json(shift: "Shift") -> dict[str, object]:
    sizes = {"mean": shift.mean, "largest": shift.largest if shift.count else None}
    return {"changed": shift.count, **sizes, "found": shift.found, "lost": shift.lost}
