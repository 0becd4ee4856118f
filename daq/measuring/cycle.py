"""The measurement cycle: one curve, with the weather before, during and after it."""

import math
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from typing import NamedTuple

from config.settings import Module, Settings
from daq.measuring.clock import Clock
from daq.measuring.sampler import Observation
from daq.measuring.sensors import Sensors
from drivers.errors import Interrupted
from drivers.load import Load, SweepRequest, Trace, Tracer
from processing.sweep.calibration import CURRENT_ZERO, REPEATED_CURRENT, calibrate
from processing.sweep.raw import Points, Sample, Sweep

LONGEST_LEAD_SECONDS = 1.0
# Without `points`, a sweep is planned for so many seconds, but with no fewer than so many points.
# Even a clear sky changes by 0.03 % a second, and a tracked module gives less while it is swept.
_LIMITS = ((6.5, 20), (18.0, 16))
# The share of a load's time that its sweeps are planned for.
_BUSY = 0.7
# Equal steps need more points to resolve the knee.
_FEWEST_EVEN = 30
_HOLD_STEP_SECONDS = 0.2


class Ready(NamedTuple):
    """A load was checked and set up for a module, whose weather had just been read."""

    module: str
    settings: Settings
    weather: dict[str, Observation]
    at: float
    """Monotonic time."""

    def serves(self, module: str, settings: Settings, at: float) -> bool:
        is_fresh = at - self.at < 2 * LONGEST_LEAD_SECONDS
        return is_fresh and module == self.module and settings is self.settings


def lead_time(period: float) -> float:
    """How long before a slot its load is got ready. The module is open from then on."""
    return min(LONGEST_LEAD_SECONDS, period / 10)


def request_for(
    settings: Settings, name: str, load: Tracer, stopping: Callable[[], bool] = lambda: False
) -> SweepRequest:
    """Where the config is silent, the load's response sets the pace and the number of points."""
    module = settings.modules[name]
    given, is_paced = module.model_fields_set, isinstance(load, Load) and load.has_bench_meter
    wait = 0.0 if is_paced and "settling_time" not in given else module.settling_time
    request = SweepRequest(module.points, module.direction, wait, stopping)
    request = replace(
        request, repeat=not (module.poa or _is_slow(module)), scan_rate=module.scan_rate
    )
    if "points" in given:
        return request
    one_way = replace(request, direction="down") if module.direction == "both" else request
    if module.scan_rate:
        v_oc = module.nameplate.v_oc
        seconds = v_oc / module.scan_rate if v_oc else math.inf
        return replace(request, points=load.points_within(seconds, one_way, _FEWEST_EVEN))
    ways, request = _ways(module), one_way
    sweeps_a_second = sum(1 / settings.sweep_period(x) for x in settings.modules_on(module.load))
    for seconds, fewest in _LIMITS:
        points = load.points_within(min(seconds, _BUSY / sweeps_a_second / ways), request, fewest)
        request = replace(request, points=points)
    return replace(request, direction=module.direction)


def planned_time(module: Module, load: Tracer, request: SweepRequest, v_oc: float | None) -> float:
    """The seconds that a sweep will take, with its hold and both its branches."""
    one_way = replace(request, direction="down") if module.direction == "both" else request
    scan = (v_oc or module.nameplate.v_oc or 0.0) / (module.scan_rate or math.inf)
    return (module.hold or 0.0) + _ways(module) * max(load.sweep_time(one_way), scan)


def _ways(module: Module) -> int:
    return 2 if module.direction == "both" else 1


def _is_slow(module: Module) -> bool:
    """Such a device remembers a point that is measured out of turn, and does not repeat it."""
    return bool(module.direction == "both" or module.scan_rate or module.hold)


def sensor_names(settings: Settings, module: str) -> list[str]:
    return [name for names in settings.sensors_of(module).values() for name in names]


def irradiance(
    settings: Settings, module: str, weather: Mapping[str, Observation], now: float
) -> float | None:
    sensor = settings.modules[module].poa
    if sensor is None:
        return None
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
    if module.hold:
        _hold(module.hold, clock, stopping)
        before = sensors.read(sensor_names(settings, name))
    seen = {sensor: [observation] for sensor, observation in before.items()}
    request, sampling = request_for(settings, name, load, stopping), ExitStack()
    is_blind = not module.poa or bool(before[module.poa].fault)
    request = replace(request, repeat=is_blind and not _is_slow(module))
    time, began = clock.now(), clock.monotonic()
    with sampling:
        if module.poa:
            sampler = sensors.sampler(module.poa, module.poa_every)
            sampling.enter_context(sampler.adding_to(seen[module.poa]))
        trace = load.trace(request)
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
        }
        | _readings_of_load(module.load, trace, began),
        reported=trace.reported,
        flags=(*trace.flags, *["drift_unknown"] * (is_blind and not trace.repeated)),
    )


def _hold(seconds: float, clock: Clock, stopping: Callable[[], bool]) -> None:
    end = clock.monotonic() + seconds
    while (left := end - clock.monotonic()) > 1e-3:
        if stopping():
            raise Interrupted
        clock.sleep(min(left, _HOLD_STEP_SECONDS))


def _readings_of_load(load: str, trace: Trace, began: float) -> dict[str, dict[str, list[Sample]]]:
    """They bear the name of the load's current calibration, which thus applies to them."""
    found = {}
    if trace.zero:
        found[CURRENT_ZERO] = [Sample(0, trace.zero)]
    if trace.repeated:
        found[REPEATED_CURRENT] = [
            Sample(round((point.at or began) - began, 3), point.i) for point in trace.repeated
        ]
    return {quantity: {f"{load}.current": samples} for quantity, samples in found.items()}
