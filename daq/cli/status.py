"""`ivdaq status`."""

from dataclasses import asdict, replace
from datetime import datetime
from typing import TYPE_CHECKING

import typer

from config.amounts import with_unit
from daq.cli.common import (
    DEFAULT_CONFIG,
    ConfigOption,
    JsonOption,
    WrongUsage,
    console,
    print_json,
    read_config,
    table,
)
from daq.cli.tables import Row, laid_out, sensor_table, sweep_table
from processing.sweep.timestamps import to_text

if TYPE_CHECKING:
    from rich.table import Table

    from config.loading import Config
    from daq.health.status import Status


def status(config: ConfigOption = DEFAULT_CONFIG, as_json: JsonOption = False) -> None:
    """Show the latest of everything at a site. Exits with 1 if there is an alarm."""
    from daq.daemon.site_status import config_in_service, runs_elsewhere, status_of

    mistake = None
    try:
        loaded = read_config(config)
        if runs_elsewhere(loaded):
            raise WrongUsage(f"{config} names another store or site than its daemon runs on")
    except WrongUsage as error:
        # A slip in the file is no reason to hide a site that runs on.
        if not (in_service := config_in_service(config)):
            raise
        loaded, mistake = in_service, error
    found = status_of(loaded)
    if mistake:
        said = f"{config} has a mistake, so this is the site with the settings that it last loaded"
        found = replace(found, alarms={"config": said} | found.alarms, unloaded=[])
    if as_json:
        print_json(asdict(found))
    else:
        _show(found, loaded)
    if mistake:
        raise mistake
    if found.alarms:
        raise typer.Exit(1)


def _show(found: "Status", config: "Config") -> None:
    from daq.daemon.reloading import unloaded_text

    settings = config.settings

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
        watts = power and power["power"] and with_unit(power["power"], ".1f", "W")
        resting = f"{watts} at {when(power)}" if power and watts else ""
        slots.add_row(name, when(slot), outcome, resting)
    show(slots)

    times = {name: when(row) for name, row in found.sensors.items()}
    show(sensor_table(found.sensors.values(), times))

    instruments = table("Instrument", "State" if found.daemon else "Last state", "Since", "Detail")
    for name, event in found.instruments.items():
        state, detail = (event["state"], event["detail"]) if event else ("unseen", "")
        instruments.add_row(name, state, when(event), detail)
    show(instruments)

    if upload := found.upload:
        sent = when({"time": to_text(upload.last_success)} if upload.last_success else None)
        out.print(f"Upload: {upload.sweeps:,} sweep(s) waiting; last complete {sent}.")
    if found.unloaded:
        out.print(f"{unloaded_text(config.path, found.unloaded)}.")
    for message in found.alarms.values():
        out.print(f"ALARM: {message}", style="bold red")
    if not found.alarms:
        out.print("No alarms.")
