"""The tasks that give a module's sweeps in a data set new results."""

import heapq
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from processing.sweep.raw import Sweep
from storage.fleet.dataset import patiently, within
from storage.fleet.kinds import SWEEPS
from storage.fleet.layout import ALL, Part
from storage.fleet.staging import Logs
from storage.fleet.sweep_rows import RAW, from_json, sweeps_of
from storage.queries.paging import Span
from storage.queries.reference_current import SAMPLE, sample_rank, usual_current
from storage.reprocess.dropped_points import Row, derive_stored
from storage.reprocess.sweep_results import Renewal
from storage.store.result_rows import COLUMNS, result_row, to_json
from storage.store.sources import serving

_DERIVED = (*COLUMNS, "calibrations")


@dataclass(frozen=True)
class ModuleRenewal:
    logs: Logs
    module: str
    renewal: Renewal
    source_rows: Mapping[str, int]
    """By `source_id`, the keys of `renewal.sources`."""
    config: int | None

    def usual_current(self) -> float | None:
        """From the sample that `Renewal.usual_current` would take of a store."""
        data = self.logs.data
        parts = data.parts(SWEEPS, self.logs.site, self.module, ALL)

        def imported(columns: list[str]) -> Iterator[pa.Table]:
            groups = (x for part in parts for x in data.groups(part, ["source_id", *columns]))
            return (x.filter(pc.is_valid(x["source_id"])) for x in groups)

        def attempt() -> float | None:
            ids = (uid for group in imported(["id"]) for uid in group["id"].to_pylist())
            if not (sample := heapq.nsmallest(SAMPLE, ids, key=sample_rank)):
                return None
            chosen = pa.array(sample)
            groups = (x.filter(pc.is_in(x["id"], chosen)) for x in imported(["id", *RAW]))
            return usual_current(sweep for group in groups for sweep in self._sweeps(group))

        return patiently(attempt)

    def renew(self, part: Part, span: Span) -> int:
        """Returns the number of sweeps."""
        count = 0

        def groups() -> Iterator[pa.Table]:
            nonlocal count
            count = 0
            for group in self.logs.data.groups(part):
                # Rows are in time order, so the chosen ones lie together.
                chosen = np.flatnonzero(within(group, span).to_numpy())
                if len(chosen):
                    count += len(chosen)
                    start, end = int(chosen[0]), int(chosen[-1]) + 1
                    group = pa.concat_tables(
                        [group[:start], self._renewed(group[start:end]), group[end:]]
                    )
                yield group

        self.logs.data.rewrite(part, groups, lambda: count > 0)
        return count

    def _renewed(self, rows: pa.Table) -> pa.Table:
        origins = rows["source_id"].to_pylist()
        devices = {
            origin: self.renewal.device(self.module, origin and self.source_rows.get(origin, 0))
            for origin in set(origins)
        }
        results = derive_stored(
            self._sweeps(rows),
            self.renewal.settings,
            [devices[origin] for origin in origins],
            _thinned(rows),
        )
        values = ((*row, calibrations) for row, calibrations in map(result_row, results))
        columns: dict[str, Any] = dict(zip(_DERIVED, zip(*values, strict=True), strict=True))
        columns["flags"] = from_json(columns["flags"])
        columns["usable"] = list(map(bool, columns["usable"]))
        columns["config"] = [self.config] * len(rows)
        schema = SWEEPS.schema
        # In a result's row NaN stands for NULL, as it does in pandas.
        arrays = [
            pa.array(columns[x.name], x.type, from_pandas=True)
            if x.name in columns
            else rows[x.name]
            for x in schema
        ]
        return pa.Table.from_arrays(arrays, schema=schema)

    def _sweeps(self, rows: pa.Table) -> list[Sweep]:
        """The imported ones with the weather of imported logs."""
        sweeps = sweeps_of(rows, self.logs.site, self.module)
        places = np.flatnonzero(pc.is_valid(rows["source_id"]).to_numpy()).tolist()
        sensors = serving(dict(self.renewal.sources), self.module)
        joined = self.logs.joined([sweeps[place] for place in places], sensors)
        for place, sweep in zip(places, joined, strict=True):
            sweeps[place] = sweep
        return sweeps


def _thinned(rows: pa.Table) -> list[Row | None]:
    """For each sweep that once had points, its row as the view `sweeps` gives it."""
    gone = pc.and_(pc.is_null(rows["v"]), pc.is_valid(rows["n_points"]))
    earlier = iter(rows.select(_DERIVED).filter(gone).to_pylist())
    found = [next(earlier) if is_gone else None for is_gone in gone.to_pylist()]
    return [row and row | {"flags": to_json(row["flags"])} for row in found]
