"""Make a site's hardware safe from outside, whoever controls it. The store is never opened."""

import re
import tomllib
from contextlib import closing, suppress
from pathlib import Path

from config.loading import Config, ConfigError, read_text
from config.problems import Document, tables
from config.settings import Settings
from daq.daemon.control import Claim, ControlError, ask, holder_of, resources, store_resource
from daq.measuring.clock import SystemClock
from daq.measuring.site import Site
from drivers.catalogue import driver_class, options_of
from drivers.load import Tracer

_ANSWER_SECONDS = 60.0
_BROKEN_LINES = 50


def make_safe(config: Config) -> tuple[dict[str, str | None], bool]:
    """Gives why each load is not confirmed safe, if it is not, and whether a daemon is held."""
    settings = config.settings
    holders = {resource: holder_of(resource) for resource in resources(config)}
    outcomes: dict[str, str | None] = {}
    # Each process is asked once, through any one of its resources.
    asked = {process: resource for resource, process in holders.items() if process}
    for process, resource in asked.items():
        try:
            outcomes |= ask(resource, {"do": "safe"}, _ANSWER_SECONDS)["loads"]
        except ControlError as error:
            outcomes[f"what process {process} controls"] = str(error)
    free = [resource for resource, process in holders.items() if not process]
    with Claim(free), closing(Site(settings, SystemClock())) as site:
        ours = [n for n in site.stations if options_of(settings.instruments[n]).endpoint() in free]
        outcomes |= site.make_safe(ours)
    return outcomes, bool(asked)


def release_daemon(config: Config) -> bool:
    """Whether there was a daemon to release."""
    if running := holder_of(store_resource(config)):
        ask(store_resource(config), {"do": "release"}, _ANSWER_SECONDS)
    return bool(running)


def salvage_loads(path: Path) -> Config | None:
    """A config of just those loads whose own tables are sound, from a file that is not."""
    try:
        lines = read_text(path)[0].split("\n")
    except ConfigError:
        return None
    document: Document = {}
    for _ in range(_BROKEN_LINES):
        try:
            document = tomllib.loads("\n".join(lines))
            break
        except (ValueError, RecursionError) as error:
            place = re.search(r"at line (\d+)", str(error))
            if not lines:
                break
            del lines[int(place[1]) - 1 if place else -1]
    loads = {}
    for name, table in tables(document, "instruments").items():
        with suppress(KeyError, TypeError, ImportError, ValueError):
            driver = driver_class(table["driver"])
            known = {key: table[key] for key in table.keys() & driver.options_model.model_fields}
            if issubclass(driver, Tracer) and driver.options_model.model_validate(known):
                loads[name] = known
    site = {"name": "unknown", "latitude": 0, "longitude": 0, "timezone": "UTC"}
    try:
        settings = Settings.model_validate({"site": site, "instruments": loads})
    except ValueError:
        return None
    return Config(path.absolute(), settings) if loads else None
