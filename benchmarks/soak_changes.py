"""What is done to the soak's site on purpose, as the manual says to do it."""

from contextlib import closing

from config.settings import Settings
from processing.sweep.timestamps import to_text
from storage.store.database import open_for_writing
from storage.store.notes import add_note
from tests.sites import document
from tests.storage.chronicle import entry, rename
from tests.units import misread_current, misread_light

CHANGES = ("swap_module", "replace_cell", "fit_spare_load", "rename", "recalibrate", "reschedule")


class Changes:
    """The config as it stands, and the true gains and serial numbers of the hardware."""

    def __init__(self, chance):
        self.chance, self.count = chance, 0
        self.cell_gain = self.load_gain = 1.0
        self.load_serial = "L100"
        self.file = document(
            instruments={"load1": {"timeout": "0.01 s"}, "refcell": {"timeout": "0.25 s"}},
            modules={
                "m1": {
                    "points": 20,
                    "between_sweeps": "mpp",
                    "poa_every": "0.3 s",
                    "serial": "M100",
                }
            },
        )

    @property
    def settings(self):
        return Settings.model_validate(self.file)

    @property
    def module(self):
        (name,) = self.file["modules"]
        return name

    @property
    def load(self):
        return self._table["load"]

    @property
    def cell(self):
        return self.file["sensors"][self._table["poa"]]["instrument"]

    def fit(self, rig):
        misread_light(rig, self.cell, self.cell_gain)
        misread_current(rig, self.load, self.load_gain, self.load_serial)

    def swap_module(self, site):
        """The simulated module follows its nameplate."""
        current = round(self.chance.uniform(5, 10), 2)
        self._table["nameplate"] |= {"i_sc": current, "p_mp": round(current * 27.7, 1)}
        self._table["serial"] = self._new("M")
        self._note(site, self.module, None)

    def replace_cell(self, site):
        old, self.cell_gain = self._table["poa"], round(self.chance.uniform(0.9, 1.1), 3)
        self._note(site, None, old)
        self.file["sensors"][old].pop("formerly", None)
        self.file["sensors"][old]["calibration"] = [entry(self.cell_gain)]
        rename(self.file, "sensors", formerly=False, **{old: self._new("cell")})

    def fit_spare_load(self, site):
        self.load_gain = round(self.chance.uniform(0.96, 1.04), 3)
        self.load_serial = self._new("L")
        entries = self.file["instruments"][self.load].setdefault("current_calibration", [])
        entries.append(entry(self.load_gain, to_text(site.true_time())))

    def rename(self, site):
        section = self.chance.choice(["modules", "sensors", "instruments"])
        old = self.chance.choice(sorted(self.file[section]))
        rename(self.file, section, **{old: self._new("name")})

    def recalibrate(self, site):
        self.cell_gain = round(self.cell_gain * self.chance.uniform(0.98, 1.02), 4)
        entries = self.file["sensors"][self._table["poa"]]["calibration"]
        entries.append(entry(self.cell_gain, to_text(site.true_time())))

    def reschedule(self, site):
        schedule = self.file["schedule"]
        schedule["sweep_every"] = "30 min" if schedule["sweep_every"] == "15 min" else "15 min"

    @property
    def _table(self):
        return self.file["modules"][self.module]

    def _new(self, stem):
        self.count += 1
        return f"{stem}{100 + self.count}"

    def _note(self, site, module, sensor):
        with closing(open_for_writing(site.store)) as db:
            add_note(db, "my-site", module, site.true_time(), "swap", "Replaced", sensor=sensor)
