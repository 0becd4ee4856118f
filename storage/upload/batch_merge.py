"""Merge a batch into a store. Batches give the same records in any order and however often."""

import json
import sqlite3
from collections import Counter, defaultdict
from collections.abc import Collection
from typing import NamedTuple

from sqlite_utils import Database

from processing.history.names import Names, Renaming, unheard
from storage.store.database import transaction
from storage.store.packed_columns import pack_steps
from storage.store.record_identity import IDENTITY, REVISED, references, revision_sql, same_record
from storage.store.records import NOT_RUNNING
from storage.store.renaming import rename, renamed_row
from storage.store.rulings import apply_note, apply_verdict, restate
from storage.store.site_history import list_specimens, renamings_of
from storage.upload.authority import Screened, screen
from storage.upload.batch import MAX_ROWS, TABLES, Batch, Row
from storage.upload.errors import BadBatch, NewerBatch
from storage.upload.names import BatchName
from storage.upload.outages import add_outage, cut_from_outages
from storage.upload.plain_columns import as_stored

_SCREENED = "merged in part: {}"
_MISFITS = (
    *(sqlite3.IntegrityError, sqlite3.DataError, sqlite3.ProgrammingError),
    *(LookupError, TypeError, ValueError, ArithmeticError, AttributeError),
)


class Merged(NamedTuple):
    sweeps: int
    """Those that are new."""
    guarded: set[str]
    """Other sites, whose records the batch was allowed only to add to."""


def is_settled(db: Database, name: BatchName, trusted: Collection[str]) -> bool:
    """Whether it was merged, and nothing was left out that is now to be taken."""
    found = db.execute(
        "SELECT site, (SELECT 1 FROM meta WHERE key = ?) FROM collected WHERE name = ?",
        [_SCREENED.format(name), str(name)],
    ).fetchall()
    return any(not (screened and site in trusted) for site, screened in found)


def merge(db: Database, name: BatchName, batch: Batch, *, trusted: bool = False) -> Merged:
    """In one transaction. Raises BadBatch."""
    try:
        with transaction(db):
            screened = Screened(batch) if trusted else screen(db, batch)
            db.conn.execute("DELETE FROM meta WHERE key = ?", [_SCREENED.format(name)])
            if screened.guarded:
                db.conn.execute("INSERT INTO meta VALUES (?, '')", [_SCREENED.format(name)])
            return Merged(_Merger(db, screened).merge(name), screened.guarded)
    except _MISFITS as error:
        raise BadBatch(f"its rows do not fit a store: {error!r}") from None


