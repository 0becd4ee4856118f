"""Alarms for what the sweeps show, each laid at the door of the part most likely at fault."""

import shlex
from collections import defaultdict
from collections.abc import Sequence

from config.amounts import with_unit
from config.settings import Module
from daq.health.behaviour import Point, added_resistance
from daq.health.look import Alarms, Look, listed
from daq.health.review import Finding, Review
from daq.health.symptoms import Kind, Symptom, excluding_flags

# A thermometer that hangs in the air explains no more loss of voltage than this.
_LOOSE_PROBE = 0.15


class Findings:
    def __init__(self, look: Look) -> None:
        self._look, self._modules = look, look.settings.modules
        self._parts = {name: _shared_parts(module) for name, module in self._modules.items()}
        self._served = defaultdict(list)
        for name, parts in self._parts.items():
            for part in dict.fromkeys(parts.values()):
                self._served[part].append(name)
        self.reviews = {name: Review(look, name, self._names(name)) for name in self._modules}
        self._found = {name: review.finding() for name, review in self.reviews.items()}
        self._former = {name: self._lingering(name) for name in self._modules}
        self.troubled = {name for name in self._modules if self._found[name] or self._former[name]}

    def unplugged(self) -> list[str]:
        """The modules for which a want of voltage has been announced from their sweeps."""
        return [
            module
            for module, former in self._former.items()
            if any(each.kind == "disconnected" for each in former.values())
        ]

    def alarms(self, skipping: Sequence[str] = ()) -> Alarms:
        """`skipping` are modules whose want of a curve has its alarm already."""
        raised, standing = self._look.raised, Alarms()
        fresh: dict[str, dict[str, Finding]] = defaultdict(dict)
        for module, found in self._found.items():
            former = self._former[module]
            standing |= {name: raised[name].detail for name in former}
            if found is None or (found.kind == "disconnected" and module in skipping):
                continue
            # The same fault keeps the name under which it was announced.
            same = (name for name, each in former.items() if _is_same(each.kind, found.kind))
            name = next(same, None) or self._blame(module, found)
            since = former[name].since if name in former else found.since
            fresh[name][module] = Finding(found.symptoms, since)
        return standing | {name: self._message(name, found) for name, found in fresh.items()}

    def _lingering(self, module: str) -> dict[str, Finding]:
        raised, review = self._look.raised, self.reviews[module]
        parts, former = self._parts[module], dict[str, Finding]()
        for name in (name for name in self._names(module) if name in raised):
            if not (found := review.lingering(raised[name].time)):
                continue
            # A module's own fault does not keep up the alarm of a part that it shares.
            is_own = parts.get(found.kind) != name or found.kind in (
                x.kind for x in former.values()
            )
            if name not in parts.values() or not is_own:
                former[name] = found
        return former

    def _names(self, module: str) -> list[str]:
        shared = dict.fromkeys(self._parts[module].values())
        known_as = [module, *(self._modules[module].formerly or ())]
        return [
            *(f"{kind}:{name}" for name in known_as for kind in ("changed", "unusable")),
            *shared,
        ]

    def _blame(self, module: str, found: Finding) -> str:
        part = self._parts[module].get(found.kind)
        if found.kind == "voltage" and abs(found.typical.size) > _LOOSE_PROBE:
            part = None
        if part:
            others = [self.reviews[x].leaning for x in self._served[part] if x != module]
            # No fault of a module adds current, so one witness is enough against the sensor.
            if found.kind == "bright" and ("bright" in others or "sound" not in others):
                return part
            if found.kind in others and set(others) <= {found.kind, "silent"}:
                return part
        usable = sum(each.sweep.usable for each in found.symptoms)
        is_change = found.kind in ("voltage", "series", "shunt") or usable
        return f"changed:{module}" if is_change else f"unusable:{module}"

    def _message(self, name: str, findings: dict[str, Finding]) -> str:
        alarm, _, subject = name.partition(":")
        module, found = next(iter(findings.items()))
        who, since = (
            listed(list(findings)),
            self._look.when(min(x.since for x in findings.values())),
        )
        seen, cause = _diagnosis(found.typical, self._modules[module].poa)
        if alarm == "unusable":
            return f"{who} gives no usable sweep: {seen}. {cause}"
        if alarm == "changed":
            note = f"ivdaq note TEXT --kind repair --module {shlex.quote(module)}"
            # Only the daemon knows when a change began; a later look sees that it is still there.
            when = f" since {since}" if name in self._look.raised else ""
            return f"{who} has changed{when}: {seen}. {cause}. `{note}` starts a new baseline"
        if alarm == "wiring":
            return (
                f"every module on {subject} ({who}) has one fault: {seen}. Check the load's leads"
            )
        if alarm == "shade":
            return f"every module ({who}) is partly shaded or covered: {seen}"
        if alarm == "temperature":
            return f"sensor {subject} disagrees with {who}: {seen}. Has the sensor come off?"
        if found.kind == "current":
            return (
                f"sensor {subject} disagrees with {who}: {seen}. "
                "The modules are all dirty, or the sensor reads high"
            )
        reading = found.typical.sweep.poa_global or 0
        return (
            f"sensor {subject} reads {reading:.0f} W/m², too little for the current of {who}: "
            f"{seen}. The sensor is shaded, dirty or dead, or its calibration or a nameplate's "
            "i_sc is wrong"
        )


