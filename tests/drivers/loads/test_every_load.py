"""Every load, configured as the manual shows, on the rig that `ivdaq simulate` serves."""

from contextlib import ExitStack, closing
from copy import deepcopy

import pytest
import tomlkit

from config.loading import ConfigError, load_config
from daq.measuring.site import Site
from daq.simulation.rig import Rig, serve
from drivers.catalogue import driver_class, driver_names
from drivers.loads.scpi import ScpiLoad
from drivers.loads.source_meter import SourceMeter
from drivers.validation import check_drivers
from simulators.weather import Weather
from tests.sites import document, flat_site, load_address

LOADS = [name for name in driver_names() if issubclass(driver_class(name), ScpiLoad | SourceMeter)]
# What a source-meter can take; a load gets the starter's full-size module.
SMALL = {"i_sc": 0.9, "v_oc": 19.0, "p_mp": 13.0}


@pytest.fixture
def configured(tmp_path):
    def load(tables):
        site = document()
        for section, entries in tables.items():
            site[section] |= entries
        path = tmp_path / "site.toml"
        path.write_text(tomlkit.dumps(site))
        return load_config(path, check_drivers).settings

    return load


def test_every_example_in_the_manual_loads(examples, configured):
    drivers = {each.driver for site in examples for each in configured(site).instruments.values()}
    assert drivers >= {*LOADS, "keysight-34970a"}


@pytest.mark.parametrize(("wire", "rest"), [("socket", "mpp"), ("serial", "switched")])
@pytest.mark.parametrize("driver", LOADS)
def test_a_sweep_gives_pvlibs_truth(examples, configured, clock, tmp_path, driver, wire, rest):
    tables = deepcopy(next(each for each in examples if "scanner" in each["instruments"]))
    loads = (each["instruments"].get("load1", {}) for each in examples)
    load = next(load for load in loads if load.get("driver") == driver)
    address = load_address() if wire == "socket" else str(tmp_path / "load")
    tables["instruments"]["load1"] = load | {"address": address}
    tables["instruments"]["scanner"]["address"] = str(tmp_path / "scanner")
    module = tables["modules"]["m1"]
    module |= {"points": 40, "nameplate": SMALL if driver.startswith("keithley") else {}}
    if rest == "mpp":
        module["between_sweeps"] = "mpp"
        del module["switch"], module["relay"]
    settings = configured(tables)
    used = {name: settings.instruments[name] for name in ("load1", "scanner")}
    sensors = {name: settings.sensors[name] for name in ("poa", "back")}
    settings = settings.model_copy(update={"instruments": used, "sensors": sensors})
    rig = Rig(settings, clock, Weather.steady(800.0, 45.0), clock.now)
    clock.step(1_775_070_000.0)
    truth, sink = rig.designs["m1"].truth(800.0, 45.0), rig.sinks["load1"]
    with ExitStack() as stack:
        for endpoint, device in rig.devices.items():
            stack.enter_context(serve(endpoint, device))
        site = stack.enter_context(closing(Site(settings, clock)))
        result = site.stations["load1"].measure("m1").result
        assert sink.on == (rest == "mpp")
        if sink.on:
            site.stations["load1"].track()
            with site.sessions["load1"].use() as resting:
                v, i, _ = resting.peek()
            assert v * i == pytest.approx(truth["p_mp"], rel=5e-3)
        assert site.make_safe() == {"load1": None}
    assert result.model.flags == ()
    assert (result.weather.poa_global, result.weather.temp_module) == pytest.approx((800, 45))
    for name in ("i_sc", "v_oc", "p_mp"):
        assert getattr(result.model, name) == pytest.approx(truth[name], rel=2e-3)
    assert (sink.on, rig.contacts.closed, rig.contacts.violations) == (False, set(), [])
    assert rig.contacts.moves == (4 if rest == "switched" else 0)


@pytest.mark.parametrize("driver", ["rigol-dl3000", "siglent-sdl1000x"])
def test_odd_line_endings_on_a_link_that_delivers_whole_messages(driver):
    load = {"driver": driver, "address": "GPIB::7::INSTR"}
    module = {"points": 30, "nameplate": SMALL}
    with flat_site(instruments={"load1": load}, modules={"m1": module}) as simulated:
        simulated.rig.device_of("load1").answer(b"NO:SUCH THING")
        p_mp = simulated.slot().result.model.p_mp
    assert p_mp == pytest.approx(simulated.rig.designs["m1"].truth()["p_mp"], rel=2e-3)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"driver": "rigol-dl3000", "current_range": 6}, "current_range: this driver cannot set"),
        ({"driver": "keithley-2450", "voltage_range": 20}, "voltage_range: this driver cannot set"),
        ({"driver": "chroma-63600"}, "channel: is required"),
    ],
)
def test_an_option_that_a_load_cannot_honour_is_refused(configured, table, message):
    with pytest.raises(ConfigError, match=message):
        configured({"instruments": {"load1": table | {"address": "/tmp/load"}}})


def test_two_instruments_cannot_have_one_channel(configured):
    channel = {"driver": "chroma-63600", "address": "/tmp/frame", "channel": 3}
    with pytest.raises(ConfigError, match="also the address of 'load1', channel 3"):
        configured({"instruments": {"load1": channel, "load2": channel}})
