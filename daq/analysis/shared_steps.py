"""A step that all of a sensor's modules take together is the sensor's."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from statistics import median

from daq.analysis.checks.findings import Event, Finding, doubts_of
from daq.analysis.degradation import Rate

_NEAR = 21  # days
_SIDE = 70


def with_shared_steps(rates: Sequence[Rate]) -> list[Rate]:
    """The same rates, with each such step laid at the sensor's door. No figure changes."""
    groups: dict[tuple[str, str | None], dict[str, Rate]] = {}
    for rate in rates:
        groups.setdefault((rate.site, rate.sensor), {})[rate.module] = rate
    shared = {key: _shared(list(modules.values())) for key, modules in groups.items()}
    found = []
    for rate in rates:
        for step in shared[rate.site, rate.sensor]:
            rate = _told(rate, step) if _size_in(rate, step.date) is not None else rate
        found.append(rate)
    return found


def _shared(modules: list[Rate]) -> list[Event]:
    found: list[Event] = []
    for step in sorted(x for rate in modules for x in rate.events if x.kind == "step"):
        sizes = [x for rate in modules if (x := _size_in(rate, step.date)) is not None]
        alike = len(sizes) > 1 and all(0.5 < each / (step.size or 1) < 2 for each in sizes)
        if alike and not (found and (step.date - found[-1].date).days <= _NEAR):
            found.append(Event(step.date, "sensor_step", median(sizes), step.noted))
    return found


def _own_step(rate: Rate, day: date) -> Event | None:
    steps = (x for x in rate.events if x.kind in ("step", "sensor_step"))
    return next((x for x in steps if abs((x.date - day).days) <= _NEAR), None)


def _size_in(rate: Rate, day: date) -> float | None:
    """A module's change on that day, in %; None if it was not measured on both sides."""
    if own := _own_step(rate, day):
        return own.size
    before, after = (
        [x.value for x in rate.measured if 0 < side * (x.day - day).days <= _SIDE]
        for side in (-1, 1)
    )
    return 100 * (median(after) / median(before) - 1) if before and after else None


def _told(rate: Rate, step: Event) -> Rate:
    own = _own_step(rate, step.date)
    new = own._replace(kind="sensor_step") if own else step
    cure = "the rate is without that step"
    if own is None:
        cure = "it is too faint in this module to be taken out, so note it with `ivdaq note`"
    text = (
        f"power steps by {new.size:+.1f} % near {new.date} as that of all the other modules does, "
        f"so the step is the irradiance sensor's; {cure}"
    )
    stale = [x for x in rate.findings if own and x.day == own.date]
    findings = [x for x in rate.findings if x not in stale]
    place = sum(x.doubt == "failure" for x in findings)
    findings.insert(place, Finding("irradiance_sensor", text, new.date))
    others = (x for x in rate.warnings if all(x != each.text for each in rate.findings))
    return replace(
        rate,
        doubts=doubts_of(findings),
        events=tuple(sorted([*(x for x in rate.events if x != own), new], key=lambda x: x.date)),
        findings=tuple(findings),
        warnings=(*(x.text for x in findings), *others),
    )
