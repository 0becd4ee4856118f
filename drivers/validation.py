"""The checks on a config that need to know the drivers."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from pydantic import ValidationError

from config.problems import Document, Key, Problem, explain, tables
from config.quantities import QUANTITIES
from config.references import listed
from config.settings import NOT_FOR_DRIVERS
from config.values import suggest
from drivers.catalogue import driver_class, driver_names
from drivers.instrument import Instrument, Options, Sensor, Switch
from drivers.load import Load, Tracer

_KNOWN_UNITS = {quantity.unit for quantity in QUANTITIES.values()} | {"°"}
_ELECTRICAL_UNITS = {"V", "mV", "Ω"}


class _Configured(NamedTuple):
    driver: type[Instrument]
    options: Options | None
    """None when the table has mistakes of its own."""


def check_drivers(document: Document) -> Iterator[Problem]:
    instruments: dict[str, _Configured] = {}
    for name, table in tables(document, "instruments").items():
        key: Key = ("instruments", name)
        if not isinstance(wanted := table.get("driver"), str):
            continue
        try:
            driver = driver_class(wanted)
        except KeyError:
            yield Problem(
                (*key, "driver"), f"no driver {wanted!r}{suggest(wanted, driver_names())}"
            )
            continue
        except ImportError as error:
            yield Problem((*key, "driver"), str(error))
            continue
        if issubclass(driver, Tracer):
            table = {key: value for key, value in table.items() if key not in NOT_FOR_DRIVERS}
        try:
            instruments[name] = _Configured(driver, driver.options_model.model_validate(table))
        except ValidationError as error:
            instruments[name] = _Configured(driver, None)
            yield from explain(error, driver.options_model, key)
    yield from _shared_connections(instruments)
    units: dict[str, str] = {}
    yield from _channels(document, instruments, units)
    yield from _units(document, units)
    yield from _modules(document, instruments)


def _shared_connections(instruments: Mapping[str, _Configured]) -> Iterator[Problem]:
    earlier: dict[str, list[tuple[str, Options]]] = {}
    for name, (_, options) in instruments.items():
        if options is None:
            continue
        key = ("instruments", name, "address")
        neighbours = earlier.setdefault(options.endpoint(), [])
        for other, theirs in neighbours:
            mine, its = options.position(), theirs.position()
            # "unit 2" and "channel 2" are positions on different kinds of connection.
            if mine == its or str(mine).split()[0] != str(its).split()[0]:
                yield Problem(key, f"is also the address of {other!r}" + f", {its}" * bool(its))
                break
            if options.line() != theirs.line():
                yield Problem(
                    key,
                    f"shares a line with {other!r}, but is set to {options.line()} against "
                    f"{theirs.line()}: give both the same settings",
                )
                break
        neighbours.append((name, options))


def _channels(
    document: Document, instruments: Mapping[str, _Configured], units: dict[str, str]
) -> Iterator[Problem]:
    """Also fills `units` with the unit of each sensor's channel."""
    for name, table in tables(document, "sensors").items():
        instrument, channel = str(table.get("instrument")), table.get("channel")
        if instrument not in instruments or channel is None:
            continue
        driver, options = instruments[instrument]
        if not issubclass(driver, Sensor):
            yield Problem(("sensors", name, "instrument"), f"{instrument!r} reads no sensors")
            continue
        channels = driver.channels(options)
        if str(channel) in channels:
            units[name] = channels[str(channel)]
        elif options or channels:
            message = f"{instrument!r} has no channel {channel!r}{suggest(str(channel), channels)}"
            yield Problem(("sensors", name, "channel"), message)


def _units(document: Document, units: Mapping[str, str]) -> Iterator[Problem]:
    sensors = tables(document, "sensors")
    for name, unit in units.items():
        entries = listed(sensors[name].get("calibration"))
        if unit not in ("mV", "") and any(
            "sensitivity" in e for e in entries if isinstance(e, dict)
        ):
            message = f"`sensitivity` is for a channel that reads mV, not {unit}: use `gain`"
            yield Problem(("sensors", name, "calibration"), message)
        if units.get(str(sensors[name].get("temperature"))) in _KNOWN_UNITS - {"°C"}:
            yield Problem(("sensors", name, "temperature"), "that sensor does not read °C")
    for name, module in tables(document, "modules").items():
        for quantity in QUANTITIES.values():
            for sensor in map(str, listed(module.get(quantity.key))):
                unit = units.get(sensor, quantity.unit)
                wrong = f"needs {quantity.unit}, but sensor {sensor!r} reads {unit}"
                key = ("modules", name, quantity.key)
                if unit != quantity.unit and unit in _KNOWN_UNITS:
                    yield Problem(key, wrong)
                elif unit in _ELECTRICAL_UNITS and not sensors[sensor].get("calibration"):
                    yield Problem(key, f"{wrong}: give it a calibration")


def _modules(document: Document, instruments: Mapping[str, _Configured]) -> Iterator[Problem]:
    for name, module in tables(document, "modules").items():
        key: Key = ("modules", name)
        switch, load = (instruments.get(str(module.get(role))) for role in ("switch", "load"))
        if switch and not issubclass(switch.driver, Switch):
            yield Problem((*key, "switch"), f"{module['switch']!r} has no relays")
        elif switch and switch.options and issubclass(switch.driver, Switch):
            for relay in listed(module.get("relay")):
                if type(relay) is int and (why := switch.driver.unusable(relay, switch.options)):
                    yield Problem((*key, "relay"), why)
        if load is None:
            continue
        if not issubclass(load.driver, Tracer):
            yield Problem((*key, "load"), f"{module['load']!r} is not a load or a curve tracer")
        elif module.get("between_sweeps", "open") != "open" and not issubclass(load.driver, Load):
            message = f'{module["load"]!r} cannot hold a voltage: use "open"'
            yield Problem((*key, "between_sweeps"), message)
        elif module.get("direction") == "both" and not load.driver.has_direction:
            yield Problem((*key, "direction"), f"{module['load']!r} can only sweep one way")
        elif "scan_rate" in module and not load.driver.is_stepped:
            message = f"{module['load']!r} sweeps at its own pace: use `points` and `settling_time`"
            yield Problem((*key, "scan_rate"), message)
