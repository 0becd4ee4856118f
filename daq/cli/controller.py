"""Reach a site's hardware: through the daemon when one runs, and otherwise directly."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path

from config.loading import Config
from daq.cli.common import Failure, warn
from daq.cli.trace_file import check_trace_path, tracing
from daq.daemon.control import (
    Claim,
    ControlError,
    Message,
    ask,
    holder_of,
    resources,
    store_resource,
)
from daq.daemon.operations import Operations
from daq.daemon.previous_run import open_store, stored_posts
from daq.daemon.reloading import unloaded, unloaded_text
from daq.daemon.signals import on_signal
from daq.daemon.store_identity import StoreIdentity
from daq.daemon.store_keeper import StoreKeeper
from daq.daemon.traces import Traces
from daq.measuring.clock import SystemClock
from daq.measuring.fault_log import FaultLog
from daq.measuring.posts import Posts
from daq.measuring.site import STOPPED, Site

# A request may have to wait for every module on a shared load to be swept.
PATIENCE_SECONDS = 3600.0

Controller = Callable[[Message], Message]


@contextmanager
def controller(
    config: Config, *, storing: bool = False, switching: bool = False, trace: Path | None = None
) -> Iterator[Controller]:
    """`storing` opens the store for sweeps. It and `switching` leave the loads off in any case."""
    if trace:
        check_trace_path(trace, config)
    if process := holder_of(store_resource(config)):
        print(f"Through ivdaq process {process}, with the settings it has loaded.", file=sys.stderr)
        if tables := unloaded(config):
            warn(unloaded_text(config.path, tables))
        daemon = partial(ask, store_resource(config), seconds=PATIENCE_SECONDS)
        with tracing(trace, daemon):
            yield daemon
        return
    clock = SystemClock()
    with ExitStack() as stack:
        claim = stack.enter_context(Claim(resources(config)))
        if storing:
            keeper = StoreKeeper(config.store_path, StoreIdentity(config, clock))
            recorder, memory = open_store(keeper, config.settings, clock, FaultLog(clock))
            stack.enter_context(recorder)
            guard, posts = memory.guard(clock, recorder.put), Posts(memory.posts, recorder.put)
            site = Site(config.settings, clock, recorder.put, guard=guard, posts=posts)
            stack.enter_context(closing(site)).recall(memory.responses)
            operations = Operations(site, recorder.flush, recorder.calibration)
        else:
            posts = Posts(stored_posts(config.store_path, config.settings))
            site = stack.enter_context(closing(Site(config.settings, clock, posts=posts)))
            operations = Operations(site)
        stack.enter_context(tracing(trace, partial(Traces().answer, site)))
        if storing or switching:
            stack.enter_context(on_signal(lambda: site.halt(STOPPED)))
            stack.callback(_end_safe, site)
        claim.serve(partial(_while_busy, operations))
        yield operations


def _while_busy(operations: Operations, request: Message) -> Message:
    if request.get("do") != "safe":
        raise ControlError("another ivdaq command is using this site: try again when it ends")
    return operations(request)


def _end_safe(site: Site) -> None:
    site.halt(STOPPED)
    used = [name for name, station in site.stations.items() if station.needs_making_safe]
    faults = [
        f"{load} is NOT confirmed off: {why}" for load, why in site.make_safe(used).items() if why
    ]
    if faults:
        raise Failure("\n".join(faults))
