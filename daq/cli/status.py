"""`ivdaq status`."""

from dataclasses import asdict
from datetime import datetime
from typing import TYPE_CHECKING

import typer

from daq.cli.common import (
    DEFAULT_CONFIG,
    ConfigOption,
    JsonOption,
    console,
    print_json,
    read_config,
    table,
)
from daq.cli.tables import Row, laid_out, sensor_table, sweep_table
from processing.sweep.timestamps import to_text

if TYPE_CHECKING:
    from rich.table import Table

    from config.settings import Settings
    from daq.health.status import Status


def status(config: ConfigOption = DEFAULT_CONFIG, as_json: JsonOption = False) -> None:
    """Show the latest of everything at a site. Exits with 1 if there is an alarm."""
    loaded = read_config(config)
    from daq.daemon.site_status import status_of

    found = status_of(loaded)
    if as_json:
        print_json(asdict(found))
    else:
        _show(found, loaded.settings)
    if found.alarms:
        raise typer.Exit(1)


def _show(found: "Status", settings: "Settings") -> None:
    def when(row: Row | None) -> str:
        if not row or not row["time"]:
            return "never"
        return f"{datetime.fromisoformat(row['time']).astimezone(settings.zone):%Y-%m-%d %H:%M:%S}"

    out = console()

    def show(made: "Table") -> None:
        out.print(made if out.options.ascii_only else laid_out(made, out.width), "")

    daemon = f"running as process {found.daemon}" if found.daemon else "not running"
    if found.last_run:
        daemon += f" ({found.last_run['state']} {when(found.last_run)})"
    out.print(f"{found.site}: the daemon is {daemon}. Times are {settings.site.timezone}.\n")

    modules = list(dict.fromkeys([*settings.modules, *found.sweeps]))
    sweeps = [found.sweeps.get(name, {"module": name}) for name in modules]
    show(sweep_table(sweeps, {name: when(found.sweeps.get(name)) for name in modules}))

    slots = table("Module", "Last slot", "Outcome", "Between sweeps")
    for name in settings.modules:
        slot, power = found.slots.get(name), found.power.get(name)
        outcome = ": ".join(filter(None, (slot["outcome"], slot["cause"]))) if slot else ""
        resting = f"{power['power']:.1f} W at {when(power)}" if power and power["power"] else ""
        slots.add_row(name, when(slot), outcome, resting)
    show(slots)

    times = {name: when(row) for name, row in found.sensors.items()}
    show(sensor_table(found.sensors.values(), times))

    instruments = table("Instrument", "State", "Since", "Detail")
    for name, event in found.instruments.items():
        state, detail = (event["state"], event["detail"]) if event else ("unseen", "")
        instruments.add_row(name, state, when(event), detail)
    show(instruments)

    if upload := found.upload:
        sent = when({"time": to_text(upload.last_success)} if upload.last_success else None)
        out.print(f"Upload: {upload.sweeps:,} sweep(s) waiting; last complete {sent}.")
    for message in found.alarms.values():
        out.print(f"ALARM: {message}", style="bold red")
    if not found.alarms:
        out.print("No alarms.")
