"""`ivdaq reprocess`."""

import sys
from contextlib import closing
from typing import Annotated

import typer

from daq.cli.common import DbOption, StoreConfigOption, WrongUsage, locate_store
from daq.cli.store_options import FromOption, ModulesOption, ToOption, selection, sweep_progress
from daq.wording import counted

JobsOption = Annotated[
    int | None,
    typer.Option(
        "--jobs",
        metavar="N",
        min=1,
        max=64,
        help="Processes that model. By default one for each core, at low priority.",
    ),
]


def reprocess(
    db: DbOption = None,
    config: StoreConfigOption = None,
    module: ModulesOption = None,
    first: FromOption = None,
    last: ToOption = None,
    jobs: JobsOption = None,
) -> None:
    """Work out results again from the raw data, as after a change of calibration.

    With --db alone, each site's newest stored config serves. A daemon may keep running.
    After an interruption, the same command carries on where it stopped.
    """
    from storage import reprocess as results
    from storage.database import open_for_writing
    from storage.selection import sites_in

    chosen = selection(module, first, last)
    path, loaded = locate_store(db, config)
    settings = loaded.settings if loaded else None
    with closing(open_for_writing(path)) as store:
        sites = sites_in(store)
        if settings and sites and settings.site.name not in sites:
            raise WrongUsage(
                f"the config is of site {settings.site.name!r}, but {path} holds "
                f"{', '.join(map(repr, sites))}; give the matching config, or --db alone"
            )
        try:
            with sweep_progress() as progress:
                done = results.reprocess(store, settings, chosen, progress, jobs=jobs, say=_say)
        except KeyboardInterrupt:
            _say("Interrupted. The same command carries on from here.")
            raise
    print(
        f"Reprocessed {counted(done.sweeps, 'sweep')}; "
        f"{counted(done.readings, 'weather reading')} changed."
    )


def _say(message: str) -> None:
    print(message, file=sys.stderr)
