"""Work results out again from raw data, a few rows a transaction, beside a running daemon."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from importlib.metadata import version
from itertools import chain, tee

from sqlite_utils import Database

from config.settings import Settings
from processing.curve import ALGORITHM
from storage.queries.selection import Selection, newest_config, sites_in
from storage.reprocess.bookmark import Bookmark
from storage.reprocess.log_calibration import recalibrate
from storage.reprocess.row_batches import ChosenRows
from storage.reprocess.sweep_results import Renewal
from storage.reprocess.sweeps_in_store import results_in_store, usual_current_in_store
from storage.reprocess.worker_pool import Workers, usable_cores
from storage.store.paced_writes import Pacer
from storage.store.sources import load_sources
from storage.store.writer import Writer

Progress = Callable[[int, int], None]
"""Called with the rows done and the rows in all."""

SWEEPS_A_BATCH = 1000
# Fewer are done sooner than a worker starts.
_SWEEPS_FOR_A_WORKER = 2500


@dataclass
class Reprocessed:
    """What this run did, without what an interrupted one had done before it."""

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

    def renewal(self) -> Renewal:
        return Renewal(self.site, self.settings, load_sources(self.db, self.site))

    def count(self, module: int, where: str) -> int:
        return ChosenRows(self.db, "sweep", "module", [module], where).count()

    def usual_current(self, name: str) -> float | None:
        """What stands in for the data sheet's Isc; None if there is a data sheet."""
        return usual_current_in_store(self.renewal(), self.db, name)

    def renew(self, module: int, name: str, where: str, usual: float | None) -> Iterator[int]:
        """Give new results to the module's sweeps that satisfy `where`; yields batch sizes."""
        renewal, pacer = replace(self.renewal(), usual={name: usual}), Pacer(self.writer)
        for rows in ChosenRows(self.db, "sweep", "module", [module], where).ids(SWEEPS_A_BATCH):
            results = results_in_store(renewal, self.db, rows)
            with pacer.transaction():
                self.writer.set_results(results, self.config)
            yield len(rows)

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


class _Share:
    """One site's share of a run."""

    def __init__(self, results: SiteResults, selection: Selection) -> None:
        self.results, self.site, self.renewal = results, results.site, results.renewal()
        self.modules = selection.modules_of(results.db, self.site)
        self.dates = selection.condition("s.time", results.settings)
        owners = [row for row, _ in self.modules]
        self.sweeps = ChosenRows(results.db, "sweep", "module", owners, self.dates)

    def find_usual_currents(self, workers: Workers) -> None:
        if self.renewal.sources:
            names = [name for _, name in self.modules]
            found = workers.map(partial(usual_current_in_store, self.renewal), names)
            self.renewal = replace(self.renewal, usual=dict(zip(names, found, strict=True)))

    def note_usual_currents(self) -> None:
        for module, name in self.modules:
            self.results.note_current(module, self.renewal.usual.get(name))

    def basis(self) -> object:
        """All that decides which results this site's sweeps get."""
        return self.site, self.results.config, self.dates, self.renewal.sources, self.renewal.usual

    def renew(self, workers: Workers, bookmark: Bookmark) -> Iterator[int]:
        """Yields batch sizes."""
        batches, asked = tee(self.sweeps.ids(SWEEPS_A_BATCH, bookmark.place("sweep", self.site)))
        work = partial(results_in_store, self.renewal)
        for results, rows in zip(workers.map(work, asked), batches, strict=True):
            with bookmark.advancing("sweep", self.site, rows[-1]):
                self.results.writer.set_results(results, self.results.config)
            yield len(rows)


def reprocess(
    db: Database,
    settings: Settings | None = None,
    selection: Selection | None = None,
    progress: Progress = lambda done, total: None,
    *,
    jobs: int | None = None,
    say: Callable[[str], None] = lambda message: None,
) -> Reprocessed:
    """With `settings`, their site; without, every site by its newest stored settings.

    Carries on from a run that was interrupted, if it was of the same work. `jobs` is the number
    of processes that model; by default it suits the machine and the work.
    """
    selection = selection or Selection()
    selection.check(db)
    names = [settings.site.name] if settings else sites_in(db)
    shares = [_Share(SiteResults(db, name, settings), selection) for name in names]
    total, done = sum(share.sweeps.count() for share in shares), Reprocessed()
    with Workers(db, _workers_for(total, jobs)) as workers:
        for share in shares:
            share.find_usual_currents(workers)
        bookmark = Bookmark(Pacer(Writer(db), say), _basis(shares, selection))
        before = sum(x.sweeps.count(upto=bookmark.place("sweep", x.site)) for x in shares)
        if bookmark.is_resumed:
            say(f"Resuming an interrupted run: {before:,} of {total:,} sweeps are done.")
        settled = [x.results.settings for x in shares if x.results.settings]
        logs = chain.from_iterable(recalibrate(db, x, selection, bookmark) for x in settled)
        for share in shares:
            for count in share.renew(workers, bookmark):
                done.sweeps += count
                # While the workers model, so that no core waits for the logs at the end.
                done.readings += next(logs, 0)
                progress(before + done.sweeps, max(total, before + done.sweeps))
    done.readings += sum(logs)
    if not (selection.first or selection.last):
        for share in shares:
            share.note_usual_currents()
    bookmark.remove()
    return done


def _workers_for(sweeps: int, jobs: int | None) -> int:
    if jobs is None:
        return min(usable_cores(), sweeps // _SWEEPS_FOR_A_WORKER)
    return min(jobs, -(-sweeps // SWEEPS_A_BATCH))


def _basis(shares: Sequence[_Share], selection: Selection) -> object:
    modules = sorted(set(selection.modules))
    return version("ivdaq"), ALGORITHM, modules, [share.basis() for share in shares]
