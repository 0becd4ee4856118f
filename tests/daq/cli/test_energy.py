"""From a meter's file to a rate, on a made-up plant whose rate is known."""

import json

import pytest

from benchmarks.metered_plants import GAMMA, P_MP, PLACE, RATE, ZONE, kwh, means, plant
from daq.cli.common import WrongUsage
from tests.daq.cli.test_analyze import objects, run

KNOWN = ["--gamma", GAMMA, "--p-mp", P_MP, *(f"--{name}={x}" for name, x in PLACE.items())]
CONFIG = f"""
[site]
name = "phoenix"
latitude = 33.4
longitude = -111.9
timezone = "{ZONE}"
energy_price = 0.1
[upload]
to = "sent"
[instruments.load]
driver = "bk8600"
address = "TCPIP::127.0.0.1::1::SOCKET"
[modules.days]
load = "load"
tracker = {{ max_angle = 45, gcr = 0.3 }}
nameplate = {{ p_mp = {P_MP}, gamma = {GAMMA} }}
"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A tracker's days, and its hours as a count that rolls over; satellite weather."""
    folder, table = tmp_path_factory.mktemp("plant"), plant(tracks=True)
    (config := folder / "site.toml").write_text(CONFIG)
    weather = means(table, "1h", stamp=1)[["ghi", "temp_air", "wind_speed"]]
    weather[(weather.index.hour > 4) & (weather.index.hour < 22)].round(1).to_csv(
        folder / "sky.csv", index_label="time"
    )
    kwh(table, "24h").round(1).rename("Yield (kWh)").to_csv(folder / "days.csv", index_label="Day")
    count = (kwh(table, "1h", stamp=1).cumsum() % 1e5).round(2).rename("E_total [kWh]")
    count.drop(count.index[9000:9100]).to_csv(folder / "hours.csv", index_label="time")
    run("import", folder / "sky.csv", "--config", config)
    for name in ("days", "hours"):
        assert "energy values" in run(
            "import", folder / f"{name}.csv", "--config", config, "--module", name
        )
    return folder


def analysed(what, store, *options):
    return objects(run("analyze", what, "--db", store, "--json", *options))


@pytest.mark.parametrize(
    ("module", "options"), [("days", []), ("hours", [*KNOWN, "--tracker", "max_angle=45,gcr=0.3"])]
)
def test_the_true_rate_comes_out_of_kwh(site, module, options):
    found = analysed(
        "degradation", site / "site.db", "--module", module, "--method", "all", *options
    )
    rates = {row["method"]: row for row in found}
    for method in ("weekly", "annual-pr", "monthly-pi", "yoy"):
        assert (rates[method]["rate"], rates[method]["doubts"]) == (
            pytest.approx(RATE, abs=0.1),
            [],
        )
    for method in ("monthly-pr", "energy", "pvusa"):
        assert rates[method]["ci_low"] < RATE < rates[method]["ci_high"]
    assert "by 45° and backtracks at a gcr of 0.3 (given)" in " ".join(rates["yoy"]["warnings"])


def test_days_give_the_plant_s_ratio_shape_and_lifetime(site):
    store, year = (site / "site.db", "--module", "days"), plant(tracks=True)[: 48 * 365].sum()
    first, *_ = analysed("performance", *store, "--period", "year")
    assert first["pr"] == pytest.approx(year["power"] / year["poa_global"] / 100, rel=0.03)
    line, *_ = analysed("linearity", *store)
    assert line["steady_constants"]["slope"] == pytest.approx(RATE, abs=0.1)
    (life,) = analysed("lifetime", *store, "--model", "wiener")
    assert life["years_to_80"] == pytest.approx(-20 / RATE, rel=0.12)
    assert life["energy_a_year"] == pytest.approx(100 * year["poa_global"] / 2000, rel=0.03)
    assert life["cost"] == pytest.approx(0.1 * life["energy_lost"])


def test_energy_reaches_a_collected_store_and_a_data_set(site):
    pytest.importorskip("dask")
    (site / "sent").mkdir(exist_ok=True)
    run("upload", "--config", site / "site.toml")
    run("collect", site / "sent", "--db", site / "all.db")
    run("export", "--db", site / "all.db", "--format", "parquet", "--output", site / "fleet")
    own, *copies = (
        analysed("degradation", site / name, "--module", "days", "--method", "yoy")[0]
        for name in ("site.db", "all.db", "fleet")
    )
    assert [json.dumps(each) for each in copies] == [json.dumps(own)] * 2


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        ("analyze lifetime --tracker gcr=2", "gcr"),
        ("analyze lifetime --tracker single-axis --tilt 5", "not both"),
        ("import days.csv --energy start,end", "only one"),
        ("import days.csv --energy meter", "interval or count"),
    ],
)
def test_wrong_words_are_refused(site, arguments, told):
    with pytest.raises(WrongUsage, match=told):
        run(*arguments.split(), "--db", site / "site.db")
