"""Where the power goes: loss factors, series resistance from Isc-Voc, and temperature from Voc."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from daq.analysis.field.answer import (
    DIMMEST,
    Answer,
    Row,
    attempt,
    require_sweeps,
    thin,
    undated_warning,
    unknown,
)
from daq.analysis.field.rating import current_by_sensor
from daq.analysis.field.stays import stays
from daq.analysis.record import Record, System
from processing.trends.field import isc_voc
from processing.trends.field.days import course, day_numbers, fitting_period, mean_of_days
from processing.trends.field.loss_factors import PAIRED, SIX, loss_factors
from processing.trends.field.matrix import belief_in
from processing.trends.field.surface import Belief, Surface, around, fit_surface, margin_of
from processing.trends.projection import Estimate
from processing.trends.types import Unanswerable

FACTORS = tuple(f"factor_{name}" for name in (*SIX, *PAIRED))
OVER_TIME = (*FACTORS, "resistance_series", "temp_from_voc", "temp_offset")
_FIGURES = (
    *FACTORS,
    *(f"{name}_stc" for name in FACTORS),
    *("resistance_series", "resistance_series_diode", "ideality", "ff_pseudo"),
    *("temp_from_voc", "temp_offset"),
)
_COLUMNS = (
    *("poa_global", "temp_module", "i_sc", "v_oc", "i_mp", "v_mp"),
    *("r_sc", "r_oc", "resistance_series", "resistance_shunt"),
)
_OF_A_SHAPE = Belief(((0, 1e-3), (0, 0.04), (0, 0.06), (0, 0.015), (0, 3e-4)), 0.002)
_TYPICAL_SLOPE = 0.05  # of Voc, for each factor of e in the light
_FLATTEST = 5e-4  # 1/K: the least β that makes Voc a thermometer


@dataclass(frozen=True)
class Losses(Answer):
    i_sc_reference: float | None = None
    v_oc_reference: float | None = None
    """The values at STC that the factors are shares of."""

    def details(self) -> Row:
        return {"i_sc_reference": self.i_sc_reference, "v_oc_reference": self.v_oc_reference}


def losses(record: Record, period: str | None = None) -> list[Losses]:
    return [
        attempt(
            Losses(record.site, record.module, stay.name, unknown(*_FIGURES)),
            partial(_of_stay, stay.record, period),
        )
        for stay in stays(record)
    ]


def _of_stay(record: Record, period: str | None, found: Losses) -> Losses:
    require_sweeps(record, "i_sc", "v_oc")
    found = found.saying(*record.warnings, *undated_warning(record), *record.failure_warning())
    found = _with_current(record, found)
    screen = record.screen()
    screen.having("i_sc", "v_oc")
    record.screen_drift(screen)
    current = record.samples["i_sc"]
    suns = (current / (found.i_sc_reference or current.quantile(0.98))).to_numpy()
    screen.keep_of_all("dim", suns >= DIMMEST)
    if warm := record.has("temp_module"):
        screen.having("temp_module")
    if not len(screen):
        raise Unanswerable(f"no usable sweep has {1000 * DIMMEST:g} W/m² or more")
    thin(screen)
    samples = screen.table(*_COLUMNS).assign(suns=suns[screen.passed])
    found, system = found.resting_on(samples, screen.removed), record.system

    voc = None
    if warm:
        with suppress(Unanswerable):
            voc = isc_voc.fit_voc(samples, system.beta)
    # Each sweep's values, which the steps below fill in for the course over time.
    series = pd.DataFrame(np.nan, samples.index, list(OVER_TIME))
    found = _with_factors(samples, system, series, _with_voltage(system, voc, found))
    for step, lacking in (
        (_with_resistance, "no series resistance"),
        (_with_temperature, "no temperature from Voc"),
    ):
        found = attempt(found, partial(step, samples, system, voc, series), lacking)
    period = period or fitting_period(samples)
    # A change of series resistance shows in proportion to the light, so the bright count most.
    weights = samples["suns"] ** 3
    courses = {name: course(series[name], weights, period) for name in OVER_TIME}
    return found.over_time(samples, period, courses)


def _with_current(record: Record, found: Losses) -> Losses:
    if record.system.i_sc is not None:
        return replace(found, i_sc_reference=record.system.i_sc)
    with suppress(Unanswerable):
        require_sweeps(record, "poa_global", "temp_module")
        return replace(found, i_sc_reference=current_by_sensor(record).value).saying(
            "the Isc factor is against the record's own Isc at STC; --i-sc gives the nameplate's"
        )
    return found.saying("with no Isc at STC, the brightest sweeps stand for 1000 W/m²; give --i-sc")


def _with_voltage(system: System, voc: Surface | None, found: Losses) -> Losses:
    if system.v_oc is not None:
        return replace(found, v_oc_reference=system.v_oc)
    if voc is None:
        return found.saying("the Voc factor needs Voc at STC: give --v-oc")
    return replace(found, v_oc_reference=float(voc.coefficients[0])).saying(
        "the Voc factor is against the record's own Voc at STC; --v-oc gives the nameplate's"
    )


def _with_factors(
    samples: pd.DataFrame, system: System, series: pd.DataFrame, found: Losses
) -> Losses:
    # A fitted curve has no r_sc where its end is too flat to tell, and those are the best ones.
    flat = samples["resistance_shunt"].fillna(np.inf).where(samples["resistance_series"].notna())
    sweeps = samples.assign(r_sc=np.where(samples["r_sc"].isna(), flat, samples["r_sc"]))
    factors = loss_factors(sweeps, found.i_sc_reference or np.nan, found.v_oc_reference or np.nan)
    suns, temperature = samples["suns"], samples["temp_module"].to_numpy()
    corrected = False
    for name in (*SIX, *PAIRED):
        key, values = f"factor_{name}", factors[name]
        found, series[key] = found.giving(**{key: mean_of_days(values, suns)}), values.to_numpy()
        own = name in ("i_sc", "v_oc")
        belief = belief_in(name, vars(system), sensor=True) if own else _OF_A_SHAPE
        if not np.isnan(temperature).any():
            with suppress(Unanswerable):
                at = suns.to_numpy(), temperature, day_numbers(samples)
                surface = fit_surface(values.to_numpy(), *at, belief)
                found, series[key] = (
                    found.giving(**{f"{key}_stc": surface.term(0)}),
                    surface.at_stc(),
                )
                corrected = True
    if not corrected:
        found = found.saying("the factors are as measured: STC takes five sweeps with temp_module")
    if samples["poa_global"].isna().all():
        found = found.saying("the Isc factor needs an irradiance sensor")
    if factors["i_mp"].isna().all():
        return found.saying("the factors of the curve's shape need i_mp and v_mp")
    if (whole := int(factors["r_oc"].count())) == 0:
        return found.saying(
            "four of the six factors take whole curves or the slopes r_sc and r_oc, so they are "
            "given in pairs, as Imp/Isc and Vmp/Voc"
        )
    if whole < 0.9 * len(samples):
        return found.saying(f"the four factors that take slopes rest on {whole:,} of the sweeps")
    return found


def _with_resistance(
    samples: pd.DataFrame, system: System, voc: Surface | None, series: pd.DataFrame, found: Losses
) -> Losses:
    if voc is None:
        raise Unanswerable("it takes five sweeps with temp_module")
    resistance, each = isc_voc.series_resistance(samples, system.beta)
    if (resistance.value or 0) <= 0:
        raise Unanswerable("Isc-Voc leaves less than none, as with a slow or hysteretic device")
    series["resistance_series"] = each
    law, slope = isc_voc.law_of(voc), voc.term(2)
    spread = law._replace(slope=law.slope + margin_of(slope)).fill_factor() - law.fill_factor()
    cells = system.cells_in_series
    bright = samples[samples["suns"] >= isc_voc.BRIGHT]
    return found.giving(
        resistance_series=resistance._replace(low=max(resistance.low or 0, 0.0)),
        resistance_series_diode=mean_of_days(bright["resistance_series"], bright["suns"]),
        ideality=slope.times(cells and 1 / (cells * isc_voc.THERMAL_VOLTAGE)),
        ff_pseudo=around(law.fill_factor(), abs(spread)),
    )


def _with_temperature(
    samples: pd.DataFrame, system: System, voc: Surface | None, series: pd.DataFrame, found: Losses
) -> Losses:
    """By the data sheet where it has Voc and β, or else by the record's own law."""
    own = voc and isc_voc.law_of(voc)
    if system.v_oc and system.beta is not None and found.i_sc_reference:
        slope = own.slope if own else _TYPICAL_SLOPE * system.v_oc
        law = isc_voc.VocLaw(system.v_oc, slope, system.v_oc * system.beta / 100)
        warning = "temperature from Voc is by the data sheet, and 1 % less Voc than it says reads "
        warning += f"as {1 / max(abs(system.beta), 0.01):.0f} K more"
    elif own:
        law = own
        warning = (
            "temperature from Voc is fitted to the thermometer, so only its changes tell; "
            "--v-oc and --beta make it independent"
        )
    else:
        raise Unanswerable("with no temp_module to fit it to, give --i-sc, --v-oc and --beta")
    if law.b > -_FLATTEST * law.v0:
        raise Unanswerable("this module's Voc hardly follows its temperature")
    bright = (samples["suns"] >= isc_voc.BRIGHT).to_numpy()
    if not bright.any():
        raise Unanswerable(f"it takes sweeps above {1000 * isc_voc.BRIGHT:g} W/m²")
    series["temp_from_voc"] = np.where(bright, law.temperature(samples), np.nan)
    series["temp_offset"] = series["temp_from_voc"].to_numpy() - samples["temp_module"].to_numpy()
    means: dict[str, Estimate] = {
        name: mean_of_days(series[name], samples["suns"]) for name in OVER_TIME[-2:]
    }
    return found.giving(**means).saying(warning)
