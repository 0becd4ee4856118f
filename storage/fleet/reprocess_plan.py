"""Reprocess a data set: plan a task for each file, and hand them out."""

import time
from contextlib import closing
from dataclasses import replace
from functools import partial

from sqlite_utils import Database

from config.settings import Settings
from processing.history.remarks import remarks
from storage.fleet.catalogue import Catalogue, as_store, catalogue_of, update_catalogue
from storage.fleet.dataset import DataSet
from storage.fleet.kinds import POWER, SWEEPS, WEATHER
from storage.fleet.log_files import LogFiles
from storage.fleet.renaming import move_files, plan_moves
from storage.fleet.sweep_files import SweepFiles
from storage.fleet.tasks import Runner, Task
from storage.fleet.upgrade import upgrade
from storage.queries.history import sensor_quantities
from storage.queries.selection import Selection, sites_in
from storage.reprocess.changes import Reprocessed
from storage.reprocess.log_calibration import sensors_to_recalibrate
from storage.reprocess.site_results import Progress, check_selection, in_stored_names
from storage.reprocess.sweep_results import Renewal
from storage.store.configs import foresee
from storage.store.rulings import Rulings
from storage.store.site_history import checked, read_history
from storage.store.sources import load_sources


def reprocess(
    data: DataSet,
    sites: Database,
    settings: Settings | None,
    selection: Selection,
    run: Runner,
    progress: Progress,
    *,
    dry_run: bool = False,
) -> Reprocessed:
    """As `storage.reprocess` does a store. `sites` is the catalogue; `progress` counts files."""
    check_selection(sites, settings, selection)
    if not dry_run:
        upgrade(data, progress)
    done, tasks = Reprocessed(), []
    for site in [settings.site.name] if settings else sites_in(sites):
        if not dry_run:
            _bring_up_to(data, sites, site, settings)
        catalogue = catalogue_of(data, site)
        with closing(as_store([catalogue])) as db:
            plan = _Plan(data, db, catalogue, settings if dry_run else None, selection)
            tasks += plan.tasks(run, dry_run)
        done.remarks += remarks(plan.history)
    for finished, (_, batches) in enumerate(run(tasks), 1):
        for batch in batches:
            done += batch
        progress(finished, len(tasks))
    return done


def _bring_up_to(data: DataSet, sites: Database, site: str, settings: Settings | None) -> None:
    """Make the settings the site's newest, with the names that they give."""
    history = settings and foresee(sites, settings, time.time(), seen=())

    def add(catalogue: Catalogue) -> None:
        if settings and history:
            catalogue.add_config(history.versions[-1], settings.snapshot())
            plan_moves(catalogue, history.renamings)

    if settings:
        update_catalogue(data, site, add)
    move_files(data, site)


class _Plan:
    """Of one site. `db` is its catalogue, and `foreseen` are settings that it lacks."""

    def __init__(
        self,
        data: DataSet,
        db: Database,
        catalogue: Catalogue,
        foreseen: Settings | None,
        selection: Selection,
    ) -> None:
        site, seen = catalogue.site, catalogue.sightings
        found = foreseen and foresee(db, foreseen, time.time(), seen)
        self.history = checked(found or read_history(db, site, seen=seen), site)
        self._db, self._configs = db, [each["id"] for each in catalogue.configs]
        self._logs = LogFiles(data, site, sensor_quantities(db, site), Rulings(db, site))
        self._selection = in_stored_names(selection, self.history.pending)
        self._modules = [name for _, name in self._selection.modules_of(db, site)]

    def tasks(self, run: Runner, dry_run: bool) -> list[Task]:
        logs, history, span = (
            self._logs,
            self.history,
            self._selection.span(self.history.settings()),
        )
        renewal, files = self._prepared(run)
        parts = [
            x for name in self._modules for x in logs.data.parts(SWEEPS, logs.site, name, span)
        ]
        tasks: list[Task] = [partial(files.renew, renewal, part, span, dry_run) for part in parts]
        if history.versions:
            sensors = sensors_to_recalibrate(history, self._selection, logs.sensors)
            owners = [*((WEATHER, x) for x in sensors), *((POWER, x) for x in self._modules)]
            parts = [
                x for kind, name in owners for x in logs.data.parts(kind, logs.site, name, span)
            ]
            tasks += [partial(logs.recalibrate, history, part, span, dry_run) for part in parts]
        return tasks

    def _prepared(self, run: Runner) -> tuple[Renewal, SweepFiles]:
        db, site = self._db, self._logs.site
        renewal = Renewal(site, self.history, load_sources(db, site))
        unrated = list(filter(renewal.lacks_current, self._modules))
        # Every task carries these, and an archive may have come in a file for each curve.
        telling = {
            row: x
            for row, x in renewal.sources.items()
            if x.serves or x.cells_in_series or x.stated
        }
        sources = {x: row for x, row in db.execute("SELECT uid, id FROM source") if row in telling}
        rows = [row for (row,) in db.execute("SELECT id FROM config ORDER BY id")]
        ids = dict(zip(rows, self._configs, strict=True))
        newest = ids.get(self.history.versions[-1].row) if ids else None
        files = SweepFiles(self._logs, sources, {x: row for row, x in ids.items()}, newest)
        renewal = replace(renewal, sources=telling)
        found = run([partial(files.usual_current, renewal, module) for module in unrated])
        return replace(renewal, usual={unrated[index]: x for index, x in found}), files
