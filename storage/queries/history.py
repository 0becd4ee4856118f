"""Read years of a module's record into tables, a page at a time so that no read stays open.

Tables and series are in time order and indexed by UTC, with no zone attached.
"""

from array import array
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sqlite_utils import Database

from config.settings import Settings
from processing.curve import FLAGS
from processing.curve.branches import split
from processing.sweep.timestamps import to_text
from storage.store.sources import load_sources, serving

SWEEP_COLUMNS = (
    *("poa_global", "poa_before", "poa_after", "temp_module", "temp_air", "wind_speed"),
    *("p_mp", "i_sc", "v_oc", "ff", "i_mp", "v_mp", "resistance_series", "resistance_shunt"),
    *("r_sc", "r_oc", "poa_rear", "poa_effective", "usable"),
)
SKY = ("ghi", "dni", "dhi")
LOGGED = ("poa_global", "temp_module", "temp_air", "wind_speed", "poa_rear", *SKY)

# A module that has failed earns these flags on every sweep.
OF_THE_MODULE = ("irradiance_mismatch", "steps", "poor_fit", "no_curve")
FORGIVEN = (*OF_THE_MODULE, *(name for name, kind in FLAGS.items() if not kind.excludes))

_WITHHELD = (
    "CASE WHEN usable THEN 0 ELSE NOT EXISTS "
    f"(SELECT 1 FROM json_each(flags) WHERE value NOT IN {FORGIVEN}) END"
)
DIMMEST = 100.0  # W/m², of the readings by which sensors are compared
_PAGE = 5000


@dataclass(frozen=True)
class History:
    """All that the analysis of one module reads."""

    site: str
    module: str
    sweeps: pd.DataFrame
    """As `Tables.sweeps` gives them. Undated sweeps come last, indexed by NaT."""
    power: dict[str, pd.Series] = field(default_factory=dict)
    """Metered power [W] at the maximum power point, by side: `dc` or `ac`."""
    weather: dict[str, list[pd.Series]] = field(default_factory=dict)
    """By quantity, the logs that serve the module, the preferred one first."""
    chosen: Sequence[str] = ()
    """The quantities whose log takes the place of the sweeps' own readings."""
    lights: dict[str, pd.Series] = field(default_factory=dict)
    """By name, the daylight logs of the irradiance sensors that may check the module's."""
    energy: dict[str, pd.DataFrame] = field(default_factory=dict)
    """By side, a meter's intervals, dated at their middles: mean `power` [W] and `duration` [s]."""


class Tables(Protocol):
    """A site's chosen rows as finite floats or NaN, from a store or a Parquet data set."""

    def sweeps(self, module: str) -> pd.DataFrame:
        """SWEEP_COLUMNS, and `withheld`: 1 for an unusable sweep whose flags are all FORGIVEN.

        The undated come last, in the order of their ids.
        """

    def power(self, module: str, *, only_imported: bool) -> pd.DataFrame:
        """`power`, `duration`, `energy` and `ac`. An imported row has no duration or no power."""

    def log(self, sensor: str) -> pd.Series:
        """The good readings."""

    def daylight(self, sensor: str) -> pd.Series:
        """The good readings of irradiance from DIMMEST up."""


@dataclass(frozen=True)
class StoreTables:
    db: Database
    site: str
    dates: str
    _daylight: dict[str, pd.Series] = field(default_factory=dict)
    """Read once for all of a site's modules."""

    def sweeps(self, module: str) -> pd.DataFrame:
        names, columns = [self.site, module], [*SWEEP_COLUMNS, _WITHHELD]
        rows = _table(self.db, "sweeps", columns, "module", names, self.dates, undated=True)
        return rows.rename(columns={_WITHHELD: "withheld"})

    def power(self, module: str, *, only_imported: bool) -> pd.DataFrame:
        where = f"{self.dates} AND NOT excluded AND fault IS NULL"
        where += " AND (duration IS NULL OR power IS NULL)" * only_imported
        columns = ["power", "duration", "energy", "side = 'ac'"]
        rows = _table(self.db, "power", columns, "module", [self.site, module], where)
        return rows.set_axis(["power", "duration", "energy", "ac"], axis="columns")

    def log(self, sensor: str) -> pd.Series:
        return load_log(self.db, self.site, sensor, self.dates)

    def daylight(self, sensor: str) -> pd.Series:
        if sensor not in self._daylight:
            lit = f"{self.dates} AND value >= {DIMMEST}"
            self._daylight[sensor] = load_log(self.db, self.site, sensor, lit)
        return self._daylight[sensor]


