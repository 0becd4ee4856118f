"""Settings that are allowed, but more likely a slip of unit or sign than the truth."""

from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from itertools import islice
from typing import NamedTuple

from config.calibration import Calibration, SensorCalibration, polynomial_at
from config.problems import Key, Problem
from config.quantities import QUANTITIES
from config.settings import LOAD_CALIBRATIONS, Module, Settings

Doubts = Iterator[tuple[str, str]]
"""A key of one table, and what is odd about it."""


class _Coefficient(NamedTuple):
    low: float
    high: float
    usual: str
    absolute: str
    """The unit in which some data sheets give it."""
    of: str


# In %/K, from thin films to crystalline silicon, with a margin.
_COEFFICIENTS = {
    "alpha": _Coefficient(0.007, 0.2, "+0.05", "A/K", "i_sc"),
    "beta": _Coefficient(-0.6, -0.16, "-0.3", "V/K", "v_oc"),
    "gamma": _Coefficient(-0.7, -0.08, "-0.4", "W/K", "p_mp"),
}


class _Scale(NamedTuple):
    """Two ordinary readings in a unit, and the largest offset that a sound instrument needs."""

    low: float
    high: float
    offset: float


_SCALES = {
    "W/m²": _Scale(0, 1000, 30),
    "°C": _Scale(0, 50, 5),
    "m/s": _Scale(0, 10, 1.5),
    "V": _Scale(0, 40, 0.5),
    "A": _Scale(0, 8, 0.2),
}
_ANY_DAY = datetime(2026, 1, 1, tzinfo=UTC)
_GAINS = 0.8, 1.25
# In µV/(W/m²): from the least sensitive thermopile to a cell with an amplifier of 0 to 10 V.
_SENSITIVITIES = 1.0, 20_000.0
_MICROVOLTS = {"mV": 1e3, "V": 1e6}
_FILL_FACTORS = 0.3, 0.9
_VOLTS_A_CELL = 0.42, 3.2
# Of Voc, at Isc.
_LEAD_DROP = 0.2
_EFFICIENCIES = 0.01, 0.4
_LARGEST = {"i_sc": (40.0, "A", "mA"), "v_oc": (1500.0, "V", "mV"), "p_mp": (30_000.0, "W", "mW")}


def doubts(settings: Settings, raw_unit: Callable[[str], str | None]) -> Iterator[Problem]:
    """`raw_unit` gives a sensor's, and is asked only where an entry is far from the identity."""

    def under(table: Key, found: Doubts) -> Iterator[Problem]:
        return (Problem((*table, *key.split(".")), message) for key, message in found)

    yield from under((), _of_site(settings))
    for name, module in settings.modules.items():
        yield from under(("modules", name), _of_module(module))
    for name, sensor in settings.sensors.items():
        quantity = QUANTITIES.get(settings.quantities.get(name, "").replace("_poa", "_module"))
        for index, entry in enumerate(sensor.calibration):
            unit = quantity.unit if quantity else None
            # No unit allows a smaller offset than the ampere.
            raw = raw_unit(name) if any(of_entry(entry, unit or "A", unit or "A")) else None
            found = of_entry(entry, raw, unit or raw)
            yield from under(("sensors", name, "calibration", index), found)
    for name, instrument in settings.instruments.items():
        for key, unit in zip(LOAD_CALIBRATIONS, "VA", strict=True):
            for index, entry in enumerate(getattr(instrument, key)):
                yield from under(("instruments", name, key, index), of_entry(entry, unit, unit))


def of_entry(entry: Calibration, raw_unit: str | None, unit: str | None) -> Doubts:
    """A calibration entry for a channel that reads in `raw_unit`, where that is known."""
    terms, key = entry.terms(), "polynomial" if entry.polynomial else "gain"
    if isinstance(entry, SensorCalibration):
        yield from _of_cell(entry.temperature_coefficient)
        key = "sensitivity" if entry.sensitivity else key
    if unit == "W/m²" and raw_unit in _MICROVOLTS and terms[1]:
        sensitivity = _MICROVOLTS[raw_unit] / terms[1]
        if not _SENSITIVITIES[0] <= sensitivity <= _SENSITIVITIES[1]:
            usual = "a thermopile gives about 10 and a reference cell about 100"
            yield key, f"this means a sensitivity of {sensitivity:.3g} µV/(W/m²), but {usual}"
    if raw_unit != unit or unit not in _SCALES:
        return
    low, high, largest = _SCALES[unit]
    gain = (polynomial_at(terms, high) - polynomial_at(terms, low)) / (high - low)
    if not _GAINS[0] <= gain <= _GAINS[1]:
        slip = "is its sign wrong?" if gain < 0 else "is it in another unit, or a percentage?"
        yield key, f"a gain of {gain:.3g} is far from 1, for a reading that is in {unit}: {slip}"
    if abs(terms[0]) > largest:
        step = "K" if unit == "°C" else unit
        yield (
            "polynomial" if entry.polynomial else "offset",
            f"an offset of {terms[0]:.4g} {step} is more than a sound instrument needs, which is "
            f"up to {largest:g} {step}: is it in another unit?",
        )


