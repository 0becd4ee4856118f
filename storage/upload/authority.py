"""What a batch may do to records that are not its sender's.

A store can rightly hold other names than its site's: imports made with no config, the name it had
before, or sites that it has collected. So such rows are not refused, but they change a record only
if the sender is the one who brought it. For a site that speaks for itself, nobody else is.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from sqlite_utils import Database

from storage.store.record_identity import IDENTITY, REVISED
from storage.upload.batch import TABLES, Batch, Row

_RULING_NOTES = ("exclude", "retraction", "swap")
_OWNER = {"reading": "sensor", "slot": "module", "operating_point": "module", "sweep": "module"}
_HELD_SWEEPS = (
    "SELECT s.uid, s.id, m.site, (SELECT uid FROM source WHERE id = s.source) FROM sweep s "
    "JOIN module m ON m.id = s.module WHERE s.uid IN (SELECT value FROM json_each(?))"
)
_HELD_SOURCE = "SELECT id, json_extract(options, '$.site') FROM source WHERE uid = ?"


@dataclass
class Screened:
    batch: Batch
    anchors: dict[str, dict[int, int | None]] = field(default_factory=dict)
    """The store's ids of rows that were taken out of the batch, but that others may refer to."""
    guarded: set[str] = field(default_factory=set)
    """The sites whose records it spoke of, and may only add to."""


def may_concern_others(batch: Batch) -> bool:
    """Whether it names another site, or undoes a record that might be another's."""
    return bool(batch.rows["removed"]) or any(
        row.get("site", batch.manifest.site) != batch.manifest.site
        or row.get("retracts")
        or row.get("replaces")
        for table in ("config", "module", "sensor", "note", "verdict")
        for row in batch.rows[table]
    )


def screen(db: Database, batch: Batch) -> Screened:
    """Inside the merge's transaction."""
    return _Screen(db, batch).run()


