import pytest

from tests.sites import rows, write_site
from tests.storage.files.samples import NOON, column, query, stamp, write, write_curves


def test_a_folder_loads_past_a_bad_file_and_names_what_it_assumed(tmp_path, ivdaq):
    folder, store = tmp_path / "roof", tmp_path / "new" / "store.db"
    write_curves(folder / "iv.csv", [1000, 900], spelling="%d.%m.%Y %H:%M")
    write(folder / "doubtful.csv", "time,poa", [("03/04/2024 10:00", 800)])
    write(folder / "notes.txt", "Cleaned on Monday", [])
    done = ivdaq("import", folder, "--db", store, status=1)
    assert "Added 2 sweeps from 1 file" in done.stdout
    for said in ("--timezone", "'03/04/2024'", "--date-order", "passed over"):
        assert said in done.stderr
    again = ivdaq("import", folder, "--db", store, "--date-order", "dmy").stdout
    assert "Added 1 weather reading from 2 files" in again
    assert column(store, "SELECT module FROM sweeps") == ["roof"] * 2


def test_the_config_gives_the_store_and_the_zone(tmp_path, ivdaq):
    config = write_site(tmp_path, site={"timezone": "America/Denver"})
    table = write(tmp_path / "p.csv", "time,p_mp", [(stamp(NOON, "%Y-%m-%d %H:%M"), 240)])
    done = ivdaq("import", table, "--config", config, "--module", "m1")
    assert "taken as America/Denver" in done.stderr
    found = query(tmp_path / "site.db", "SELECT module, time, p_mp FROM sweeps")
    assert found == [("m1", "2024-06-15T18:00:00.000Z", 240)]


def test_a_failed_import_leaves_no_store(tmp_path, ivdaq):
    ivdaq("import", tmp_path / "absent.csv", "--db", tmp_path / "a.db", status=1)
    assert not list(tmp_path.iterdir())


def test_real_curves_joined_to_real_weather(tmp_path, ivdaq, data):
    site, store = data / "atacama-daystar", tmp_path / "a.db"
    header, *rows = (site / "CDAQ/20210508_MiniModules.txt").read_text().splitlines()
    log = write(tmp_path / "cells.txt", header, ([row] for row in rows if row[11:13] == "16"))
    curves = site.glob("DayStar/curves/109_*_16*.xml")
    ivdaq("import", *curves, log, "--db", store, "--column", "poa_global=1RC205")
    found = query(store, "SELECT p_mp / p_mp_tracer, i_sc / poa_global FROM sweeps WHERE usable")
    power, response = zip(*found, strict=True)
    assert power == pytest.approx([1] * 12, abs=0.01)
    assert max(response) / min(response) < 1.02


def test_a_stuck_thermometer_is_stored_as_a_fault(tmp_path, ivdaq, data):
    log = data / "nrel-serf" / "serf_west_1min.csv"
    said = ivdaq("import", log, "--db", tmp_path / "serf.db").stderr
    assert "'module_temp_2__782' hardly changes" in said
    faulty = "SELECT DISTINCT sensor, fault FROM weather WHERE value IS NULL"
    assert rows(tmp_path / "serf.db", faulty) == [
        {"sensor": "module_temp_2__782", "fault": "stuck"}
    ]
