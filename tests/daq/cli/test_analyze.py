import csv
import io
import json
import os

import pytest
from typer.testing import CliRunner

from benchmarks.trend_records import MODULE_11, sweeps
from daq.cli import app
from daq.cli.common import Failure, WrongUsage
from storage.store.errors import StoreError

NAME = "=[bold]m1"
WHATS = ["coefficients", "degradation", "performance", "linearity", "lifetime", "sensors"]


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def objects(text):
    def refuse(word):
        raise AssertionError(f"{word} is not JSON")

    return [json.loads(line, parse_constant=refuse) for line in text.splitlines()]


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("imported")
    table = sweeps(MODULE_11, years=4)
    noon = table[table.index.hour == 19].drop(columns="ff")
    noon.to_csv(folder / "m.csv", index_label="time", date_format="%Y-%m-%dT%H:%M:%SZ")
    run("import", folder / "m.csv", "--db", folder / "m.db", "--module", NAME)
    return folder / "m.db"


def test_the_rate_does_not_depend_on_the_host_s_zone(store, ivdaq):
    command = "analyze", "degradation", "--db", store, "--json"
    far = ivdaq(*command, env=os.environ | {"TZ": "Pacific/Kiritimati"}).stdout
    assert far == run(*command)
    rows = {row["parameter"]: row for row in objects(far)}
    assert {name: row["rate"] for name, row in rows.items()} == pytest.approx(MODULE_11, abs=0.08)
    promised = {
        "module",
        "method",
        "parameter",
        "rate",
        "ci_low",
        "ci_high",
        "years",
        "n",
        "warnings",
    }
    assert promised <= rows["p_mp"].keys()
    assert (rows["p_mp"]["module"], rows["p_mp"]["method"]) == (NAME, "weekly")


@pytest.mark.parametrize("dates", [[], ["--to", "2021-01-20"]])
@pytest.mark.parametrize("what", WHATS)
def test_every_analysis_prints_every_form(store, what, dates):
    only = ["--model", "jpl"] * (what == "lifetime")
    command = "analyze", what, "--db", store, *dates, *only
    rows = objects(run(*command, "--json"))
    cells = list(csv.DictReader(io.StringIO(run(*command, "--csv"))))
    assert [list(row) for row in cells] == [list(row) for row in rows]
    if what != "sensors":
        assert cells[0]["module"] == f"'{NAME}"
        assert f"Module {NAME}" in run(*command)


def test_a_method_without_a_number_still_prints_its_objects(store):
    rows = objects(
        run(
            "analyze",
            "degradation",
            "--db",
            store,
            "--method",
            "all",
            "--to",
            "2021-12-31",
            "--json",
        )
    )
    assert len({row["method"] for row in rows}) == 8
    assert all(row["rate"] is None and "too short" in row["warnings"][0] for row in rows)


def test_filters_and_coefficients_reach_the_method(store):
    options = "--filter", "weekly_poa=100,1200", "--gamma", "-0.44", "--json"
    wide = objects(run("analyze", "degradation", "--db", store, *options))[0]
    assert wide["removed"]["weekly_poa"] == 0
    assert wide["coefficients"] == {"gamma": -0.44}


def test_given_constants_need_no_store():
    (row,) = objects(
        run(
            *("analyze", "lifetime", "--model", "wiener", "--horizon", 20, "--json"),
            *("--constant", "lambda=0.01105", "--constant", "sigma=0"),
            *("--p-mp", 100, "--insolation", 1095, "--price", 0.58),
        )
    )
    # The case of Medjoudj, Medjoudj and Aissani.
    assert (row["energy_lost"], row["cost"]) == pytest.approx((242, 141), abs=0.7)


@pytest.mark.parametrize(
    ("arguments", "cure"),
    [
        ("degradation --method best", "choose from weekly"),
        ("degradation --period day", "belongs to `analyze performance`"),
        ("degradation --filter weekly_po=1,2", "did you mean 'weekly_poa'"),
        ("degradation --filter weekly_poa=900", "LOW,HIGH"),
        ("degradation --filter weekly_poa=900,800", "lower limit first"),
        ("degradation --filter max_drift=nan", "KEY=NUMBER"),
        ("degradation --gamma -0.004", "%/K"),
        ("degradation --timezone Denver", "unknown time zone"),
        ("degradation --json --csv", "not both"),
        ("lifetime --constant a=1", "--model"),
        ("lifetime --model jpl --constant a=1", "needs a, b"),
    ],
)
def test_wrong_usage_names_the_cure(store, arguments, cure):
    with pytest.raises(WrongUsage, match=cure):
        run("analyze", *arguments.split(), "--db", store)


def test_an_unknown_site_is_named(store):
    with pytest.raises(StoreError, match="it has: imported"):
        run("analyze", "degradation", "--db", store, "--site", "moon")


def test_years_do_not_mix_with_the_other_demos(tmp_path):
    with pytest.raises(Failure, match="leave out --days"):
        run("demo", "--years", 2, "--days", 1, "--dir", tmp_path)
