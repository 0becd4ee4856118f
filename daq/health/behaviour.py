"""How far a sweep departs from its module's earlier sweeps.

Each earlier sweep is moved to the new one's current and temperature, and four loss factors are
compared, of which only the first needs POA. The tolerance widens with the distance moved, so a
sweep in unlike weather is a weaker witness.
"""

import heapq
import math
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

from config.settings import Nameplate
from storage.queries.recent import Brief

FEWEST_WITNESSES = 5

_KELVIN = 273.15
# Per kelvin, for a module with no data sheet.
_ALPHA, _BETA = 0.0005, -0.0033
# As fractions of Voc: nNsVth, and the drop across the series resistance in full sun.
_THERMAL_VOLTAGE, _SERIES_DROP = 0.045, 0.04
# A factor of e in light is as unlike as this many kelvins.
_KELVINS_PER_E = 40.0


class Point(NamedTuple):
    """A sweep that has all its key points."""

    time: float
    poa: float | None
    temperature: float | None
    i_sc: float
    v_oc: float
    i_mp: float
    v_mp: float
    resistance: float | None

    @classmethod
    def of(cls, sweep: Brief) -> "Point | None":
        if not (sweep.i_sc and sweep.v_oc and sweep.i_mp and sweep.v_mp):
            return None
        if not (0 < sweep.i_mp < sweep.i_sc and 0 < sweep.v_mp < sweep.v_oc):
            return None
        keys = sweep.i_sc, sweep.v_oc, sweep.i_mp, sweep.v_mp
        return cls(sweep.time, sweep.poa_global, sweep.temp_module, *keys, sweep.resistance_series)


class Departure(NamedTuple):
    """Both are fractions of the expected value; a loss is negative."""

    size: float = 0.0
    tolerance: float = math.inf

    def widened(self, by: float) -> "Departure":
        return Departure(self.size, self.tolerance + by)

    @property
    def is_loss(self) -> bool:
        return self.size < -self.tolerance


class Departures(NamedTuple):
    current: Departure
    """Of Isc/POA."""
    voltage: Departure
    """Of Voc."""
    series: Departure
    """Of Vmp/Voc, which a resistance in series lowers."""
    shunt: Departure
    """Of Imp/Isc, which a leak or a weak cell lowers."""

    @property
    def fill_factor(self) -> float:
        return (1 + self.series.size) * (1 + self.shunt.size) - 1

    @property
    def power(self) -> float:
        return (1 + self.current.size) * (1 + self.voltage.size) * (1 + self.fill_factor) - 1


def like_weather(point: Point, earlier: Sequence[Point]) -> list[Point]:
    def distance(other: Point) -> float:
        return abs(math.log(point.i_sc / other.i_sc)) + abs(_warming(point, other)) / _KELVINS_PER_E

    return heapq.nsmallest(FEWEST_WITNESSES, earlier, key=distance)


def departures(
    point: Point, witnesses: Sequence[Point], sheet: Nameplate, leniency: float
) -> Departures:
    """The middle of what the witnesses say, factor by factor."""
    said = [_against(point, witness, sheet) for witness in witnesses]
    middles = map(_middle, zip(*said, strict=True))
    return Departures(*(Departure(size, leniency * tolerance) for size, tolerance in middles))


def added_resistance(point: Point, found: Departures) -> float:
    """In ohms: how far the peak lies below the sound curve at the same current."""
    v_mp, i_mp = point.v_mp / (1 + found.series.size), point.i_mp / (1 + found.shunt.size)
    spare = (point.i_sc - point.i_mp) / max(point.i_sc - i_mp, 0.02 * point.i_sc)
    return (v_mp + _THERMAL_VOLTAGE * point.v_oc * math.log(spare) - point.v_mp) / point.i_mp


def _against(point: Point, witness: Point, sheet: Nameplate) -> Departures:
    brighter, warmer = math.log(point.i_sc / witness.i_sc), _warming(point, witness)
    unlike = abs(brighter)

    current = Departure()
    if point.poa is not None and witness.poa:
        expected = witness.i_sc / witness.poa * (1 + _ALPHA * warmer)
        # Spectrum, angle and dirt move this most, and more so in dim light.
        size = point.i_sc / max(point.poa, 1.0) / expected - 1
        current = Departure(size, 0.14 + dimness(min(point.poa, witness.poa)))

    # A coefficient in the wrong unit must not raise an alarm.
    beta = sheet.beta / 100 if sheet.beta and -0.6 <= sheet.beta <= -0.1 else None
    expected = witness.v_oc * (1 + (beta or _BETA) * warmer + _THERMAL_VOLTAGE * brighter)
    doubt = 0.02 * unlike + abs(warmer) * (0.0007 if beta else 0.0012)
    no_thermometer = point.temperature is None or witness.temperature is None
    if no_thermometer:
        doubt += 0.11 + 0.02 * unlike
    voltage = Departure(point.v_oc / max(expected, 0.1 * witness.v_oc) - 1, 0.04 + doubt)

    # Voc less Vmp is the diode's knee, which grows with temperature, and the drop in series.
    ohms, gap = witness.resistance, witness.v_oc - witness.v_mp
    if ohms is None or not 0 <= ohms * witness.i_mp < gap:
        ohms = _SERIES_DROP * witness.v_oc / (sheet.i_sc or max(point.i_sc, witness.i_sc))
    knee = (gap - ohms * witness.i_mp) * (1 + warmer / (_KELVIN + 25))
    drop = ohms * witness.i_mp * math.exp(brighter)
    share = max(1 - (knee + drop) / max(expected, 0.1 * witness.v_oc), 0.5)
    doubt = 0.015 * unlike + 0.0003 * abs(warmer) + 0.03 * no_thermometer
    # Real cells lose some of their knee in dim light, and win back less than the drop.
    doubt += 0.5 * max(ohms * witness.i_mp - drop, 0) / witness.v_oc
    series = Departure(point.v_mp / point.v_oc / share - 1, 0.035 + doubt)

    # A constant leak takes more of a smaller current.
    leak = 1 - witness.i_mp / witness.i_sc
    doubt = 0.01 * unlike + 0.0005 * abs(warmer) + 0.5 * leak * max(math.exp(-brighter) - 1, 0)
    shunt = Departure(point.i_mp / point.i_sc / (1 - leak) - 1, 0.05 + doubt)
    return Departures(current, voltage, series, shunt)


def dimness(poa: float) -> float:
    """By what fraction a sound module and a sound sensor may further disagree in poor light."""
    return 0.15 * max(1 - poa / 700, 0.0)


def _warming(point: Point, other: Point) -> float:
    if point.temperature is None or other.temperature is None:
        return 0.0
    return point.temperature - other.temperature


def _middle(said: Sequence[Departure]) -> Departure:
    judged = [each for each in said if each.tolerance < math.inf]
    if 2 * len(judged) <= len(said):
        return Departure()
    return Departure(*map(median, zip(*judged, strict=True)))
