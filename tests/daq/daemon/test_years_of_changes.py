"""A simulated site lives through a random run of changes, and every usable sweep stays true."""

import os
import random
from contextlib import closing
from dataclasses import dataclass
from types import SimpleNamespace

import pytest

from config.settings import Settings
from config.upload import Upload
from daq.measuring.records import Measurement
from processing.sweep.timestamps import from_text, to_text
from simulators.modules import Design, Module
from simulators.weather import Weather
from storage.reprocess.site_results import reprocess
from storage.store.database import open_for_writing
from storage.store.notes import add_note
from storage.upload.sender import upload
from tests.daq.fleet.stores import export, rows_of_data_set, rows_of_stores
from tests.living import LivingSite
from tests.sites import document, load_address, module, rows
from tests.storage.chronicle import (
    DAY,
    POA,
    TEMPERATURE,
    entry,
    nameplate,
    rename,
    reprocess_data_set,
    true_power,
)
from tests.storage.upload.fleet import collect, record
from tests.units import misread_current, misread_light

SEEDS = range(int(os.environ.get("IVDAQ_SEEDS", "3")))
EVENTS = 14
# By any other's data sheet, each one's current is out of bounds.
DESIGNS = [Design().sized(i_sc, v_oc) for i_sc, v_oc in ((3.5, 45.0), (6.0, 30.0), (10.0, 37.0))]


@dataclass(eq=False)
class Specimen:
    design: Design
    serial: str | None


@dataclass
class Place:
    """A module's place and its load, under whatever names."""

    address: str
    specimen: Specimen
    loads: list[tuple[str, float]]
    """The serial number and the true gain of the one that serves, then of those on the shelf."""


