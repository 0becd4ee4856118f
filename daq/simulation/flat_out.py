"""Run a site's real drivers and cycle against simulated hardware, on a simulated clock."""

import heapq
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from functools import partial

from config.settings import Settings
from daq.measuring.clock import SimulatedClock
from daq.measuring.clock_guard import ClockGuard
from daq.measuring.cycle import lead_time
from daq.measuring.fault_log import FaultLog
from daq.measuring.posts import Posts
from daq.measuring.records import Record
from daq.measuring.site import Site
from daq.simulation.rig import Rig
from drivers.catalogue import options_of
from drivers.transports.modbus import ModbusOptions
from drivers.transports.visa import VisaOptions
from simulators.modules import Source
from simulators.visa import resource_manager
from simulators.weather import Weather
from simulators.wires import TcpWire
from storage.store.records import Slot

LOAD_LATENCY = 0.02

Job = tuple[float, Callable[[], None]]


@contextmanager
def simulated_site(
    settings: Settings,
    clock: SimulatedClock,
    weather: Weather,
    record: Callable[[Record], None],
    sources: Mapping[str, Source] | None = None,
    sky_time: Callable[[], float] | None = None,
    guard: ClockGuard | None = None,
    faults: FaultLog | None = None,
    posts: Posts | None = None,
    fit: Callable[[Rig], None] = lambda rig: None,
) -> Iterator[tuple[Site, Rig]]:
    """VISA instruments sit behind pyvisa-sim, and each Modbus on a free loopback port.

    `sky_time` is the true time, where the clock may show another. `fit` may change the
    hardware before it is first spoken to.
    """
    rig = Rig(settings, clock, weather, sky_time or clock.now, sources)
    fit(rig)
    visa, ports, instruments = {}, {}, dict(settings.instruments)
    with ExitStack() as stack:
        for name, instrument in settings.instruments.items():
            options, device = options_of(instrument), rig.device_of(name)
            if isinstance(options, VisaOptions):
                visa[options.address] = device
                device.latency = LOAD_LATENCY
                continue
            assert isinstance(options, ModbusOptions)
            if device not in ports:
                ports[device] = stack.enter_context(TcpWire(device)).port
            address = f"{'rtu+tcp' if options.is_rtu else 'tcp'}://127.0.0.1:{ports[device]}"
            instruments[name] = instrument.model_copy(update={"address": address})
        rewired = settings.model_copy(update={"instruments": instruments})
        manager = stack.enter_context(closing(resource_manager(visa)))
        site = Site(rewired, clock, record, manager, guard, faults, posts)
        stack.enter_context(closing(site))
        site.make_safe()
        try:
            yield site, rig
        finally:
            site.make_safe()


def scheduled(site: Site, start: float, end: float) -> Iterator[Job]:
    """The daemon's work between two times, in order."""
    settings = site.settings

    def slots(period: float) -> Iterator[float]:
        return (n * period for n in range(math.ceil(start / period), math.ceil(end / period)))

    def sweeps(module: str) -> Iterator[Job]:
        period = settings.sweep_period(module)
        return (sweep_at(site, module, time, period) for time in slots(period))

    def preparations(module: str) -> Iterator[Job]:
        period, prepare = settings.sweep_period(module), site.station_of(module).prepare
        return ((at - lead_time(period), partial(prepare, module, at)) for at in slots(period))

    def mind_loads() -> None:
        for station in site.stations.values():
            station.track()
            station.recover()

    return heapq.merge(
        ((time, site.log_weather) for time in slots(settings.schedule.weather_every)),
        # The loads take turns here, so only the first could start on time.
        *map(preparations, list(settings.modules)[:1]),
        *map(sweeps, settings.modules),
        ((time, mind_loads) for time in slots(settings.schedule.track_every)),
        key=lambda job: job[0],
    )


def sweep_at(site: Site, module: str, time: float, period: float) -> Job:
    slot = Slot(site.settings.site.name, module, time, period, "missed")
    return time, partial(site.station_of(module).fill, slot)


def run(site: Site, jobs: Iterator[Job], reached: Callable[[float], None] = lambda _: None) -> None:
    """One clock serves all, so loads that would sweep together take turns."""
    for time, work in jobs:
        site.clock.sleep(time - site.clock.now())
        work()
        reached(time)
