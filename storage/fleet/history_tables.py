"""A data set's rows as the tables that `storage.queries.history` makes a module's history of."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from storage.fleet.dataset import DataSet
from storage.fleet.kinds import POWER, SWEEPS, WEATHER, Kind
from storage.queries.history import DIMMEST, FORGIVEN, SWEEP_COLUMNS
from storage.queries.paging import Span


@dataclass(frozen=True)
class DataSetTables:
    data: DataSet
    site: str
    span: Span

    def sweeps(self, module: str) -> pd.DataFrame:
        rows = self._rows(SWEEPS, module, [*SWEEP_COLUMNS, "flags"])
        flags = rows["flags"].combine_chunks()
        other = pc.invert(pc.is_in(pc.list_flatten(flags), pa.array(FORGIVEN)))
        table = _frame(rows.drop_columns("flags"))
        withheld = table["usable"].to_numpy() == 0
        withheld[pc.list_parent_indices(flags).filter(other).to_numpy()] = False
        return table.assign(withheld=1.0 * withheld)

    def power(self, module: str, *, only_imported: bool) -> pd.DataFrame:
        rows = self._counted(POWER, module, ["power", "duration", "energy", "side"])
        if only_imported:
            rows = rows.filter(pc.or_(pc.is_null(rows["duration"]), pc.is_null(rows["power"])))
        return _frame(rows.append_column("ac", pc.equal(rows["side"], "ac")).drop_columns("side"))

    def log(self, sensor: str) -> pd.Series:
        return _frame(self._counted(WEATHER, sensor, ["value"]).drop_null())["value"]

    def daylight(self, sensor: str) -> pd.Series:
        return self.log(sensor).loc[lambda readings: readings >= DIMMEST]

    def _counted(self, kind: Kind, owner: str, columns: Sequence[str]) -> pa.Table:
        """A log's rows, without those that are misdated or struck out."""
        rows = self._rows(kind, owner, [*columns, "misdated", "excluded"])
        marked = pc.or_(rows["misdated"], rows["excluded"])
        return rows.filter(pc.invert(marked)).select(["time", *columns])

    def _rows(self, kind: Kind, owner: str, columns: Sequence[str]) -> pa.Table:
        return self.data.rows(kind, self.site, owner, self.span, columns)


def _frame(rows: pa.Table) -> pd.DataFrame:
    names = rows.column_names[1:]
    values = np.empty((len(rows), len(names)))
    for index, name in enumerate(names):
        values[:, index] = rows[name].cast(pa.float64()).to_numpy()
    values[~np.isfinite(values)] = np.nan
    times = pd.DatetimeIndex(rows["time"].cast(pa.timestamp("us")).to_numpy())
    return pd.DataFrame(values, times, names)
