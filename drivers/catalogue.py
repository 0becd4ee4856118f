"""Drivers by name: the built-in ones, and any that a package adds by entry point."""

from collections.abc import Iterator, Mapping
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import NamedTuple

from config.settings import Instrument as InstrumentSettings
from drivers.instrument import Instrument, Options, Sensor, Switch
from drivers.load import Load, Tracer
from drivers.transports.link import Links

ENTRY_POINT_GROUP = "ivdaq.drivers"

# Named, not imported, so that a site loads only the libraries that its instruments need.
_BUILT_IN = {
    "bk8500": "drivers.loads.bk8500:Bk8500",
    "bk8600": "drivers.loads.bk8600:Bk8600",
    "rigol-dl3000": "drivers.loads.rigol_dl3000:RigolDl3000",
    "siglent-sdl1000x": "drivers.loads.siglent_sdl1000x:SiglentSdl1000x",
    "chroma-63600": "drivers.loads.chroma_63600:Chroma63600",
    "keysight-el34143a": "drivers.loads.keysight_el34143a:KeysightEl34143a",
    "keithley-2400": "drivers.loads.keithley_2400:Keithley2400",
    "keithley-2450": "drivers.loads.keithley_2450:Keithley2450",
    "keysight-34970a": "drivers.sensors.keysight_34970a:Keysight34970a",
    "scpi-load": "drivers.loads.scpi:ConfiguredLoad",
    "imt-si-rs485": "drivers.sensors.imt:ImtSiRs485",
    "modbus-sensor": "drivers.sensors.modbus:ConfiguredSensor",
    "gill-windsonic": "drivers.sensors.windsonic:WindSonic",
    "kipp-smp": "drivers.sensors.kipp:KippSmp",
    "hukseflux-sr05": "drivers.sensors.hukseflux:HuksefluxSr05",
    "eko-ms80s": "drivers.sensors.eko:EkoMs80s",
    "apogee-sp522": "drivers.sensors.apogee:ApogeeSp522",
    "pta8d08": "drivers.sensors.pta8d08:Pta8d08",
    "nmea-mwv": "drivers.sensors.nmea:NmeaMwv",
    "vaisala-wxt": "drivers.sensors.wxt:Wxt",
    "ds18b20": "drivers.sensors.ds18b20:Ds18b20",
    "iv-swinger2": "drivers.tracers.ivswinger:IvSwinger2",
    "opet": "drivers.tracers.opet:Opet",
    "pv-blocks": "drivers.tracers.pvblocks:IvBlock",
    "pv-blocks-temperature": "drivers.tracers.pvblocks:TemperatureBlock",
    "modbus-relays": "drivers.switches.modbus_relays:ModbusRelays",
}


@cache
def _entries() -> dict[str, EntryPoint]:
    entries = {name: EntryPoint(name, at, ENTRY_POINT_GROUP) for name, at in _BUILT_IN.items()}
    for plug_in in entry_points(group=ENTRY_POINT_GROUP):
        entries.setdefault(plug_in.name, plug_in)
    return entries


def driver_names() -> list[str]:
    return list(_entries())


def driver_class(name: str) -> type[Instrument]:
    """Raises KeyError for an unknown name, and ImportError for a plug-in that is broken."""
    entry = _entries()[name]
    try:
        found = entry.load()
    except Exception as error:
        raise ImportError(f"driver {name!r} ({entry.value}) failed to load: {error}") from error
    if not (isinstance(found, type) and issubclass(found, Instrument)):
        raise ImportError(f"driver {name!r} ({entry.value}) is not an Instrument")
    return found


def options_of(settings: InstrumentSettings) -> Options:
    """The options of an instrument that has passed `drivers.validation`."""
    return driver_class(settings.driver).options_model.model_validate(settings.table())


def build(settings: InstrumentSettings, links: Links) -> Instrument:
    return driver_class(settings.driver)(options_of(settings), links)


class Description(NamedTuple):
    driver: str
    title: str
    kinds: list[str]
    channels: Mapping[str, str]
    tested: str


def describe_drivers() -> Iterator[Description]:
    for name in driver_names():
        try:
            driver = driver_class(name)
        except ImportError as error:
            yield Description(name, str(error), [], {}, "broken")
            continue
        sweeper = "load" if issubclass(driver, Load) else "tracer"
        roles = {sweeper: Tracer, "sensor": Sensor, "switch": Switch}
        kinds = [kind for kind, role in roles.items() if issubclass(driver, role)]
        channels = driver.channels(None) if issubclass(driver, Sensor) else {}
        yield Description(name, driver.title, kinds, dict(channels), driver.tested)
