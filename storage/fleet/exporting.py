"""Export a store into a data set, one file at a time."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial

import pyarrow as pa
from sqlite_utils import Database

from config.settings import Settings
from processing.history.names import unheard
from storage.fleet import ruled_rows
from storage.fleet.catalogue import Catalogue, as_store, catalogue_of, update_catalogue
from storage.fleet.dataset import DataSet
from storage.fleet.export_merge import merged
from storage.fleet.kinds import POWER, SWEEPS, WEATHER, Kind
from storage.fleet.layout import ALL, WEATHER_MARGIN, Part, partition, widened
from storage.fleet.renaming import move_files, plan_moves
from storage.fleet.store_rows import StoreRows
from storage.fleet.upgrade import upgrade
from storage.queries.history import sensor_quantities
from storage.queries.paging import Span
from storage.queries.selection import Selection, newest_config, sites_in
from storage.store.errors import StoreError
from storage.store.renaming import stored_names
from storage.store.rulings import Rulings
from storage.store.site_history import renamings_of, versions_of


@dataclass
class Exported:
    rows: Counter[str] = field(default_factory=Counter)
    """By the store's table."""
    warnings: list[str] = field(default_factory=list)


def export(
    db: Database,
    place: str,
    selection: Selection,
    settings: Settings | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Exported:
    """`settings` give their site's zone. `progress` is told the files done, and those in all."""
    selection.check(db)
    chosen = {site: [name for _, name in selection.modules_of(db, site)] for site in sites_in(db)}
    chosen = {site: names for site, names in chosen.items() if names or not selection.modules}
    _check_names(db, chosen)
    (store,) = db.execute("SELECT value FROM meta WHERE key = 'store'").fetchall()[0]
    data, done = DataSet(place, create=True), Exported()
    upgrade(data, progress)
    work: dict[Part, Callable[[], None]] = {}
    applied: dict[str, list[str]] = {}
    for site, modules in chosen.items():
        own = settings if settings and settings.site.name == site else None
        if not own and (selection.first or selection.last):
            own = newest_config(db, site)[1]
        span = selection.span(own)
        whole = span == ALL and not selection.modules
        _agree_on_names(data, db, site)
        catalogue = _begin(data, db, store, site, modules, whole, done.warnings)
        configs = catalogue.config_ids(db)
        with closing(as_store([catalogue])) as known:
            rulings = Rulings(known, site)
        # A new ruling may concern files that this export would not touch.
        applied[site], concerned = ruled_rows.unapplied(data, catalogue)
        work |= {part: partial(ruled_rows.apply, data, rulings, part) for part in concerned}
        owners: list[tuple[Kind, str, Span]] = [
            *((WEATHER, x, widened(span, WEATHER_MARGIN)) for x in sensor_quantities(db, site)),
            *((kind, x, span) for x in modules for kind in (SWEEPS, POWER)),
        ]
        for kind, owner, dates in owners:
            rows = StoreRows(db, kind, site, owner, dates, store, configs)
            stems = {*rows.stems(), *(x.stem for x in data.parts(kind, site, owner, dates))}
            for part in (Part(kind, site, owner, stem) for stem in sorted(stems)):
                work[part] = partial(
                    data.rewrite, part, partial(_merged, data, rows, rulings, part)
                )
            done.rows[kind.table] += rows.count()
    for count, write in enumerate(work.values(), 1):
        write()
        progress(count, len(work))
    for site in chosen:
        update_catalogue(data, site, partial(_finish, store, applied[site]))
    return done


def _check_names(db: Database, chosen: dict[str, list[str]]) -> None:
    """Before anything is written."""
    for site, modules in chosen.items():
        named = {"site": [site], "module": modules, "sensor": list(sensor_quantities(db, site))}
        for column, names in named.items():
            for name in names:
                partition(column, name)


def _agree_on_names(data: DataSet, db: Database, site: str) -> None:
    renamings, versions = renamings_of(db, site), versions_of(db, site)
    catalogue, stored = catalogue_of(data, site), stored_names(db, site)
    ahead = unheard(catalogue.renamings, renamings, versions[-1].as_of if versions else "")
    for section, names in stored.items():
        for old in sorted(names & ahead.get(section, {}).keys()):
            raise StoreError(
                f"in the data set, {old!r} of site {site!r} has been renamed to "
                f"{ahead[section][old]!r}; first reprocess the store with that config"
            )
    if renamings:
        update_catalogue(data, site, lambda found: plan_moves(found, renamings))
    move_files(data, site)


def _begin(
    data: DataSet,
    db: Database,
    store: str,
    site: str,
    modules: list[str],
    whole: bool,
    warnings: list[str],
) -> Catalogue:
    """The catalogue goes first, so that no row names a config or a source that it lacks."""
    shared: set[str] = set()

    def begin(catalogue: Catalogue) -> None:
        if catalogue.stores and store not in catalogue.stores:
            shared.update(set(catalogue.modules) & set(modules))
            shared.update(catalogue.sensors.keys() & sensor_quantities(db, site).keys())
        catalogue.take_in(db, store, modules, whole=whole)
        catalogue.unfinished = sorted({*catalogue.unfinished, store})

    catalogue = update_catalogue(data, site, begin)
    if shared:
        warnings.append(
            f"site {site!r} has come from another store too, and the rows of equal names, such as "
            f"{min(shared)!r}, are merged; different sites need different names"
        )
    ids = catalogue.config_ids(db)
    if ids and ids[max(ids)] != catalogue.configs[-1]["id"]:
        warnings.append(
            f"the data set has a newer config of {site!r} than the store, whose results it now "
            f"holds; run `ivdaq reprocess --db {data.place}` to apply it"
        )
    return catalogue


def _finish(store: str, applied: list[str], catalogue: Catalogue) -> None:
    catalogue.ruled = sorted({*catalogue.ruled, *applied})
    catalogue.unfinished = [each for each in catalogue.unfinished if each != store]


def _merged(data: DataSet, rows: StoreRows, rulings: Rulings, part: Part) -> Iterator[pa.Table]:
    with closing(rows.pages(part)) as pages:
        for page in merged(part, data.groups(part), pages, rows.store, rows.span):
            yield ruled_rows.ruled(rulings, part, page)
