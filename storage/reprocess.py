"""Work results out again from raw data, a few rows a transaction, beside a running daemon."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from sqlite_utils import Database

from config.settings import Settings
from storage.imports.reference import SAMPLE, usual_current
from storage.imports.sources import load_sources, serving
from storage.imports.weather_join import WeatherJoin
from storage.recalibrating import recalibrate
from storage.result_rows import result_row
from storage.results import Result, device_of
from storage.selection import Selection, newest_config, sites_in
from storage.stored import Stored, load_sweeps
from storage.thinned import derive_stored
from storage.writer import Writer

Progress = Callable[[int, int], None]
"""Called with the rows done and the rows in all."""

_SWEEPS_A_BATCH = 200


@dataclass
class Reprocessed:
    sweeps: int = 0
    readings: int = 0
    """Only those whose value changed."""


class SiteResults:
    """Derives the results of one site's stored sweeps."""

    def __init__(self, db: Database, site: str, settings: Settings | None = None) -> None:
        """Without `settings`, the site's newest stored version serves."""
        self.db, self.site, self.writer = db, site, Writer(db)
        if settings:
            with self.writer.transaction():
                self.writer.add_config(settings, time.time())
        self.config, self.settings = newest_config(db, site)

    def count(self, module: int, where: str) -> int:
        sql = f"SELECT count(*) FROM sweep s WHERE s.module = ? AND {where}"
        return int(self.db.execute(sql, [module]).fetchone()[0])

    def usual_current(self, module: int, name: str) -> float | None:
        """What stands in for the data sheet's Isc; None if there is a data sheet."""
        if device_of(self.settings, name).i_sc:
            return None
        join = WeatherJoin(self.db, self.site, serving(load_sources(self.db, self.site), name))
        # An id ends in a hash, so this is an even sample whatever the order of import.
        sample = self.db.execute(
            "SELECT id FROM sweep WHERE module = ? AND source IS NOT NULL "
            "ORDER BY substr(uid, -8) LIMIT ?",
            [module, SAMPLE],
        ).fetchall()
        found = (each for row in sample for each in load_sweeps(self.db, "s.id = ?", row))
        return usual_current(join.apply(each.sweep) for each in found)

    def renew(self, module: int, name: str, where: str, usual: float | None) -> Iterator[int]:
        """Give new results to the module's sweeps that satisfy `where`; yields batch sizes."""
        sources = load_sources(self.db, self.site)
        join = WeatherJoin(self.db, self.site, serving(sources, name))
        sheet = device_of(self.settings, name)

        def result(stored: Stored) -> Result:
            if stored.source is None:
                return derive_stored(self.db, stored.row, stored.sweep, self.settings)
            source = sources.get(stored.source)
            cells = sheet.cells_in_series or (source.cells_in_series if source else None)
            device = replace(sheet, i_sc=sheet.i_sc or usual, cells_in_series=cells)
            sweep = join.apply(stored.sweep)
            return derive_stored(self.db, stored.row, sweep, self.settings, device)

        for batch in self._batches(module, where):
            results = [(stored.row, result_row(result(stored))) for stored in batch]
            with self.writer.transaction():
                self.writer.set_results(results, self.config)
            yield len(batch)

    def _batches(self, module: int, where: str) -> Iterator[list[Stored]]:
        """Each batch is its own query, so no read stays open to hold up checkpoints."""
        chosen = f"s.module = {module} AND {where}"
        sql = f"SELECT min(s.id) - 1, max(s.id) FROM sweep s WHERE {chosen}"
        done, last = self.db.execute(sql).fetchall()[0]
        # The + keeps SQLite on the primary key, where a batch needs no sorting.
        following = f"s.id > ? AND s.id <= ? AND +{chosen} ORDER BY s.id LIMIT {_SWEEPS_A_BATCH}"
        while last and (batch := load_sweeps(self.db, following, [done, last])):
            yield batch
            done = batch[-1].row

    def noted_current(self, module: int) -> str:
        """The usual current with which all of the module's imported results were derived."""
        sql = "SELECT value FROM meta WHERE key = ?"
        rows = self.db.execute(sql, [f"usual current {module}"]).fetchall()
        return str(rows[0][0]) if rows else "None"

    def note_current(self, module: int, usual: float | None) -> None:
        if self.noted_current(module) != str(usual):
            sql = "INSERT OR REPLACE INTO meta VALUES (?, ?)"
            with self.writer.transaction():
                self.db.execute(sql, [f"usual current {module}", str(usual)])


def reprocess(
    db: Database,
    settings: Settings | None = None,
    selection: Selection | None = None,
    progress: Progress = lambda done, total: None,
) -> Reprocessed:
    """With `settings`, their site; without, every site by its newest stored settings."""
    selection = selection or Selection()
    selection.check(db)
    names = [settings.site.name] if settings else sites_in(db)
    sites = [SiteResults(db, name, settings) for name in names]
    work = [
        (site, module, name, selection.condition("s.time", site.settings))
        for site in sites
        for module, name in selection.modules_of(db, site.site)
    ]
    total = sum(site.count(module, where) for site, module, _, where in work)
    done = Reprocessed()
    for site, module, name, where in work:
        usual = site.usual_current(module, name)
        for count in site.renew(module, name, where, usual):
            done.sweeps += count
            progress(done.sweeps, max(total, done.sweeps))
        if not (selection.first or selection.last):
            site.note_current(module, usual)
    done.readings = sum(recalibrate(s.writer, s.settings, selection) for s in sites if s.settings)
    return done
