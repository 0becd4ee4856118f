"""Reprocess a data set: plan a task for each file, and hand them out."""

import time
from dataclasses import replace
from functools import partial

from sqlite_utils import Database

from config.settings import Settings
from storage.fleet.catalogue import newest_config_id, update_catalogue
from storage.fleet.dataset import DataSet
from storage.fleet.kinds import POWER, SWEEPS, WEATHER
from storage.fleet.log_files import LogFiles
from storage.fleet.sweep_files import SweepFiles
from storage.fleet.tasks import Runner, Task
from storage.fleet.upgrade import upgrade
from storage.queries.history import sensor_quantities
from storage.queries.selection import Selection, newest_config, sites_in
from storage.reprocess.log_calibration import sensors_to_recalibrate
from storage.reprocess.site_results import Progress, Reprocessed
from storage.reprocess.sweep_results import Renewal
from storage.store.sources import load_sources


def reprocess(
    data: DataSet,
    sites: Database,
    settings: Settings | None,
    selection: Selection,
    run: Runner,
    progress: Progress,
) -> Reprocessed:
    """As `storage.reprocess` does a store. `sites` is the catalogue; `progress` counts files."""
    selection.check(sites)
    upgrade(data, progress)
    of_sweeps: list[Task] = []
    of_logs: list[Task] = []
    for site in [settings.site.name] if settings else sites_in(sites):
        if settings:
            update_catalogue(data, site, lambda found: found.add_config(settings, time.time()))
        own = settings or newest_config(sites, site)[1]
        logs = LogFiles(data, site, sensor_quantities(sites, site))
        modules = [name for _, name in selection.modules_of(sites, site)]
        span = selection.span(own)
        renewal, files = _prepared(logs, sites, own, modules, run)
        parts = [x for module in modules for x in data.parts(SWEEPS, site, module, span)]
        of_sweeps += [partial(files.renew, renewal, part, span) for part in parts]
        if own:
            sensors = sensors_to_recalibrate(own, selection) & logs.sensors.keys()
            owners = [*((WEATHER, x) for x in sorted(sensors)), *((POWER, x) for x in modules)]
            parts = [x for kind, owner in owners for x in data.parts(kind, site, owner, span)]
            of_logs += [partial(logs.recalibrate, own, part, span) for part in parts]
    done, tasks = Reprocessed(), of_sweeps + of_logs
    for finished, (index, count) in enumerate(run(tasks), 1):
        if index < len(of_sweeps):
            done.sweeps += count
        else:
            done.readings += count
        progress(finished, len(tasks))
    return done


def _prepared(
    logs: LogFiles, sites: Database, settings: Settings | None, modules: list[str], run: Runner
) -> tuple[Renewal, SweepFiles]:
    renewal = Renewal(logs.site, settings, load_sources(sites, logs.site))
    unrated = list(filter(renewal.lacks_current, modules))
    # Every task carries these, and an archive may have come in a file for each curve.
    telling = {row: x for row, x in renewal.sources.items() if x.serves or x.cells_in_series}
    rows = {uid: row for uid, row in sites.execute("SELECT uid, id FROM source") if row in telling}
    renewal = replace(renewal, sources=telling)
    files = SweepFiles(logs, rows, newest_config_id(logs.data, logs.site))
    found = run([partial(files.usual_current, renewal, module) for module in unrated])
    return replace(renewal, usual={unrated[index]: x for index, x in found}), files
