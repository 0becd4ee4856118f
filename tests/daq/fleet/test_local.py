"""Reprocessing and analysis of a data set with no scheduler, against those of its stores."""

import os
import re
import sys

import pytest

from daq.cli.common import Failure, WrongUsage
from storage.fleet import dataset, store_rows
from storage.store.errors import StoreError
from tests.daq.fleet.commands import analysed, run
from tests.daq.fleet.stores import execute, export, files_of, rows_of_data_set, rows_of_stores
from tests.sites import hardware, started, sweeps, write_site

pytestmark = pytest.mark.xdist_group("fleet")


def test_a_new_calibration_of_a_module_and_dates_gives_what_it_gives_in_the_store(
    fleet, monkeypatch
):
    chosen = ("--module", "m1", "--from", "2023-07-01", "--to", "2024-01-11T13:00:00.001")
    monkeypatch.setattr(store_rows, "_PAGE", 1000)
    monkeypatch.setattr(dataset, "_GROUP_BYTES", 1)
    export(fleet.measured, fleet.data)
    before = rows_of_stores(*fleet.stores)
    said = [
        run("reprocess", "--db", db, "--config", fleet.corrected, *chosen)
        for db in (fleet.measured, fleet.data)
    ]
    after = rows_of_stores(*fleet.stores)
    assert all(after[view] != before[view] for view in after)
    assert said[0] == said[1]
    assert rows_of_data_set(fleet.data) == after


def test_the_new_calibration_stays_the_newest_and_a_repeat_changes_no_byte(fleet):
    run("reprocess", "--db", fleet.data, "--config", fleet.corrected)
    corrected = files_of(fleet.data)
    assert "newer config" in export(fleet.measured, fleet.data).warnings[0]
    assert files_of(fleet.data) != corrected
    run("reprocess", "--db", fleet.data)
    assert files_of(fleet.data) == corrected


def test_imported_sweeps_get_their_logs_weather_and_the_usual_current_again(fleet):
    expected = rows_of_stores(*fleet.stores)
    assert any("irradiance_mismatch" in row["flags"] for row in expected["sweeps"] if row["source"])
    execute(fleet.imported, "UPDATE result SET poa_global = 1, p_mp = 1, flags = '[]'")
    export(fleet.imported, fleet.data)
    assert rows_of_data_set(fleet.data) != expected
    run("reprocess", "--db", fleet.data)
    assert rows_of_data_set(fleet.data) == expected


@pytest.mark.parametrize(
    ("what", "options"),
    [
        ("degradation", ["--method", "weekly"]),
        (
            "degradation",
            ["--from", "2023-01-06", "--timezone", "UTC", "--filter", "weekly_poa=900,1100"],
        ),
        ("coefficients", []),
    ],
)
def test_analyses_give_what_they_give_on_the_stores(fleet, what, options):
    expected = analysed(what, *fleet.stores, options=options)
    assert analysed(what, fleet.data, options=options) == expected
    if "weekly" in options:
        assert {row["module"] for row in expected if row["rate"]} == {"m1", "007", "2024-01-01"}


@pytest.mark.parametrize("harm", ["cut short", "a byte changed", "catalogue"])
def test_a_damaged_file_is_named_and_not_replaced(fleet, harm):
    name = "site.json" if harm == "catalogue" else "2023-12.parquet"
    (path,) = fleet.data.glob(f"**/site=imported/**/{name}")
    data = bytearray(path.read_bytes())
    data[100] ^= 1
    path.write_bytes(damaged := data if harm == "a byte changed" else data[:-50])
    with pytest.raises(StoreError, match=f"{path.name} is damaged .* export its store again"):
        run("reprocess", "--db", fleet.data)
    assert path.read_bytes() == damaged
    path.unlink()
    export(fleet.imported, fleet.data)
    assert rows_of_data_set(fleet.data) == rows_of_stores(*fleet.stores)


@pytest.mark.parametrize(
    ("command", "cure"),
    [
        ("reprocess --db measured.db --scheduler 127.0.0.1:1", "not on an SQLite store"),
        ("reprocess --db data --scheduler tcp://me:hush@127.0.0.1:1", "write the address as"),
        ("reprocess --db data --jobs 2", "takes --scheduler"),
        ("reprocess --db s3://me:hush@bucket/pv", "must hold no key"),
        ("analyze sensors --db data", "reads an SQLite store"),
        ("export --db measured.db --format parquet", "--output FOLDER"),
        ("export weather --db measured.db --format parquet -o new", "leave `weather` out"),
        ("export --db measured.db --format parquet -o measured.db", "is a file"),
        (
            "export --db measured.db --format parquet -o sftp://127.0.0.1/pv",
            "in a folder, or at s3",
        ),
        ("export --db measured.db -o s3://bucket/pv", "takes --format parquet"),
    ],
)
def test_wrong_usage_names_the_cure(originals, monkeypatch, command, cure):
    monkeypatch.chdir(originals)
    with pytest.raises(WrongUsage, match=cure) as raised:
        run(*command.split())
    assert "hush" not in str(raised.value)


@pytest.mark.parametrize(
    ("library", "command"),
    [
        ("pyarrow", "export --db measured.db --format parquet -o new"),
        ("pyarrow", "analyze degradation --db data"),
        ("distributed", "reprocess --db data --scheduler 127.0.0.1:1"),
    ],
)
def test_a_missing_extra_is_named(originals, monkeypatch, library, command):
    monkeypatch.chdir(originals)
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(Failure, match=r"pip install 'ivdaq\[fleet\]'"):
        run(*command.split())


def test_a_store_s_folder_in_place_of_the_store_is_named(originals, tmp_path):
    with pytest.raises(WrongUsage, match=r"no Parquet data set; try --db .*\.db"):
        run("reprocess", "--db", originals)
    with pytest.raises(StoreError, match="is a folder; this takes a store's file"):
        run("report", "--db", originals / "data", "-o", tmp_path / "report.html")


def test_the_help_and_a_sweeping_daemon_load_nothing_of_the_extra(tmp_path, ivdaq):
    listing = os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    config = write_site(tmp_path, schedule={"sweep_every": "1 s"})
    with hardware(config), started("run", config, env=listing) as daemon:
        sweeps(config, 1)
    for imports in (daemon.log.read_text(), ivdaq("export", "--help", env=listing).stderr):
        packages = set(re.findall(r"\| +(\w+)", imports))
        assert "daq" in packages
        assert not packages & {"pyarrow", "dask", "distributed"}
