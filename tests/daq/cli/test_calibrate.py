import tomllib

import numpy as np
import pytest
from typer.testing import CliRunner

from config.loading import load_config
from daq.cli import app
from daq.cli.common import WrongUsage
from daq.daemon.previous_run import open_store
from daq.daemon.store_keeper import StoreKeeper
from daq.measuring.fault_log import FaultLog
from daq.simulation import flat_out
from simulators.weather import Weather
from storage.reprocess.site_results import reprocess
from storage.store.database import open_for_writing
from tests.sites import (
    NOON,
    STARTER,
    document,
    flags,
    flat_site,
    hardware,
    rows,
    settings,
    write_site,
)


def calibrate(config, *arguments):
    command = ["calibrate", "--config", str(config), *map(str, arguments)]
    return CliRunner().invoke(app, command, catch_exceptions=False).stdout


def newest(config, name):
    return load_config(config).settings.calibrations[name][-1]


def store_records(path, bench):
    recorder, _ = open_store(
        StoreKeeper(path), bench.site.settings, bench.clock, FaultLog(bench.clock)
    )
    with recorder:
        for record in bench.records:
            recorder.put(record)


@pytest.fixture
def starter(tmp_path):
    (tmp_path / "site.toml").write_text(STARTER)
    return tmp_path / "site.toml"


@pytest.mark.parametrize(
    ("entry", "raw", "value"),
    [
        ({"gain": 1.02, "offset": -3.0}, 500, 507),
        ({"polynomial": [1.0, 2.0, 0.5]}, 10, 71),
        ({"sensitivity": 9.1}, 9.1, 1000),
    ],
)
def test_each_form_of_entry(entry, raw, value):
    site = settings(sensors={"poa": {"calibration": [{"from": "2026-01-01", **entry}]}})
    assert site.calibrations["poa"][0].apply(raw) == pytest.approx(value)


@pytest.mark.parametrize(
    ("name", "pairs", "extra", "raw", "value"),
    [
        ("poa", ["980=1000"], [], 490, 500),
        ("back1", ["0.4=0"], [], 50.4, 50),
        ("back1", ["0.4=0", "60.1=60"], [], 30.25, 30),
        ("load1.current", ["1=1.1", "2=2.4", "3=3.9", "4=5.6"], ["--degree", 2], 5, 7.5),
    ],
    ids=["gain", "offset", "line", "polynomial"],
)
def test_reference_readings_become_an_entry(starter, name, pairs, extra, raw, value):
    calibrate(starter, name, *(f"--pair={pair}" for pair in pairs), *extra)
    assert newest(starter, name).apply(raw) == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1251"])
def test_the_file_keeps_its_comments_encoding_and_line_endings(starter, encoding):
    before = ("# Калибровка Ќ\n" + STARTER).replace("\n", "\r\n")
    starter.write_bytes(before.encode(encoding))
    calibrate(
        starter, "poa", "--pair", "1000=1010", "--date", "2026-05-01", "--due", "2028-05-01",
        "--certificate", 'No. "7"\n[site]', "--uncertainty", 1.5,
    )  # fmt: skip
    added = (
        "\n[[sensors.poa.calibration]]\nfrom = 2026-05-01\ngain = 1.01\noffset = 0.0\n"
        'uncertainty = 1.5\ncertificate = "No. \\"7\\"\\n[site]"\ndue = 2028-05-01\n'
    ).replace("\n", "\r\n")
    after = before.replace("offset = 0.0\r\n", "offset = 0.0\r\n" + added)
    assert starter.read_bytes() == after.encode(encoding)


def test_entries_written_inline_get_an_inline_neighbour(starter):
    inline = "[sensors.wind]\ncalibration = [{ from = 2026-01-01, gain = 2.0 }]  # cups\n"
    starter.write_text(STARTER.replace("[sensors.wind]\n", inline))
    calibrate(starter, "wind", "--pair", "10=10.5")
    entries = tomllib.loads(starter.read_text())["sensors"]["wind"]["calibration"]
    assert [entry["gain"] for entry in entries] == [2.0, 1.05]
    assert "# cups" in starter.read_text()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["pao", "--pair", "1=1"], "did you mean 'poa'?"),
        (["poa"], "give one of"),
        (["poa", "--pair", "985,2=1000"], "write two numbers"),
        (["poa", "--pair", "0=1000"], "gives no gain"),
        (["poa", "--pair", "1=2", "--degree", 2], "at least 3 different"),
        (["poa", "--pair", "1=1", "--date", "2026-01-01"], "two entries begin on 2026-01-01"),
        (["poa", "--against", "back1"], "back1 gives °C"),
    ],
)
def test_a_mistake_leaves_the_file_as_it_was(starter, arguments, cause):
    with pytest.raises(WrongUsage, match=cause):
        calibrate(starter, *arguments)
    assert starter.read_text() == STARTER
    assert list(starter.parent.iterdir()) == [starter]


