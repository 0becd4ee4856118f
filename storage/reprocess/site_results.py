"""Work results out again from raw data, a few rows a transaction, beside a running daemon."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from itertools import chain, tee

from sqlite_utils import Database

from config.settings import Settings
from processing.curve import ALGORITHM
from processing.history.names import Names
from processing.history.remarks import remarks
from storage.queries.selection import Selection, sites_in
from storage.reprocess.bookmark import Bookmark
from storage.reprocess.changes import Reprocessed
from storage.reprocess.log_calibration import recalibrate
from storage.reprocess.mending import mend
from storage.reprocess.row_batches import ChosenRows
from storage.reprocess.sweep_results import Renewal
from storage.reprocess.sweeps_in_store import results_in_store, usual_current_in_store
from storage.reprocess.worker_pool import Workers, usable_cores
from storage.store.configs import add_config, foresee
from storage.store.errors import StoreError
from storage.store.paced_writes import Pacer
from storage.store.site_history import checked, read_history
from storage.store.sources import load_sources
from storage.store.writer import Writer

Progress = Callable[[int, int], None]
"""Called with the rows done and the rows in all."""

SWEEPS_A_BATCH = 1000
# Fewer are done sooner than a worker starts.
_SWEEPS_FOR_A_WORKER = 2500


class SiteResults:
    """Derives the results of one site's stored sweeps."""

    def __init__(
        self, db: Database, site: str, settings: Settings | None = None, *, dry_run: bool = False
    ) -> None:
        """`settings` become the site's newest version; in a `dry_run`, only in this object."""
        self.db, self.site, self.writer = db, site, Writer(db)
        if settings and not dry_run:
            with self.writer.transaction():
                add_config(db, settings, time.time(), loaded=False)
        found = foresee(db, settings, time.time()) if settings and dry_run else None
        self.history = checked(found or read_history(db, site), site)
        self.config = self.history.versions[-1].row if self.history.versions else None

    def renewal(self) -> Renewal:
        return Renewal(self.site, self.history, load_sources(self.db, self.site))

    def count(self, module: int, where: str) -> int:
        return ChosenRows(self.db, "sweep", "module", [module], where).count()

    def usual_current(self, name: str) -> float | None:
        """What stands in for the data sheet's Isc; None if there is a data sheet."""
        return usual_current_in_store(self.renewal(), self.db, name)

    def renew(self, module: int, name: str, where: str, usual: float | None) -> Iterator[int]:
        """Give new results to the module's sweeps that satisfy `where`; yields batch sizes."""
        renewal, pacer = replace(self.renewal(), usual={name: usual}), Pacer(self.writer)
        for rows in ChosenRows(self.db, "sweep", "module", [module], where).ids(SWEEPS_A_BATCH):
            results, _ = results_in_store(renewal, self.db, rows)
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
        self.selection = in_stored_names(selection, results.history.pending)
        self.modules = self.selection.modules_of(results.db, self.site)
        self.dates = selection.condition("s.time", results.history.settings())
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
        renewal = self.renewal
        return self.site, renewal.history.evidence, self.dates, renewal.sources, renewal.usual

    def renew(self, workers: Workers, bookmark: Bookmark | None) -> Iterator[Reprocessed]:
        """A batch at a time. With no `bookmark` nothing is written."""
        start = bookmark.place("sweep", self.site) if bookmark else 0
        batches, asked = tee(self.sweeps.ids(SWEEPS_A_BATCH, start))
        work = partial(results_in_store, self.renewal)
        for (results, done), rows in zip(workers.map(work, asked), batches, strict=True):
            if bookmark:
                with bookmark.advancing("sweep", self.site, rows[-1]):
                    self.results.writer.set_results(results, self.results.config)
            yield done

    def recalibrate(self, bookmark: Bookmark | None) -> Iterator[Reprocessed]:
        db, history = self.results.db, self.results.history
        if history.versions:
            yield from recalibrate(db, self.site, history, self.selection, bookmark)


def reprocess(
    db: Database,
    settings: Settings | None = None,
    selection: Selection | None = None,
    progress: Progress = lambda done, total: None,
    *,
    jobs: int | None = None,
    say: Callable[[str], None] = lambda message: None,
    dry_run: bool = False,
) -> Reprocessed:
    """With `settings`, their site; without, every site by the history that is stored.

    Carries on from a run that was interrupted, if it was of the same work. `jobs` is the number
    of processes that model; by default it suits the machine and the work. A `dry_run` only reads.
    """
    selection = selection or Selection()
    check_selection(db, settings, selection)
    names = [settings.site.name] if settings else sites_in(db)
    # What a clock has spoiled concerns a whole site.
    whole = names if selection == Selection() else []
    mended = [mend(db, site, time.time(), dry_run=dry_run) for site in whole]
    shares = [_Share(SiteResults(db, x, settings, dry_run=dry_run), selection) for x in names]
    total, before, bookmark = sum(share.sweeps.count() for share in shares), 0, None
    done = Reprocessed(remarks=[x for share in shares for x in remarks(share.results.history)])
    with Workers(db, _workers_for(total, jobs)) as workers:
        for share in shares:
            share.find_usual_currents(workers)
        if not dry_run:
            bookmark = Bookmark(Pacer(Writer(db), say), _basis(shares, selection))
            before = sum(x.sweeps.count(upto=bookmark.place("sweep", x.site)) for x in shares)
            if bookmark.is_resumed:
                say(f"Resuming an interrupted run: {before:,} of {total:,} sweeps are done.")
        logs = chain.from_iterable(share.recalibrate(bookmark) for share in shares)
        for share in shares:
            for batch in share.renew(workers, bookmark):
                done += batch
                # While the workers model, so that no core waits for the logs at the end.
                done += next(logs, Reprocessed())
                progress(before + done.sweeps, max(total, before + done.sweeps))
    for batch in logs:
        done += batch
    for each in mended:
        done += each
        done.remarks += each.remarks
    # A sweep that was mended may have got new values too.
    for changes in done.modules.values():
        changes.changed = min(changes.changed, changes.sweeps)
    if bookmark:
        for share in shares if not (selection.first or selection.last) else ():
            share.note_usual_currents()
        bookmark.remove()
    return done


def check_selection(db: Database, settings: Settings | None, selection: Selection) -> None:
    """A module may be chosen by a name that these settings are about to give it."""
    pending = foresee(db, settings, time.time(), seen=()).pending if settings else {}
    for old in selection.modules:
        if (new := pending.get("modules", {}).get(old)) and old not in pending["modules"].values():
            raise StoreError(f"the config renames {old!r} to {new!r}; choose it by that name")
    in_stored_names(selection, pending).check(db)


def in_stored_names(selection: Selection, pending: Names) -> Selection:
    """For rows that have yet to undergo a change of names."""
    names = pending.get("modules", {})
    former = [old for old, new in names.items() if new in selection.modules]
    kept = [x for x in selection.modules if x not in names and x not in names.values()]
    return replace(selection, modules=(*kept, *former))


def _workers_for(sweeps: int, jobs: int | None) -> int:
    if jobs is None:
        return min(usable_cores(), sweeps // _SWEEPS_FOR_A_WORKER)
    return min(jobs, -(-sweeps // SWEEPS_A_BATCH))


def _basis(shares: Sequence[_Share], selection: Selection) -> object:
    modules = sorted(set(selection.modules))
    return version("ivdaq"), ALGORITHM, modules, [share.basis() for share in shares]
