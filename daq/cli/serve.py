"""`ivdaq serve`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from daq.cli.common import DbOption, Failure, StoreConfigOption, WrongUsage, locate_store, warn

DEFAULT_PORT = 8000


def serve(
    db: DbOption = None,
    config: StoreConfigOption = None,
    port: Annotated[
        int, typer.Option(min=0, max=65_535, metavar="N", help="0 takes any free port.")
    ] = DEFAULT_PORT,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Any but loopback needs a token.")
    ] = "127.0.0.1",
    token_file: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Holds the token, in place of $IVDAQ_WEB_TOKEN."),
    ] = None,
) -> None:
    """Serve a read-only page over a store, with JSON and Prometheus metrics."""
    from daq.web.access import TOKEN_VARIABLE, Access

    token = _read_token(token_file) if token_file else os.environ.get(TOKEN_VARIABLE) or None
    try:
        access = Access(host, token)
    except ValueError as error:
        raise WrongUsage(str(error)) from None
    path, loaded = locate_store(db, config)
    from daq.web import server
    from daq.web.store import Store

    store = Store(db, loaded)
    if path.exists():
        with store.open() as opened:
            store.sites(opened)
    else:
        warn(f"there is no store at {path} yet; the page shows it once there is")
    try:
        listener = server.listen(access, port)
    except OSError as error:
        cause = os.strerror(error.errno).lower() if error.errno else error
        raise Failure(
            f"cannot listen on {host} port {port}: {cause}; choose another --port or --host"
        ) from None
    with listener:
        print(f"Serving {path} at {server.address_of(listener)} until Ctrl-C.", flush=True)
        server.serve(listener, store, access)


def _read_token(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8-sig").strip()
    except (OSError, UnicodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
        raise WrongUsage(f"cannot read --token-file {path}: {cause}") from None
