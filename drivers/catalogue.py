"""Drivers by name: the built-in ones, and any that a package adds by entry point."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points

from config.settings import Instrument as InstrumentSettings
from drivers.instrument import Instrument
from drivers.transports.link import Links

ENTRY_POINT_GROUP = "ivdaq.drivers"

# Named, not imported, so that a site loads only the libraries that its instruments need.
_BUILT_IN = {
    "bk8600": "drivers.loads.bk8600:Bk8600",
    "scpi-load": "drivers.loads.scpi:ConfiguredLoad",
    "imt-si-rs485": "drivers.sensors.imt:ImtSiRs485",
    "modbus-sensor": "drivers.sensors.modbus:ConfiguredSensor",
    "gill-windsonic": "drivers.sensors.windsonic:WindSonic",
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


def build(settings: InstrumentSettings, links: Links) -> Instrument:
    """The driver for an instrument that has passed `drivers.validation`."""
    driver = driver_class(settings.driver)
    return driver(driver.options_model.model_validate(settings.table()), links)