class _Screen:
    def __init__(self, db: Database, batch: Batch) -> None:
        self._db, self._batch, self._sender = db, batch, batch.manifest.site
        self._rows = {table: list(map(dict, rows)) for table, rows in batch.rows.items()}
        self._done = Screened(batch, {table: {} for table in TABLES})
        self._verdicts: dict[tuple[str, str | None], bool] = {}
        self._sites = {t: {x["id"]: x["site"] for x in batch.rows[t]} for t in ("module", "sensor")}
        self._sources = {row["id"]: row["uid"] for row in batch.rows["source"]}

    def run(self) -> Screened:
        self._take_back()
        rules: dict[str, Callable[[Row], bool]] = {
            "config": self._config,
            "source": self._source,
            "sensor": self._sensor,
            **{table: partial(self._logged, table) for table in IDENTITY},
            "note": partial(self._ruling, "note", "retracts"),
            "verdict": partial(self._ruling, "verdict", "replaces"),
            "removed": self._removal,
        }
        for table in TABLES:
            if table == "sweep":
                self._sweeps()
            elif table not in ("module", "curve", "result"):
                self._keep(table, rules.get(table, lambda row: not self._guards(row["site"])))
        return replace(self._done, batch=replace(self._batch, rows=self._rows))

    def _keep(self, table: str, wanted: Callable[[Row], bool]) -> None:
        self._rows[table] = list(filter(wanted, self._rows[table]))

    def _one(self, sql: str, *values: object) -> Any:
        return next(iter(self._db.conn.execute(sql, values).fetchall()), None)

    def _may_change(self, site: str, source: str | None = None) -> bool:
        """A site's records, or those of them that came from one imported file."""
        if site == self._sender:
            return True
        if (site, source) not in self._verdicts:
            key = f"keeper of file {source}" if source else f"keeper of site {site}"
            allowed = not self._speaks_for_itself(site)
            if allowed:
                self._one("INSERT OR IGNORE INTO meta VALUES (?, ?)", key, self._sender)
                allowed = self._one("SELECT value FROM meta WHERE key = ?", key) == (self._sender,)
            self._verdicts[site, source] = allowed
        return self._verdicts[site, source]

    def _guards(self, site: str, source: str | None = None) -> bool:
        if guarded := not self._may_change(site, source):
            self._done.guarded.add(site)
        return guarded

    def _speaks_for_itself(self, site: str) -> bool:
        """It has sent batches, or it measures into this very store."""
        sql = (
            "SELECT 1 FROM collected WHERE site = ?1 "
            "UNION ALL SELECT 1 FROM config WHERE site = ?1 "
            "AND NOT EXISTS (SELECT 1 FROM revision WHERE kind = 'config' AND key = ?1) LIMIT 1"
        )
        return bool(self._one(sql, site))

    def _take_back(self) -> None:
        """At a site's first own batch, whatever others have said of it counts as the oldest."""
        site = self._sender
        if not self._one("DELETE FROM meta WHERE key = ? RETURNING 1", f"keeper of site {site}"):
            return
        modules, sensors = (f"(SELECT id FROM {t} WHERE site = ?1)" for t in ("module", "sensor"))
        for table, where in {
            "result": f"sweep IN (SELECT id FROM sweep WHERE module IN {modules})",
            "reading": f"sensor IN {sensors}",
            "operating_point": f"module IN {modules}",
            "revision": f"kind = 'config' AND key = ?1 OR kind = 'sensor' AND key + 0 IN {sensors}",
        }.items():
            self._one(f"UPDATE {table} SET revision = 0 WHERE {where}", site)

    def _config(self, row: Row) -> bool:
        """A config says what old sweeps mean, so none is taken for a guarded site."""
        if not self._guards(row["site"]):
            return True
        sql = "SELECT id FROM config WHERE site = ? AND time = ? AND settings = ?"
        if held := self._one(sql, row["site"], row["time"], row["settings"]):
            self._done.anchors["config"][row["id"]] = held[0]
        else:
            for each in (*self._rows["sweep"], *self._rows["result"]):
                if each.get("config") == row["id"]:
                    each["config"] = None
        return False

    def _source(self, row: Row) -> bool:
        key, site = self._one(_HELD_SOURCE, row["uid"]) or (None, None)
        sites = filter(None, (site, json.loads(row["options"]).get("site")))
        if guarded := any(self._guards(each, row["uid"]) for each in sites):
            self._done.anchors["source"][row["id"]] = None
        elif key is None:
            self._revive("source", row["uid"])
        return not guarded

    def _sensor(self, row: Row) -> bool:
        sql = "SELECT id FROM sensor WHERE site = ? AND name = ?"
        if self._may_change(row["site"]) or not (held := self._one(sql, row["site"], row["name"])):
            return True
        self._done.anchors["sensor"][row["id"]] = held[0]
        return False

    def _sweeps(self) -> None:
        """A sweep is judged by the site that the store has it under, whatever the batch says."""
        uids = json.dumps([row["uid"] for row in self._rows["sweep"]])
        held = {uid: rest for uid, *rest in self._db.execute(_HELD_SWEEPS, [uids]).fetchall()}
        anchors, added = self._done.anchors["sweep"], set()
        for row in self._rows["sweep"]:
            key, *owner = held.get(row["uid"], [None])
            guarded = self._guards_row("sweep", row)
            if (key and self._guards(*owner)) or (guarded and (key or row.get("source"))):
                anchors[row["id"]] = key
            elif guarded:
                added.add(row["id"])
            elif row.get("source") and not key:
                self._revive("sweep", row["uid"])
        self._keep("sweep", lambda row: row["id"] not in anchors)
        for table in ("curve", "result"):
            self._keep(table, lambda row: row["sweep"] not in anchors)
        for row in self._rows["result"]:
            if row["sweep"] in added:
                row["revision"] = 0

    def _guards_row(self, table: str, row: Row) -> bool:
        owner = _OWNER.get(table)
        site = self._sites[owner][row[owner]] if owner else row["site"]
        return self._guards(site, self._sources.get(row.get("source")))

    def _logged(self, table: str, row: Row) -> bool:
        """For a guarded site, a measurement that the store lacks is added, as the oldest."""
        if not self._guards_row(table, row):
            return True
        row |= {"copies": 1} | ({"revision": 0} if table in REVISED else {})
        return not row.get("source") and (table != "slot" or self._is_after_the_last(row))

    def _is_after_the_last(self, slot: Row) -> bool:
        """An earlier slot would cut into an outage, or be counted twice."""
        module = next(row for row in self._rows["module"] if row["id"] == slot["module"])
        sql = (
            "SELECT 1 FROM (SELECT * FROM slot WHERE module = "
            "(SELECT id FROM module WHERE site = ? AND name = ?) ORDER BY time DESC LIMIT 1) WHERE "
            "strftime('%Y-%m-%dT%H:%M:%fZ', time, ((count - 1) * period) || ' seconds') >= ?"
        )
        return not self._one(sql, module["site"], module["name"], slot["time"])

    def _ruling(self, table: str, undoes: str, row: Row) -> bool:
        """An ordinary note changes nothing, so it is taken from anyone."""
        if table == "note" and row["kind"] not in _RULING_NOTES and not row.get(undoes):
            return True
        undone = self._one(f"SELECT site FROM {table} WHERE uid = ?", row.get(undoes)) or ()
        return not any(map(self._guards, (row["site"], *undone)))

    def _removal(self, row: Row) -> bool:
        kind, uid = row["kind"], row["uid"]
        if kind == "sweep" and (held := self._one(_HELD_SWEEPS, json.dumps([uid]))):
            return not self._guards(*held[2:])
        if kind == "source" and (held := self._one(_HELD_SOURCE, uid)):
            return not self._guards(held[1], uid)
        # It may have overtaken its record, and nothing says yet whose that is.
        if not self._one("SELECT 1 FROM revision WHERE kind = ? AND key = ?", kind, uid):
            self._one("INSERT OR IGNORE INTO meta VALUES (?, ?)", f"remover of {uid}", self._sender)
        return True

    def _revive(self, kind: str, uid: str) -> None:
        """Forget that another sender removed this record before it came."""
        sql = "DELETE FROM meta WHERE key = ? AND value != ? RETURNING 1"
        if self._one(sql, f"remover of {uid}", self._sender):
            self._one("DELETE FROM revision WHERE kind = ? AND key = ?", kind, uid)
