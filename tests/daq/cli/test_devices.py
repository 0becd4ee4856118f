"""Small cells, both directions, rear light and PACT's files, through `fit`, `import`, `export`."""

import ast
import json
import re

import numpy as np
import pandas as pd
import pytest
from pvlib import pvsystem

from simulators.modules import Design
from tests.daq.cli.in_process import run
from tests.sites import rows

CELL = Design().sized(0.0035, 1.15)
PEAK = CELL.truth()["p_mp"]
V = np.linspace(-0.05, 1.16, 60)
AMPS = pvsystem.i_from_v(V, *CELL.diode(1000, 25))
J = -1000 * AMPS / 0.16


def table(path, heading, *columns):
    lines = ("\t".join(map(str, row)) for row in zip(*columns, strict=True))
    path.write_text("\n".join([heading, *lines]), encoding="utf-8")
    return path


def done(*arguments):
    ended = run(*arguments)
    assert ended.status == 0, ended.err
    return ended


def fitted(*arguments):
    return [json.loads(line) for line in done("fit", "--json", *arguments).out.splitlines()]


@pytest.mark.parametrize(
    ("heading", "current", "options"),
    [
        ("v\ti", AMPS, ["--area", "16 mm²"]),
        ("V (V)\tCurrent (µA/cm?)", 1000 * J, ["--area", "0.16 cm2"]),
        ("V\tJ", J, ["--area", "0.16 cm2"]),
        ("Cell area [cm²]:\t0,16\n\nVoltage (V)\tCurrent (mA/cm²)", J, []),
        ("s1, area = 0.16 cm^2\nvoltage in V\tcurrent density in A/m2", 10 * J, []),
        ("area (cm2): 1\nU [V]\tj [mA cm-2]", J, ["--area", "1.6e-5 m2"]),
        ("x\ty", J, ["--column", "v=x", "--column", "i[mA/cm2]=y", "--area", "0.16cm2"]),
    ],
)
def test_a_cell_is_read_in_amps_and_by_area(tmp_path, heading, current, options):
    (row,) = fitted(table(tmp_path / "cell.txt", heading, V, current), *options)
    assert row["flags"] == []
    assert (row["p_mp"], row["j_sc"]) == pytest.approx((PEAK, 3.5 / 0.16), rel=1e-3)


def test_an_area_needs_its_unit_and_a_density_its_area(tmp_path):
    path = table(tmp_path / "cell.txt", "V (V)\tJ (mA/cm2)", V, J)
    assert "--area" in run("fit", path).err
    for area in ("0.16", "0 cm2", "1,600 cm2", "nan m2"):
        assert run("fit", path, "--area", area).status == 2


def test_pixels_swept_both_ways_are_rows_in_fit_and_sweeps_in_the_store(tmp_path):
    heading = "area [cm2]:\t0.16\t0.32\nintensity [mW/cm2]:\t100\n***\n"
    heading += "Voltage\ta_rev\ta_for\tb_rev\tb_for\n[V]" + "\t[mA/cm2]" * 4
    path, db = table(tmp_path / "jv.txt", heading, V, J, 0.95 * J, J, 0.8 * J), tmp_path / "s.db"
    found = fitted(path)
    assert [row["curve"] for row in found] == ["a_rev", "a_for", "b_rev", "b_for"]
    assert [row["p_mp"] / PEAK for row in found] == pytest.approx([1, 0.95, 2, 1.6], rel=1e-3)
    assert "Isc mA" in done("fit", path).out
    done("import", path, "--db", db)
    stored = rows(db, "SELECT * FROM sweeps WHERE usable ORDER BY label")
    assert [row["hysteresis_index"] for row in stored] == pytest.approx([0.05, 0.2], abs=1e-4)
    assert [row["efficiency"] for row in stored] == pytest.approx([PEAK / 0.016] * 2, rel=1e-3)


