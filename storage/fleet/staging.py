"""Copy a few logged readings into a store in memory, where reprocessing looks them up."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from sqlite_utils import Database

from config.quantities import QUANTITIES
from processing.sweep.raw import Sweep
from processing.sweep.timestamps import to_text
from storage.fleet.catalogue import Catalogue, as_store
from storage.fleet.dataset import DataSet
from storage.fleet.kinds import WEATHER
from storage.fleet.layout import WEATHER_MARGIN, widened
from storage.queries.paging import Span
from storage.queries.weather_join import LONGEST_GAP, WeatherJoin


@dataclass(frozen=True)
class Logs:
    """A site's weather logs."""

    data: DataSet
    site: str
    sensors: Mapping[str, str | None]
    """Each one's quantity."""

    def around(self, sensor: str, first: float, last: float) -> pa.Table:
        span = widened(Span(to_text(first), to_text(last)), WEATHER_MARGIN)
        return self.data.rows(WEATHER, self.site, sensor, span, ["raw", "fault", "source"])

    def staged(self, readings: Mapping[str, pa.Table]) -> Database:
        """A store with all the site's sensors and, by sensor, these rows of `around`."""
        db = as_store([Catalogue(site=self.site, sensors=dict(self.sensors))])
        ids = dict(db.execute("SELECT name, id FROM sensor").fetchall())
        with db.atomic():
            for sensor, rows in readings.items():
                # Of a source, only its presence matters here.
                db.conn.executemany(
                    "INSERT INTO reading (sensor, time, raw, fault, source) "
                    f"VALUES ({ids[sensor]}, ?, ?, ?, iif(? IS NULL, NULL, 0))",
                    zip(time_texts(rows), *(x.to_pylist() for x in rows.columns[1:]), strict=True),
                )
        return db

    def joined(self, sweeps: Sequence[Sweep], serving: dict[str, list[str]]) -> list[Sweep]:
        """Imported sweeps, with the weather that their files lack."""
        near: dict[str, list[pa.Table]] = {}
        for quantity in sorted(serving.keys() & LONGEST_GAP.keys()):
            times = [x.time for x in sweeps if x.time is not None and quantity not in x.readings]
            for sensor in serving[quantity] if times else ():
                if sensor in self.sensors:
                    rows = self.around(sensor, min(times), max(times))
                    near.setdefault(sensor, []).append(_neighbours(rows, quantity, times))
        if not near:
            return list(sweeps)
        with closing(self.staged({x: pa.concat_tables(rows) for x, rows in near.items()})) as db:
            return list(map(WeatherJoin(db, self.site, serving).apply, sweeps))


def time_texts(rows: pa.Table) -> list[str]:
    """As the store has them."""
    times = rows["time"].cast(pa.timestamp("ms")).to_numpy()
    return np.datetime_as_string(times, "ms", "UTC").tolist()  # type: ignore[no-any-return]


def _neighbours(rows: pa.Table, quantity: str, times: Sequence[float]) -> pa.Table:
    """The plausible imported readings next to these times: a log may have a thousand for each."""
    limits, raw = QUANTITIES[quantity], rows["raw"].to_numpy()
    imported = pc.is_valid(rows["source"]).to_numpy()
    rows = rows.filter(imported & (raw >= limits.low) & (raw <= limits.high))
    logged = rows["time"].cast(pa.int64()).to_numpy()
    after = np.searchsorted(logged, np.rint(np.array(times) * 1000), side="right")
    places = np.union1d(after - 1, after)
    return rows.take(places[(places >= 0) & (places < len(rows))])
