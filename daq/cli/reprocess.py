"""`ivdaq reprocess`."""

import sys
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from daq.cli.common import JsonOption, StoreConfigOption, WrongUsage, locate_store
from daq.cli.data_set import DbOrDataSetOption, SchedulerOption, data_set_of, opened, runner
from daq.cli.reprocess_report import report
from daq.cli.store_options import (
    FromOption,
    ModulesOption,
    ToOption,
    counted_progress,
    selection,
    sweep_progress,
)

if TYPE_CHECKING:
    from sqlite_utils import Database

    from config.settings import Settings
    from storage.queries.selection import Selection
    from storage.reprocess.changes import Reprocessed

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
    db: DbOrDataSetOption = None,
    config: StoreConfigOption = None,
    module: ModulesOption = None,
    first: FromOption = None,
    last: ToOption = None,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what would change.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Work out results again from the raw data, and say what changed.

    Each sweep gets the settings of the hardware that took it, with the corrections made since.
    With --db alone, the configs in the store serve. A daemon may keep running.
    After an interruption, the same command on a store carries on where it stopped.
    """
    chosen, data_set = selection(module, first, last), data_set_of(db, scheduler)
    if data_set and jobs:
        raise WrongUsage("--jobs is for an SQLite store; a data set takes --scheduler")
    path, loaded = locate_store(Path(db) if db else None, config)
    settings = loaded.settings if loaded else None
    if data_set:
        done = _of_data_set(data_set, scheduler, settings, chosen, dry_run)
    else:
        done = _of_store(path, jobs, settings, chosen, dry_run)
    report(done, dry_run=dry_run, as_json=as_json)


def _of_store(
    path: Path, jobs: int | None, settings: "Settings | None", chosen: "Selection", dry_run: bool
) -> "Reprocessed":
    from storage.reprocess import site_results as results
    from storage.store.database import open_for_reading, open_for_writing

    with closing(open_for_reading(path) if dry_run else open_for_writing(path)) as store:
        _check_site(store, path, settings)
        try:
            with sweep_progress() as progress:
                return results.reprocess(
                    store, settings, chosen, progress, jobs=jobs, say=_say, dry_run=dry_run
                )
        except KeyboardInterrupt:
            _say(
                "Interrupted." if dry_run else "Interrupted. The same command carries on from here."
            )
            raise


def _of_data_set(
    place: str,
    scheduler: str | None,
    settings: "Settings | None",
    chosen: "Selection",
    dry_run: bool,
) -> "Reprocessed":
    from storage.fleet import reprocess_plan as results

    with opened(place) as (data, sites):
        _check_site(sites, place, settings)
        with (
            runner(scheduler, data) as run,
            counted_progress("Reprocessing", "reprocessed", "files") as progress,
        ):
            return results.reprocess(data, sites, settings, chosen, run, progress, dry_run=dry_run)


def _check_site(store: "Database", name: Path | str, settings: "Settings | None") -> None:
    from storage.queries.selection import sites_in

    sites = sites_in(store)
    if settings and sites and settings.site.name not in sites:
        raise WrongUsage(
            f"the config is of site {settings.site.name!r}, but {name} holds "
            f"{', '.join(map(repr, sites))}; give the matching config, or --db alone"
        )


def _say(message: str) -> None:
    print(message, file=sys.stderr)
