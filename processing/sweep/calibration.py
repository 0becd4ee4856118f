"""Apply a site's dated calibrations to raw readings, points and operating points."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from config.calibration import REFERENCE_TEMPERATURE, SensorCalibration, in_force, polynomial_at
from config.quantities import QUANTITIES
from config.settings import Settings
from processing.sweep.raw import Power, Sample, Sweep

Values = list[float | None]
Floats = NDArray[np.float64]

CURRENT_ZERO = "current_zero"
"""Among a sweep's readings: what its load read with no current."""
REPEATED_CURRENT = "repeated_current"
"""And the current at one voltage, before the curve and after it."""

# Tracers mark an overload with a huge number, which must stay one.
_OVERLOAD = 1e30


class Entry(NamedTuple):
    """A calibration entry, with all that does not depend on the reading worked out."""

    label: str
    expires: float
    terms: list[float]
    of_cell: SensorCalibration | None
    """The entry as configured, if it needs the sensor's own temperature."""


class Calibrator:
    """Keeps what it has looked up. Get one from `Calibrator.of`."""

    _latest: ClassVar["Calibrator | None"] = None

    @classmethod
    def of(cls, settings: Settings | None) -> "Calibrator":
        """The same one for as long as the same settings are asked for."""
        latest = cls._latest
        if latest is None or latest._settings is not settings:
            cls._latest = latest = cls(settings)
        return latest

    def __init__(self, settings: Settings | None) -> None:
        self._settings = settings
        self._history, self._range = cache(self._find_history), cache(self._find_range)

    def entry(self, name: str, time: float | None) -> Entry | None:
        """The entry in force; `name` is as in `Settings.calibrations`."""
        if time is None:
            return None
        starts, entries = self._history(name)
        return entries[bisect_right(starts, time)]

    def entries(self, sweep: Sweep) -> dict[str, Entry]:
        """Those in force for a sweep's sensors and load."""
        names = [name for sensors in sweep.readings.values() for name in sensors]
        names += _of_load(sweep.load)
        return {name: entry for name in names if (entry := self.entry(name, sweep.time))}

    def value(
        self,
        sensor: str,
        quantity: str | None,
        time: float | None,
        raw: float,
        temperature: float | None = REFERENCE_TEMPERATURE,
    ) -> float | None:
        """A raw reading's calibrated value, given the sensor's own temperature in °C.

        None when it is outside the sensor's range, or needs a temperature that is None.
        """
        return self._values(sensor, quantity, time, [Sample(0, raw)], temperature)[0]

    def readings(self, sweep: Sweep) -> dict[str, dict[str, Values]]:
        """A sweep's samples by quantity and sensor; None for one that is not to be believed."""
        temperature = self._cell_temperature(sweep) if "temp_poa" in sweep.readings else None
        values: dict[str, dict[str, Values]] = {}
        for quantity, sensors in sweep.readings.items():
            own = values[quantity] = {}
            for name, samples in sensors.items():
                own[name] = self._values(name, quantity, sweep.time, samples, temperature)
        return values

    def points(self, sweep: Sweep) -> tuple[Floats, Floats] | None:
        if sweep.points is None:
            return None
        of_voltage, of_current = self._load_entries(sweep.load, sweep.time)
        v, i = _points(sweep.points.v, of_voltage), _points(sweep.points.i, of_current)
        for samples in sweep.readings.get(CURRENT_ZERO, {}).values():
            i -= _zero(samples[0].raw, of_current)
        if ohm := self.lead_resistance(sweep.module, sweep.time) if sweep.load else None:
            v += np.where(np.abs(i) < _OVERLOAD, ohm * i, 0.0)
        return v, i

    def lead_resistance(self, module: str, time: float | None) -> float | None:
        """In ohm, between the module and where its load measures the voltage."""
        configured = self._settings.modules.get(module) if self._settings else None
        leads = configured.lead_resistance if configured else None
        if not (self._settings and isinstance(leads, list)):
            return None if isinstance(leads, list) else leads
        entry = None if time is None else in_force(leads, time, self._settings.zone)
        return entry.ohm if entry else None

    def operating_point(
        self,
        load: str | None,
        time: float,
        duration: float | None,
        raw: Sequence[float],
        module: str = "",
        raw_zero: float | None = None,
    ) -> tuple[float, float, float, float]:
        """Voltage, current, power and energy, from the raw means of the first three."""
        raw_v, raw_i, raw_watts = raw
        of_voltage, of_current = self._load_entries(load, time)
        v = polynomial_at(of_voltage.terms, raw_v) if of_voltage else raw_v
        i = polynomial_at(of_current.terms, raw_i) if of_current else raw_i
        i -= _zero(raw_zero, of_current)
        v += i * (self.lead_resistance(module, time) or 0.0)
        # The mean of a product is the product of the means, plus a small covariance.
        watts = v * i + raw_watts - raw_v * raw_i
        return v, i, watts, watts * (duration or 0) / 3600

    def _cell_temperature(self, sweep: Sweep) -> float | None:
        good = [
            value
            for name, samples in sweep.readings["temp_poa"].items()
            for value in self._values(name, "temp_poa", sweep.time, samples, REFERENCE_TEMPERATURE)
            if value is not None
        ]
        return sum(good) / len(good) if good else None

    def _load_entries(self, load: str | None, time: float | None) -> tuple[Entry | None, ...]:
        if not load:
            return None, None
        voltage, current = _of_load(load)
        return self.entry(voltage, time), self.entry(current, time)

    def _values(
        self,
        sensor: str,
        quantity: str | None,
        time: float | None,
        samples: Sequence[Sample],
        temperature: float | None,
    ) -> Values:
        entry, factor = self.entry(sensor, time), 1.0
        if entry and entry.of_cell:
            if temperature is None:
                return [None] * len(samples)
            factor = entry.of_cell.temperature_factor(temperature)
        low, high = self._range(sensor, quantity)
        terms = entry.terms if entry else ()
        is_line = len(terms) == 2
        values: Values = []
        for _, value, fault in samples:
            if fault or value is None:
                values.append(None)
                continue
            if terms:
                # The call would cost more than a line's arithmetic.
                value = terms[1] * value + terms[0] if is_line else polynomial_at(terms, value)
                value /= factor
            values.append(value if low <= value <= high else None)
        return values

    def _find_history(self, name: str) -> tuple[list[float], list[Entry | None]]:
        """When each entry begins, and the entries after a None for the time before the first."""
        if self._settings is None:
            return [], [None]
        zone, history = self._settings.zone, self._settings.calibrations.get(name, ())
        # Reversed, so that of two that begin at one moment the first holds, as in `in_force`.
        dated = sorted({each.begins(zone): each for each in reversed(history)}.items())
        entries: list[Entry | None] = [None]
        for _, each in dated:
            of_cell = None
            if isinstance(each, SensorCalibration) and each.temperature_coefficient:
                of_cell = each
            entries.append(Entry(each.label, each.expires(zone), each.terms(), of_cell))
        return [start for start, _ in dated], entries

    def _find_range(self, sensor: str, quantity: str | None) -> Sequence[float]:
        configured = self._settings.sensors.get(sensor) if self._settings else None
        if configured and configured.range:
            return configured.range
        if quantity in QUANTITIES:
            return QUANTITIES[quantity].low, QUANTITIES[quantity].high
        return -_OVERLOAD, _OVERLOAD