def _shared_parts(module: Module) -> dict[Kind, str]:
    """By kind of fault, the alarm on the part that other modules may share."""
    parts: dict[Kind, str] = dict.fromkeys(
        ("disconnected", "series", "flagged"), f"wiring:{module.load}"
    )
    parts["steps"] = "shade"
    if module.poa:
        parts["bright"] = parts["current"] = f"irradiance:{module.poa}"
    if module.temperature:
        parts["voltage"] = f"temperature:{module.temperature[0]}"
    return parts


def _is_same(one: Kind, other: Kind) -> bool:
    """A loss of fill factor looks like either, and a deep one spoils the fit, as the light goes."""
    return one == other or {one, other} <= {"series", "shunt", "flagged", "steps"}


def _diagnosis(symptom: Symptom, sensor: str | None) -> tuple[str, str]:
    """What is seen, and what is likely to be behind it."""
    size, found, sweep = symptom.size, symptom.found, symptom.sweep
    amount = f"{abs(size):.0%} {'lower' if size < 0 else 'higher'}".replace("%", " %")
    power = f"Pmp is {-found.power:.0%} lower".replace("%", " %") if found else ""
    match symptom.kind:
        case "disconnected":
            return f"the load reads {size:.1f} V in daylight", "Check the fuse and the connectors"
        case "steps":
            height = f"{-size:.0%}".replace("%", " %")
            return f"the curve has a step of {height} of Isc", "A part is shaded, dirty or broken"
        case "flagged":
            why = excluding_flags(sweep)[symptom.flag]
            return f"sweeps are flagged {symptom.flag}", why.rstrip(".")
        case "bright":
            amps = with_unit(sweep.i_sc or 0.0, ".2f", "A")
            seen = f"Isc is {amps}" if size >= 1 else f"Isc is {amount} than expected"
            return seen, "It is another module than before, or its nameplate's i_sc is wrong"
        case "current":
            return (
                f"Isc is {amount} than expected",
                f"The module is dirty or shaded, or sensor {sensor} reads high",
            )
        case "voltage":
            cause = "A bypass diode has shorted, or cells are lost"
            if size > -_LOOSE_PROBE:
                cause += ", or its temperature sensor has come off"
            return (
                f"Voc is {amount} than in like weather" + f", and {power}" * (size < 0),
                cause if size < 0 else "It was mended or swapped, or a sensor was moved",
            )
    seen = f"the fill factor is {amount} than in like weather, and {power}"
    point = Point.of(sweep)
    if symptom.kind == "series" and point and found:
        ohms = added_resistance(point, found)
        return seen, f"The series resistance has risen by about {ohms:.2g} Ω: check the contacts"
    return seen, "The shunt resistance has fallen, or a cell is weak or cracked"
