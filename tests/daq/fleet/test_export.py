"""Writing the data set, and reading it with DuckDB and pandas."""

import json
import subprocess
import sys
from datetime import date

import pandas as pd
import pytest

from storage.fleet import dataset, store_rows
from storage.fleet.catalogue import read_catalogues
from storage.fleet.dataset import DataSet
from storage.fleet.folder import Folder
from storage.store.errors import StoreError
from storage.store.records import Reading
from tests.daq.fleet.conftest import SECRET
from tests.daq.fleet.stores import (
    DAY,
    SITE,
    START,
    add,
    duck,
    execute,
    export,
    files_of,
    rows_of_data_set,
    rows_of_stores,
    sweep_at,
)
from tests.storage.files.samples import load, write_curves

pytestmark = pytest.mark.xdist_group("fleet")


@pytest.fixture
def small_pages(monkeypatch):
    """Files of many row groups, whose ends fall elsewhere than the pages'."""
    monkeypatch.setattr(store_rows, "_PAGE", 500)
    monkeypatch.setattr(dataset, "_GROUP_BYTES", 5000)


def test_duckdb_and_pandas_read_the_rows_of_both_stores(fleet):
    expected = rows_of_stores(*fleet.stores)
    assert all(expected.values())
    assert rows_of_data_set(fleet.data) == expected
    sweeps = f"read_parquet('{fleet.data}/**/*.parquet', hive_partitioning=true)"
    types = {
        x["column_name"]: x["column_type"] for x in duck(f"DESCRIBE FROM {sweeps}").to_pylist()
    }
    assert [types[name] for name in ("time", "flags", "v", "usable", "year")] == [
        "TIMESTAMP WITH TIME ZONE",
        "VARCHAR[]",
        "FLOAT[]",
        "BOOLEAN",
        "BIGINT",
    ]
    assert len(duck(f"FROM {sweeps} WHERE year = 0 AND time IS NULL")) == 4
    assert sorted(pd.read_parquet(fleet.data)["id"]) == [row["id"] for row in expected["sweeps"]]
    notes = {each.site: each.notes for each in read_catalogues(DataSet(str(fleet.data)))}
    assert [note["text"] for note in notes[SITE]] == ["é"]


@pytest.mark.parametrize(
    "name",
    [
        "12",
        "-1.5",
        "null",
        "epoch",
        "2024-01-01",
        "..",
        "../../up",
        "a=b %41*",
        "屋根" * 20,
        "__HIVE_DEFAULT_PARTITION__",
    ],
)
def test_any_name_stays_text_and_inside_the_folder(tmp_path, name):
    store = add(tmp_path / "site.db", [sweep_at(START, name, site=name)])
    export(store, tmp_path / "data")
    (path,) = tmp_path.rglob("*.parquet")
    assert len(path.relative_to(tmp_path / "data").parts) == 4
    assert rows_of_data_set(tmp_path / "data") == rows_of_stores(store)


def test_a_name_too_long_for_a_folder_is_refused_before_anything_is_written(tmp_path):
    store = add(tmp_path / "site.db", [sweep_at(START, "/" * 90)])
    with pytest.raises(StoreError, match="too long"):
        export(store, tmp_path / "data")
    assert not (tmp_path / "data").exists()


@pytest.mark.usefixtures("small_pages")
def test_pieces_and_repeats_add_up_to_the_whole(tmp_path):
    times = [START + hours * 3600 for hours in range(-30, 90, 5)]
    sweeps = [sweep_at(t, name, poa=poa) for t in times for name in "ab" for poa in (900, 1000)]
    twice = [Reading(SITE, "poa", "poa_global", t, 1.0, 1.0) for t in times * 2]
    store, data = add(tmp_path / "site.db", sweeps, readings=twice), tmp_path / "data"
    export(store, data, ("a",), date(2023, 1, 2), date(2023, 1, 2))
    found = rows_of_data_set(data)["sweeps"]
    assert {(row["module"], row["time"].date()) for row in found} == {("a", date(2023, 1, 2))}
    export(store, data, (), date(2023, 1, 3))
    export(store, data, (), None, date(2023, 1, 2))
    assert rows_of_data_set(data) == rows_of_stores(store)
    export(store, data, ("b",), date(2023, 1, 1), date(2023, 1, 1))
    assert rows_of_data_set(data) == rows_of_stores(store)


@pytest.mark.usefixtures("small_pages")
def test_stores_of_one_site_merge_and_points_outlast_retention(tmp_path):
    sweeps = [sweep_at(START + k * DAY, "m1") for k in range(12)]
    data, whole = tmp_path / "data", rows_of_stores(add(tmp_path / "whole.db", sweeps))
    assert not export(add(tmp_path / "old.db", sweeps[:8]), data).warnings
    new = add(tmp_path / "new.db", sweeps[4:])
    execute(new, "DELETE FROM curve WHERE sweep < 4")
    assert "another store" in export(new, data).warnings[0]
    assert not export(new, data).warnings
    assert rows_of_data_set(data) == whole


