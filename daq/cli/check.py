"""`ivdaq check`: commission a site."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from daq.cli.common import (
    DEFAULT_CONFIG,
    ConfigOption,
    Failure,
    console,
    figure,
    read_config,
    table,
)
from daq.cli.tables import sensor_table
from daq.cli.trace_file import TraceOption

if TYPE_CHECKING:
    from rich.table import Table

    from config.settings import Settings

Rows = Sequence[Mapping[str, Any]]


def check(config: ConfigOption = DEFAULT_CONFIG, trace: TraceOption = None) -> None:
    """Validate a config, identify each instrument, and try each load on its modules."""
    loaded = read_config(config, with_drivers=True)
    settings = loaded.settings
    print(
        f"{config} is valid: {len(settings.modules)} module(s), {len(settings.sensors)} sensor(s), "
        f"{len(settings.instruments)} instrument(s).\n",
        flush=True,
    )
    from daq.cli.controller import controller

    with controller(loaded, switching=True, trace=trace) as ask:
        found = ask({"do": "check"})
    instruments, sensors = found["instruments"], found["sensors"]
    faults = [f"{row['instrument']}: {each}" for row in instruments for each in row["faults"]]
    notes = [f"{row['instrument']}: {each}" for row in instruments for each in row["notes"]]
    for row in sensors:
        if row["fault"] and row["fault"] not in faults:
            faults.append(f"{row['sensor']}: {row['fault']}")
        elif row["raw"] == 0 and row["quantity"] not in ("poa_global", "poa_rear"):
            notes.append(f"{row['sensor']} reads exactly 0, as an option that is not fitted does")
    tables = _identities(instruments), _responses(instruments), _modules(instruments)
    for made in (*tables, sensor_table(sensors)):
        if made.row_count:
            console().print(made, "")
    for note in (*notes, *_notes_on_modules(settings)):
        print(f"note: {note}")
    if faults:
        raise Failure("\n".join(faults))
    print("Every instrument answers.")


def _identities(instruments: Rows) -> "Table":
    made = table("Instrument", "Driver", "Identity", "Reading")
    for row in instruments:
        point = row["reading"]
        reading = f"{point['v']:z.3f} V, {point['i']:z.3f} A" if point else ""
        made.add_row(row["instrument"], row["driver"], row["identity"] or "FAILED", reading)
    return made


def _responses(instruments: Rows) -> "Table":
    from drivers.response.model import Response

    headings = "Meter\nrefresh", "Takes a\nlevel in", "Then settles\nto 1 % in", "Reads V\nand I in"
    made = table("Load", *headings, "Zero", numeric=range(1, 6))
    for row in instruments:
        if row.get("response"):
            found = Response(**row["response"])
            times = found.refresh, found.level_time, found.wait(100, 1), found.reading_time
            cells = [f"{1000 * each:.0f} ms" for each in times]
            zero = "–" if row["zero"] is None else f"{1000 * row['zero']:z.1f} mA"
            made.add_row(row["instrument"], cells[0] if found.refresh else "none", *cells[1:], zero)
    return made


def _modules(instruments: Rows) -> "Table":
    made = table("Module", "Load", "Voc, V", "Points", "Sweep, s", numeric=range(2, 5))
    for row in instruments:
        for each in row.get("modules", ()):
            specs = {"v_oc": "z.2f", "points": "d", "seconds": ".1f"}
            cells = (figure(each.get(key), spec) for key, spec in specs.items())
            made.add_row(each["module"], row["instrument"], *cells)
    return made


def _notes_on_modules(settings: "Settings") -> Iterator[str]:
    from daq.daemon.commissioning import missing_for_correction

    for name, module in settings.modules.items():
        if missing := missing_for_correction(module):
            keys = ", ".join(f"`{key}`" for key in missing)
            yield f"{name} needs {keys} before all its values can be corrected to STC"
        if module.lead_resistance and settings.instruments[module.load].table().get("remote_sense"):
            yield f"{name} has a `lead_resistance`, which `remote_sense` already leaves out"
