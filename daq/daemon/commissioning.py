"""What `ivdaq check` finds out about a site's instruments and modules."""

from dataclasses import asdict

from config.settings import Module
from config.values import format_duration
from daq.daemon.control import Message
from daq.measuring.cycle import irradiance, planned_time, request_for
from daq.measuring.multiplexer import TRAVEL_SECONDS
from daq.measuring.site import Site
from drivers.errors import InstrumentError, NoVoltage, Refused
from drivers.load import Load, Tracer, check_connected

# In this light, in W/m², any module has its voltage.
_BRIGHT = 100.0
# Light and temperature keep Voc between these shares of the nameplate's.
_LEAST_VOC, _MOST_VOC = 0.7, 1.25
# More than this, in V, is a module's voltage and no pick-up on an open input.
_LIVE = 2.0


def check_instrument(site: Site, name: str) -> Message:
    """Identify it. A load also reads each of its modules, and takes a few steps on a lit one."""
    session = site.sessions[name]
    row: Message = {"instrument": name, "driver": session.driver.options.driver}
    row |= {"identity": None, "reading": None, "faults": [], "notes": []}
    row |= {"response": None, "zero": None, "modules": []}
    try:
        with session.use(urgent=True) as driver:
            row["identity"] = session.identity
            if isinstance(driver, Tracer):
                _check_load(driver, row)
        for module in site.settings.modules_on(name):
            _check_module(site, module, row)
    except (InstrumentError, Refused) as error:
        row["faults"].append(str(error).removeprefix(f"{name}: "))
    if isinstance(load := session.driver, Tracer):
        row["faults"] = [*dict.fromkeys(row["faults"]), *_check_schedule(site, load, row)]
    if isinstance(load, Load) and load.response:
        row |= {"response": asdict(load.response), "zero": load.zero}
    return row


def missing_for_correction(module: Module) -> list[str]:
    """The keys without which some of a module's corrected values are NULL."""
    keys = [key for key in ("poa", "temperature") if not getattr(module, key)]
    coefficients = [x for x in ("alpha", "beta", "gamma") if getattr(module.nameplate, x) is None]
    return keys + [f"nameplate.{name}" for name in coefficients]


def _check_load(load: Tracer, row: Message) -> None:
    point = load.peek()
    row["reading"] = {"v": point.v, "i": point.i}
    if unknown := [f"max_{name}" for name, x in load.ratings._asdict().items() if x is None]:
        row["notes"].append(f"ratings unknown: set {', '.join(unknown)}")
    if excess := load.ratings.excess(point.v, point.i, None):
        row["faults"].append(excess)
    if point.v < -1:
        row["faults"].append("reversed polarity")


def _check_module(site: Site, name: str, row: Message) -> None:
    module, station = site.settings.modules[name], site.station_of(name)
    found: Message = {"module": name, "v_oc": None}
    row["modules"].append(found)
    sheet, load = module.nameplate, station.session.driver
    if excess := load.ratings.excess(sheet.v_oc, sheet.i_sc, sheet.p_mp):
        row["faults"].append(f"{name} is refused: its nameplate's {excess}")
    elif station.halted:
        row["notes"].append(f"{name} was left alone: {station.halted}")
    else:
        try:
            _read_module(site, name, row)
        except NoVoltage as error:
            weather = site.sensors.read(filter(None, [module.poa]))
            poa = irradiance(site.settings, name, weather, site.clock.now())
            if poa and poa > _BRIGHT:
                row["faults"].append(f"{name}: {error}, though POA is {poa:.0f} W/m²")
            else:
                row["notes"].append(f"{name}: {error}; check again in daylight")
        except Refused as error:
            row["faults"].append(f"{name}: {error}")
    v_oc = found["v_oc"]
    if (
        v_oc
        and sheet.v_oc
        and v_oc > _live(sheet.v_oc)
        and not _LEAST_VOC < v_oc / sheet.v_oc < _MOST_VOC
    ):
        row["notes"].append(
            f"{name} reads {v_oc:.3g} V, far from its nameplate's {sheet.v_oc:g} V: "
            "is the right module connected?"
        )
    with station.session.use(urgent=True):
        request = request_for(site.settings, name, load)
        found |= {"points": request.points, "seconds": planned_time(module, load, request, v_oc)}


def _live(v_oc: float) -> float:
    """A single cell never reaches what pick-up may."""
    return min(_LIVE, v_oc / 3)


def _open_voltage(load: Tracer) -> float:
    return (load.open_circuit() if isinstance(load, Load) else load.peek()).v


def _read_module(site: Site, name: str, row: Message) -> None:
    station = site.station_of(name)
    with station.connected(name) as load:
        v_oc = _open_voltage(load)
        row["modules"][-1]["v_oc"] = v_oc
        check_connected(v_oc, load.floor if isinstance(load, Load) else 0.0)
        station.responses.ensure(load, station.must_stop)
        if isinstance(load, Load) and load.has_bench_meter and load.response is None:
            row["faults"].append(f"the voltage of {name} did not follow the load's steps")
    if site.settings.modules[name].switch and not station.is_resting:
        with station.connected(None) as load:
            v = _open_voltage(load)
        if v > max(_live(v_oc), v_oc / 2):
            row["notes"].append(
                f"it reads {v:.1f} V with every relay open: look for a welded contact, unless "
                "its input is only slow to discharge"
            )


def _check_schedule(site: Site, load: Tracer, row: Message) -> list[str]:
    """Whether the sweeps on a load fit their slots; an absent load counts as at its fastest."""
    settings = site.settings
    measured = {each["module"]: each.get("seconds") for each in row["modules"]}
    needs, share = [], 0.0
    for key in settings.modules_on(row["instrument"]):
        module, period = settings.modules[key], settings.sweep_period(key)
        fastest = module.points * max(load.point_time, module.settling_time)
        seconds = (measured.get(key) or fastest) + 2 * TRAVEL_SECONDS * bool(module.switch)
        needs.append(f"{key} takes about {seconds:.1f} s every {format_duration(period)}")
        share += seconds / period
    if share <= 1:
        return []
    return [f"the schedule cannot fit: {', '.join(needs)}; use fewer points or longer slots"]
