"""A module's values at STC and over the grid of IEC 61853-1, from its sweeps outdoors."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from daq.analysis.field.answer import (
    DIMMEST,
    Answer,
    Figures,
    Row,
    attempt,
    flat,
    require_sweeps,
    thin,
    undated_warning,
    unknown,
)
from daq.analysis.field.energy import YIELD, yearly_yield
from daq.analysis.field.stays import stays
from daq.analysis.field.weather_file import Weather
from daq.analysis.record import Record
from processing.trends.field import matrix
from processing.trends.field.days import course, fitting_period
from processing.trends.field.surface import FEWEST, Surface, around, margin_of
from processing.trends.filters import Screen
from processing.trends.projection import Estimate
from processing.trends.timeline import by_day, times_of
from processing.trends.types import Unanswerable

SOURCES = ("sensor", "isc")
RATED = ("p_mp", "i_sc", "v_oc")
_POINTS = (*RATED, "i_mp", "v_mp")
_AGREEMENT = 0.15  # of the module's Isc with its sensor
_WIDEST = 0.15  # the margin of power at STC, beyond which it is no rating
_CHANGE = 0.03
# What no scatter shows of a model that stands in for a sensor, at 95 %.
_MODELLED_LIGHT, _MODELLED_KELVINS = 0.08, 5.0


class Cell(NamedTuple):
    irradiance: int
    temperature: int
    figures: Figures
    sweeps: int

    def row(self) -> Row:
        place = {"irradiance": self.irradiance, "temperature": self.temperature}
        return place | flat(self.figures) | {"sweeps": self.sweeps, "extrapolated": not self.sweeps}


@dataclass(frozen=True)
class Rating(Answer):
    irradiance: str = "sensor"
    """One of SOURCES."""
    matrix: tuple[Cell, ...] = ()
    cells_in_series: int | None = None
    insolation: float | None = None
    """In kWh/m² a year, of the weather behind the yield."""

    def details(self) -> Row:
        cells = [each.row() for each in self.matrix]
        return {"irradiance": self.irradiance, "insolation": self.insolation, "matrix": cells}

    def table(self) -> pd.DataFrame:
        """The matrix as `processing.trends.field.models` takes it."""
        return pd.DataFrame([each.row() for each in self.matrix])


def rating(
    record: Record,
    irradiance: str | None = None,
    weather: Weather | None = None,
    period: str | None = None,
) -> list[Rating]:
    """By default by the sensor, where there is one. The yield is on `weather`, or the record's."""
    found = []
    for name, own, *_ in stays(record):
        by_current = not own.has("poa_global") and own.has("i_sc")
        blank = Rating(
            record.site,
            record.module,
            name,
            unknown(*_POINTS, *(f"{x}_percent" for x in RATED), *YIELD),
            irradiance=irradiance or ("isc" if by_current else "sensor"),
            cells_in_series=own.system.cells_in_series,
        )
        found.append(attempt(blank, partial(_rated, own, weather, period)))
    return found


def current_by_sensor(record: Record) -> Estimate:
    """Isc at STC."""
    samples, _ = _selected(record, "i_sc", None)
    return _surface(record, samples, "i_sc", sensor=True).term(0)


def _rated(record: Record, weather: Weather | None, period: str | None, found: Rating) -> Rating:
    sensor = found.irradiance == "sensor"
    if sensor and record.has("i_sc") and not record.has("poa_global"):
        raise Unanswerable("the module has no irradiance sensor: give --irradiance isc")
    require_sweeps(record, "p_mp", "temp_module", "poa_global" if sensor else "i_sc")
    found, current = found.saying(*record.warnings, *undated_warning(record)), Estimate()
    found = found.saying(*record.failure_warning())
    if record.source != "sweeps":
        found = found.saying(
            f"the rating is of logged {record.source.upper()} power, not of sweeps"
        )
    if not sensor:
        current, warning = _reference(record)
        found = found.saying(warning)
    samples, screen = _selected(record, "p_mp", current.value)
    surfaces = {
        name: _surface(record, samples, name, sensor=sensor)
        for name in ("p_mp", "i_sc", "v_oc", "i_mp")
        if name == "p_mp" or (samples[name].count() >= FEWEST and (sensor or name != "i_sc"))
    }
    power = surfaces["p_mp"]
    used = samples[power.used]
    found = found.resting_on(used, screen.removed | {"outlier": len(samples) - len(used)})
    if margin_of(power.term(0)) > _WIDEST * power.coefficients[0]:
        raise Unanswerable(
            f"the sweeps are too far from STC, or scatter too much, to rate it to within "
            f"{100 * _WIDEST:g} %: {_reach(used)}; if the module has changed, --from and --to "
            "choose a time"
        )

    suns, temperature = used["suns"].to_numpy(), used["temp_module"].to_numpy()
    cells = tuple(
        Cell(
            *point,
            _figures(record, surfaces, current, *point),
            int(matrix.behind(suns, temperature, *point).sum()),
        )
        for point in matrix.GRID
    )
    stc = cells[matrix.GRID.index((1000, 25))]
    found = _against_nameplate(replace(found, matrix=cells).giving(**stc.figures), record)
    if not stc.sweeps:
        found = found.saying(f"no sweep is near STC, so the rating is extrapolated: {_reach(used)}")
    found = _over_time(found, samples, power, period or fitting_period(samples))
    lit = record.light if record.has("poa_global") else 1000 * samples["suns"]

    def with_yield(found: Rating) -> Rating:
        year = yearly_yield(record, weather, lit, found.table(), power)
        found = replace(found, insolation=year.insolation).giving(**year.figures)
        if not sensor and (weather or record.has("poa_global")):
            found = found.saying("by the module's own Isc, the yield counts no dirt or reflection")
        return found.saying(*year.warnings)

    return attempt(found, with_yield, "no yearly yield")


