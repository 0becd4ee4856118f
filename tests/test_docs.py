"""The manual against what the program does."""

import json
import os
import re
import tomllib
from importlib.metadata import version
from pathlib import Path

import pytest
import tomlkit
import typer

from config.alarms import Alarms
from config.calibration import SensorCalibration
from config.loading import load_config
from config.settings import Module, Nameplate, Schedule, Sensor, Site, Storage
from daq.cli import app
from daq.measuring.clock import SystemClock
from drivers.catalogue import driver_names
from drivers.load import LoadOptions
from drivers.transports.modbus import ModbusOptions
from drivers.transports.visa import VisaOptions
from drivers.validation import check_drivers
from simulators.scpi import ScpiDevice
from simulators.wires import TcpWire
from tests.sites import document

ROOT = Path(__file__).parents[1]
PAGES = {path: path.read_text() for path in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]}
MANUAL = "\n".join(PAGES.values())


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[ROOT / "docs" / page], re.DOTALL)


def test_every_command_and_option_is_documented():
    missing = []
    for name, command in typer.main.get_command(app).commands.items():
        options = [each for param in command.params for each in param.opts if each[:2] == "--"]
        missing += [f"{name} {each}" for each in (f"ivdaq {name}", *options) if each not in MANUAL]
        assert command.help
    assert missing == []


def test_every_config_key_and_driver_is_documented():
    tables = (Site, Storage, Schedule, Sensor, Module, Nameplate, SensorCalibration, Alarms)
    models = (*tables, LoadOptions, VisaOptions, ModbusOptions)
    keys = [field.alias or name for model in models for name, field in model.model_fields.items()]
    names = [*keys, *driver_names()]
    assert [
        name for name in names if f"`{name}`" not in MANUAL and f"{name} = " not in MANUAL
    ] == []


def test_every_link_leads_somewhere_and_the_readme_lists_every_page():
    for page, text in PAGES.items():
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            linked = page.parent / target if target else page
            assert linked.exists(), f"{page.name}: {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
                slugs = [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
                assert anchor in slugs, f"{page.name}: {target}#{anchor}"
        assert page.name == "README.md" or f"docs/{page.name}" in PAGES[ROOT / "README.md"]


@pytest.mark.parametrize("page", ["calibration.md", "instruments.md", "alarms.md"])
def test_the_config_examples_load(tmp_path, page):
    (example,) = blocks(page, "toml")
    (tmp_path / "site.toml").write_text(tomlkit.dumps(document(**tomllib.loads(example))))
    assert load_config(tmp_path / "site.toml", check_drivers).settings.modules


def test_the_documented_driver_plugs_in_by_entry_point(tmp_path, ivdaq):
    (tmp_path / "acme_ivdaq.py").write_text(blocks("instruments.md", "python")[0])
    groups = tomllib.loads(blocks("instruments.md", "ini")[0])["project"]["entry-points"]
    ((group, ((name, target),)),) = [(key, each.items()) for key, each in groups.items()]
    (metadata := tmp_path / "acme-1.dist-info").mkdir()
    (metadata / "METADATA").write_text("Name: acme\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text(f"[{group}]\n{name} = {target}\nbad = absent:Bad\n")
    thermometer = ScpiDevice(SystemClock(), "ACME,T1,7,1.2")
    thermometer.handlers["TEMP?"] = lambda _: "41.25"
    installed = os.environ | {"PYTHONPATH": str(tmp_path)}
    with TcpWire(thermometer) as wire:
        site = document(instruments=None, sensors=None, modules=None)
        site["instruments"] = {
            "t1": {"driver": name, "address": f"TCPIP::127.0.0.1::{wire.port}::SOCKET"}
        }
        site["sensors"] = {"back": {"instrument": "t1", "channel": "temperature"}}
        (tmp_path / "site.toml").write_text(tomlkit.dumps(site))
        assert (
            json.loads(ivdaq("read", "--json", cwd=tmp_path, env=installed).stdout)["value"]
            == 41.25
        )
    listed = [
        json.loads(line) for line in ivdaq("drivers", "--json", env=installed).stdout.splitlines()
    ]
    tested = {row["driver"]: row["tested"] for row in listed}
    assert tested.pop(name) == "one unit, firmware 1.2"
    assert tested.pop("bad") == "broken"
    assert all("simulator" in text for text in tested.values())


def test_the_version_is_shown(ivdaq):
    assert ivdaq("--version").stdout == f"ivdaq {version('ivdaq')}\n"
