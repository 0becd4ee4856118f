"""The first answers from a store, as a user asks for them."""

import csv
import io
import json
from pathlib import Path

import pandas as pd
import pvlib
import pytest

from benchmarks import field_real
from benchmarks import field_records as made
from tests.daq.cli.in_process import run

STC = made.truth()
NAME = "=<b>../m1"
TMY = Path(pvlib.__file__).parent / "data" / "723170TYA.CSV"


def done(*arguments):
    result = run(*arguments)
    assert result.status == 0, result.err
    return result.out


def objects(*arguments):
    return [json.loads(line) for line in done("analyze", *arguments, "--json").splitlines()]


def stored(folder, table, *options):
    table.to_csv(folder / "in.csv", index_label="time", date_format="%Y-%m-%dT%H:%M:%SZ")
    done("import", folder / "in.csv", "--db", folder / "site.db", *options)
    return folder / "site.db"


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """After a week a module with 90 % of the current takes over, and is shaded for a day."""
    sky = made.climate(14, 2, 60, "2021-04-05")
    own, control = (made.swept(sky, seed).drop(columns="ff") for seed in (1, 2))
    own.loc["2021-04-12 07:00":, ["i_sc", "i_mp", "p_mp"]] *= 0.9
    own.loc["2021-04-14 07:00":"2021-04-15 07:00", ["v_mp", "p_mp"]] *= 0.97
    both = pd.concat([own.assign(module=NAME), control.assign(module="ref")])
    db = stored(tmp_path_factory.mktemp("field"), both)
    note = "note", "changed", "--db", db, "--module", NAME
    done(*note, "--kind", "swap", "--at", "2021-04-12T07:00Z")
    done(*note, "--kind", "exclude", "--at", "2021-04-14T07:00Z", "--until", "2021-04-15T07:00Z")
    return db


def test_each_specimen_is_rated_alone_and_without_what_is_struck_out(store, tmp_path):
    own, control = objects("rating", "--db", store, "--parameters", tmp_path)
    (earlier,) = own["earlier"]
    assert (earlier["days"], own["days"], control["days"], control["earlier"]) == (7, 6, 14, [])
    assert own["removed"]["excluded"] > 5
    assert earlier["p_mp_low"] < STC["p_mp"] < earlier["p_mp_high"]
    assert own["p_mp_low"] < 0.9 * STC["p_mp"] < own["p_mp_high"]
    files = [json.loads(path.read_text()) for path in tmp_path.iterdir()]
    rated = {x["about"]["specimen"]: x["adr"]["k_a"] for x in files}
    assert rated == pytest.approx(
        {x["specimen"]: x["p_mp"] for x in (own, earlier, control)}, 0.003
    )


def test_the_yield_on_a_typical_year_is_pvlib_s(store):
    plane = "--tilt", 0, "--azimuth", 180
    (found,) = objects("rating", "--db", store, "--module", "ref", "--weather", TMY, *plane)
    year, _ = pvlib.iotools.read_tmy3(TMY)
    lit = year[year["ghi"] > 0]
    warmth = pvlib.temperature.faiman(lit["ghi"], lit["temp_air"], lit["wind_speed"])
    diode = made.NEW.diode(made.Design(), 0 * warmth, lit["ghi"].astype(float), warmth)
    assert found["energy"] == pytest.approx(made.ageing.key_points(diode)["p_mp"].sum() / 1e3, 0.02)


def test_a_comparison_does_not_run_across_a_swap(store):
    power, *_ = objects("compare", "--db", store, "--control", "ref", "--module", NAME)
    assert (power["parameter"], power["control"]) == ("p_mp", "ref")
    assert [power["earlier"][0]["ratio"], power["ratio"]] == pytest.approx([100, 90], abs=0.4)


@pytest.mark.parametrize("what", ["rating", "thermal", "losses", "compare"])
def test_tables_fit_a_terminal_and_csv_has_a_row_a_specimen(store, what):
    command = "analyze", what, "--db", store, "--module", NAME
    command += ("--control", "ref") * (what == "compare")
    text = done(*command)
    assert text.count(f"Module {NAME}, specimen") == 2
    assert max(len(line) for line in text.splitlines() if "──" in line) <= 80
    rows = list(csv.DictReader(io.StringIO(done(*command, "--csv"))))
    assert len({row["specimen"] for row in rows}) == 2
    assert rows[0]["module"] == f"'{NAME}"


def test_a_tracer_s_own_slopes_give_the_published_factors_and_outlast_reprocessing(tmp_path):
    sweep = pd.DataFrame([field_real.PUBLISHED], pd.DatetimeIndex(["2016-03-23 16:00"]))
    db = stored(tmp_path, sweep.rename(columns={"r_sc": "Rsc (ohm)"}), "--module", "m")
    stored(tmp_path, sweep.drop(columns=["r_sc", "r_oc"]), "--module", "m")
    done("reprocess", "--db", db)
    (found,) = objects("losses", "--db", db, "--i-sc", 5.35, "--v-oc", 44.2)
    factors = [found[f"factor_{name}"] for name in field_real.SIX]
    assert (found["n"], factors) == (1, pytest.approx(field_real.ITS_FACTORS, abs=1e-5))


def test_a_weather_log_alone_gives_the_thermal_week_s_figures(data, tmp_path):
    file = data / "thermal-week" / "tmod_sample_data_subset.csv"
    done("import", file, "--db", tmp_path / "w.db", "--timezone", "UTC")
    (found,) = objects("thermal", "--db", tmp_path / "w.db", "--parameters", tmp_path)
    figures = [found[name] for name in ("u0", "u1", "rmse", "nmot", "lag")]
    assert figures == pytest.approx([26.05, 4.97, 3.06, 45.8, 7.5], abs=0.02)
    sets = json.loads((tmp_path / "temp_pv.thermal.json").read_text())
    assert pvlib.temperature.pvsyst_cell(800, 20, 1, **sets["pvsyst"]) == pytest.approx(45.8, 1e-3)


def test_the_lag_comes_from_the_log_and_not_from_sparse_sweeps(tmp_path):
    log = made.heated(3, seed=1, start="2021-06-01")
    sweeps = made.sweeps(3, 1, start="2021-06-01")[["i_sc", "v_oc", "p_mp"]]
    stored(tmp_path, log)
    (found,) = objects("thermal", "--db", stored(tmp_path, sweeps, "--module", "m1"))
    assert (found["module"], found["sensor"]) == ("m1", "temp_module")
    assert found["lag"] == pytest.approx(6, abs=2)


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["compare"], 2, "--control MODULE"),
        (["compare", "--control", "nobody"], 1, "no module 'nobody'"),
        (["compare", "--control", "ref", "--module", "ref"], 1, "no other module"),
        (["rating", "--irradiance", "sky"], 2, "sensor, isc"),
        (["rating", "--weather", "absent.csv"], 1, "absent.csv"),
        (["losses", "--control", "ref"], 2, "belongs to `analyze compare`"),
    ],
)
def test_a_wrong_request_is_refused_with_its_cause(store, arguments, status, words):
    result = run("analyze", *arguments, "--db", store)
    assert (result.status, words in result.err) == (status, True)


def test_a_report_of_one_day_has_every_answer_s_chart(store, tmp_path):
    day = "--from", "2021-04-06T07:00Z", "--to", "2021-04-07T07:00Z"
    done("report", "--db", store, *day, "-o", tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    for title in ("Efficiency;", "The model against", "What each factor", "Over the control"):
        assert f'aria-label="{title}' in page
    assert NAME not in page