def _alpha(record: Record) -> float:
    return matrix.TYPICAL_ALPHA if record.system.alpha is None else record.system.alpha


def _reference(record: Record) -> tuple[Estimate, str]:
    """The Isc at STC that turns the module's current into irradiance, and what to know of it."""
    if (given := record.system.i_sc) is not None:
        return around(given, 0), (
            f"Isc at STC is taken as {given:.4g} A, not measured: an error in it, or a loss of "
            "current, passes into the rating unseen"
        )
    if not record.has("poa_global"):
        raise Unanswerable(
            "with no irradiance sensor it needs the module's Isc at STC: give --i-sc, or `i_sc` "
            "in its nameplate"
        )
    return current_by_sensor(record), (
        "with no nameplate, Isc at STC is by the irradiance sensor; --i-sc gives a flash test's"
    )


def _selected(record: Record, parameter: str, i_sc: float | None) -> tuple[pd.DataFrame, Screen]:
    """The sweeps to fit, with `suns` by the sensor or, given its `i_sc`, by the module."""
    samples, screen = record.samples, record.screen()
    seen = samples["poa_global"] / 1000
    own = matrix.suns_by_current(samples, i_sc or 1.0, _alpha(record))
    suns = (own if i_sc else seen).to_numpy()
    if i_sc:
        screen.having(parameter, "i_sc", "temp_module")
        record.screen_drift(screen)
    else:
        record.screen_light(screen, parameter, "temp_module")
        record.screen_clipping(screen)
    screen.keep_of_all("dim", suns >= DIMMEST)
    if not len(screen):
        raise Unanswerable(f"no usable sweep has {1000 * DIMMEST:g} W/m² or more")
    # Shade or snow on one of the two. Their usual ratio is left to the calibration.
    ratio = (own / seen)[screen.passed]
    if ratio.notna().any():
        screen.keep("disagrees_with_sensor", ~((ratio / ratio.median() - 1).abs() > _AGREEMENT))
    thin(screen)
    return screen.table(*_POINTS, "temp_module").assign(suns=suns[screen.passed]), screen


def _surface(record: Record, samples: pd.DataFrame, parameter: str, *, sensor: bool) -> Surface:
    belief = matrix.belief_in(parameter, vars(record.system), sensor=sensor)
    return matrix.surface_of(samples, parameter, belief)


def _figures(
    record: Record, surfaces: dict[str, Surface], current: Estimate, light: int, temperature: int
) -> Figures:
    """`current` is the Isc at STC that gave the irradiance, if the sensor did not."""
    of_light = margin_of(current) / current.value if current.value else 0.0
    if record.is_modelled("poa_global") and (of_light or not current.value):
        of_light = float(np.hypot(of_light, _MODELLED_LIGHT))
    kelvins = _MODELLED_KELVINS * record.is_modelled("temp_module")
    found = unknown(*_POINTS)
    for name, surface in surfaces.items():
        fitted = matrix.value_at(surface, name, light, temperature)
        value, per_kelvin = fitted.value or 0.0, surface.coefficients[1] / surface.coefficients[0]
        doubt = np.hypot(of_light * (name != "v_oc"), kelvins * per_kelvin)
        found[name] = around(value, np.hypot(margin_of(fitted), doubt * value))
    if (i_mp := found["i_mp"].value) and (p_mp := found["p_mp"].value):
        # The two move together, so Vmp is known about as well as Voc is.
        voltage = found["v_oc" if "v_oc" in surfaces else "p_mp"]
        found["v_mp"] = voltage.times(p_mp / i_mp / (voltage.value or 1))
    if current.value:
        i_sc = current.value * light / 1000 * (1 + _alpha(record) / 100 * (temperature - 25))
        found["i_sc"] = around(i_sc, of_light * i_sc)
    return found


def _against_nameplate(found: Rating, record: Record) -> Rating:
    sheet = {name: getattr(record.system, name) for name in RATED}
    if not any(sheet.values()):
        return found.saying("with no nameplate there is no % of it: give --p-mp, --i-sc and --v-oc")
    shares = {
        f"{name}_percent": found.figures[name].times(x and 100 / x) for name, x in sheet.items()
    }
    return found.giving(**shares)


def _over_time(found: Rating, samples: pd.DataFrame, power: Surface, period: str) -> Rating:
    if times_of(samples).hasnans:
        return found
    kept = samples[power.steady]
    values = pd.Series(power.at_stc()[power.steady], kept.index)
    found = found.over_time(kept, period, {"p_mp": course(values, kept["suns"], period)})
    daily = by_day(values, kept["suns"]).to_numpy()
    edge = min(len(daily) // 3, 30)
    change = np.median(daily[-edge:]) / np.median(daily[:edge]) - 1 if edge >= 2 else 0
    if abs(change) < _CHANGE:
        return found
    return found.saying(
        f"power at STC changes by {100 * change:+.1f} % from the first {edge} days to the last, "
        "and the rating is that of the usual day; --from and --to choose a time"
    )


def _reach(samples: pd.DataFrame) -> str:
    light, warmth = 1000 * samples["suns"], samples["temp_module"]
    return (
        f"they span {light.min():.0f} to {light.max():.0f} W/m² and "
        f"{warmth.min():z.0f} to {warmth.max():z.0f} °C"
    )
