"""Put records into a store. Every call belongs inside `Writer.transaction`."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager

from sqlite_utils import Database

from config.settings import Settings
from processing.history.names import renamed, since
from processing.sweep.raw import Power, Sample, Sweep
from processing.sweep.result import Result
from processing.sweep.timestamps import to_text
from storage.store.configs import add_config
from storage.store.database import calibration_set, transaction
from storage.store.history_order import move_on, present
from storage.store.packed_columns import pack_readings, pack_steps
from storage.store.records import Event, Reading, Slot
from storage.store.result_rows import COLUMNS, ResultRow, result_row, to_json
from storage.store.rulings import apply_verdict, restate
from storage.store.site_history import renamings_of
from storage.store.verdicts import Verdict

_ADD_SWEEP = (
    "INSERT INTO sweep (uid, module, time, duration, load, label, n_points, readings, reported, "
    "flags, config, source, clock, as_of) VALUES (?,?,?,?,?,?,?,?,?,?,?,?,?,?)"
)
_SET_RESULT = (
    f"INSERT OR REPLACE INTO result ({', '.join(COLUMNS)}, calibrations, config, sweep) "
    f"SELECT {'?,' * len(COLUMNS)} ?, ?, id FROM sweep WHERE id = ?"
)


class Writer:
    def __init__(self, db: Database) -> None:
        self.db = db
        self._modules: dict[tuple[str, str], int] = {}
        self._sensors: dict[tuple[str, str, str | None], int] = {}
        self._versions: dict[str, str] = {}
        """By site, the `as_of` of the version that this writer was last given."""
        self._presents: dict[str, str] = {}
        self._renamings = 0

    @contextmanager
    def transaction(self) -> Iterator[None]:
        try:
            with transaction(self.db):
                # Another command may have added to the site's history.
                self._presents.clear()
                (count,) = self.db.conn.execute("SELECT count(*) FROM renaming").fetchall()[0]
                if count != self._renamings:
                    self._renamings = count
                    self.forget_ids()
                yield
        except BaseException:
            self.forget_ids()
            raise

    def forget_ids(self) -> None:
        """After a rollback, the rows behind remembered ids may be gone."""
        self._modules.clear()
        self._sensors.clear()
        self._presents.clear()

    def add_config(self, settings: Settings, time: float) -> int:
        """The id of this version of a site's settings, stored now unless it is the newest.

        Later records are taken to use its names, whatever another command renames meanwhile.
        """
        site = settings.site.name
        row, self._versions[site] = add_config(self.db, settings, time, loaded=True)
        self.forget_ids()
        return row

    def add_sweep(
        self, sweep: Sweep, result: Result, config: int | None = None, source: int | None = None
    ) -> int | None:
        """Store a sweep with its result. Returns its row, or None if the store has it already."""
        return self.add_sweeps([sweep], [result], config, source)[0]

    def add_sweeps(
        self,
        sweeps: Sequence[Sweep],
        results: Sequence[Result],
        config: int | None = None,
        source: int | None = None,
    ) -> list[int | None]:
        """`add_sweep` for many."""
        rows = [self._add_raw(sweep, config, source) for sweep in sweeps]
        added = zip(rows, results, strict=True)
        self.set_results([(row, result_row(result)) for row, result in added if row], config)
        return rows

    def set_results(self, results: Sequence[tuple[int, ResultRow]], config: int | None) -> None:
        """Give stored sweeps, by row, their results in place of any they had.

        A sweep that is no longer there, as when an import has replaced it, is passed over.
        """
        of_config = _bound(config)
        texts = sorted({text for _, (_, text) in results})
        sets = {text: calibration_set(self.db, text) for text in texts}
        rows = [(*values, sets[text], of_config, row) for row, (values, text) in results]
        self.db.conn.executemany(_SET_RESULT, rows)
        restate(self.db, (row for row, _ in results))

    def _add_raw(self, sweep: Sweep, config: int | None, source: int | None) -> int | None:
        uid, points, execute = sweep.uid, sweep.points, self.db.conn.execute
        if execute("SELECT 1 FROM sweep WHERE uid = ?", [uid]).fetchone():
            return None
        readings = {
            quantity: {name: list(map(_packed, samples)) for name, samples in sensors.items()}
            for quantity, sensors in sweep.readings.items()
        }
        reported = {name: value for name, value in sweep.reported.items() if math.isfinite(value)}
        values = (
            uid,
            self.module_id(sweep.site, sweep.module),
            None if sweep.time is None else to_text(sweep.time),
            sweep.duration,
            sweep.load,
            sweep.label,
            None if points is None else len(points.v),
            pack_readings(to_json(readings)),
            to_json(reported) if reported else None,
            to_json(sweep.flags) if sweep.flags else "[]",
            config,
            source,
            sweep.clock,
            self._as_of(sweep.site, sweep.time, source),
        )
        row = execute(_ADD_SWEEP, list(map(_bound, values))).lastrowid
        if points is not None:
            curve = row, points.v.tobytes(), points.i.tobytes()
            execute("INSERT INTO curve (sweep, v, i) VALUES (?,?,?)", curve)
            if points.step_ms is not None:
                timing = row, pack_steps(points.step_ms.tobytes())
                execute("INSERT INTO timing (sweep, step_ms) VALUES (?,?)", timing)
        return row

    def add_slot(self, slot: Slot, sweep: int | None = None) -> None:
        row = self._of_module(slot)
        self._insert("slot", {**row, "sweep": sweep})

    def add_power(self, power: Power, source: int | None = None) -> None:
        origin = {"source": source, "as_of": self._as_of(power.site, power.time, source)}
        self._insert("operating_point", self._of_module(power) | origin)

    def add_readings(self, readings: Iterable[Reading], source: int | None = None) -> None:
        rows = [
            (
                *(self._sensor_id(x), to_text(x.time), x.raw, x.value, x.fault),
                *(source, x.clock, self._as_of(x.site, x.time, source)),
            )
            for x in readings
        ]
        self.db.conn.executemany(
            "INSERT INTO reading (sensor, time, raw, value, fault, source, clock, as_of) "
            "VALUES (?,?,?,?,?,?,?,?)",
            rows,
        )

    def add_event(self, event: Event) -> None:
        if event.state == "up" and event.detail != self._identity(event):
            self._presents[event.site] = move_on(self.db, event.site, event.time)
        as_of = self._present(event.site) or None
        self._insert("event", {**vars(event), "time": to_text(event.time), "as_of": as_of})

    def add_verdict(self, verdict: Verdict) -> int:
        """Gives the number of sweeps whose flags it changes."""
        return apply_verdict(self.db, verdict.id) if verdict.insert(self.db) else 0

    def module_id(self, site: str, name: str) -> int:
        key = (site, name)
        if key not in self._modules:
            today = site, self._today(site, "modules", name)
            self.db.execute("INSERT OR IGNORE INTO module (site, name) VALUES (?, ?)", today)
            found = self.db.execute("SELECT id FROM module WHERE site = ? AND name = ?", today)
            self._modules[key] = found.fetchone()[0]
        return self._modules[key]

    def _today(self, site: str, section: str, name: str) -> str:
        names = since(renamings_of(self.db, site), self._versions.get(site, "~"))
        return renamed(names, section, name)

    def _present(self, site: str) -> str:
        if site not in self._presents:
            self._presents[site] = present(self.db, site) or ""
        return self._presents[site]

    def _as_of(self, site: str, time: float | None, source: int | None) -> str | None:
        """None unless a measured row's time would put it too early in the site's history."""
        if source is not None or time is None or to_text(time) >= self._present(site):
            return None
        return self._present(site)

    def _identity(self, event: Event) -> str | None:
        """What the instrument last said it was."""
        sql = "SELECT detail FROM event WHERE site = ? AND subject = ? AND state = 'up'"
        last = self.db.execute(f"{sql} ORDER BY id DESC LIMIT 1", [event.site, event.subject])
        return next((detail for (detail,) in last.fetchall()), None)

    def _sensor_id(self, reading: Reading) -> int:
        key = (reading.site, reading.sensor, reading.quantity)
        if key not in self._sensors:
            self._sensors[key] = self.db.execute(
                "INSERT INTO sensor (site, name, quantity) VALUES (?, ?, ?) "
                "ON CONFLICT DO UPDATE SET quantity = coalesce(excluded.quantity, quantity) "
                "RETURNING id",
                (reading.site, self._today(reading.site, "sensors", reading.sensor), key[2]),
            ).fetchall()[0][0]
        return self._sensors[key]

    def _of_module(self, record: Slot | Power) -> dict[str, object]:
        row = {name: value for name, value in vars(record).items() if name != "site"}
        module = self.module_id(record.site, record.module)
        return {**row, "module": module, "time": to_text(record.time)}

    def _insert(self, table: str, row: Mapping[str, object]) -> int:
        # Not Table.insert, which makes a table for a misspelt name and inspects it on each call.
        # NULLs are left out: binding None is slow, and most of an imported row is NULL.
        given = {name: value for name, value in row.items() if value is not None}
        sql = f"INSERT INTO {table} ({','.join(given)}) VALUES ({','.join('?' * len(given))})"
        return self.db.conn.execute(sql, list(given.values())).lastrowid or 0


def _packed(sample: Sample) -> list[float | str | None]:
    raw = sample.raw if sample.raw is not None and math.isfinite(sample.raw) else None
    return [round(sample.offset, 3), raw, *([sample.fault] if sample.fault else [])]


def _bound(value: object) -> object:
    """SQLite stores NaN as NULL, and Python binds it several times faster than None."""
    return math.nan if value is None else value
