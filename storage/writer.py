"""Put records into a store. Every call belongs inside `Writer.transaction`."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

from sqlite_utils import Database

from config.settings import Settings
from processing.curve import is_usable
from storage.database import transaction
from storage.records import Event, Power, Reading, Sample, Slot, Sweep
from storage.results import Result
from storage.times import to_text

_json = json.JSONEncoder(separators=(",", ":"), ensure_ascii=False, allow_nan=False).encode


class Writer:
    def __init__(self, db: Database) -> None:
        self.db = db
        self._modules: dict[tuple[str, str], int] = {}
        self._sensors: dict[tuple[str, str, str | None], int] = {}

    @contextmanager
    def transaction(self) -> Iterator[None]:
        try:
            with transaction(self.db):
                yield
        except BaseException:
            self.forget_ids()
            raise

    def forget_ids(self) -> None:
        """After a rollback, the rows behind remembered ids may be gone."""
        self._modules.clear()
        self._sensors.clear()

    def add_config(self, settings: Settings, time: float) -> int:
        """The id of this version of a site's settings, stored now unless it is the newest."""
        site, snapshot = settings.site.name, settings.snapshot()
        newest = self.db.execute(
            "SELECT id, settings FROM config WHERE site = ? ORDER BY id DESC LIMIT 1", [site]
        ).fetchone()
        if newest and newest[1] == snapshot:
            return int(newest[0])
        return self._insert("config", {"site": site, "time": to_text(time), "settings": snapshot})

    def add_sweep(
        self, sweep: Sweep, result: Result, config: int | None = None, source: int | None = None
    ) -> int | None:
        """Store a sweep with its result. Returns its row, or None if the store has it already."""
        uid, points = sweep.uid, sweep.points
        if self.db.execute("SELECT 1 FROM sweep WHERE uid = ?", [uid]).fetchone():
            return None
        readings = {
            quantity: {name: list(map(_packed, samples)) for name, samples in sensors.items()}
            for quantity, sensors in sweep.readings.items()
        }
        reported = {name: value for name, value in sweep.reported.items() if math.isfinite(value)}
        row = self._insert(
            "sweep",
            {
                "uid": uid,
                "module": self.module_id(sweep.site, sweep.module),
                "time": None if sweep.time is None else to_text(sweep.time),
                "duration": sweep.duration,
                "load": sweep.load,
                "label": sweep.label,
                "n_points": None if points is None else len(points.v),
                "readings": _json(readings),
                "reported": _json(reported) if reported else None,
                "flags": _json(sweep.flags),
                "config": config,
                "source": source,
            },
        )
        if points is not None:
            steps = None if points.step_ms is None else points.step_ms.tobytes()
            v, i = points.v.tobytes(), points.i.tobytes()
            self._insert("curve", {"sweep": row, "v": v, "i": i, "step_ms": steps})
        self.set_result(row, result, config)
        return row

    def set_result(self, sweep: int, result: Result, config: int | None) -> None:
        """Give a stored sweep its result, in place of any it had."""
        flags = result.model.flags
        names = [flag.name for flag in flags]
        measured = {
            flag.name: [_rounded(flag.value), _rounded(flag.threshold)]
            for flag in flags
            if flag.value is not None
        }
        self.db.execute("DELETE FROM result WHERE sweep = ?", [sweep])
        self._insert(
            "result",
            {
                **vars(result.weather),
                **vars(result.model),
                "sweep": sweep,
                "config": config,
                "algorithm": result.algorithm,
                "calibrations": _json(result.calibrations),
                "temp_reference": result.temp_reference,
                "flags": _json(names),
                "flag_values": _json(measured) if measured else None,
                "usable": is_usable(names),
            },
        )

    def add_slot(self, slot: Slot, sweep: int | None = None) -> None:
        row = self._of_module(slot)
        self._insert("slot", {**row, "sweep": sweep})

    def add_power(self, power: Power, source: int | None = None) -> None:
        self._insert("operating_point", {**self._of_module(power), "source": source})

    def add_readings(self, readings: Iterable[Reading], source: int | None = None) -> None:
        rows = [
            (self._sensor_id(each), to_text(each.time), each.raw, each.value, each.fault, source)
            for each in readings
        ]
        self.db.conn.executemany(
            "INSERT INTO reading (sensor, time, raw, value, fault, source) VALUES (?,?,?,?,?,?)",
            rows,
        )

    def add_event(self, event: Event) -> None:
        self._insert("event", {**vars(event), "time": to_text(event.time)})

    def module_id(self, site: str, name: str) -> int:
        key = (site, name)
        if key not in self._modules:
            self.db.execute("INSERT OR IGNORE INTO module (site, name) VALUES (?, ?)", key)
            found = self.db.execute("SELECT id FROM module WHERE site = ? AND name = ?", key)
            self._modules[key] = found.fetchone()[0]
        return self._modules[key]

    def _sensor_id(self, reading: Reading) -> int:
        key = (reading.site, reading.sensor, reading.quantity)
        if key not in self._sensors:
            self._sensors[key] = self.db.execute(
                "INSERT INTO sensor (site, name, quantity) VALUES (?, ?, ?) "
                "ON CONFLICT DO UPDATE SET quantity = coalesce(excluded.quantity, quantity) "
                "RETURNING id",
                key,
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


def _rounded(value: float | None) -> float | None:
    return float(f"{value:.5g}") if value is not None and math.isfinite(value) else None
