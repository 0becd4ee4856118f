"""A site's weather and power logs in a data set: look readings up, and recalibrate a file."""

from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import compress, count, repeat
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from config.quantities import QUANTITIES
from processing.history.site import SiteHistory
from processing.sweep.timestamps import to_text
from storage.fleet.dataset import DataSet, within
from storage.fleet.kinds import WEATHER
from storage.fleet.layout import WEATHER_MARGIN, Part, widened
from storage.fleet.ruled_rows import ruled, time_texts
from storage.queries.paging import Span
from storage.reprocess.changes import Reprocessed
from storage.reprocess.log_calibration import POWER_LOG, WEATHER_LOG, Derivation, Logged, tally
from storage.store.rulings import Rulings


@dataclass(frozen=True)
class LogFiles:
    data: DataSet
    site: str
    sensors: Mapping[str, str | None]
    """Each one's quantity."""
    rulings: Rulings

    def near(self, sensor: str, quantity: str, times: Sequence[float]) -> tuple[Any, Any]:
        """A `Near`."""
        rows, limits = self._around(sensor, min(times), max(times)), QUANTITIES[quantity]
        raw = rows["raw"].to_numpy()
        good = pc.is_valid(rows["source"]).to_numpy() & (raw >= limits.low) & (raw <= limits.high)
        return rows["time"].cast(pa.int64()).to_numpy()[good] / 1000, raw[good]

    def recalibrate(
        self, history: SiteHistory, part: Part, span: Span, dry_run: bool
    ) -> list[Reprocessed]:
        log = WEATHER_LOG if part.kind is WEATHER else POWER_LOG

        def change(group: pa.Table) -> tuple[pa.Table | None, Reprocessed]:
            group = ruled(self.rulings, part, group)
            chosen = pc.and_not(within(group, span), group["misdated"]).to_numpy()
            given = [group[name].to_pylist() for name in log.given]
            derived = [group[name].to_pylist() for name in log.derived]
            rows = zip(count(), repeat(part.owner), time_texts(group), *given, *derived)
            derivation = Derivation(history, self.sensors, self._logged_beside(group))
            changes = derivation.changes(log, compress(rows, chosen))
            for index, (name, values) in enumerate(zip(log.derived, derived, strict=True)):
                for place, new in changes.items():
                    values[place] = new[index]
                column = pa.array(values, pa.float64(), from_pandas=True)
                group = group.set_column(group.schema.get_field_index(name), name, column)
            done = tally(history, log, self.site, {part.owner: len(changes)})
            return group if changes else None, done

        return self.data.revise(part, change, dry_run=dry_run)

    def _logged_beside(self, group: pa.Table) -> Logged:
        @cache
        def read(sensor: str) -> tuple[list[str], list[Any]]:
            rows = self._around(sensor, *(group["time"][end].value / 1000 for end in (0, -1)))
            times, values = time_texts(rows), (rows[x].to_pylist() for x in ("raw", "fault"))
            return times, list(zip(times, *values, strict=True))

        def logged(sensor: str, first: str, last: str) -> list[Any]:
            times, rows = read(sensor)
            return rows[bisect_left(times, first) : bisect_right(times, last)]

        return logged

    def _around(self, sensor: str, first: float, last: float) -> pa.Table:
        span = widened(Span(to_text(first), to_text(last)), WEATHER_MARGIN)
        return self.data.rows(WEATHER, self.site, sensor, span, ["raw", "fault", "source"])
