"""`ivdaq run`, `sweep`, `read` and `safe`: the commands that move hardware."""

import logging
import os
import time
from typing import Annotated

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
)
from daq.cli.tables import sensor_table, sweep_table


def run(config: ConfigOption = DEFAULT_CONFIG) -> None:
    """Measure on schedule until SIGTERM or Ctrl-C, then leave every load off."""
    loaded = read_config(config, with_drivers=True)
    from daq.daemon import Daemon

    _log_to_stderr()
    Daemon(loaded).run()


def _log_to_stderr() -> None:
    # The journal stamps each line itself.
    stamp = "" if "JOURNAL_STREAM" in os.environ else "%(asctime)s "
    formatter = logging.Formatter(f"{stamp}%(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    formatter.converter = time.gmtime
    handler = logging.StreamHandler()
    handler.setFormatter(formatter)
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    logging.getLogger("daq").setLevel(logging.INFO)


def sweep(
    config: ConfigOption = DEFAULT_CONFIG,
    module: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Only this module; may be repeated."),
    ] = None,
    as_json: JsonOption = False,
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
    with controller(loaded, storing=True) as ask:
        rows = ask({"do": "sweep", "modules": list(dict.fromkeys(module or known))})["sweeps"]
        swept = [row for row in rows if "fault" not in row]
        if as_json:
            for row in swept:
                print_json(row)
        elif swept:
            console().print(sweep_table(swept))
        if faults := [f"{r['module']} was not swept: {r['fault']}" for r in rows if "fault" in r]:
            raise Failure("\n".join(faults))


def read(config: ConfigOption = DEFAULT_CONFIG, as_json: JsonOption = False) -> None:
    """Show every sensor's raw and calibrated value now. Nothing is stored."""
    loaded = read_config(config, with_drivers=True)
    from daq.cli.controller import controller

    with controller(loaded) as ask:
        rows = ask({"do": "read"})["sensors"]
    if as_json:
        for row in rows:
            print_json(row)
    else:
        console().print(sensor_table(rows))
    if failed := [row["sensor"] for row in rows if row["fault"]]:
        raise Failure(f"no good reading from {', '.join(failed)}")


def safe(
    config: ConfigOption = DEFAULT_CONFIG,
    release: Annotated[
        bool, typer.Option("--release", help="Let a daemon that was held safe measure again.")
    ] = False,
) -> None:
    """Switch every load off and open every relay. A running daemon is held so until released."""
    loaded = read_config(config, with_drivers=True)
    from daq.safety import make_safe, release_daemon

    if release:
        print("The daemon is measuring again." if release_daemon(loaded) else "No daemon runs.")
        return
    loads, held = make_safe(loaded)
    for load in (load for load, fault in loads.items() if not fault):
        print(f"{load} is off")
    if held:
        print("The daemon takes no sweeps until `ivdaq safe --release`, or until it restarts.")
    if faults := [f"{load} is NOT confirmed safe: {why}" for load, why in loads.items() if why]:
        raise Failure("\n".join(faults))
