"""Make a site's hardware safe from outside, whoever controls it. The store is never opened."""

from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from pathlib import Path

from config.loading import Config, ConfigError, read_text
from config.paths import located
from config.problems import Document, tables
from config.settings import Settings, Storage
from config.syntax import salvage
from daq.daemon.control import (
    Claim,
    ControlError,
    ask,
    exchange,
    holder_of,
    peer_at,
    resources,
    store_resource,
)
from daq.measuring.clock import SystemClock
from daq.measuring.site import Site, at_once
from drivers.catalogue import driver_class, options_of
from drivers.load import Tracer

_ANSWER_SECONDS = 60.0
_STRANGER_SECONDS = 3.0


@dataclass
class Safety:
    loads: dict[str, str | None] = field(default_factory=dict)
    """Why each is not confirmed safe, if it is not."""
    held: bool = False
    """A daemon takes no sweeps until it is released."""
    warnings: list[str] = field(default_factory=list)


def make_safe(config: Config) -> Safety:
    """What no daemon of this site confirms is switched off from here, whoever holds its name."""
    store, done = store_resource(config), Safety()
    peers = {resource: peer_at(resource) for resource in resources(config)}
    # Each process is asked once, through any one of its resources.
    asked = {peer: resource for resource, peer in peers.items() if peer}
    strangers = {peer: asked.pop(peer) for peer in list(asked) if not peer.may_run(store)}
    at_once(_tell, list(strangers.values()))
    for peer, resource in list(asked.items()):
        try:
            done.loads |= ask(resource, {"do": "safe"}, _ANSWER_SECONDS, store)["loads"]
            done.held = True
        except ControlError as error:
            done.loads[f"what process {peer.process} controls"] = str(error)
            del asked[peer]
    left = [resource for resource, peer in peers.items() if peer not in asked]
    with ExitStack() as stack:
        for resource in (each for each in left if not peers[each]):
            try:
                stack.enter_context(Claim([resource]))
            except ControlError as error:
                done.warnings.append(str(error))
        site = stack.enter_context(closing(Site(config.settings, SystemClock())))
        instruments = config.settings.instruments
        ours = [name for name in site.stations if options_of(instruments[name]).endpoint() in left]
        done.loads |= site.make_safe(ours)
    done.warnings += [
        f"{resource} is held by {peer}, who may not write this site's store; "
        "its word was not taken, and it could switch a load on again"
        for peer, resource in strangers.items()
    ]
    return done


def _tell(resource: str) -> None:
    """It may be another site's daemon, which should let go; its answer counts for nothing."""
    with suppress(ControlError):
        exchange(resource, {"do": "safe"}, _STRANGER_SECONDS)


def release_daemon(config: Config) -> bool:
    """Whether there was a daemon to release."""
    if running := holder_of(store_resource(config)):
        ask(store_resource(config), {"do": "release"}, _ANSWER_SECONDS)
    return bool(running)


def salvage_loads(path: Path) -> Config | None:
    """A config of just those loads whose own tables are sound, from a file that is not."""
    try:
        document = salvage(read_text(path)[0])
    except ConfigError:
        return None
    loads = {}
    for name, table in tables(document, "instruments").items():
        with suppress(KeyError, TypeError, ImportError, ValueError):
            driver = driver_class(table["driver"])
            known = {key: table[key] for key in table.keys() & driver.options_model.model_fields}
            if issubclass(driver, Tracer) and driver.options_model.model_validate(known):
                loads[name] = known
    site = {"name": "unknown", "latitude": 0, "longitude": 0, "timezone": "UTC"}
    try:
        settings = Settings.model_validate(
            {"site": site, "instruments": loads, "storage": _storage(document)}
        )
    except ValueError:
        return None
    return Config(path.absolute(), settings) if loads else None


def _storage(document: Document) -> Storage:
    """The store says whose daemon is believed."""
    try:
        storage = Storage(path=document["storage"]["path"])
        located(storage.path)
    except (KeyError, TypeError, ValueError):
        return Storage()
    return storage
