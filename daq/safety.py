"""Make a site's hardware safe from outside, whoever controls it. The store is never opened."""

from contextlib import closing

from config.loading import Config
from daq.clock import SystemClock
from daq.control import Claim, ControlError, ask, holder_of, resources, store_resource
from daq.site import Site
from drivers.catalogue import options_of

_ANSWER_SECONDS = 60.0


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