def load_history(
    tables: Tables,
    site: str,
    module: str,
    sensors: Mapping[str, Sequence[str]],
    settings: Settings | None,
    chosen: Sequence[str] = (),
    lights: Sequence[str] = (),
    *,
    steady: bool = False,
) -> History:
    """`sensors` are those of `sensors_serving`; `chosen` and `lights` are as in `History`.

    If `steady`, tracked power takes the place of the sweeps where it covers their time.
    """
    sweeps = tables.sweeps(module)
    configured = settings.modules.get(module) if settings else None
    # A module that rests open or at a fixed voltage gives less than it could.
    tracked = configured is None or configured.between_sweeps == "mpp"
    power, energy = _by_side(tables.power(module, only_imported=not tracked))
    if steady and "dc" in power and sensors["poa_global"] and _covers(power["dc"], sweeps):
        sweeps = sweeps[:0]
    # Sweeps carry their own weather, but for the sky that a plane's irradiance is modelled from.
    imported = bool(energy) or any(log.name == "imported" for log in power.values())
    weather = {
        quantity: [tables.log(name) for name in names]
        for quantity, names in sensors.items()
        if quantity in (LOGGED if imported or (power and sweeps.empty) else (*SKY, *chosen))
    }
    others = {name: tables.daylight(name) for name in lights}
    return History(site, module, sweeps, power, weather, chosen, others, energy)


def _covers(log: pd.Series, sweeps: pd.DataFrame) -> bool:
    logged, swept = (pd.DatetimeIndex(x.index).dropna().normalize().unique() for x in (log, sweeps))
    return len(logged) >= 0.8 * len(swept)


def load_log(db: Database, site: str, sensor: str, where: str = "1") -> pd.Series:
    """A sensor's good readings that satisfy SQL on `time` and `value`."""
    good = f"{where} AND value IS NOT NULL AND NOT excluded"
    return _table(db, "weather", ["value"], "sensor", [site, sensor], good)["value"]


def sensor_quantities(db: Database, site: str) -> dict[str, str | None]:
    sql = "SELECT name, quantity FROM sensor WHERE site = ? ORDER BY id"
    return dict(db.execute(sql, [site]).fetchall())


def load_slots(db: Database, site: str, module: str, dates: str) -> pd.DataFrame:
    """The slots that were not dark: runs of `count` slots of `period` seconds, `swept` or not."""
    columns = ["period", "count", "outcome = 'swept'"]
    lit = f"{dates} AND outcome != 'dark'"
    found = _table(db, "slots", columns, "module", [site, module], lit)
    return found.set_axis(["period", "count", "swept"], axis="columns")


def curves_between(
    db: Database, site: str, module: str, first: pd.Timestamp, last: pd.Timestamp
) -> pd.DatetimeIndex:
    """The times of the sweeps that have raw points."""
    dates = f"time BETWEEN '{to_text(first.timestamp())}' AND '{to_text(last.timestamp())}'"
    return pd.DatetimeIndex(_table(db, "curves", [], "module", [site, module], dates).index)


def load_curve(
    db: Database, site: str, module: str, time: pd.Timestamp
) -> tuple[str, NDArray[np.float64], NDArray[np.float64]]:
    """The id, voltages and currents of one of `curves_between`, or of its reverse branch."""
    sql = "SELECT id, v, i FROM curves WHERE site = ? AND module = ? AND time = ?"
    uid, *blobs = db.execute(sql, [site, module, to_text(time.timestamp())]).fetchall()[0]
    v, i = (np.frombuffer(blob, "<f4").astype(float) for blob in blobs)
    ways = split(v, i)
    return (uid, v[ways.reverse], i[ways.reverse]) if ways else (uid, v, i)