def test_a_column_of_directions_and_one_of_seconds_give_the_scan_rate(tmp_path):
    columns = ["fwd"] * 60 + ["rev"] * 60, np.arange(120) / 10, [*V, *V], [*0.9 * AMPS, *AMPS]
    found = fitted(table(tmp_path / "jv.txt", "Direction\tTime (s)\tv\ti", *columns))
    assert found[0]["hysteresis_index"] == pytest.approx(0.1, abs=1e-4)
    assert found[0]["scan_rate"] == pytest.approx(10 * (V[1] - V[0]), rel=0.02)


def test_the_real_cells_match_their_instrument(data):
    found = fitted(*(data / "hzb-perovskite").glob("*.jv.txt"))
    theirs = [21.322, 20.698, 21.030, 20.518, 21.426, 21.024]
    assert [1000 * row["p_mp"] / 0.16 for row in found] == pytest.approx(theirs, rel=1e-3)
    assert all(row["usable"] for row in found)


def test_area_and_bifaciality_can_be_given_afterwards_and_reach_a_data_set(tmp_path):
    times = [f"2026-04-01T1{hour}:00Z" for hour in range(6)]
    rear, db = np.array([50, 50, 50, 50, 50, 400]), tmp_path / "s.db"
    light = 500 + 0.8 * rear
    columns = times, [500] * 6, rear, 0.01 * light, 0.3 * light, [40] * 6
    path = table(tmp_path / "m.csv", "time\tpoa_global\tG_rear\ti_sc\tp_mp\tRH (%)", *columns)
    done("import", path, "--db", db)
    assert [row["usable"] for row in rows(db, "SELECT * FROM sweeps")] == [1] * 5 + [0]
    done("import", path, "--db", db, "--area", "1.5 m2", "--bifaciality", 0.8)
    stored = rows(db, "SELECT * FROM sweeps WHERE usable")
    assert [row["efficiency"] for row in stored] == pytest.approx([0.2] * 6)
    assert rows(db, "SELECT DISTINCT quantity, value FROM weather") == [
        {"quantity": "relative_humidity", "value": 40}
    ]
    done("export", "--db", db, "--format", "parquet", "-o", tmp_path / "set")
    done("reprocess", "--db", tmp_path / "set")
    (part,) = (tmp_path / "set").rglob("*.parquet")
    assert list(pd.read_parquet(part)["efficiency"]) == pytest.approx([0.2] * 6)


def write_pact(folder, module, warmth):
    """With pandas, as PACT's own scripts do."""
    index = pd.date_range("2024-03-01 12:00", periods=3, freq="D", tz="MST", name="date_time")
    weather = {"poa_global": 1000.0, "temperature_air": 10.0, "temperature_module": warmth}
    angles = {"surface_tilt": 35.0, "surface_azimuth": 180.0}
    points = pd.DataFrame(weather | {"vmp": 0.95, "imp": 0.0032} | angles, index)
    points.to_csv(folder / f"point-data_{module}_2024-03.csv")

    def twice(values):
        return {f"{name}_{when}": x for name, x in values.items() for when in ("before", "after")}

    curve = {"voltage_points": V.tolist(), "current_points": AMPS.tolist()}
    row = {"date_time": f"{index[0]:%Y-%m-%d %H:%M:%S%z}", "measurement_duration": 12.0}
    row |= twice(weather) | curve | twice(angles)
    pd.DataFrame([row]).to_csv(folder / f"iv-data_{module}_2024-03.csv", index=False)


