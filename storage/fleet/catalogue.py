"""What a data set knows of a site besides its rows: configs, names, imported files and notes."""

import heapq
import json
from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any, NotRequired

from pydantic import BaseModel, ValidationError
from sqlite_utils import Database
from typing_extensions import TypedDict

from processing.history.evidence import Sighting, Version
from processing.history.names import Renaming, renamed
from storage.fleet.dataset import Damaged, DataSet
from storage.fleet.layout import partition
from storage.store.renaming import renamed_options, renamed_row
from storage.store.schema import migrations
from storage.store.site_history import list_specimens, sightings_of, versions_of

_FOLDER, _FILE = "_sites", "site.json"
_NOTE = (
    *("module", "time", "kind", "text", "file_name"),
    *("sensor", "until", "retracts", "written", "as_of"),
)
_VERDICT = ("kind", "clock", "time", "until", "error", "module", "cause", "replaces")

Entry = dict[str, Any]


class _Config(TypedDict):
    id: int
    time: str
    settings: str
    as_of: NotRequired[str | None]
    loaded: NotRequired[int | None]


class _Source(TypedDict):
    id: str
    name: str
    digest: str
    time: str
    options: str
    store: str


class Catalogue(BaseModel):
    """Each list is in the store's order, by which configs, sources and sensors are preferred."""

    site: str
    modules: list[str] = []
    sensors: dict[str, str | None] = {}
    """Each one's quantity."""
    configs: list[_Config] = []
    sources: list[_Source] = []
    notes: list[Entry] = []
    """The rows of the table `note`: retractions and retracted notes too."""
    verdicts: list[Entry] = []
    ruled: list[str] = []
    """The ids of the exclusions, retractions and verdicts that every file has been marked by."""
    sightings: list[Sighting] = []
    """Which unit served under each instrument's name."""
    renamings: list[Renaming] = []
    moves: list[tuple[str, str, str]] = []
    """What the renamings have yet to do to the files: a section, a name and its new one."""
    stores: list[str] = []
    """The ids of those that were exported."""
    unfinished: list[str] = []
    """The stores whose last export has not ended."""

    def take_in(self, db: Database, store: str, modules: Sequence[str], *, whole: bool) -> None:
        """Add what a store knows. Only a `whole` export leaves no row of a source that is gone."""

        def rows(sql: str) -> list[Any]:
            return list(db.query(sql, [self.site]))

        self.modules = sorted({*self.modules, *modules})
        for row in rows("SELECT name, quantity FROM sensor WHERE site = ? ORDER BY id"):
            self.sensors[row["name"]] = row["quantity"] or self.sensors.get(row["name"])
        self._take_configs(
            rows("SELECT id, time, settings, as_of, loaded FROM config WHERE site = ? ORDER BY id")
        )
        sources = rows(
            "SELECT uid AS id, name, digest, time, options FROM source "
            "WHERE json_extract(options, '$.site') = ? ORDER BY source.id"
        )
        held = {row["id"] for row in sources}
        kept = [x for x in self.sources if x["id"] in held or x["store"] != store or not whole]
        self.sources = _by_id(*kept, *(row | {"store": store} for row in sources))
        notes = rows(f"SELECT uid AS id, {', '.join(_NOTE)} FROM note WHERE site = ?")
        self.notes = _by_id(*self.notes, *notes)
        verdicts = rows(f"SELECT uid AS id, {', '.join(_VERDICT)} FROM verdict WHERE site = ?")
        self.verdicts = _by_id(*self.verdicts, *verdicts)
        seen = sightings_of(db, self.site, versions_of(db, self.site))
        self.sightings = sorted(dict.fromkeys([*self.sightings, *seen]), key=itemgetter(0))
        self.stores = sorted({*self.stores, store})

    def _take_configs(self, stored: list[_Config]) -> None:
        known = {(x["time"], x["settings"]): x["id"] for x in self.configs}
        taken = set(known.values())
        for row in stored:
            if (number := known.get((row["time"], row["settings"]))) is None:
                number = max(taken) + 1 if row["id"] in taken else row["id"]
                taken.add(number)
            row["id"] = number
        theirs = _by_id(*reversed(stored))[::-1]
        others = [x for x in self.configs if x["id"] not in {row["id"] for row in theirs}]
        # Not a sort: a store's own order holds even where its clock stepped back.
        self.configs = list(heapq.merge(others, theirs, key=itemgetter("time")))

    def config_ids(self, db: Database) -> dict[int, int]:
        """The id here of each of a store's configs. They differ only where two stores clash."""
        ours = {(x["time"], x["settings"]): x["id"] for x in self.configs}
        rows = db.execute("SELECT id, time, settings FROM config WHERE site = ?", [self.site])
        return {row: ours[tuple(key)] for row, *key in rows if tuple(key) in ours}

    def take_renaming(self, renaming: Renaming) -> bool:
        """Change the names here, unless that has been done. Gives whether it was new."""
        if any(each[1:] == renaming[1:] for each in self.renamings):
            return False
        names = renaming.names
        self.renamings.append(renaming)
        self.modules = sorted({renamed(names, "modules", name) for name in self.modules})
        self.sensors = {renamed(names, "sensors", x): kind for x, kind in self.sensors.items()}
        self.notes = [renamed_row("note", row, names) for row in self.notes]
        self.verdicts = [renamed_row("verdict", row, names) for row in self.verdicts]
        for source in self.sources:
            source["options"] = renamed_options(source["options"], names)
        return True

    def add_config(self, version: Version, snapshot: str) -> None:
        """Make this the newest, unless it is."""
        if not self.configs or self.configs[-1]["settings"] != snapshot:
            number = max((x["id"] for x in self.configs), default=0) + 1
            time = max([version.time, *(x["time"] for x in self.configs)])
            self.configs.append(
                _Config(id=number, time=time, settings=snapshot, as_of=version.as_of, loaded=0)
            )


