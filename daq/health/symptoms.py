"""What one sweep says of its module: that it is sound, what is wrong, or nothing."""

import json
from functools import cached_property
from statistics import median
from typing import Literal, NamedTuple

from config.settings import Nameplate
from daq.health.baseline import Baseline
from daq.health.behaviour import Departures, Point, departures, dimness
from daq.health.look import DAYLIGHT, Look
from processing.sweep.sun import level_at, sun_elevation
from storage.queries.recent import Brief

Kind = Literal[
    "sound",
    "silent",  # The weather hides what the sweep might have said.
    "snow",
    "disconnected",
    "steps",
    "flagged",
    "bright",  # More current than the irradiance sensor explains.
    "current",
    "voltage",
    "series",
    "shunt",
]
HARMLESS: tuple[Kind, ...] = ("sound", "silent", "snow")

_NOT_THE_MODULE = ("clock_untrusted", "excluded", "not_modelled")
_OF_WEATHER = {"irradiance_drift", "low_irradiance", "irradiance_mismatch", "irradiance_uncertain"}
# In W/m²: no sky is this dark with the sun this many degrees up and a module that gives a curve.
_BLIND, _WELL_UP = 2.0, 10.0
# In W/m² and °C: dimmer sweeps are never judged, and a colder module may lie under snow.
LIT, _FREEZING = 100.0, 3.0
# In W/m²: a coarse meter may spoil dimmer curves than this without being at fault.
_AMPLE = 300.0
# Light that moves by more than this fraction in a sweep leaves nothing of the curve's shape.
_WILD_DRIFT = 0.15
# Rain on a dirty module gains less than this.
_GAIN = 0.12
# A loss of fill factor that leaves the curve a straight line.
_CHOKED = -0.5
# With the sun under so many degrees above its plane, a module loses up to this much more than its
# sensor. Such a beam is never brighter than so many W/m².
_GLANCING, _GLANCING_LOSS, _GLANCING_LIGHT = 25.0, 0.15, 500.0


class Symptom(NamedTuple):
    kind: Kind
    sweep: Brief
    size: float = 0.0
    """A fraction, negative for a loss; the volts that a disconnected module reads."""
    found: Departures | None = None
    flag: str = ""


def excluding_flags(sweep: Brief) -> dict[str, str]:
    """Why a sweep is unusable: each flag with its explanation."""
    # Here, so that `status` loads numpy only for a site that has such sweeps.
    from processing.curve import FLAGS

    kinds = {flag: FLAGS.get(flag) for flag in json.loads(sweep.flags)}
    return {x: kind.explanation for x, kind in kinds.items() if kind and kind.excludes}