class Life:
    def __init__(self, folder, seed):
        self.folder, self.chance, self.count, self.story = folder, random.Random(seed), 0, []
        self.cell, self.truth = 1.05, {}
        self.places = [
            Place(load_address(), Specimen(DESIGNS[k], None), [(f"L{k}", 1.02 - 0.05 * k)])
            for k in range(2)
        ]
        self.file = document(
            schedule={"sweep_every": "1 h", "weather_every": "1 h"},
            sensors={name: {"stuck_after": "0 s"} for name in ("poa", "back1", "wind")},
            instruments={"load1": None},
            modules={"m1": None},
        )
        self.file["sensors"]["poa"]["calibration"] = [entry(self.cell)]
        for k, place in enumerate(self.places):
            load = {"driver": "bk8600", "address": place.address}
            load["current_calibration"] = [entry(place.loads[0][1])]
            self.file["instruments"][f"load{k}"] = load
            sheet = nameplate(place.specimen.design)
            self.file["modules"][f"m{k}"] = module(load=f"load{k}", nameplate=sheet, points=30)
        weather = Weather.steady(POA, TEMPERATURE)
        self.site = LivingSite(folder, self.settings, weather, self._fit, self._heard)

    @property
    def settings(self):
        return Settings.model_validate(self.file)

    def swap_module(self):
        place = self.chance.choice(self.places)
        others = [each for each in DESIGNS if each != place.specimen.design]
        serial = self.chance.choice([None, self._new("SN")])
        place.specimen = Specimen(self.chance.choice(others), serial)
        ways = ["note first", "edit first", "days late"]
        way = self.chance.choice(
            ways + ["no note"] * bool(serial and self._table(place).get("serial"))
        )
        self.story[-1] += f" {self._module(place)} {way} {serial}"
        self._wire(self.site.rig)
        swapped = self.site.true_time()
        if way == "days late":
            self.site.run()
            self.site.stop(self.chance.uniform(1, 5) * DAY)
            self.site.start()
        if way in ("note first", "days late"):
            self._note(place, swapped)
        self._describe(place)
        self._take_up()
        if way == "edit first":
            self.site.run()
            self._note(place)

    def exchange_modules(self):
        if all(place.specimen.serial for place in self.places):
            one, other = self.places
            one.specimen, other.specimen = other.specimen, one.specimen
            for place in self.places:
                self._describe(place)
            self._take_up()

    def give_a_serial(self):
        if not (place := self.chance.choice(self.places)).specimen.serial:
            place.specimen.serial = self._new("SN")
            self._describe(place)
            self._take_up()

    def mistype_and_correct_a_nameplate(self):
        place = self.chance.choice(self.places)
        self._table(place)["nameplate"]["gamma"] = -0.9
        self._take_up()
        self.site.run(2)
        self._describe(place)
        self._take_up()
        self.site.run(2)

    def replace_cell(self):
        self.cell, name = round(self.chance.uniform(0.9, 1.1), 3), self._poa()
        since = entry(self.cell, to_text(self.site.true_time()))
        way = self.chance.choice(["new name", "entry added", "entry replaced"])
        self.story[-1] += f" {way}"
        table = self.file["sensors"][name]
        if way == "new name":
            table.pop("formerly", None)
            table["calibration"] = [entry(self.cell)]
            rename(self.file, "sensors", formerly=False, **{name: self._new("cell")})
        else:
            table["calibration"] = [*table["calibration"] * (way == "entry added"), since]
        self._take_up()

    def fit_a_spare_load(self):
        """It is calibrated at once, or later with an entry from when it was fitted, or never."""
        place, way = (
            self.chance.choice(self.places),
            self.chance.choice(["at once", "late", "never"]),
        )
        gain = 1.0 if way == "never" else round(self.chance.uniform(0.96, 1.04), 3)
        self.story[-1] += f" {self._load(place)} {way}"
        self.site.stop(600)
        place.loads.insert(0, (self._new("L"), gain))
        since = entry(gain, to_text(self.site.true_time()))
        entries = self.file["instruments"][self._load(place)]["current_calibration"]
        entries += [since] * (way == "at once")
        self.site.start(self.settings)
        if way == "late":
            self.site.run()
            entries.append(since)
            self._take_up()

    def bring_a_load_back(self):
        loads = self.chance.choice(self.places).loads
        self.site.stop(600)
        loads.insert(0, loads.pop())
        self.site.start()

    def recalibrate_late(self):
        """The cell has drifted, which is found out afterwards."""
        self.cell = round(self.cell * 1.02, 4)
        since = entry(self.cell, to_text(self.site.true_time()))
        self.site.reload()
        self.site.run()
        self.file["sensors"][self._poa()]["calibration"].append(since)
        self._take_up()

    def give_new_names(self):
        for section in self.chance.sample(["modules", "sensors", "instruments"], 2):
            old = self.chance.choice(sorted(self.file[section]))
            rename(self.file, section, **{old: self._new("name")})
        if self.chance.random() < 0.3:
            self.reprocess()
            self.site.run()
        self._take_up()

    def restart(self):
        self.site.stop(self.chance.uniform(0, 2) * DAY)
        self.site.start()

    def run_with_a_wrong_clock(self):
        """While a load is exchanged or things are renamed, perhaps."""
        error = self.chance.choice([30 * DAY, -3 * DAY, 7200, -7200])
        self.story[-1] += f" {error}"
        self.site.set_clock(error)
        self.site.run()
        self._live(
            [self.restart, self.bring_a_load_back, self.give_new_names, self.exchange_modules]
        )
        self.site.set_clock(by_time_server=True)

    def reprocess(self):
        self.site.recorder.flush(60)
        with closing(open_for_writing(self.site.store)) as db:
            reprocess(db, self.settings)

    def upload(self):
        self.site.recorder.flush(60)
        upload(self.site.store, "my-site", Upload(to="drop"), self.folder)

    def live(self):
        events = [
            *(self.swap_module, self.swap_module, self.exchange_modules, self.give_a_serial),
            *(self.mistype_and_correct_a_nameplate, self.replace_cell, self.recalibrate_late),
            *(self.fit_a_spare_load, self.bring_a_load_back, self.give_new_names),
            *(self.restart, self.run_with_a_wrong_clock, self.reprocess),
        ]
        with self.site:
            self.site.start()
            self.site.set_clock(by_time_server=True)
            self.site.run()
            for _ in range(EVENTS):
                self._live(events)
                if self.chance.random() < 0.3:
                    self.upload()
            self.reprocess()
            self.upload()

    def assert_true(self, store):
        found = rows(store, "SELECT * FROM sweeps")
        assert {sweep["id"] for sweep in found} == self.truth.keys()
        names = {}
        for sweep in found:
            (place, specimen), why = (
                self.truth[sweep["id"]],
                "\n".join([str(sweep)[:200], *self.story]),
            )
            is_misdated = abs(from_text(sweep["time"]) - self.site.truth[sweep["id"]]) > 300
            assert sweep["usable"] != is_misdated, f"{sweep['flags']} {why}"
            assert sweep["module"] == self._module(place), why
            if sweep["usable"]:
                assert sweep["poa_global"] == pytest.approx(POA, abs=0.1), why
                assert sweep["p_mp"] == pytest.approx(true_power(specimen.design), rel=2e-3), why
                rated = specimen.design.truth()["p_mp"]
                assert sweep["p_mp_corrected"] == pytest.approx(rated, rel=0.01), why
                assert names.setdefault(specimen, sweep["specimen"]) == sweep["specimen"], why
                assert specimen.serial in (None, sweep["specimen"]), why
        assert len(set(names.values())) == len(names), self.story
        light = "SELECT value FROM weather WHERE quantity = 'poa_global' AND value IS NOT NULL"
        assert all(row["value"] == pytest.approx(POA, abs=0.1) for row in rows(store, light))

    def _live(self, events):
        event = self.chance.choice(events)
        # Within a day, it could be unclear which of two edits a note is about.
        self.site.clock.sleep(DAY + 60)
        self.story.append(f"{to_text(self.site.true_time())} {event.__name__}")
        event()
        self.site.run()

    def _take_up(self):
        if self.chance.random() < 0.5:
            self.site.reload(self.settings)
        else:
            self.site.stop(30)
            self.site.start(self.settings)

    def _note(self, place, time=None):
        self.site.recorder.flush(60)
        with closing(open_for_writing(self.site.store)) as db:
            add_note(
                db, "my-site", self._module(place), time or self.site.clock.now(), "swap", "New"
            )

    def _describe(self, place):
        sheet = nameplate(place.specimen.design)
        self._table(place).update(nameplate=sheet, serial=place.specimen.serial)

    def _new(self, stem):
        self.count += 1
        return f"{stem}{self.count + 10}"

    def _load(self, place, settings=None):
        instruments = (settings or self.settings).instruments
        return next(name for name, x in instruments.items() if x.address == place.address)

    def _module(self, place, settings=None):
        settings = settings or self.settings
        return settings.modules_on(self._load(place, settings))[0]

    def _table(self, place):
        return self.file["modules"][self._module(place)]

    def _poa(self):
        return self._table(self.places[0])["poa"]

    def _wire(self, rig):
        for place in self.places:
            load = self._load(place, self.site.settings)
            rig.sinks[load].source = Module(rig.light, place.specimen.design)

    def _fit(self, rig):
        settings = self.site.settings
        rig.give_habits(refresh=0.0, loop=0.0)
        self._wire(rig)
        cell = settings.modules[self._module(self.places[0], settings)].poa
        misread_light(rig, settings.sensors[cell].instrument, self.cell)
        for place in self.places:
            serial, gain = place.loads[0]
            misread_current(rig, self._load(place, settings), gain, serial)

    def _heard(self, heard):
        if isinstance(heard, Measurement):
            address = self.site.settings.instruments[heard.sweep.load].address
            place = next(each for each in self.places if each.address == address)
            self.truth[heard.sweep.uid] = place, place.specimen


@pytest.mark.parametrize("seed", SEEDS)
def test_every_usable_sweep_agrees_with_the_truth_wherever_it_goes(tmp_path, monkeypatch, seed):
    life = Life(tmp_path, seed)
    store, now = life.site.store, life.site.clock.now
    monkeypatch.setattr("storage.store.notes.now", now)
    monkeypatch.setattr("storage.reprocess.site_results.time", SimpleNamespace(time=now))
    life.live()
    life.assert_true(store)

    batches = sorted((tmp_path / "drop").rglob("*.sqlite"))
    life.chance.shuffle(batches)
    collect(tmp_path / "drop", central := tmp_path / "all.db", only=batches)
    assert record(central)["sweeps"] == record(store)["sweeps"], life.story
    with closing(open_for_writing(central)) as db:
        reprocess(db)
    life.assert_true(central)

    export(central, fleet := tmp_path / "fleet")
    reprocess_data_set(fleet)
    assert rows_of_data_set(fleet)["sweeps"] == rows_of_stores(central)["sweeps"], life.story
