"""Sites that measure and upload, and an analyst who collects, through the functions themselves."""

import shutil
import sqlite3
from collections import Counter
from contextlib import closing, contextmanager
from functools import cache

from config.upload import Upload
from processing.sweep.raw import Points, Power, Sample, Sweep
from processing.sweep.result import derive
from storage.reprocess.site_results import reprocess
from storage.store.database import open_for_reading, open_for_writing
from storage.store.notes import add_note
from storage.store.records import Event, Reading, Slot
from storage.store.writer import Writer
from storage.upload import collector
from storage.upload.position import backlog
from storage.upload.remote import Remote
from storage.upload.sender import upload
from tests.sites import NOON, settings
from tests.storage.files.samples import curve, query

DAY = 86_400
_READINGS = {
    "poa_global": {"poa": [Sample(0, 1000), Sample(1, 1000)]},
    "temp_module": {"back1": [Sample(0, 40), Sample(1, 40)]},
}
_POINTS = Points.of(*curve(), [k * k / 100 for k in range(len(curve()[0]))])


@cache
def _result():
    """The same for every sweep here, so it is modelled once."""
    return derive(Sweep("", "m1", NOON, _POINTS, readings=_READINGS), settings())


class Site:
    def __init__(self, folder, name="my-site", to="drop", store="site.db", **upload):
        self.folder, self.name, self.store = folder, name, folder / store
        self.options = {"to": to, **upload}
        self.time = NOON

    @property
    def drop(self):
        return self.folder / self.options["to"]

    def settings(self, **changes):
        return settings(site={"name": self.name}, upload=self.options, **changes)

    @contextmanager
    def writing(self):
        with closing(open_for_writing(self.store, create=True)) as db:
            writer = Writer(db)
            with writer.transaction():
                yield writer

    def measure(self, count=3, every=60):
        """Some of every kind of record that a daemon writes."""
        site = self.name
        with self.writing() as writer:
            config = writer.add_config(self.settings(), self.time)
            writer.add_event(Event(site, self.time, "", "started"))
            for _ in range(count):
                sweep = Sweep(site, "m1", self.time, _POINTS, load="load1", readings=_READINGS)
                row = writer.add_sweep(sweep, _result(), config)
                writer.add_slot(Slot(site, "m1", self.time, every, "swept"), row)
                writer.add_readings([Reading(site, "poa", "poa_global", self.time, 1000, 1000)])
                raw = {"raw_voltage": 30, "raw_current": 8, "raw_power": 240, "load": "load1"}
                writer.add_power(Power(site, "m1", self.time, 240, 30, 8, 60, 4, **raw))
                self.time += every
        return self

    def note(self, text, attachment=None):
        with closing(open_for_writing(self.store)) as db:
            add_note(db, self.name, "m1", self.time, "other", text, attachment)

    def calibrate(self, gain, **changes):
        entry = {"from": "2020-01-01", "gain": gain}
        new = self.settings(sensors={"poa": {"calibration": [entry]}}, **changes)
        with closing(open_for_writing(self.store)) as db:
            return reprocess(db, new)

    def upload(self, **options):
        options.setdefault("now", lambda: self.time)
        return upload(self.store, self.name, Upload(**self.options), self.folder, **options)

    def backlog(self):
        with closing(open_for_reading(self.store)) as db:
            return backlog(db, self.settings(), self.time)

    def batches(self):
        return sorted(self.drop.rglob("*.sqlite"), key=lambda path: path.name)

    def restore(self, backup):
        shutil.copy(backup, self.store)


def collect(place, store, only=None, credentials=None):
    """`only` are the files to merge, in their order."""
    with (
        closing(Remote(str(place), credentials=credentials)) as remote,
        closing(open_for_writing(store, create=True)) as db,
    ):
        db.execute("PRAGMA synchronous = OFF")
        found = collector.find_batches(remote)
        if only is not None:
            found = [each for path in only for each in found if str(each[0]) == path.name]
        return collector.collect(db, remote, found)


def record(*stores):
    """All that an analyst sees, with the config itself in place of its row id."""
    views = ("sweeps", "curves", "samples", "weather", "slots", "power", "notes")
    queries = {view: f"SELECT * FROM {view}" for view in views} | {
        "event": "SELECT site, time, subject, state, detail FROM event",
        "config": "SELECT site, time, settings FROM config",
        "source": "SELECT uid, name, digest, json_remove(options, '$.joined'), (SELECT "
        "group_concat(uid) FROM source o, json_each(source.options, '$.joined') j "
        "WHERE o.id = j.value) FROM source",
    }
    found = {name: Counter() for name in queries}
    for store in stores:
        configs = dict(query(store, "SELECT id, settings FROM config"))
        with closing(sqlite3.connect(store)) as db:
            db.row_factory = sqlite3.Row
            for name, sql in queries.items():
                for row in map(dict, db.execute(sql)):
                    row["config"] = configs.get(row.get("config"))
                    found[name][tuple(row.values())] += 1
    return found