def test_a_file_imported_anew_replaces_its_rows(tmp_path):
    store, data = tmp_path / "site.db", tmp_path / "data"
    file = write_curves(tmp_path / "iv.csv", [900, 1000], start=START, spelling="%Y-%m-%d %H:%M")
    for zone in ("UTC", "Asia/Tokyo"):
        load(store, file, timezone=zone, replace=zone != "UTC")
        export(store, data)
        assert rows_of_data_set(data) == rows_of_stores(store)
    assert [path.name for path in data.rglob("*.parquet")] == ["2022-12.parquet"]


def test_an_export_that_is_killed_leaves_whole_files_and_says_so(fleet, ivdaq, tmp_path):
    data = tmp_path / "new"
    script = (
        "import os, sys, storage.fleet.folder as folder; from daq.cli import main\n"
        "rename = folder._rename\n"
        "def die(draft, target):\n"
        "    if target.name == '2024-01.parquet':\n"
        "        os.truncate(draft, 100); os.kill(os.getpid(), 9)\n"
        "    rename(draft, target)\n"
        "folder._rename = die; main()"
    )
    options = ["export", "--db", fleet.measured, "--format", "parquet", "--output", data]
    assert subprocess.run([sys.executable, "-c", script, *options], check=False).returncode == -9
    assert list(data.rglob("*.partial"))
    whole, found = rows_of_stores(fleet.measured), rows_of_data_set(data)["sweeps"]
    assert 0 < len(found) < len(whole["sweeps"])
    assert all(row in whole["sweeps"] for row in found)
    assert "has not finished" in ivdaq("reprocess", "--db", data, "--to", "2020-01-01").stderr
    export(fleet.measured, data)
    assert rows_of_data_set(data) == whole
    assert not list(data.rglob("*.partial"))
    assert read_catalogues(DataSet(str(data)))[0].unfinished == []


def test_rows_that_another_export_writes_meanwhile_are_kept(tmp_path, monkeypatch):
    first, second = (add(tmp_path / f"{k}.db", [sweep_at(START + k, "m1")]) for k in (1, 2))
    publish = Folder.publish

    def overtaken(self, draft, path, expected):
        if path.endswith(".parquet"):
            monkeypatch.undo()
            export(second, tmp_path / "data")
        publish(self, draft, path, expected)

    monkeypatch.setattr(Folder, "publish", overtaken)
    export(first, tmp_path / "data")
    assert rows_of_data_set(tmp_path / "data") == rows_of_stores(first, second)


def test_other_peoples_files_and_a_newer_format_are_left_alone(fleet, tmp_path):
    (theirs := tmp_path / "theirs").mkdir()
    (theirs / "thesis.txt").write_text("mine")
    with pytest.raises(StoreError, match=r"holds other files, such as 'thesis\.txt'"):
        export(fleet.imported, theirs)
    assert files_of(theirs) == {"thesis.txt": b"mine"}

    stray = next(fleet.data.glob("site=imported/*/year=2024")) / "copy of 2024-01.parquet"
    stray.write_text("mine")
    before = files_of(fleet.data)
    export(fleet.imported, fleet.data)
    assert files_of(fleet.data) == before

    (fleet.data / "_ivdaq.json").write_text(json.dumps({"format": 3}))
    with pytest.raises(StoreError, match=r"format 3, newer .* upgrade ivdaq"):
        export(fleet.imported, fleet.data)


def test_s3_holds_the_same_files_and_its_errors_no_secret(fleet, bucket, monkeypatch, tmp_path):
    export(fleet.imported, tmp_path / "local")
    for _ in range(2):
        export(fleet.imported, "s3://bucket/pv data/")
    local, remote = files_of(tmp_path / "local"), files_of(bucket.folder / "pv data")
    assert local.pop("_ivdaq.json") != remote.pop("_ivdaq.json")
    assert remote == local

    def refuse(key, request):
        body = f"<Error><Code>AccessDenied</Code><Message>{SECRET}?</Message></Error>".encode()
        request.send_response(403)
        request.send_header("Content-Length", str(len(body)))
        request.end_headers()
        request.wfile.write(body if request.command != "HEAD" else b"")
        return True

    with pytest.raises(StoreError, match="NoSuchBucket"):
        export(fleet.imported, "s3://absent/pv")
    monkeypatch.setattr(bucket, "watch", refuse)
    with pytest.raises(
        StoreError, match=r"cannot read s3://bucket/pv/.*(403|AccessDenied)"
    ) as raised:
        export(fleet.imported, "s3://bucket/pv")
    assert SECRET not in str(raised.value)
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    with pytest.raises(StoreError, match="set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"):
        export(fleet.imported, "s3://bucket/pv")
