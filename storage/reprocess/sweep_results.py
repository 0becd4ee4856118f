"""Work out new results for a site's stored sweeps. It only reads, so a worker process can do it."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from sqlite_utils import Database

from config.settings import Settings
from processing.curve import Device
from processing.sweep.raw import Sweep
from processing.sweep.result import device_of
from storage.queries.raw_sweeps import Stored, load_sweeps
from storage.queries.reference_current import SAMPLE, usual_current
from storage.queries.weather_join import WeatherJoin
from storage.reprocess.dropped_points import Row, derive_stored
from storage.store.result_rows import ResultRow, result_row
from storage.store.sources import Source, serving

_AMONG = "IN (SELECT value FROM json_each(?))"


@dataclass(frozen=True)
class Renewal:
    """All that a site's results rest on, but for raw data."""

    site: str
    settings: Settings | None
    sources: Mapping[int, Source]
    usual: Mapping[str, float | None] = field(default_factory=dict)
    """By module, what `usual_current` gave."""

    def device(self, module: str, source: int | None) -> Device:
        """A sweep's data sheet. For an imported one, its file and its fellows fill the gaps."""
        sheet = device_of(self.settings, module)
        if source is None:
            return sheet
        of_file = self.sources[source].cells_in_series if source in self.sources else None
        return replace(
            sheet,
            i_sc=sheet.i_sc or self.usual.get(module),
            cells_in_series=sheet.cells_in_series or of_file,
        )

    def usual_current(self, db: Database, module: tuple[int, str]) -> float | None:
        """What stands in for the data sheet's Isc, given a module's row and name; or None."""
        row, name = module
        if not self.sources or device_of(self.settings, name).i_sc:
            return None
        # By `sample_rank`, in SQL.
        sample = (
            "s.id IN (SELECT id FROM sweep WHERE module = ? AND source IS NOT NULL "
            "ORDER BY substr(uid, -8) LIMIT ?)"
        )
        return usual_current(self._joined(db, load_sweeps(db, sample, [row, SAMPLE])))

    def results(self, db: Database, rows: Sequence[int]) -> list[tuple[int, ResultRow]]:
        """For those of these rows of `sweep` that are still there."""
        modules = self.settings.modules.values() if self.settings else ()
        timed = any(module.correct_drift for module in modules)
        batch = load_sweeps(db, f"s.id {_AMONG} ORDER BY s.id", [json.dumps(rows)], timed=timed)
        origins = [(each.sweep.module, each.source) for each in batch]
        devices = {origin: self.device(*origin) for origin in set(origins)}
        thinned = _thinned(db, batch)
        results = derive_stored(
            self._joined(db, batch),
            self.settings,
            [devices[origin] for origin in origins],
            [thinned.get(each.uid) for each in batch],
        )
        return [(each.row, result_row(x)) for each, x in zip(batch, results, strict=True)]

    def _joined(self, db: Database, batch: Sequence[Stored]) -> list[Sweep]:
        """The sweeps, the imported ones with the weather of imported logs."""
        sweeps = [each.sweep for each in batch]
        imported: dict[str, list[int]] = {}
        for place, each in enumerate(batch):
            if each.source is not None:
                imported.setdefault(each.sweep.module, []).append(place)
        for module, places in imported.items():
            join = WeatherJoin(db, self.site, serving(dict(self.sources), module))
            for place in places:
                sweeps[place] = join.apply(sweeps[place])
        return sweeps


def _thinned(db: Database, batch: Sequence[Stored]) -> dict[str, Row]:
    """By id, the results of sweeps that once had points."""
    bare = [each.uid for each in batch if each.sweep.points is None]
    sql = f"SELECT * FROM sweeps WHERE id {_AMONG} AND n_points IS NOT NULL"
    return {row["id"]: row for row in db.query(sql, [json.dumps(bare)])}
