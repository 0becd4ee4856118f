"""A data set as the archive that a `Renewal` reads, and the tasks that renew its sweeps."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from processing.history.site import SiteHistory
from processing.sweep.timestamps import to_text
from storage.fleet.dataset import patiently, within
from storage.fleet.kinds import SWEEPS
from storage.fleet.layout import ALL, Part
from storage.fleet.log_files import LogFiles
from storage.fleet.ruled_rows import ruled
from storage.fleet.sweep_rows import RAW, from_json, sweeps_of
from storage.queries.paging import Span
from storage.queries.weather_join import Near
from storage.reprocess.changes import COMPARED, Reprocessed
from storage.reprocess.dropped_points import Row
from storage.reprocess.sweep_results import Held, Renewal
from storage.store.format_2 import BRANCH_COLUMNS
from storage.store.result_rows import COLUMNS, to_json

_DERIVED = (*COLUMNS, "calibrations")
_IN_VIEW = [*(name for name in _DERIVED if name != "branches"), *BRANCH_COLUMNS]


@dataclass(frozen=True)
class SweepFiles:
    """Those of one site."""

    logs: LogFiles
    source_rows: Mapping[str, int]
    """By `source_id`, the keys of `Renewal.sources`."""
    config_rows: Mapping[int, int]
    """By the catalogue's id, the row by which `Renewal.history` knows each config."""
    config: int | None

    @property
    def near(self) -> Near:
        return self.logs.near

    def imported_ids(self, module: str) -> Iterator[str]:
        for group in self._groups(module, ["id", "source_id"]):
            yield from group["id"].filter(pc.is_valid(group["source_id"])).to_pylist()

    def held(self, module: str, ids: Sequence[str]) -> Iterator[list[Held]]:
        chosen = pa.array(ids)
        for group in self._groups(module, ["id", "source_id", *RAW]):
            rows = group.filter(pc.is_in(group["id"], chosen))
            yield list(map(Held, sweeps_of(rows, self.logs.site, module), self._sources(rows)))

    def usual_current(self, renewal: Renewal, module: str) -> float | None:
        return patiently(partial(renewal.usual_current, self, module))

    def renew(self, renewal: Renewal, part: Part, span: Span, dry_run: bool) -> list[Reprocessed]:
        def change(group: pa.Table) -> tuple[pa.Table | None, Reprocessed]:
            # Rows are in time order, so the chosen ones lie together.
            chosen = np.flatnonzero(within(group, span).to_numpy())
            if not len(chosen):
                return None, Reprocessed()
            start, end = int(chosen[0]), int(chosen[-1]) + 1
            renewed, done = self._renewed(renewal, part.owner, group[start:end])
            renewed = ruled(self.logs.rulings, part, renewed)
            return pa.concat_tables([group[:start], renewed, group[end:]]), done

        return self.logs.data.revise(part, change, dry_run=dry_run)

    def _groups(self, module: str, columns: Sequence[str]) -> Iterator[pa.Table]:
        for part in self.logs.data.parts(SWEEPS, self.logs.site, module, ALL):
            yield from self.logs.data.groups(part, columns)

    def _sources(self, rows: pa.Table) -> list[int | None]:
        return [x and self.source_rows.get(x, 0) for x in rows["source_id"].to_pylist()]

    def _held(self, module: str, rows: pa.Table) -> list[Held]:
        configs = map(self.config_rows.get, rows["config_raw"].to_pylist())
        values = [rows[name].to_pylist() for name in COMPARED]
        before = zip(*values, map(to_json, rows["flags"].to_pylist()), strict=True)
        origins = self._sources(rows), configs, rows["as_of"].to_pylist()
        sweeps = sweeps_of(rows, self.logs.site, module)
        return list(map(Held, sweeps, *origins, before, _earlier(rows)))

    def _renewed(
        self, renewal: Renewal, module: str, rows: pa.Table
    ) -> tuple[pa.Table, Reprocessed]:
        held = self._held(module, rows)
        results, done = renewal.results(self, held)
        values = ((*row, calibrations) for row, calibrations in results)
        columns: dict[str, Any] = dict(zip(_DERIVED, zip(*values, strict=True), strict=True))
        columns["flags"] = from_json(columns["flags"])
        columns["usable"] = list(map(bool, columns["usable"]))
        branches = from_json([x if isinstance(x, str) else "{}" for x in columns["branches"]])
        columns |= {name: [each.get(name) for each in branches] for name in BRANCH_COLUMNS}
        columns["config"] = [self.config] * len(rows)
        columns |= _of_specimens(renewal.history, module, held, columns)
        schema = SWEEPS.schema
        # In a result's row NaN stands for NULL, as it does in pandas.
        arrays = [
            pa.array(columns[x.name], x.type, from_pandas=True)
            if x.name in columns
            else rows[x.name]
            for x in schema
        ]
        return pa.Table.from_arrays(arrays, schema=schema), done


def _of_specimens(
    history: SiteHistory, module: str, held: Sequence[Held], results: Mapping[str, Any]
) -> dict[str, Any]:
    """The columns that the view `sweeps` takes from the specimen."""
    times = [None if x.sweep.time is None else to_text(x.sweep.time) for x in held]
    stays = [history.stay(module, at, x.as_of or at) for x, at in zip(held, times, strict=True)]
    areas = zip(stays, results["area"], strict=True)
    area = np.array([stay.sheet.get(("area",), stated) for stay, stated in areas], float)
    i_sc, i_mp, p_mp, poa = (np.array(results[x]) for x in ("i_sc", "i_mp", "p_mp", "poa_global"))
    poa = np.where(np.isnan(results["poa_effective"]), poa, results["poa_effective"])
    poa[["rear_unknown" in flags for flags in results["flags"]]] = np.nan
    return {
        "specimen": [stay.name for stay in stays],
        "area": area,
        "j_sc": i_sc / 10 / area,
        "j_mp": i_mp / 10 / area,
        "efficiency": p_mp / np.where(poa > 0, poa, np.nan) / area,
    }


def _earlier(rows: pa.Table) -> list[Row | None]:
    """For each sweep that once had points, its row as the view `sweeps` gives it."""
    gone = pc.and_(pc.is_null(rows["v"]), pc.is_valid(rows["n_points"]))
    earlier = iter(rows.select(_IN_VIEW).filter(gone).to_pylist())
    found = [next(earlier) if is_gone else None for is_gone in gone.to_pylist()]
    return [row and row | {"flags": to_json(row["flags"])} for row in found]
