"""Work out a calibration entry for one of a site's sensors, or for a load's meter."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from config.calibration import SensorCalibration, in_force
from config.loading import Config
from config.plausibility import of_entry
from config.quantities import QUANTITIES
from config.values import suggest
from drivers.catalogue import driver_class, options_of
from drivers.instrument import Sensor
from drivers.load import Tracer
from processing.sweep.calibration_fit import Fit, Form, fit_calibration
from storage.queries.selection import Selection
from storage.queries.sensor_pairs import side_by_side
from storage.store.database import open_for_reading

Floats = NDArray[np.float64]

# Below this, in W/m², cosine and zero errors outweigh an error of gain.
_BRIGHT = 200.0
_FEWEST_SIDE_BY_SIDE = 10
# Over a narrower range, in K, a logged period cannot tell a thermometer's gain from its offset.
_WIDE_TEMPERATURES = 15.0
# No sound sensor drifts by this fraction between calibrations.
_SURPRISING_CHANGE = 0.1


class CannotCalibrate(Exception):
    """The message names the cause and the cure."""


class Pairs(NamedTuple):
    raw: Floats
    reference: Floats
    temperature: Floats | None = None
    """Of a reference cell, in °C; 25 °C where it is None."""


@dataclass(frozen=True)
class Target:
    config: Config
    name: str
    key: tuple[str, ...]
    raw_unit: str
    unit: str
    previous: SensorCalibration | None = None

    @property
    def thermometer(self) -> str | None:
        """The sensor whose reading the temperature coefficient needs, if there is one."""
        in_use = self.previous and self.previous.temperature_coefficient
        return self.config.settings.sensors[self.name].temperature if in_use else None

    def doubts(self, numbers: dict[str, object]) -> list[str]:
        """Why an entry with these numbers is probably a mistake, if it is."""
        try:
            entry = SensorCalibration.model_validate({"from": "2000-01-01", **numbers})
        except ValueError:
            return []  # The config's own check refuses it, with the reason.
        found = [message for _, message in of_entry(entry, self.raw_unit, self.unit)]
        if found or entry.polynomial or not (self.previous or self.raw_unit == self.unit):
            return found
        gain, before = entry.terms()[1], self.previous.terms()[1] if self.previous else 1.0
        # Going back to no correction is no surprise.
        known = (before, 1.0) if self.raw_unit == self.unit else (before,)
        if all(abs(gain - each) > _SURPRISING_CHANGE * abs(each) for each in known):
            ask = (
                "is the sensor clean, level and unshaded?"
                if self.unit == "W/m²"
                else "is it right?"
            )
            found.append(f"a gain of {gain:.3g} is far from {before:.3g}: {ask}")
        return found


def find_target(config: Config, name: str, at: float) -> Target:
    settings = config.settings
    if sensor := settings.sensors.get(name):
        instrument = settings.instruments[sensor.instrument]
        driver = driver_class(instrument.driver)
        assert issubclass(driver, Sensor)
        raw_unit = driver.channels(options_of(instrument))[sensor.channel]
        quantity = QUANTITIES.get(settings.quantities.get(name, ""))
        unit = quantity.unit if quantity else "W/m²" if raw_unit == "mV" else raw_unit
        previous = in_force(sensor.calibration, at, settings.zone)
        return Target(config, name, ("sensors", name, "calibration"), raw_unit, unit, previous)
    meters = {
        f"{load}.{meter}": Target(
            config, f"{load}.{meter}", ("instruments", load, f"{meter}_calibration"), unit, unit
        )
        for load, instrument in settings.instruments.items()
        if issubclass(driver_class(instrument.driver), Tracer)
        for meter, unit in (("voltage", "V"), ("current", "A"))
    }
    if name not in meters:
        hint = suggest(name, [*settings.sensors, *meters])
        raise CannotCalibrate(f"there is no sensor or load meter {name!r}{hint}")
    return meters[name]


def logged_pairs(target: Target, against: str, period: Selection) -> Pairs:
    settings = target.config.settings
    if target.name not in settings.sensors or against == target.name:
        raise CannotCalibrate("--against compares one sensor with another")
    if against in settings.sensors:
        theirs = find_target(target.config, against, 0).unit
        if theirs and target.unit and theirs != target.unit:
            raise CannotCalibrate(f"{against} gives {theirs}, but {target.name} {target.unit}")
    others = [against, *filter(None, [target.thermometer])]
    with open_for_reading(target.config.store_path) as db:
        raw, (reference, *temperature) = side_by_side(db, settings, target.name, others, period)
    is_light = target.unit == "W/m²"
    keep = reference >= _BRIGHT if is_light else np.ones(len(raw), dtype=bool)
    if keep.sum() < _FEWEST_SIDE_BY_SIDE:
        raise CannotCalibrate(
            f"the weather log has only {keep.sum()} moments in that period at which {target.name} "
            f"and {against} were both good{f' and above {_BRIGHT:.0f} W/m²' * is_light}; "
            f"it takes {_FEWEST_SIDE_BY_SIDE}"
        )
    return Pairs(raw[keep], reference[keep], temperature[0][keep] if temperature else None)


def work_out(
    target: Target, pairs: Pairs, degree: int | None, *, logged: bool
) -> tuple[dict[str, object], Fit]:
    """The entry's numbers. A reference cell keeps its temperature coefficient."""
    reference, previous = pairs.reference, target.previous
    if previous and pairs.temperature is not None:
        reference = reference * [previous.temperature_factor(t) for t in pairs.temperature]
    form = degree or _usual_form(target, pairs, logged)
    try:
        fit = fit_calibration(pairs.raw, reference, form)
    except ValueError as error:
        raise CannotCalibrate(str(error)) from None
    terms = [float(f"{term:.7g}") for term in fit.coefficients]
    entry: dict[str, object]
    if len(terms) > 2:
        entry = {"polynomial": terms}
    elif terms[1] <= 0 and target.raw_unit == target.unit:
        raise CannotCalibrate(f"the gain comes out as {terms[1]:g}: check the readings")
    elif form == "gain" and target.raw_unit == "mV" and terms[1] > 0:
        entry = {"sensitivity": float(f"{1000 / fit.coefficients[1]:.6g}")}
    else:
        entry = {"gain": terms[1], "offset": round(terms[0], 9) + 0.0}
    if previous and previous.temperature_coefficient:
        entry["temperature_coefficient"] = previous.temperature_coefficient
    return entry, fit


def _usual_form(target: Target, pairs: Pairs, logged: bool) -> Form:
    is_temperature = target.unit == "°C" == target.raw_unit
    spread = float(np.ptp(pairs.reference))
    if is_temperature:
        return 1 if spread >= (_WIDE_TEMPERATURES if logged else 1.0) else "offset"
    # Readings bunched at one level fix a gain, but no offset.
    return "gain" if logged or spread < 0.2 * np.abs(pairs.reference).max() else 1
