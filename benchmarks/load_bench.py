"""A real driver on a simulated load with given habits, on a simulated clock."""

import tomllib
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from re import DOTALL, findall

import numpy as np

from config.settings import Settings
from daq.measuring.clock import SimulatedClock
from daq.simulation.rig import Rig
from drivers.catalogue import build, driver_class, driver_names
from drivers.load import Load
from drivers.session import Session
from drivers.transports.link import Links
from drivers.transports.visa import VisaOptions
from processing.curve import is_usable, model_curve
from simulators.visa import resource_manager
from simulators.weather import Weather
from simulators.wires import PtyWire
from tests.sites import document

PARAMETERS = ("i_sc", "v_oc", "p_mp")
LIGHT = (800.0, 45.0)
_MANUAL = Path(__file__).parents[1] / "docs" / "loads.md"


def table_of(driver):
    """The driver's table as the manual shows it."""
    examples = map(tomllib.loads, findall(r"```toml\n(.*?)```", _MANUAL.read_text(), DOTALL))
    tables = (each.get("instruments", {}).get("load1", {}) for each in examples)
    return next(table for table in tables if table.get("driver") == driver)


@contextmanager
def bench(habits, latency=0.002, driver="bk8600", seed=0, light=LIGHT):
    """Gives the load's driver, set up, its sink and the truth."""
    is_visa = issubclass(driver_class(driver).options_model, VisaOptions)
    table = table_of(driver) | ({"address": "GPIB::7::INSTR"} if is_visa else {})
    site = document()
    site["instruments"]["load1"] = table
    settings, clock = Settings.model_validate(site), SimulatedClock(0.0)
    clock.sleep(100 + 0.37 * seed)
    rig = Rig(settings, clock, Weather.steady(*light), clock.now)
    sink, device = rig.sinks["load1"], rig.device_of("load1")
    sink.habits, device.latency = habits, latency
    with ExitStack() as stack:
        instrument, manager = settings.instruments["load1"], None
        if is_visa:
            manager = stack.enter_context(closing(resource_manager({table["address"]: device})))
        else:
            path = stack.enter_context(PtyWire(device)).path
            instrument = instrument.model_copy(update={"address": path})
        links = Links(clock, manager)
        session = Session("load1", build(instrument, links))
        with closing(links), session.use() as load:
            yield load, sink, rig.designs["m1"].truth(*light)


def judged(trace, truth):
    """The worst error of Isc, Voc and Pmp in %, and the flags that exclude the sweep."""
    v, i = np.array([point[:2] for point in trace.points]).T
    model = model_curve(v, i - (trace.zero or 0.0))
    flags = [*trace.flags, *(flag.name for flag in model.flags)]
    values = [getattr(model, name) or 0.0 for name in PARAMETERS]
    errors = [100 * abs(x / truth[name] - 1) for name, x in zip(PARAMETERS, values, strict=True)]
    return max(errors), [flag for flag in flags if not is_usable([flag])]


def paced_drivers():
    """The loads that are stepped from here, and read by a meter of their own."""
    classes = {name: driver_class(name) for name in driver_names()}
    return [name for name, x in classes.items() if issubclass(x, Load) and x.has_bench_meter]