def test_pacts_files_go_in_and_come_out_again(tmp_path):
    (theirs := tmp_path / "theirs").mkdir()
    write_pact(theirs, "P-0001-01", 30.0)
    write_pact(theirs, "P-0001-02", 40.0)
    days = [{"start": "2024-03-02", "end": "2024-03-02", "comment": "in the lab"}]
    entry = {"module_id": "P-0001-02", "module_area": 1.6e-5, "module_type": None}
    entry |= {"days_indoors": days, "days_censored": []}
    (theirs / "module-metadata.json").write_text(json.dumps([entry]))
    db, ours = tmp_path / "s.db", tmp_path / "ours"
    done("import", theirs, "--db", db)
    assert "nothing new" in done("import", theirs, "--db", db).out
    sweep = rows(db, "SELECT * FROM sweeps ORDER BY module")[1]
    assert (sweep["temp_module"], sweep["time"]) == (40, "2024-03-01T19:00:00.000Z")
    assert sweep["efficiency"] == pytest.approx(PEAK / 0.016, rel=1e-3)
    power = rows(db, "SELECT * FROM power WHERE module = 'P-0001-02' ORDER BY time")
    assert [row["excluded"] for row in power] == [0, 1, 0]

    done("export", "--db", db, "--format", "pact", "-o", ours, "--module", "P-0001-02")
    assert json.loads((ours / "module-metadata.json").read_text()) == [entry]
    for kind in ("point", "iv"):
        given, back = (
            pd.read_csv(x / f"{kind}-data_P-0001-02_2024-03.csv") for x in (theirs, ours)
        )
        assert list(back) == list(given)
        assert (pd.to_datetime(back["date_time"]) == pd.to_datetime(given["date_time"])).all()
        same = [x for x in given if x.startswith(("poa", "temp", "vmp", "imp", "measurement"))]
        assert back[same][:1].equals(given[same][:1])
    assert ast.literal_eval(back["current_points"][0]) == pytest.approx(AMPS, rel=1e-6)


def test_stability_prefers_tracked_power_and_is_in_the_report(tmp_path):
    times = pd.date_range("2026-03-01 19:00", periods=30, freq="D", tz="UTC", name="time")
    db, left = tmp_path / "s.db", 1 - np.arange(30) / 100
    for name, values in (("power", 0.003 * left), ("p_mp", 0.004)):
        table = pd.DataFrame({"poa_global": 1000, name: values}, times)
        table.to_csv(tmp_path / f"{name}.csv")
        done("import", tmp_path / f"{name}.csv", "--db", db, "--module", "a", "--area", "0.2 cm2")
    found = json.loads(done("analyze", "stability", "--db", db, "--json").out)
    assert (found["source"], found["t95"], found["t80"]) == ("dc", *map(pytest.approx, (5, 20)))
    assert found["efficiency"] == pytest.approx(0.15 * left[-1])
    assert (
        len(done("analyze", "stability", "--db", db, "--csv", "--period", "day").out.split("\n"))
        == 32
    )
    assert re.search(r"T80 \(days\) +20\.0", done("analyze", "stability", "--db", db).out)
    done("report", "--db", db, "-o", tmp_path / "report.html")
    assert re.search(r"T80 \(days\)</th><td[^>]*><b>20\.0", (tmp_path / "report.html").read_text())
    done("note", "new", "--db", db, "--module", "a", "--kind", "swap", "--at", "2026-03-21T00:00Z")
    found = json.loads(done("analyze", "stability", "--db", db, "--json").out)
    assert (found["n"], [each["n"] for each in found["earlier"]]) == (10, [20])


def test_the_real_tracked_cell_has_its_instruments_daily_efficiency(tmp_path, data):
    (path,) = (data / "hzb-perovskite").glob("*.mppt.csv")
    columns = "--column", "v=MPPT_V", "--column", "i[mA]=MPPT_I"
    done("import", path, "--db", tmp_path / "s.db", *columns, "--area", "0.18 cm2")
    shown = done("analyze", "stability", "--db", tmp_path / "s.db", "--timezone", "UTC", "--json")
    theirs = pd.read_csv(path, parse_dates=[0], index_col=0)["MPPT_EFF"].resample("D").mean()
    daily = [100 * day["efficiency"] for day in json.loads(shown.out)["daily"]]
    assert daily == pytest.approx(list(theirs), abs=0.02)