class Examiner:
    def __init__(self, look: Look, module: str, baseline: Baseline) -> None:
        self._look, self._name, self._baseline = look, module, baseline
        self._sheet = look.settings.modules[module].nameplate
        quality = look.settings.quality
        self._lit = max(quality.min_irradiance or 0.0, LIT)
        self._freezing = quality.max_snow_temperature

    @cached_property
    def full_current(self) -> float | None:
        """Isc in full sun, roughly."""
        known = self._baseline.responsivity or self._sheet.i_sc
        return known or max((each.i_sc for each in self._baseline.points), default=None)

    @cached_property
    def _known(self) -> Nameplate:
        return self._sheet.model_copy(update={"i_sc": self.full_current})

    def light(self, sweep: Brief) -> float:
        """In W/m², by the sensor or the module, whichever sees more."""
        by_module = 1000 * (sweep.i_sc or 0) / self.full_current if self.full_current else 0.0
        return max(sweep.poa_global or 0.0, by_module)

    def is_lit(self, sweep: Brief) -> bool:
        """Whether there was light enough for a usable sweep."""
        if self.light(sweep) >= self._lit or self._is_blind(sweep):
            return True
        unknown = sweep.poa_global is None and not (sweep.i_sc and self.full_current)
        return unknown and self._look.sun(sweep.time) > DAYLIGHT

    def examine(self, sweep: Brief, before: float) -> Symptom:
        """Judge a lit sweep by its flags, and by the baseline's sweeps before a time."""
        if any(map(sweep.has, _NOT_THE_MODULE)):
            return Symptom("silent", sweep)
        if sweep.i_sc is None and (volts := self._dead_voltage(sweep)) is not None:
            return Symptom("disconnected", sweep, volts)
        drift = self._drift(sweep)
        point = Point.of(sweep)
        juries = self._baseline.juries(point, before) if point else []
        leniency = self._look.settings.alarms.tolerance or 1.0
        said = [departures(point, jury, self._known, leniency) for jury in juries if point]
        of_curve = self._of_steps(sweep, drift) or self._of_curve(sweep, said, drift)
        # A large resistance holds back Isc too.
        if of_curve and of_curve.kind == "series" and of_curve.size < _CHOKED:
            return of_curve
        return (
            self._of_light(sweep, said, drift)
            or of_curve
            or self._of_flags(sweep)
            or Symptom("sound" if sweep.usable else "silent", sweep, found=next(iter(said), None))
        )

    def is_cold(self, sweep: Brief, margin: float = 0.0) -> bool:
        temperature = sweep.temp_air if sweep.temp_module is None else sweep.temp_module
        limit = _FREEZING if self._freezing is None else self._freezing
        return temperature is not None and temperature <= limit + margin

    def _of_light(self, sweep: Brief, said: list[Departures], drift: float) -> Symptom | None:
        """Whether the module and its irradiance sensor disagree."""
        if sweep.poa_global is None:
            return None
        less: Kind = "snow" if self.is_cold(sweep) else "current"
        first, glancing = next(iter(said), None), _GLANCING_LOSS * self._is_glancing(sweep)
        ratio, limit = sweep.measure("irradiance_mismatch")
        if ratio is not None and limit is not None:
            slack = 1 + dimness(self.light(sweep)) + drift
            if ratio > max(limit, 1) * slack:
                return Symptom("bright", sweep, ratio - 1, first)
            if ratio < min(limit, 1) / (slack + glancing):
                return Symptom(less, sweep, ratio - 1, first)
        if self._is_blind(sweep):
            return Symptom("bright", sweep, 1.0, first)
        for found in said:
            if found.current.widened(drift + glancing).is_loss:
                return Symptom(less, sweep, found.current.size, found)
        said = said[-1:] if self._baseline.begins_bright else said
        gains = [x.current.size > x.current.tolerance + _GAIN + drift for x in said]
        # The witnesses in like light may all have had it at a glancing angle.
        gains.append(self.light(sweep) > (1 + 2 * _GAIN) * sweep.poa_global)
        if first and all(gains) and not self._was_cleaned(sweep):
            return Symptom("bright", sweep, said[0].current.size, said[0])
        return Symptom("snow", sweep) if sweep.has("snow") else None

    def _of_steps(self, sweep: Brief, drift: float) -> Symptom | None:
        if not sweep.has("steps"):
            return None
        height = sweep.measure("steps")[0] or 0.0
        # A cloud's edge draws steps too.
        return Symptom("steps" if height > 3 * drift else "silent", sweep, -height)

    def _of_curve(self, sweep: Brief, said: list[Departures], drift: float) -> Symptom | None:
        """Whether the curve has changed, whatever the sensor says of the light."""
        if sweep.has("incomplete_voc") or sweep.has("not_regulating") or not said:
            return None
        for found in said:
            if found.voltage.widened(0.1 * drift).is_loss:
                return Symptom("voltage", sweep, found.voltage.size, found)
        if all(found.voltage.size > 1.5 * found.voltage.tolerance + drift for found in said):
            return Symptom("voltage", sweep, said[0].voltage.size, said[0])
        for found in said if drift < _WILD_DRIFT else ():
            series, shunt = found.series.widened(drift / 2), found.shunt.widened(drift)
            losses = [each for each in (series, shunt) if each.is_loss]
            # A peak that has only slid along the curve loses one factor and gains the other.
            if losses and found.fill_factor < -min(each.tolerance for each in losses):
                is_series = series.is_loss and series.size < 0.8 * shunt.size
                return Symptom("series" if is_series else "shunt", sweep, found.fill_factor, found)
        return None

    def _of_flags(self, sweep: Brief) -> Symptom | None:
        """Whether it is unusable for a reason that the weather does not explain."""
        if sweep.usable or sweep.has("irradiance_drift"):
            return None
        flags = [flag for flag in excluding_flags(sweep) if flag not in _OF_WEATHER]
        if not flags:
            return None
        if sweep.has("no_curve") and self.is_cold(sweep):
            return Symptom("snow", sweep)
        dimmest = min((each.poa for each in self._baseline.points if each.poa), default=_AMPLE)
        is_ample = self.light(sweep) >= min(1.5 * dimmest, _AMPLE)
        return Symptom("flagged", sweep, flag=flags[0]) if is_ample else None

    def _drift(self, sweep: Brief) -> float:
        """By what fraction the light moved, if that was flagged."""
        if not sweep.has("irradiance_drift"):
            return _WILD_DRIFT / 3 * sweep.has("drift_unknown")
        span, light = sweep.measure("irradiance_drift")[0], sweep.poa_global
        if light is None:
            # The flag was judged by the module's own current, and put in W/m² in this way.
            light = 1000 * (sweep.i_sc or 0) / self._sheet.i_sc if self._sheet.i_sc else 1000.0
        return span / max(light, 1.0) if span else _WILD_DRIFT

    def _dead_voltage(self, sweep: Brief) -> float | None:
        """What the load read, if that is no module's voltage. One under snow keeps most of it."""
        volts = self._look.record_of(self._name).highest_voltage(sweep)
        usual = max((each.v_oc for each in self._baseline.points), default=self._sheet.v_oc)
        return volts if volts is not None and volts < (0.3 * usual if usual else 2.0) else None

    def _is_glancing(self, sweep: Brief) -> bool:
        """Whether the glass reflects much of a beam that a pyranometer's dome takes in."""
        site, module = self._look.settings.site, self._look.settings.modules[self._name]
        height = self._look.sun(sweep.time)
        if height < 0 or self.light(sweep) > _GLANCING_LIGHT:
            return False
        if module.tilt is None or module.azimuth is None:
            return True
        level = level_at(site.latitude, site.longitude, module.tilt, module.azimuth)
        return min(2 * height, sun_elevation(sweep.time, *level)) < _GLANCING

    def _is_blind(self, sweep: Brief) -> bool:
        """For a module whose current in full sun is not known."""
        if self.full_current or not sweep.i_sc or sweep.poa_global is None:
            return False
        return sweep.poa_global < _BLIND and self._look.sun(sweep.time) > _WELL_UP

    def _was_cleaned(self, sweep: Brief) -> bool:
        """Whether a noted cleaning explains a gain: nothing since it says otherwise."""
        cleaned = self._look.noted(self._name, "cleaning")
        points = self._baseline.points
        if not any(each.time < cleaned for each in points):
            return False
        since = [each.i_sc / each.poa for each in points if each.poa and each.time > cleaned]
        ratio = (sweep.i_sc or 0) / max(sweep.poa_global or 0, 1.0)
        return not since or ratio < (1 + 2 * _GAIN) * median(since[:3])
