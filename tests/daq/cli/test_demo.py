import json
import re
from datetime import datetime

import numpy as np
import pytest
from pvlib import pvsystem

from daq.simulation import scenes
from simulators.modules import Design
from tests.sites import rows, write_site


def test_the_demo_accounts_for_a_day_and_reports_what_it_stored(tmp_path, ivdaq):
    shown = ivdaq("demo", "--dir", tmp_path).stdout
    store = tmp_path / "site.db"
    counts = {
        r["outcome"]: r["n"]
        for r in rows(store, "SELECT *, count(*) n FROM slots GROUP BY outcome")
    }
    assert counts["swept"] + counts["dark"] == 3 * 96 + 2 * 24
    assert f"{counts['swept']} sweeps stored" in shown
    assert f"{counts['dark']} dark slots; 0 missed" in shown
    drifted = rows(store, "SELECT * FROM sweeps WHERE flags LIKE '%irradiance_drift%'")
    assert 5 < len(drifted) < counts["swept"] / 2
    assert any(
        line.split()[:2] == ["irradiance_drift", str(len(drifted))] for line in shown.split("\n")
    )
    assert {row["module"] for row in rows(store, "SELECT module FROM power")} == {"m2"}
    assert re.search(r"m4 gains \d+\.\d % from its back", shown)
    assert re.search(r"m5 has a hysteresis index of \d+\.\d %", shown)
    assert f"serve --db {store}" in shown
    assert (tmp_path / "report.html").as_uri() in shown
    assert "Module m3" in (tmp_path / "report.html").read_text()


def test_the_demo_replaces_only_an_earlier_demo(tmp_path, ivdaq):
    curve = tmp_path / "curve.csv"
    v = np.linspace(0, 36.78, 80)
    points = np.column_stack([v, pvsystem.i_from_v(v, *Design().diode(1000, 25))])
    np.savetxt(curve, points, delimiter=",", header="v,i", comments="")
    for _ in range(2):
        ivdaq("demo", "--curves", curve, "--dir", tmp_path / "demo")
    (sweep,) = rows(tmp_path / "demo" / "site.db", "SELECT * FROM sweeps")
    assert sweep["p_mp"] == pytest.approx(Design().truth()["p_mp"], rel=1e-3)
    before = write_site(tmp_path).read_text()
    assert (
        "use another --dir" in ivdaq("demo", "--curves", curve, "--dir", tmp_path, status=2).stderr
    )
    assert (tmp_path / "site.toml").read_text() == before
    assert "no irradiance" in ivdaq("demo", "--weather", curve, status=1, cwd=tmp_path).stderr


def test_real_weather_drifts_under_broken_cloud_and_not_on_a_clear_day(tmp_path, ivdaq, data):
    header, *minutes = (data / "nrel-srrl-1min" / "nrel_data.csv").read_text().splitlines()
    days = tmp_path / "days.csv"
    days.write_text("\n".join([header, *(m for m in minutes if m[8:10] in ("14", "15"))]))
    ivdaq("demo", "--weather", days, "--days", 2, "--dir", tmp_path)
    found = rows(tmp_path / "site.db", "SELECT *, date(time, '-7 hours') AS day FROM sweeps")
    drifted = [row["day"] for row in found if "irradiance_drift" in json.loads(row["flags"])]
    assert drifted.count("2019-03-15") <= 1 < drifted.count("2019-03-14")
    weather = scenes.from_weather_file(days, "UTC", 2).weather
    design = Design().sized(8.49, 36.8)
    clear = [
        r
        for r in found
        if (r["day"], r["module"]) == ("2019-03-15", "m1") and r["poa_global"] > 400
    ]
    assert len(clear) > 30
    for row in clear:
        middle = datetime.fromisoformat(row["time"]).timestamp() + row["duration"] / 2
        truth = design.truth(weather.at("poa_global", middle), weather.at("temp_module", middle))
        for name in ("i_sc", "v_oc", "p_mp"):
            assert row[name] == pytest.approx(truth[name], rel=2e-3)


def test_every_real_curve_is_stored(tmp_path, ivdaq, data):
    header, *curves = (data / "sdle-sunsvoc" / "df_wbw.csv").read_text().splitlines()
    some = tmp_path / "some.csv"
    some.write_text("\n".join([header, *curves[::40]]))
    ivdaq("demo", "--curves", some, "--dir", tmp_path)
    found = rows(tmp_path / "site.db", "SELECT p_mp, flags FROM sweeps ORDER BY time")
    errors = []
    for row, line in zip(found, curves[::40], strict=True):
        points = re.findall(r"(-?[\d.]+)\*(-?[\d.]+)", line)
        if row["flags"] == "[]":
            errors.append(row["p_mp"] / max(float(v) * float(i) for v, i in points) - 1)
    assert len(errors) > 20
    assert np.abs(errors).max() < 0.01


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"load1": {"address": "TCPIP::bench-load.invalid::5025::SOCKET"}}, "loopback only"),
        ({"refcell": {"address": "/dev/ttyUSB7"}}, "a real device's name"),
    ],
)
def test_simulate_takes_no_real_instruments_address(tmp_path, ivdaq, changes, cause):
    config = write_site(tmp_path, instruments=changes)
    assert cause in ivdaq("simulate", "--config", config, status=2).stderr
