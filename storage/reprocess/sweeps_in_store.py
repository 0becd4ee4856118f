"""A store as the archive that a `Renewal` reads. The two functions are the workers' tasks."""

import json
from collections.abc import Iterator, Sequence
from functools import partial

from sqlite_utils import Database

from storage.queries.raw_sweeps import load_sweeps
from storage.queries.weather_join import near_in_store
from storage.reprocess.changes import BEFORE, Reprocessed
from storage.reprocess.sweep_results import Held, Renewal
from storage.store.result_rows import ResultRow

_AMONG = "IN (SELECT value FROM json_each(?))"


class _Store:
    def __init__(self, db: Database, site: str) -> None:
        self._db, self._site = db, site
        self.near = partial(near_in_store, db, site)

    def imported_ids(self, module: str) -> Iterator[str]:
        sql = (
            "SELECT uid FROM sweep WHERE source IS NOT NULL "
            "AND module = (SELECT id FROM module WHERE site = ? AND name = ?)"
        )
        return (uid for (uid,) in self._db.execute(sql, [self._site, module]))

    def held(self, module: str, ids: Sequence[str]) -> list[list[Held]]:
        found = load_sweeps(self._db, f"s.uid {_AMONG}", [json.dumps(ids)], timed=False)
        return [[Held(each.sweep, each.source) for each in found]]


def usual_current_in_store(renewal: Renewal, db: Database, module: str) -> float | None:
    if not renewal.lacks_current(module):
        return None
    return renewal.usual_current(_Store(db, renewal.site), module)


def results_in_store(
    renewal: Renewal, db: Database, rows: Sequence[int]
) -> tuple[list[tuple[int, ResultRow]], Reprocessed]:
    """For those of these rows of `sweep` that are still there."""
    settings = renewal.history.settings()
    timed = any(module.correct_drift for module in (settings.modules.values() if settings else ()))
    paced = f"SELECT 1 FROM result WHERE sweep {_AMONG} AND scan_rate IS NOT NULL LIMIT 1"
    timed = timed or bool(db.conn.execute(paced, [json.dumps(rows)]).fetchall())
    found = load_sweeps(db, f"s.id {_AMONG} ORDER BY s.id", [json.dumps(rows)], timed=timed)
    bare = [each.uid for each in found if each.sweep.points is None]
    sql = f"SELECT * FROM sweeps WHERE id {_AMONG} AND n_points IS NOT NULL"
    earlier = {row["id"]: row for row in db.query(sql, [json.dumps(bare)])}
    sql = f"SELECT sweep, {', '.join(BEFORE)} FROM result WHERE sweep {_AMONG}"
    before = {row[0]: row[1:] for row in db.conn.execute(sql, [json.dumps(rows)]).fetchall()}
    found = [each for each in found if each.row in before]
    batch = [
        Held(x.sweep, x.source, x.config, x.as_of, before[x.row], earlier.get(x.uid)) for x in found
    ]
    results, done = renewal.results(_Store(db, renewal.site), batch)
    return [(each.row, result) for each, result in zip(found, results, strict=True)], done
