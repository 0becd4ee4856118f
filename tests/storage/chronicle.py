"""A site whose operator edits the config, swaps hardware and writes notes, minute by minute.

Its records are written as the daemon would, from curves of pvlib and meters with known errors.
"""

from contextlib import closing, contextmanager
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from pvlib import pvsystem

from config.settings import Settings
from config.upload import Upload
from daq.daemon.own_calibration import OwnCalibration
from daq.measuring.records import Measurement
from processing.sweep.calibration import calibrate, calibrate_power
from processing.sweep.raw import Points, Power, Sample, Sweep
from processing.sweep.result import derive
from processing.sweep.timestamps import to_text
from simulators.modules import Design
from storage.fleet import reprocess_plan
from storage.fleet.catalogue import as_store, read_catalogues
from storage.fleet.dataset import DataSet
from storage.fleet.tasks import run_here
from storage.queries.selection import Selection
from storage.reprocess.site_results import reprocess
from storage.store.database import open_for_reading, open_for_writing
from storage.store.notes import add_note, notes_of, retract
from storage.store.records import Event, Reading
from storage.store.writer import Writer
from storage.upload.sender import upload
from tests.sites import NOON, _merged, document, rows

DAY = 86_400
POA, TEMPERATURE = 840.0, 45.0
SMALL, LARGE = Design(), Design().sized(13.0, 41.0)


def nameplate(design):
    """Coefficients in %/K, as pvlib's model of the module has them."""
    cool, warm = design.truth(), design.truth(temperature=TEMPERATURE)
    slopes = {x: round((warm[x] / cool[x] - 1) / (TEMPERATURE - 25) * 100, 4) for x in cool}
    sheet = {name: round(cool[name], 2) for name in ("p_mp", "i_sc", "v_oc")}
    return sheet | {"alpha": slopes["i_sc"], "beta": slopes["v_oc"], "gamma": slopes["p_mp"]}


@cache
def true_power(design):
    return design.truth(POA, TEMPERATURE)["p_mp"]


@cache
def _curve(design):
    v = np.linspace(0, design.truth(POA, TEMPERATURE)["v_oc"], 60)
    return v, pvsystem.i_from_v(v, *design.diode(POA, TEMPERATURE))


def entry(gain, start="2026-01-01", **more):
    return {"from": start, "gain": gain, **more}


def rename(file, section, *, formerly=True, **new_names):
    tables = file[section]
    for old, table in {old: tables.pop(old) for old in new_names}.items():
        tables[new_names[old]] = table | ({"formerly": old} if formerly else {})
    keys = {"sensors": ("poa", "temperature", "wind"), "instruments": ("load", "instrument")}
    for table in (*file["modules"].values(), *file["sensors"].values()):
        for key in table.keys() & set(keys.get(section, ())):
            table[key] = new_names.get(table[key], table[key])


def reprocess_data_set(place, settings=None, dry_run=False):
    data = DataSet(str(place))
    with closing(as_store(read_catalogues(data))) as sites:
        return reprocess_plan.reprocess(
            data, sites, settings, Selection(), run_here, lambda *_: None, dry_run=dry_run
        )