def _by_side(rows: pd.DataFrame) -> tuple[dict[str, pd.Series], dict[str, pd.DataFrame]]:
    """The logs of power, and those of energy."""
    # A mean over a duration belongs to the middle of it.
    rows.index += pd.to_timedelta(rows["duration"].fillna(0).to_numpy() / 2, unit="s")
    metered = (rows["power"].isna() & rows["energy"].notna() & (rows["duration"] > 0)).to_numpy()
    meters = rows[metered].assign(power=lambda x: x["energy"] * 3600 / x["duration"])
    energy = {
        "ac" if ac else "dc": side[["power", "duration"]].sort_index()
        for ac, side in meters.groupby("ac")
    }
    power = {
        "ac" if ac else "dc": side["power"]
        .sort_index()
        .rename("imported" if side["duration"].isna().any() else "measured")
        for ac, side in (rows[~metered] if energy else rows).groupby("ac")
    }
    return power, energy


def sensors_serving(
    db: Database, site: str, module: str, settings: Settings | None
) -> dict[str, list[str]]:
    """The config's choice, then that of the imports, or else the site's first of each kind."""
    sources, stored = load_sources(db, site), sensor_quantities(db, site)
    configured = settings.modules[module].sensors if settings and module in settings.modules else {}
    imported = serving(sources, module)
    others = {name for source in sources.values() for name in source.serves.values()}
    found = {}
    for quantity in LOGGED:
        chosen = [*configured.get(quantity, []), *imported.get(quantity, [])]
        spare = [name for name, kind in stored.items() if kind == quantity and name not in others]
        # The light behind one module says nothing of another.
        found[quantity] = chosen or (spare if quantity in SKY else spare[: quantity != "poa_rear"])
    return found


def _table(
    db: Database,
    view: str,
    columns: Sequence[str],
    owner: str,
    names: Sequence[str],
    where: str,
    *,
    undated: bool = False,
) -> pd.DataFrame:
    select = ", ".join(["SELECT coalesce(time, 'NaT')", *columns])

    def fetch(rows: str, *values: str) -> list[tuple[str, ...]]:
        sql = f"{select} FROM {view} WHERE site = ? AND {owner} = ? AND {rows}"
        return db.conn.execute(sql, [*names, *values]).fetchall()

    # 23 letters leave out the Z.
    layout = np.dtype([("time", "S23"), *((name, float) for name in columns)])
    # Arrays grow in place, where joining pages would hold everything twice.
    times, values = array("q"), [array("d") for _ in columns]

    def add(page: list[tuple[str, ...]]) -> None:
        cells = np.array(page, dtype=layout)
        times.frombytes(cells["time"].astype("M8[us]").tobytes())
        for column, name in zip(values, columns, strict=True):
            column.frombytes(np.where(np.isfinite(cells[name]), cells[name], np.nan).tobytes())

    # SQLite must not seek by the dates in `where`: it takes the first of two lower bounds, and
    # prefers a range to one time unless a + hides it.
    paged = f"{where} ORDER BY time LIMIT {_PAGE}"
    page = fetch(f"+time IS NOT NULL AND {paged}")
    while len(page) == _PAGE:
        # Several rows may share the time at which the page ends.
        last = page[-1][0]
        add([row for row in page if row[0] != last] + fetch(f"time = ? AND +({where})", last))
        page = fetch(f"time > ? AND {paged}", last)
    add(page)
    if undated:
        add(fetch(f"time IS NULL AND +({where}) ORDER BY id"))
    index = pd.DatetimeIndex(np.asarray(times).view("M8[us]"), copy=False)
    return pd.DataFrame(dict(zip(columns, map(np.asarray, values), strict=True)), index, copy=False)