class _Merger:
    def __init__(self, db: Database, screened: Screened) -> None:
        self._db, self._batch = db, screened.batch
        self._sql = db.conn.execute
        self._revision = self._batch.manifest.revision
        self._own_revision = {table: revision_sql(db, table, "t") for table in REVISED}
        # The store's id for each of the batch's; None for a record that has been removed since.
        self._ids = {table: dict(screened.anchors.get(table, {})) for table in TABLES}
        self._added: Counter[str] = Counter()
        self._names: dict[str, Names] = {}

    def merge(self, name: BatchName) -> int:
        manifest, rows = self._batch.manifest, self._batch.rows
        # So that a sweep can be replaced under its curve and its result.
        self._sql("PRAGMA defer_foreign_keys = ON")
        self._rename()
        self._configs(self._rows("config"))
        self._sources(self._rows("source"))
        for table, put in (
            ("module", self._module),
            ("sensor", self._sensor),
            ("sweep", self._sweep),
        ):
            self._ids[table] |= dict.fromkeys(row["id"] for row in rows[table])
            self._ids[table] |= {key: put(row) for key, row in self._rows(table)}
        if {row["id"] for row in rows["sweep"]} - {row["sweep"] for row in rows["result"]}:
            raise ValueError("a sweep has no result")
        for _, row in self._rows("curve"):
            steps = row.pop("step_ms", None)
            self._insert("curve", row, unless="sweep")
            if steps is not None:
                timing = {"sweep": row["sweep"], "step_ms": pack_steps(steps)}
                self._insert("timing", timing, unless="sweep")
        for _, row in self._rows("result"):
            self._put("result", row, "t.sweep = :sweep", 1)
        self._rule()
        for table in IDENTITY:
            for _, row in self._rows(table):
                self._logged(table, row)
        if self._added["config"] or self._added["note"] or rows["renaming"]:
            for site in {row["site"] for row in (*rows["config"], *rows["note"])}:
                list_specimens(self._db, site)
        for row in rows["removed"]:
            self._remove(row["kind"], row["uid"])
        self._sql(
            "INSERT INTO collected VALUES (?, ?, ?, ?, ?) ON CONFLICT DO NOTHING",
            [str(name), manifest.site, manifest.number, manifest.previous, manifest.replaces],
        )
        return self._added["sweep"]

    def _rename(self) -> None:
        """Bring the store up to the batch's names, and note how to bring the batch up to its."""
        theirs: dict[str, list[Renaming]] = defaultdict(list)
        for _, row in sorted(self._rows("renaming"), key=lambda each: each[1]["as_of"]):
            theirs[row["site"]].append(
                Renaming(row["as_of"], json.loads(row["names"]), row["turn"])
            )
            rename(self._db, row["site"], theirs[row["site"]][-1])
        for (site,) in self._sql("SELECT DISTINCT site FROM renaming").fetchall():
            configs = [
                x.get("as_of") or "" for x in self._batch.rows["config"] if x["site"] == site
            ]
            ours = renamings_of(self._db, site)
            self._names[site] = unheard(ours, theirs[site], max(configs, default=""))

    def _rule(self) -> None:
        """Before the slots, of which a verdict may say that they never were."""
        for table, apply in (("note", apply_note), ("verdict", apply_verdict)):
            for _, row in self._rows(table):
                if not self._id(table, row, "uid"):
                    self._insert(table, row)
                    apply(self._db, row["uid"])
        restate(self._db, filter(None, self._ids["sweep"].values()))

    def _rows(self, table: str) -> list[tuple[int, Row]]:
        """A table's rows by their id in the batch, with the store's columns and references."""
        rows = self._batch.rows[table]
        if not rows:
            return []
        columns = [name for (name,) in self._sql("SELECT name FROM pragma_table_info(?)", [table])]
        columns += ["copies"] * (table in IDENTITY) + ["step_ms"] * (table == "curve")
        if unknown := rows[0].keys() - set(columns):
            raise NewerBatch(f"it has a column {table}.{min(unknown)} that this program lacks")
        links, found = references(self._db, table), []
        for given in rows:
            row: Row = dict.fromkeys(IDENTITY.get(table, ()))
            row |= as_stored(self._db, table, given)
            site = json.loads(row["options"]).get("site") if table == "source" else row.get("site")
            if names := self._names.get(site or ""):
                row = renamed_row(table, row, names)
            held = {c: self._ids[t][row[c]] for c, t in links.items() if row.get(c) is not None}
            # A sweep whose source is gone may live on under another, and still want its curve.
            if None not in held.values() or table == "sweep":
                gone = {"gone": True} if None in held.values() else {}
                found.append((row.pop("id", 0), row | held | gone))
        return found

    def _insert(self, table: str, row: Row, unless: str | None = None) -> int:
        """The columns' names are the store's own: `_rows` has seen to that."""
        sql = f"INSERT INTO {table} ({', '.join(row)}) VALUES ({', '.join('?' * len(row))})"
        conflict = f" ON CONFLICT ({unless}) DO NOTHING" if unless else ""
        self._added[table] += 1
        return self._sql(sql + conflict, list(row.values())).lastrowid or 0

    def _id(self, table: str, row: Row, *columns: str) -> int | None:
        where = " AND ".join(f"{column} IS :{column}" for column in columns)
        found = self._sql(f"SELECT id FROM {table} WHERE {where}", row).fetchall()
        return int(found[0][0]) if found else None

    def _is_latest(self, kind: str, key: str) -> bool:
        """Whether no later batch has spoken of this record; if none has, this one now has."""
        return bool(
            self._sql(
                "INSERT INTO revision VALUES (?, ?, ?) ON CONFLICT DO UPDATE "
                "SET revision = excluded.revision WHERE excluded.revision >= revision",
                [kind, key, self._revision],
            ).rowcount
        )

    def _configs(self, rows: list[tuple[int, Row]]) -> None:
        """A site's newest config has its highest id, so one that comes late goes below them all."""
        known = {key: self._id("config", row, "site", "time", "settings") for key, row in rows}
        last_known = {row["site"]: key for key, row in rows if known[key] is not None}
        for key, row in rows:
            latest = self._is_latest("config", row["site"])
            if known[key] is None:
                lowest, highest = self._sql("SELECT min(id), max(id) FROM config").fetchall()[0]
                on_top = latest and key > last_known.get(row["site"], key - 1)
                place = max(highest or 0, 0) + 1 if on_top else min(lowest or 0, 0) - 1
                known[key] = self._insert("config", row | {"id": place})
        self._ids["config"] |= known

    def _sources(self, rows: list[tuple[int, Row]]) -> None:
        ids, latest = self._ids["source"], []
        for key, row in rows:
            ids[key] = self._id("source", row, "uid")
            if self._is_latest("source", row["uid"]):
                ids[key] = ids[key] or self._insert("source", row)
                latest.append((ids[key], json.loads(row["options"])))
        for source, options in latest:
            options["joined"] = [ids[key] for key in options.get("joined", []) if ids.get(key)]
            text = json.dumps(options, separators=(",", ":"), sort_keys=True)
            self._sql("UPDATE source SET options = ? WHERE id = ?", [text, source])

    def _module(self, row: Row) -> int:
        return self._id("module", row, "site", "name") or self._insert("module", row)

    def _sensor(self, row: Row) -> int:
        sensor = self._id("sensor", row, "site", "name") or self._insert("sensor", row)
        if self._is_latest("sensor", str(sensor)):
            self._sql("UPDATE sensor SET quantity = ? WHERE id = ?", [row["quantity"], sensor])
        return sensor

    def _sweep(self, row: Row) -> int | None:
        """A measured sweep never changes. An imported one can gain its other half, or go."""
        sweep = self._id("sweep", row, "uid")
        if row.get("gone") or (row["source"] and not self._is_latest("sweep", row["uid"])):
            return sweep
        if sweep is None:
            return self._insert("sweep", row)
        if row["source"] and not self._id("sweep", row, *row):
            sql = "DELETE FROM sweep WHERE id = ? AND source IS NOT NULL"
            if not self._sql(sql, [sweep]).rowcount:
                return None
            self._insert("sweep", row | {"id": sweep})
            self._added["sweep"] -= 1
        return sweep

    def _logged(self, table: str, row: Row) -> None:
        copies = row.pop("copies")
        if table == "slot":
            if row["cause"] == NOT_RUNNING:
                add_outage(self._db.conn, row)
                return
            cut_from_outages(self._db.conn, row)
        self._put(table, row, same_record(table, "t", ":"), copies)

    def _put(self, table: str, row: Row, same: str, copies: int) -> None:
        """Hold `copies` of a record or more, none older than this."""
        revision = self._own_revision.get(table, "0")
        held = self._sql(f"SELECT id, {revision} FROM {table} t WHERE {same}", row).fetchall()
        older = [(key,) for key, own in held if own < row.get("revision", 0)]
        self._db.conn.executemany(f"DELETE FROM {table} WHERE id = ?", older)
        wanted = len(older) + max(copies - len(held), 0)
        if self._added[table] + wanted > MAX_ROWS:
            raise ValueError(f"it stands for more than {MAX_ROWS:,} rows")
        for _ in range(wanted):
            self._insert(table, row)

    def _remove(self, kind: str, uid: str) -> None:
        """Only what was imported is ever removed."""
        if kind not in ("sweep", "source"):
            raise NewerBatch(f"it removes a {kind!r}, which this program cannot")
        if not self._is_latest(kind, uid) or not (key := self._id(kind, {"uid": uid}, "uid")):
            return
        column = "id" if kind == "sweep" else "source"
        doomed = f"(SELECT id FROM sweep WHERE {column} = ? AND source IS NOT NULL)"
        for table, link in (("result", "sweep"), ("curve", "sweep"), ("sweep", "id")):
            self._sql(f"DELETE FROM {table} WHERE {link} IN {doomed}", [key])
        if kind == "source":
            for table in ("reading", "operating_point"):
                self._sql(f"DELETE FROM {table} WHERE source = ?", [key])
            self._sql("DELETE FROM source WHERE id = ?", [key])
