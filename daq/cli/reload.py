"""`ivdaq reload`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from daq.cli.common import (
    DEFAULT_CONFIG,
    ConfigOption,
    Failure,
    JsonOption,
    WrongUsage,
    print_json,
    read_config,
)

# Every module on a shared load may have to be swept first.
_PATIENCE_SECONDS = 3600.0


def reload(
    config: ConfigOption = DEFAULT_CONFIG,
    no_wait: Annotated[
        bool, typer.Option("--no-wait", help="Do not wait for the sweeps under way.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Make the running daemon read its config again, and say what came of it."""
    from daq.daemon.control import ask
    from daq.daemon.reloading import ACCEPTED, REFUSED, WAITING, table_list

    daemon = _daemon_of(config)
    reply = ask(daemon, {"do": "reload", "file": str(config.resolve())}, _PATIENCE_SECONDS)
    if reply["outcome"] == WAITING and not no_wait:
        print("Hardware or schedule has changed: waiting for sweeps under way.", file=sys.stderr)
        reply = ask(daemon, {"do": "finish reload"}, _PATIENCE_SECONDS)
    if as_json:
        print_json(reply)
    if reply["outcome"] == REFUSED:
        raise WrongUsage(f"{config} was refused, so the old settings run on:\n{reply['reason']}")
    if as_json:
        return
    changes = f"changes in {table_list(reply['changed'])}" if reply["changed"] else "no changes"
    if reply["outcome"] == ACCEPTED:
        print(f"Accepted: the daemon has reloaded {config}, with {changes}.")
    else:
        print(f"Accepted, with {changes}. The daemon is waiting for sweeps under way first.")


def _daemon_of(path: Path) -> str:
    """The resource by which it is reached. A file with mistakes names no store, but has a path."""
    from daq.daemon.control import holder_of, store_resource
    from daq.daemon.reloading import file_resource

    if holder_of(file_resource(path)):
        return file_resource(path)
    if holder_of(store := store_resource(read_config(path))):
        return store
    raise Failure(f"no daemon runs for {path}; `ivdaq run` reads the file when it starts")