def _of_cell(coefficient: float | None) -> Doubts:
    if coefficient and not 0.005 <= coefficient <= 0.2:
        hint = _slip(coefficient, 0.005, 0.2)
        yield "temperature_coefficient", f"{coefficient:g} %/K is unlike a cell's +0.05{hint}"


def _of_site(settings: Settings) -> Doubts:
    for table in ("schedule", "quality"):
        if 0 < (least := getattr(settings, table).min_irradiance or 0) < 1:
            yield f"{table}.min_irradiance", f"{least:g} W/m² is next to no light: is it in kW/m²?"
    if (drift := settings.quality.max_irradiance_drift or 1) < 0.2:
        message = f"{drift:g} W/m² would flag nearly every sweep: is it a fraction?"
        yield "quality.max_irradiance_drift", message
    site, offset = settings.site, _ANY_DAY.astimezone(settings.zone).utcoffset()
    zone = offset.total_seconds() / 240 if offset else 0.0
    astray, mirrored = (abs((x * site.longitude - zone + 180) % 360 - 180) for x in (1, -1))
    if astray > 60 and mirrored < 30:
        yield "site.longitude", f"{site.longitude:g}° is far from {site.timezone}: west is negative"


def _of_module(module: Module) -> Doubts:
    sheet = module.nameplate
    # A perovskite's coefficients may be next to nothing.
    is_slow = module.direction == "both" or "perovskite" in (module.model or "").lower()
    for name, kind in {} if is_slow else _COEFFICIENTS.items():
        value, rated = getattr(sheet, name), getattr(sheet, kind.of)
        # The current of some thin films does not change with temperature.
        if value is not None and not kind.low <= value <= kind.high and (value or name != "alpha"):
            hint = _slip(value, kind.low, kind.high, rated, kind.absolute)
            yield f"nameplate.{name}", f"{value:g} %/K is unlike a module's {kind.usual}{hint}"
    # Power follows Voc, and loses a little more with the fill factor.
    beta, gamma = sheet.beta or 0, sheet.gamma or 0
    if -0.6 <= beta <= -0.16 and -0.7 <= gamma <= -0.08 and not -0.25 < gamma - beta < 0.2:
        message = f"{beta:g} %/K does not go with a gamma of {gamma:g}: is one in V/K or W/K?"
        yield "nameplate.beta", message
    leads = module.lead_resistance
    ohms = max((x.ohm for x in leads), default=0.0) if isinstance(leads, list) else leads or 0.0
    if ohms > _LEAD_DROP * (sheet.v_oc / sheet.i_sc if sheet.v_oc and sheet.i_sc else 20.0):
        yield "lead_resistance", f"{ohms:g} Ω would take much of the module's voltage: is it in mΩ?"
    if module.poa_rear and module.bifaciality is None:
        yield "poa_rear", "rear light counts only with the data sheet's `bifaciality`, such as 0.7"
    # One slip spoils several of these, and the first names it best.
    yield from islice(_of_ratings(module), 1)


def _of_ratings(module: Module) -> Doubts:
    sheet = module.nameplate
    for name, (largest, unit, smaller) in _LARGEST.items():
        if (value := getattr(sheet, name) or 0) > largest:
            yield f"nameplate.{name}", f"{value:g} {unit} is beyond any module: is it in {smaller}?"
    if sheet.p_mp and sheet.i_sc and sheet.v_oc:
        fill = sheet.p_mp / sheet.i_sc / sheet.v_oc
        if not _FILL_FACTORS[0] <= fill <= _FILL_FACTORS[1]:
            yield (
                "nameplate",
                f"p_mp, i_sc and v_oc give a fill factor of {fill:.3g}, where about 0.75 is usual: "
                "they are in W, A and V, and not the current and voltage at the peak",
            )
    if sheet.v_oc and module.cells_in_series:
        volts = sheet.v_oc / module.cells_in_series
        if not _VOLTS_A_CELL[0] <= volts <= _VOLTS_A_CELL[1]:
            yield (
                "cells_in_series",
                f"v_oc comes to {volts:.3g} V a cell, where silicon gives 0.6 to 0.75: check both, "
                "and count two half cells in parallel as one",
            )
    if module.area and sheet.p_mp:
        efficiency = sheet.p_mp / module.area / 1000
        if not _EFFICIENCIES[0] <= efficiency <= _EFFICIENCIES[1]:
            yield "area", f"p_mp comes to an efficiency of {100 * efficiency:.3g} %: write m² and W"
    elif module.area and module.area > 100:
        yield "area", f"{module.area:g} m² is beyond any module: is it in cm²?"


def _slip(value: float, low: float, high: float, rated: float | None = None, unit: str = "") -> str:
    """The mistake, if there is a plain one, that turns a coefficient in a range into this value."""
    if low <= -value <= high:
        return ": is its sign wrong?"
    if low <= 100 * value <= high:
        return f": if it is a fraction, write {100 * value:.4g}"
    if rated and low <= 100 * value / rated <= high:
        return f": if it is in {unit}, write {100 * value / rated:.3g}"
    return ": check its unit and sign"
