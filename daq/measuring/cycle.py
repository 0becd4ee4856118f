"""The measurement cycle: one curve, with the weather before, during and after it."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from config.settings import Module, Settings
from daq.measuring.clock import Clock
from daq.measuring.sampler import Observation
from daq.measuring.sensors import Sensors
from drivers.load import SweepRequest, Tracer
from processing.sweep.calibration import calibrate
from processing.sweep.raw import Points, Sample, Sweep

_LONGEST_LEAD_SECONDS = 1.0


class Ready(NamedTuple):
    """A load was checked and set up for a module, whose weather had just been read."""

    module: str
    settings: Settings
    weather: dict[str, Observation]
    at: float
    """Monotonic time."""

    def serves(self, module: str, settings: Settings, at: float) -> bool:
        is_fresh = at - self.at < 2 * _LONGEST_LEAD_SECONDS
        return is_fresh and module == self.module and settings is self.settings


def lead_time(period: float) -> float:
    """How long before a slot its load is got ready. The module is open from then on."""
    return min(_LONGEST_LEAD_SECONDS, period / 10)


def request_for(module: Module, stopping: Callable[[], bool] = lambda: False) -> SweepRequest:
    return SweepRequest(module.points, module.direction, module.settling_time, stopping)


def sensor_names(settings: Settings, module: str) -> list[str]:
    return [name for names in settings.sensors_of(module).values() for name in names]


def irradiance(
    settings: Settings, module: str, weather: Mapping[str, Observation], now: float
) -> float | None:
    sensor = settings.modules[module].poa
    _, raw, fault = weather[sensor]
    return None if raw is None or fault else calibrate(settings, sensor, "poa_global", now, raw)


def is_dark(poa: float | None, least: float | None) -> bool:
    return bool(poa is not None and least and poa < least)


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
    seen = {sensor: [observation] for sensor, observation in before.items()}
    time, began = clock.now(), clock.monotonic()
    with sensors.sampler(module.poa, module.poa_every).adding_to(seen[module.poa]):
        trace = load.sweep(request_for(module, stopping))
        duration = clock.monotonic() - began
    for sensor, observation in sensors.read(sensor_names(settings, name)).items():
        seen[sensor].append(observation)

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