class Chronicle:
    def __init__(self, folder, monkeypatch):
        self.folder, self.store, self.time = folder, folder / "site.db", NOON
        self.file = document(modules={"m1": {"nameplate": nameplate(SMALL)}})
        self.error = 0.0
        """Of the controller's clock, in seconds."""
        self.serials = {}
        """By address, of the load that is there."""
        self._daemon = None
        clock = SimpleNamespace(time=self.now)
        monkeypatch.setattr("storage.store.notes.now", self.now)
        monkeypatch.setattr("storage.reprocess.site_results.time", clock)

    def now(self):
        return self.time + self.error

    def wait(self, seconds):
        self.time += seconds
        return self

    def edit(self, **changes):
        """Of the file alone."""
        _merged(self.file, changes)
        return self

    def rename(self, section, **names):
        rename(self.file, section, **names)
        return self

    @property
    def settings(self):
        return Settings.model_validate(self.file)

    def restart(self):
        self.stop()
        writer = Writer(open_for_writing(self.store, create=True))
        writer.db.execute("PRAGMA synchronous = OFF")
        self._daemon = SimpleNamespace(writer=writer, calibration=OwnCalibration())
        return self.reload(starting=True)

    def reload(self, starting=False):
        daemon = self._daemon
        with self._recording() as writer:
            daemon.settings = self.settings
            daemon.config = writer.add_config(daemon.settings, self.now())
            if starting:
                writer.add_event(Event("my-site", self.now(), "", "started"))
                for name, each in daemon.settings.instruments.items():
                    serial = self.serials.get(each.address, "A100")
                    identity = f"B&K, 8610, {serial}, 1.32" if each.driver == "bk8600" else "IMT"
                    writer.add_event(Event("my-site", self.wait(1).now(), name, "up", identity))
        return self

    def fit_load(self, serial, name="load1"):
        self.serials[self.file["instruments"][name]["address"]] = serial
        return self

    def stop(self):
        if self._daemon:
            with self._recording() as writer:
                writer.add_event(Event("my-site", self.now(), "", "stopped"))
            self._daemon.writer.db.close()
            self._daemon = None
        return self

    def sweep(self, module="m1", design=SMALL, cell=1.0, meter=1.0, leads=0.0, zero=0.0):
        """`cell` and `meter` are the gains that would set the sensor and the current right."""
        daemon = self._daemon
        with self._recording() as writer:
            settings, time, (v, i) = daemon.settings, self.now(), _curve(design)
            own = settings.modules[module]
            readings = {
                "poa_global": {own.poa: [Sample(x, POA / cell) for x in (0, 1)]},
                "temp_module": {own.temperature[0]: [Sample(x, TEMPERATURE) for x in (0, 1)]},
                "current_zero": {f"{own.load}.current": [Sample(0, zero)]},
            }
            points = Points.of(v - leads * i, i / meter + zero)
            sweep = Sweep("my-site", module, time, points, 1.0, own.load, readings)
            value = calibrate(settings, own.poa, "poa_global", time, POA / cell)
            volts, amps = 30 - 5 * leads, 5 / meter + zero
            raw = {"raw_voltage": volts, "raw_current": amps, "raw_power": volts * amps}
            power = Power(
                "my-site", module, time, None, duration=60.0, load=own.load, raw_zero=zero, **raw
            )
            daemon.calibration.follow(writer, settings, daemon.config)
            applied = daemon.calibration.applied
            taken = applied(Measurement(sweep, derive(sweep, settings), settings))
            writer.add_sweep(sweep, taken.result, daemon.config)
            writer.add_power(applied(calibrate_power(power, settings)))
            reading = Reading("my-site", own.poa, "poa_global", time, POA / cell, value)
            writer.add_readings(applied([reading]))
        return self

    @property
    def alarms(self):
        return self._daemon.calibration.alarms

    def note(self, ago=0, kind="swap", module="m1", **more):
        with closing(open_for_writing(self.store)) as db:
            add_note(db, "my-site", module, self.wait(60).now() - ago, kind, "Done", **more)
        return self

    def retract(self):
        with closing(open_for_writing(self.store)) as db:
            retract(db, notes_of(db)[-1], "Mistaken")
        return self

    def reprocess(self, store=None, *, with_file=True, dry_run=False):
        self.wait(60)
        opener = open_for_reading if dry_run else open_for_writing
        with closing(opener(store or self.store)) as db:
            return reprocess(db, self.settings if with_file else None, dry_run=dry_run)

    def upload(self):
        upload(self.store, "my-site", Upload(to="drop"), self.folder, now=self.now)
        return self

    def batches(self):
        return sorted((self.folder / "drop").rglob("*.sqlite"))

    def column(self, name, view="sweeps", store=None):
        """In the order of time."""
        found = rows(store or self.store, f"SELECT {name} AS x FROM {view} ORDER BY time")
        return [row["x"] for row in found]

    def assert_true(self, *designs, store=None):
        """That these were the modules of the sweeps, and every number is what it was."""

        def column(name, view="sweeps"):
            return self.column(name, view, store)

        assert column("p_mp") == pytest.approx(list(map(true_power, designs)), rel=5e-4)
        rated = [design.truth()["p_mp"] for design in designs]
        assert column("p_mp_corrected") == pytest.approx(rated, rel=8e-3)
        assert column("flags") == ["[]"] * len(designs)
        for found in (column("poa_global"), column("value", "weather")):
            assert found == pytest.approx([POA] * len(designs))
        assert column("power", "power") == pytest.approx([150] * len(designs))

    def date(self, ago=0):
        """As a config writes a moment."""
        return to_text(self.now() - ago)

    @contextmanager
    def _recording(self):
        self.wait(60)
        with self._daemon.writer.transaction():
            yield self._daemon.writer
