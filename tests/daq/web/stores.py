"""One small store with every kind of record that the page must show.

`roof` is a measured site whose m1 has aged for two years, and `yard` an imported one with no
config: it has an m1 too, undated curves under a name made of markup, and a log of power alone.
"""

import base64
import math
from contextlib import closing, contextmanager

from processing.sweep.raw import Points, Power, Sample, Sweep
from processing.sweep.result import derive
from storage.store.database import open_for_writing
from storage.store.notes import Attachment, add_note
from storage.store.records import Event, Reading, Slot
from storage.store.writer import Writer
from tests.sites import NOON, settings
from tests.storage.files.samples import curve, truth

DAY = 86_400
RATE = -0.8
GAIN = 1.02
"""Of the load's current."""
MARKUP = '=</script><img src=x onerror="document.title=1"><b>&%{x}/é'
PNG = base64.b64decode(
    "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNk+M9QDwADhgGAWjR9awAAAABJRU5ErkJggg=="
)
SVG = b'<svg xmlns="http://www.w3.org/2000/svg"><script>document.title=1</script></svg>'
LOGGED_MINUTES = 3000
_RATED = truth()


def roof(**changes):
    entry = {"from": "2020-01-01", "gain": 2.0, "due": "2026-04-30", "certificate": MARKUP}
    load = {"current_calibration": [{"from": "2020-01-01", "gain": GAIN}]}
    return settings(
        site={"name": "roof", "timezone": "America/Denver"},
        alarms={"min_free_mb": 0},
        sensors={"poa": {"calibration": [entry]}},
        instruments={"load1": load},
        **changes,
    )


@contextmanager
def writing(path):
    with closing(open_for_writing(path, create=True)) as db:
        writer = Writer(db)
        with writer.transaction():
            yield writer


def measured(time, left=1.0, drift=0.0, *, whole=True, site="roof"):
    """m1 at 1000 W/m², which its sensor reads as 500, with a fraction of its current left."""
    light = [Sample(0, 500 - drift / 4), Sample(0.5, 500), Sample(1, 500 + drift / 4)]
    readings = {"poa_global": {"poa": light}, "temp_module": {"back1": [Sample(0, 25)] * 2}}
    values = {
        x: _RATED[x] * (1 if x[0] == "v" else left)
        for x in ("i_sc", "v_oc", "i_mp", "v_mp", "p_mp")
    }
    if not whole:
        return Sweep(site, "m1", time, None, 1.0, "load1", readings, values)
    v, i = curve()
    tracer = {"p_mp": values["p_mp"] / 1.01}
    return Sweep(site, "m1", time, Points.of(v, i * left / GAIN), 1.0, "load1", readings, tracer)


def add(writer, sweep, config=None):
    version = config and writer.add_config(config, NOON)
    row = writer.add_sweep(sweep, derive(sweep, config), version)
    if config:
        writer.add_slot(Slot(sweep.site, sweep.module, sweep.time, 900, "swept"), row)


def build(path):
    config = roof()
    with writing(path) as writer:
        for days in range(-800, 0, 4):
            left = 1 + RATE / 100 * (days + 800) / 365.25 + 1e-4 * math.sin(days)
            add(writer, measured(NOON + days * DAY, left, whole=days in (-800, -4)), config)
        add(writer, measured(NOON, left), config)
        # Late in the site's day, and already the next in UTC.
        add(writer, measured(NOON + 5.5 * 3600, left, drift=21), config)
        writer.add_slot(Slot("roof", "m1", NOON + 900, 900, "missed", "load1 is down", 2))
        writer.add_readings(
            [
                Reading("roof", "poa", "poa_global", NOON, 406.0, 812.0),
                Reading("roof", "back1", "temp_module", NOON, None, None, "open circuit"),
            ]
        )
        writer.add_event(Event("roof", NOON, "load1", "down", MARKUP))

        add(writer, Sweep("yard", "m1", NOON, Points.of(*curve(500))))
        for poa in (400, 700):
            add(writer, Sweep("yard", MARKUP, None, Points.of(*curve(poa)), label=f"{MARKUP}{poa}"))
        for minute in range(LOGGED_MINUTES):
            writer.add_power(Power("yard", "inverter", NOON + 60 * minute, 1 + minute, side="ac"))
        writer.add_readings([Reading("yard", MARKUP, "poa_global", NOON, 640.0, 640.0)])
    with closing(open_for_writing(path)) as db:
        add_note(db, "roof", "m1", NOON, "cleaning", MARKUP, Attachment("glass.png", PNG))
        add_note(db, "roof", None, NOON, "other", "a drawing", Attachment('a";\r\n/../é.png', SVG))
