"""Warnings of settings that are probably slips, with what only the drivers know of units."""

from contextlib import suppress
from functools import partial

from config.lines import Lines
from config.loading import Config, ConfigError, read_text, report
from config.plausibility import doubts
from config.problems import spell_key
from config.settings import Settings


def doubtful_settings(settings: Settings) -> list[str]:
    found = doubts(settings, partial(_raw_unit, settings))
    return [f"{spell_key(key)}: {message}" for key, message in found]


def doubtful_lines(config: Config) -> list[str]:
    """The same, each with its place in the file."""
    found = list(doubts(config.settings, partial(_raw_unit, config.settings)))
    if not found:
        return []
    with suppress(ConfigError):
        return report(config.path, Lines(read_text(config.path)[0]), found).split("\n")
    return doubtful_settings(config.settings)


def _raw_unit(settings: Settings, name: str) -> str | None:
    """None where the driver is not installed, or refuses its table."""
    # Here, so that only a site with a large gain or offset pays for the drivers' import.
    from drivers.catalogue import driver_class, options_of
    from drivers.instrument import Sensor

    sensor = settings.sensors[name]
    with suppress(KeyError, ImportError, ValueError):
        instrument = settings.instruments[sensor.instrument]
        driver = driver_class(instrument.driver)
        if issubclass(driver, Sensor):
            return driver.channels(options_of(instrument))[sensor.channel]
    return None