def test_a_dry_run_only_shows(starter):
    assert "gain = 1.25" in calibrate(starter, "poa", "--pair", "800=1000", "--dry-run")
    assert starter.read_text() == STARTER


CELL = {
    "poa": {
        "temperature": "cell",
        "calibration": [{"from": "2026-01-01", "temperature_coefficient": 0.05}],
    },
    "cell": {"instrument": "refcell", "channel": "cell_temperature"},
}


def test_a_live_reference_allows_for_the_cells_temperature(tmp_path):
    config = write_site(tmp_path, sensors=CELL)
    with hardware(config) as rig:
        rig.instruments["refcell"].fixed |= {0: 10_100, 7: 450}
        calibrate(config, "poa", "--reference", 1020)
    entry = newest(config, "poa")
    assert (entry.gain, entry.temperature_coefficient) == (pytest.approx(1.02), 0.05)


def test_a_side_by_side_period_gives_the_gain_despite_a_shadow(tmp_path):
    changes = {
        "instruments": {"spare": document()["instruments"]["refcell"] | {"unit": 2}},
        "sensors": {"standard": {"instrument": "spare", "channel": "irradiance"}},
    }
    rising = Weather.measured(NOON + np.array([0.0, 6000]), np.array([0.0, 1000]))
    with flat_site(rising, **changes) as bench:
        for minute in range(100):
            bench.clock.sleep(60)
            shade = 0.5 if 70 < minute < 76 else 1
            bench.rig.instruments["refcell"].fixed[0] = round(9.7 * shade * bench.rig.light()[0])
            bench.site.log_weather()
    store_records(tmp_path / "site.db", bench)
    config = write_site(tmp_path, **changes)
    calibrate(config, "poa", "--against", "standard", "--from", "2026-04-01", "--to", "2026-04-01")
    assert newest(config, "poa").gain == pytest.approx(1 / 0.97, rel=1e-4)
    with pytest.raises(WrongUsage, match="only 0 moments"):
        calibrate(config, "poa", "--against", "standard", "--from", "2026-04-02")


def test_a_backdated_entry_and_reprocess_correct_history_and_leave_raw_data(tmp_path):
    store = tmp_path / "site.db"
    uncorrected = {"poa": {"temperature": "cell"}, "cell": CELL["cell"]}
    resting = {"m1": {"between_sweeps": "28 V", "points": 30}}
    with flat_site(Weather.steady(800, 45), sensors=uncorrected, modules=resting) as bench:
        flat_out.run(bench.site, flat_out.scheduled(bench.site, NOON, NOON + 150))
    store_records(store, bench)
    raw = (
        "SELECT readings, v, i, (SELECT sum(raw) FROM weather) FROM samples JOIN curves USING (id)"
    )
    untouched, (before,) = rows(store, raw), rows(store, "SELECT * FROM sweeps")
    watts = [row["power"] for row in rows(store, "SELECT power FROM power ORDER BY time")]

    meter = [{"from": "2026-02-01", "gain": 1.01, "due": "2026-03-01"}]
    corrected = settings(sensors=CELL, instruments={"load1": {"current_calibration": meter}})
    with open_for_writing(store) as db:
        reprocess(db, corrected)

    (after,) = rows(store, "SELECT * FROM sweeps")
    assert after["poa_global"] == pytest.approx(800 / 1.01)
    assert after["p_mp"] == pytest.approx(1.01 * before["p_mp"], rel=1e-5)
    assert after["calibrations"] == '{"poa":"2026-01-01","load1.current":"2026-02-01"}'
    assert (after["flags"], after["usable"]) == ('["calibration_expired"]', 1)
    logged = rows(store, "SELECT value FROM weather WHERE sensor = 'poa'")
    assert [row["value"] for row in logged] == pytest.approx([800 / 1.01] * 3)
    power = rows(store, "SELECT power FROM power ORDER BY time")
    assert [row["power"] for row in power] == pytest.approx(1.01 * np.array(watts))
    assert rows(store, raw) == untouched


def test_a_reference_cell_without_its_temperature_gives_no_irradiance():
    with flat_site(sensors=CELL) as bench:
        bench.rig.instruments["refcell"].fixed[7] = 2000
        measurement = bench.slot()
        logged = {reading.sensor: reading.value for reading in bench.site.sensors.readings()}
    assert (measurement.result.weather.poa_global, logged["poa"]) == (None, None)
    assert "sensor_fault" in flags(measurement)
