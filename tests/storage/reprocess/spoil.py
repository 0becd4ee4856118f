"""Have the release's daemon spoil the stores in `spoiled/`.

python -m tests.storage.reprocess.spoil THE_RELEASES_PYTHON [FOLDER]
"""

import lzma
import signal
import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import tomlkit

from tests.shifted import ShiftedSite
from tests.sites import NOON, hardware, stop, until

DAY = 86_400
START = NOON + 1800
"""The true time of each store's last run. A run before it was five days earlier."""
SPOILED = Path(__file__).with_name("spoiled")


def _earlier_run(site):
    with site.run(-5 * DAY, synchronised=True) as daemon:
        site.sweep()
        stop(daemon)
    site.reboot()


def _set_right_after(site, shift):
    with site.run(shift) as daemon:
        site.sweep()
        site.untrusted_after(0, synchronised=True)
        stop(daemon)


def jumped_ahead(site):
    with site.run(0) as daemon:
        site.sweep()
        site.untrusted_after(30 * DAY)
        site.untrusted_after(0, synchronised=True)
        stop(daemon)
    with site.run(0, synchronised=True) as daemon:
        site.sweep()
        stop(daemon)


def booted_ahead(site):
    _earlier_run(site)
    _set_right_after(site, 30 * DAY)


def booted_slow(site):
    _earlier_run(site)
    _set_right_after(site, -3 * DAY)


def booted_in_1970(site):
    _earlier_run(site)
    _set_right_after(site, 1000 - START)


def booted_behind_the_store(site):
    _earlier_run(site)
    _set_right_after(site, -9 * DAY)


def rescheduled(site):
    """m1 goes from every hour to every second; m2 is left out for five days."""
    whole = tomlkit.parse(site.config.read_text())
    whole["instruments"]["load2"] = {"driver": "bk8600", "address": str(site.store.parent / "usb")}
    whole["modules"]["m2"] = whole["modules"]["m1"].unwrap() | {"load": "load2"}
    site.config.write_text(tomlkit.dumps(whole))
    _earlier_run(site)
    hourly = tomlkit.parse(tomlkit.dumps(whole))
    hourly["schedule"]["sweep_every"] = "1 h"
    del hourly["modules"]["m2"]
    site.config.write_text(tomlkit.dumps(hourly))
    with site.run(0, synchronised=True) as daemon:
        until(lambda: "load1 is up" in daemon.log.read_text())
        site.config.write_text(tomlkit.dumps(whole))
        daemon.send_signal(signal.SIGHUP)
        site.sweep()
        stop(daemon)


WAYS = (
    *(jumped_ahead, booted_ahead, booted_slow),
    *(booted_in_1970, booted_behind_the_store, rescheduled),
)

if __name__ == "__main__":
    for way in WAYS:
        with tempfile.TemporaryDirectory() as folder:
            site = ShiftedSite(folder, sys.argv[1], START)
            with hardware(site.config):
                way(site)
            with closing(sqlite3.connect(site.store)) as db:
                db.execute("PRAGMA journal_mode = DELETE")
            packed = lzma.compress(site.store.read_bytes())
            (Path((*sys.argv, SPOILED)[2]) / f"{way.__name__}.db.xz").write_bytes(packed)