def read_catalogues(data: DataSet) -> list[Catalogue]:
    entries = data.folder.entries(_FOLDER) or []
    paths = [f"{_FOLDER}/{x.name}/{_FILE}" for x in entries if x.name.startswith("site=")]
    return [_parse(data, path, found) for path in paths if (found := data.read_json(path))]


def update_catalogue(data: DataSet, site: str, change: Callable[[Catalogue], None]) -> Catalogue:
    path, catalogue = _path(site), Catalogue(site=site)

    def update(old: Entry | None) -> Entry:
        nonlocal catalogue
        catalogue = _parse(data, path, old) if old else Catalogue(site=site)
        change(catalogue)
        return catalogue.model_dump()

    data.update_json(path, update)
    return catalogue


def catalogue_of(data: DataSet, site: str) -> Catalogue:
    found = data.read_json(_path(site))
    return _parse(data, _path(site), found) if found else Catalogue(site=site)


def as_store(catalogues: Sequence[Catalogue]) -> Database:
    """A store in memory with these sites and no measurements, to choose and plan work by."""
    db = Database(memory=True, execute_plugins=False)
    migrations.apply(db)
    insert = db.conn.executemany
    with db.atomic():
        for each in catalogues:
            site = each.site
            insert(
                "INSERT INTO module (site, name) VALUES (?, ?)", [(site, x) for x in each.modules]
            )
            insert(
                "INSERT INTO sensor (site, name, quantity) VALUES (?, ?, ?)",
                [(site, *sensor) for sensor in each.sensors.items()],
            )
            _fill(db, "config", site, each.configs, ("time", "settings", "as_of", "loaded"))
            # Attachments stay in the store.
            _fill(db, "note", site, each.notes, ("uid", *(x for x in _NOTE if x != "file_name")))
            _fill(db, "verdict", site, each.verdicts, ("uid", *_VERDICT))
            insert(
                "INSERT INTO renaming (site, as_of, names, turn) VALUES (?, ?, ?, ?)",
                [(site, x, json.dumps(y, sort_keys=True), z) for x, y, z in each.renamings],
            )
            insert(
                "INSERT INTO source (uid, name, digest, time, options) "
                "VALUES (:id, :name, :digest, :time, :options)",
                each.sources,
            )
        list_specimens(db)
    return db


def _fill(db: Database, table: str, site: str, rows: Sequence[Any], columns: Sequence[str]) -> None:
    sql = f"INSERT INTO {table} (site, {', '.join(columns)}) VALUES (?{', ?' * len(columns)})"
    keys = ["id" if column == "uid" else column for column in columns]
    db.conn.executemany(sql, [(site, *map(row.get, keys)) for row in rows])


def _path(site: str) -> str:
    return f"{_FOLDER}/{partition('site', site)}/{_FILE}"


def _by_id(*entries: Any) -> list[Any]:
    """The last of each id, in the place of its first."""
    return list({entry["id"]: entry for entry in entries}.values())


def _parse(data: DataSet, path: str, found: Entry) -> Catalogue:
    try:
        return Catalogue.model_validate(found)
    except ValidationError:
        raise Damaged(data.place, path, "it is not a site's catalogue") from None
