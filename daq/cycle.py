"""The measurement cycle's middle: one curve, with the weather before, during and after it."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping

from config.settings import Module, Settings
from daq.clock import Clock
from daq.sensing import Observation, Sensors
from drivers.load import SweepRequest, Tracer
from storage.records import Points, Sample, Sweep


def request_for(module: Module, stopping: Callable[[], bool] = lambda: False) -> SweepRequest:
    return SweepRequest(module.points, module.direction, module.settling_time, stopping)


def sensor_names(settings: Settings, module: str) -> list[str]:
    return [name for names in settings.sensors_of(module).values() for name in names]


def take_sweep(
    settings: Settings,
    name: str,
    load: Tracer,
    sensors: Sensors,
    before: Mapping[str, Observation],
    clock: Clock,
    stopping: Callable[[], bool],
) -> Sweep:
    """Sweep a module that is connected to a load that is off. Leaves the load on."""
    module = settings.modules[name]
    seen: dict[str, list[Observation]] = defaultdict(list)

    def observe(observations: Iterable[tuple[str, Observation]]) -> None:
        for sensor, observation in observations:
            seen[sensor].append(observation)

    def watch_poa() -> None:
        # A sensor that has failed is asked again after the sweep; it would only hold the bus.
        if not seen[module.poa][-1].fault:
            observe(sensors.read([module.poa]).items())

    observe(before.items())
    time, began = clock.now(), clock.monotonic()
    with clock.every(module.poa_every, watch_poa):
        trace = load.sweep(request_for(module, stopping))
        duration = clock.monotonic() - began
    observe(sensors.read(sensor_names(settings, name)).items())

    times = [point.at - began for point in trace.points if point.at is not None]
    return Sweep(
        site=settings.site.name,
        module=name,
        time=time,
        points=Points.of(
            [point.v for point in trace.points],
            [point.i for point in trace.points],
            times if len(times) == len(trace.points) else None,
        ),
        duration=round(duration, 3),
        load=module.load,
        readings={
            quantity: {
                sensor: [
                    Sample(round(at - began, 3), raw, fault) for at, raw, fault in seen[sensor]
                ]
                for sensor in names
            }
            for quantity, names in settings.sensors_of(name).items()
        },
        reported=trace.reported,
        flags=trace.flags,
    )
