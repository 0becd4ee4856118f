"""The examples in the manual's pages on sensors and tracers, run on their simulators."""

import re
import tomllib
from contextlib import closing
from pathlib import Path

import pytest
import tomlkit

from config.loading import load_config
from daq.daemon.operations import Operations
from daq.measuring.clock import SystemClock
from daq.measuring.site import Site
from drivers.catalogue import describe_drivers
from drivers.validation import check_drivers
from simulators.modules import Design
from tests.sites import document, free_port, hardware

DOCS = Path(__file__).parents[3] / "docs"


def examples(page):
    return re.findall(r"```toml\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)


@pytest.fixture
def config(tmp_path):
    """Loads examples as they are written, then moves them to loopback and a temporary folder."""

    def write(blocks):
        path, moved = tmp_path / "site.toml", {}
        site = {"site": document()["site"], **tomllib.loads("\n".join(blocks))}
        path.write_text(tomlkit.dumps(site))
        load_config(path, check_drivers)
        for instrument in site["instruments"].values():
            scheme, networked, _ = instrument["address"].partition("://")
            here = (
                f"{scheme}://127.0.0.1:{free_port()}" if networked else tmp_path / f"{len(moved)}"
            )
            instrument["address"] = moved.setdefault(instrument["address"], str(here))
            instrument["timeout"] = "10 s"
        path.write_text(tomlkit.dumps(site))
        return path

    return write


def ask(path, request):
    with hardware(path), closing(Site(load_config(path).settings, SystemClock())) as site:
        return Operations(site)(request), {
            name: site.station_of(name).is_resting for name in site.settings.modules
        }


def test_every_sensor_example_reads_the_simulated_weather(config):
    rows = ask(config(examples("sensors.md")), {"do": "read"})[0]["sensors"]
    weather = {"W/m²": 1000.0, "°C": 25.0, "m/s": 2.5}
    assert len(rows) == len(examples("sensors.md"))
    for row in rows:
        assert (row["value"], row["fault"]) == (weather[row["raw_unit"]], None), row


def test_every_tracer_example_sweeps_its_module(config, monkeypatch):
    monkeypatch.setenv("PVBLOCKS_API_KEY", "any")
    path = config([examples("sensors.md")[0], *examples("tracers.md")])
    reply, resting = ask(path, {"do": "sweep", "modules": ["roof", "east", "west", "cell1"]})
    for row in reply["sweeps"]:
        assert row["flags"] == [], row
        assert row["p_mp"] == pytest.approx(Design().truth()["p_mp"], rel=2e-3)
    assert reply["sweeps"][1]["temp_module"] == 25.0
    assert [name for name in resting if resting[name]] == ["cell1", "east", "west"]


def test_the_table_of_sensors_lists_each_drivers_channels():
    channels = {row.driver: set(row.channels) for row in describe_drivers()}
    table = re.findall(r"^\| \[`(.*?)`\].*\|(.*)\|$", (DOCS / "sensors.md").read_text(), re.M)
    assert len(table) > 10
    for driver, cell in table:
        listed = set("12345678") if " to " in cell else set(re.findall("`(.*?)`", cell))
        assert listed == channels[driver]
