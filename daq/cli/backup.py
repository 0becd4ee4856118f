"""`ivdaq backup`."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from daq.cli.common import DbOption, StoreConfigOption, WrongUsage, locate_store
from daq.web.wording import counted


def backup(
    target: Annotated[
        Path | None,
        typer.Argument(
            metavar="[FILE_OR_FOLDER]",
            help="In a folder, or by default beside the store, the copy is named by the time.",
        ),
    ] = None,
    db: DbOption = None,
    config: StoreConfigOption = None,
) -> None:
    """Copy the store to one verified file. A daemon may keep running."""
    from storage.store.backup import WrongTarget, back_up

    store, _ = locate_store(db, config)
    target = target or store.parent
    if target.is_dir():
        target /= f"{store.stem}-{datetime.now(UTC):%Y%m%dT%H%M%SZ}.db"
    try:
        sweeps = back_up(store, target)
    except WrongTarget as error:
        raise WrongUsage(str(error)) from None
    size = f"{target.stat().st_size / 1e6:,.1f} MB"
    print(f"Wrote and verified {target}: {counted(sweeps, 'sweep')}, {size}.")
