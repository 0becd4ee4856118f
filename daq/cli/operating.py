"""`ivdaq run`, `sweep`, `read` and `safe`: the commands that move hardware."""

import sys
import time
from contextlib import nullcontext, suppress
from typing import TYPE_CHECKING, Annotated

import typer

from daq.cli.common import (
    DEFAULT_CONFIG,
    ConfigOption,
    Failure,
    JsonOption,
    WrongUsage,
    console,
    print_json,
    read_config,
    warn,
)
from daq.cli.tables import sensor_table, sweep_table
from daq.cli.trace_file import TraceOption

if TYPE_CHECKING:
    from config.loading import Config


def run(
    config: ConfigOption = DEFAULT_CONFIG,
    trust_clock: Annotated[
        bool, typer.Option("--trust-clock", help="The clock is right, whatever the store says.")
    ] = False,
) -> None:
    """Measure on schedule until SIGTERM or Ctrl-C, then leave every load off. SIGHUP reloads."""
    loaded = read_config(config, with_drivers=True)
    from daq.daemon import journal, process

    journal.to_standard_error()
    process.run(loaded, trust_clock=trust_clock)


def sweep(
    config: ConfigOption = DEFAULT_CONFIG,
    module: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Only this module; may be repeated."),
    ] = None,
    as_json: JsonOption = False,
    trace: TraceOption = None,
) -> None:
    """Take one curve of each module now, whatever the light, and store it."""
    loaded = read_config(config, with_drivers=True)
    from config.values import suggest
    from daq.cli.controller import controller

    known = loaded.settings.modules
    for name in module or ():
        if name not in known:
            raise WrongUsage(f"{config} has no module {name!r}{suggest(name, known)}")
    if not known:
        raise WrongUsage(f"{config} has no [modules.NAME] to sweep")
    with controller(loaded, storing=True, trace=trace) as ask:
        rows = ask({"do": "sweep", "modules": list(dict.fromkeys(module or known))})["sweeps"]
        swept = [row for row in rows if "fault" not in row]
        if as_json:
            for row in swept:
                print_json(row)
        elif swept:
            console().print(sweep_table(swept))
        if faults := [f"{r['module']} was not swept: {r['fault']}" for r in rows if "fault" in r]:
            raise Failure("\n".join(faults))


def read(
    config: ConfigOption = DEFAULT_CONFIG,
    watch: Annotated[
        bool, typer.Option("--watch", help="Read again every second, until Ctrl-C.")
    ] = False,
    as_json: JsonOption = False,
    trace: TraceOption = None,
) -> None:
    """Show every sensor's raw and calibrated value now. Nothing is stored."""
    loaded = read_config(config, with_drivers=True)
    from rich.live import Live

    from daq.cli.controller import controller

    out = console()
    redraws = watch and out.is_terminal and not as_json
    rows = []
    screen = Live(console=out) if redraws else nullcontext()
    with suppress(KeyboardInterrupt), controller(loaded, trace=trace) as ask, screen as live:
        while True:
            rows = ask({"do": "read"})["sensors"]
            if as_json:
                for row in rows:
                    print_json(row)
            else:
                (live.update if live else out.print)(sensor_table(rows))
            if not watch:
                break
            sys.stdout.flush()
            time.sleep(1)
    if not watch and (failed := [row["sensor"] for row in rows if row["fault"]]):
        raise Failure(f"no good reading from {', '.join(failed)}")


def safe(
    config: ConfigOption = DEFAULT_CONFIG,
    release: Annotated[
        bool, typer.Option("--release", help="Let a daemon that was held safe measure again.")
    ] = False,
) -> None:
    """Switch every load off and open every relay. A running daemon is held so until released."""
    from config.errors import ConfigError
    from daq.daemon.control import store_resource
    from daq.daemon.safety import release_daemon, salvage_loads

    try:
        loaded = read_config(config, with_drivers=True)
        store_resource(loaded)
    except (WrongUsage, ConfigError) as slip:
        # A slip in the file is no reason to leave a load on.
        if not release and (salvaged := salvage_loads(config)):
            try:
                _make_safe(salvaged)
            except Failure as unsafe:
                raise Failure(f"{slip}\n{unsafe}") from None
        raise
    if release:
        print("The daemon is measuring again." if release_daemon(loaded) else "No daemon runs.")
    else:
        _make_safe(loaded)


def _make_safe(config: "Config") -> None:
    from daq.daemon.safety import make_safe

    done = make_safe(config)
    loads = done.loads
    for warning in done.warnings:
        warn(warning)
    for load in (load for load, fault in loads.items() if not fault):
        print(f"{load} is off")
    if done.held:
        print("The daemon takes no sweeps until `ivdaq safe --release`, or until it restarts.")
    if faults := [f"{load} is NOT confirmed safe: {why}" for load, why in loads.items() if why]:
        raise Failure("\n".join(faults))