def calibrate(
    settings: Settings | None,
    sensor: str,
    quantity: str | None,
    time: float | None,
    raw: float,
    temperature: float | None = REFERENCE_TEMPERATURE,
) -> float | None:
    """`Calibrator.value`, for a single reading."""
    return Calibrator.of(settings).value(sensor, quantity, time, raw, temperature)


def calibrate_readings(sweep: Sweep, settings: Settings | None) -> dict[str, dict[str, Values]]:
    return Calibrator.of(settings).readings(sweep)


def calibrate_power(power: Power, settings: Settings) -> Power:
    """An operating point from its raw means."""
    if power.raw_voltage is None or power.raw_current is None or power.raw_power is None:
        return power
    raw = power.raw_voltage, power.raw_current, power.raw_power
    v, i, watts, energy = Calibrator.of(settings).operating_point(
        power.load, power.time, power.duration, raw, power.module, power.raw_zero
    )
    return replace(power, voltage=v, current=i, power=watts, energy=energy)


@cache
def _of_load(load: str | None) -> tuple[str, ...]:
    return (f"{load}.voltage", f"{load}.current") if load else ()


def _zero(raw: float | None, entry: Entry | None) -> float:
    """What to take off a calibrated current. A calibration with an offset has done that already."""
    if raw is None or (entry and entry.terms[0]):
        return 0.0
    return polynomial_at(entry.terms, raw) if entry else raw


def _points(raw: NDArray[np.float32], entry: Entry | None) -> Floats:
    values = raw.astype(float)
    if entry is None:
        return values
    # The quickest test that every value is a real reading; a NaN fails it too.
    if values.dot(values) < _OVERLOAD:
        return polynomial_at(entry.terms, values)
    real = np.abs(values) < _OVERLOAD
    values[real] = polynomial_at(entry.terms, values[real])
    return values
