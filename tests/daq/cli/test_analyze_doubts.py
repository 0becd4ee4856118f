"""The log book, a shared step and a failure, from imported files to every output."""

import csv
import io
import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from benchmarks import troubled_records as made
from daq.cli import app

pytestmark = pytest.mark.xdist_group("doubts")


def run(*arguments, status=0):
    result = CliRunner().invoke(app, list(map(str, arguments)))
    assert result.exit_code == status, result.output or result.exception
    return result


def day(years):
    return f"{made.date_of(years):%Y-%m-%d}"


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """The sensor gains 2.5 % after 1.4 years. Module a is swapped after 2.6; b fails after 4.4."""
    folder, tables = tmp_path_factory.mktemp("doubts"), []
    for name, (when, change) in {"a": (2.6, 1.03), "b": (4.4, 0.55)}.items():
        site = made.site_of(7, years=5, hours=3, place=made.SITES[2])
        site.current = np.where(site.years > when, change, 1)
        site.sensor = np.where(site.years > 1.4, 1.025, 1)
        site.present = site.sky["hour"].abs().to_numpy() < 1.5
        tables.append(site.sweeps()[["p_mp", "i_sc", *made.WEATHER[:2]]].assign(module=name))
    pd.concat(tables).tz_localize("UTC").to_csv(folder / "sweeps.csv", index_label="time")
    spare = site.sky["poa_global"][site.present].rename("poa_spare").tz_localize("UTC")
    spare.to_csv(folder / "spare.csv", index_label="time")
    db = folder / "site.db"
    run("import", folder / "sweeps.csv", "--db", db)
    run("note", "--db", db, "--module", "a", "--kind", "swap", "--at", day(2.6), "a spare")
    run("note", "--db", db, "--kind", "exclude", "--at", day(0.5), "--until", day(0.7), "works")
    return db, site.truth()


def analyze(db, *options):
    return run("analyze", "degradation", "--db", db, "--gamma", -0.44, *options).stdout


def rows(db, *options):
    found = map(json.loads, analyze(db, "--json", *options).splitlines())
    return {x["module"]: x for x in found if x["parameter"] == "p_mp"}


@pytest.fixture(scope="module")
def found(store):
    return rows(store[0])


def test_notes_and_shared_steps_are_told_apart(store, found):
    kinds = {name: [(x["kind"], x["noted"]) for x in row["events"]] for name, row in found.items()}
    assert kinds == {
        "a": [("excluded", True), ("sensor_step", False), ("swap", True)],
        "b": [("excluded", True), ("sensor_step", False), ("failure", False)],
    }
    assert found["a"]["doubts"] == ["step", "irradiance_sensor"]
    assert found["b"]["doubts"] == ["failure", "irradiance_sensor"]
    for row in found.values():
        assert row["ci_low"] < store[1] < row["ci_high"] < 0
        assert row["removed"]["excluded"] == pytest.approx(74, abs=2)
    assert [x["rate"] for x in found["a"]["specimens"]] == pytest.approx([store[1]] * 2, abs=0.3)
    assert found["b"]["specimens"] == []


def test_a_data_set_gives_the_same(store, found, tmp_path):
    run("export", "--format", "parquet", "--db", store[0], "--output", tmp_path / "set")
    assert rows(tmp_path / "set") == found


def test_a_failure_leads_the_table_and_the_report(store, tmp_path):
    assert (
        analyze(store[0], "--module", "b")
        .splitlines()[1]
        .startswith("! Module b: the module has failed")
    )
    run("report", "--db", store[0], "--module", "b", "--output", tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert page.index("Module b has failed") < page.index("How fast each module loses power")
    assert "<b>Failed</b>" in page


def test_a_sensor_can_be_chosen_by_hand(store, tmp_path):
    db = tmp_path / "copy.db"
    db.write_bytes(store[0].read_bytes())
    run("import", store[0].with_name("spare.csv"), "--db", db)
    output = analyze(db, "--module", "b", "--sensor", "poa_spare", "--csv")
    row = next(csv.DictReader(io.StringIO(output)))
    assert json.loads(row["doubts"]) == ["failure"]
    assert list(row).index("doubts") == list(row).index("modules_sd") + 1
    refused = run("analyze", "degradation", "--db", db, "--sensor", "pyranometer", status=1)
    assert "it has: poa_spare" in refused.output + str(refused.exception)
