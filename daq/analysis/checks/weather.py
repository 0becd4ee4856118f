"""Whether the weather stored with a sample is the module's: its clock, thermometer and shade."""

import numpy as np
import pandas as pd

from daq.analysis.checks.findings import UNCHECKED_THERMOMETER, Examination, spell_event
from daq.analysis.checks.views import at_one_temperature, bright
from daq.analysis.record import Record
from processing.trends.checks import clocks, shade, thermometer
from processing.trends.checks.course import Spell, outside
from processing.trends.checks.sky import solar_hours
from processing.trends.timeline import days_of, has_two_years, times_of
from processing.trends.types import Unanswerable

_WEATHER = ("poa_global", "poa_before", "poa_after", "temp_module", "temp_air", "wind_speed")
_THERMAL = ("temp_module", "temp_air", "wind_speed", "v_oc", "i_sc", "p_mp")
# A check may leave no less than this share of the samples.
_ENOUGH = 0.3


def check_clock(found: Examination) -> None:
    record = found.record
    if record.is_modelled("poa_global") or record.daily:
        return
    samples = record.lit
    output = at_one_temperature(record, samples)
    told = []
    for first, end, hours in clocks.lags(output, samples["poa_global"]):
        spell = first, min(end, times_of(samples)[-1])
        shift = clocks.best_shift(output[~outside(output, [spell])], record.light)
        if shift == 0:
            continue
        wider = first - clocks.BLOCK, end + clocks.BLOCK
        if shift is not None:
            found.record = _paired_anew(found.record, wider, shift)
            cure = "the weather has been moved back into step"
        elif _leaves_enough(found.record, outside(found.record.samples, [wider])):
            found.leave_out("clock", [wider], of_power=False)
            cure = "that time is left out"
        else:
            cure = "too little would be left without that time, so import it with the right times"
        hours = shift or hours
        found.events.append(spell_event(spell, "clock", None))
        told.append(
            f"from about {first:%Y-%m-%d} to {spell[1]:%Y-%m-%d} the weather is stamped some "
            f"{5 * round(12 * abs(hours))} minutes {'later' if hours > 0 else 'earlier'} than the "
            f"module's readings; {cure}"
        )
    if told:
        again = f"; its clock is out in {len(told)} spells in all, as with summer time"
        found.say("clock", told[0] + again * (len(told) > 1))


def _paired_anew(record: Record, spell: Spell, hours: float) -> Record:
    samples = record.samples
    late, columns = ~outside(samples, [spell]), {}
    if late.any():
        late[late.copy()] = clocks.late_days(samples["p_mp"][late], record.light, hours)
    for name in filter(record.has, _WEATHER):
        columns[name] = samples[name].to_numpy().copy()
        read = record.light if name == "poa_global" else record.samples[name]
        columns[name][late] = clocks.shifted(read, times_of(samples)[late], hours)
    return record.with_columns(**columns)


def _leaves_enough(record: Record, keep: np.ndarray) -> bool:
    return bool(keep.mean() >= _ENOUGH and has_two_years(record.samples[[]][keep]))


def check_thermometer(found: Examination) -> None:
    record = found.record
    if record.is_modelled("temp_module") or not record.has("temp_module"):
        return
    if record.samples["temp_air"].notna().mean() > 0.7:
        _against_air(found, bright(record, record.filters.annual_min_poa, *_THERMAL))
    elif record.has("v_oc"):
        _against_voc(found, bright(record, record.filters.yoy_min_poa, *_THERMAL))


def _against_air(found: Examination, samples: pd.DataFrame) -> None:
    record, model = found.record, thermometer.early_model(samples)
    departure = thermometer.against_air(samples, model)
    drift = float(np.hypot(*departure.drift))
    if departure.since is None:
        found.thermometer_drift = drift
        return
    try:
        errors = thermometer.voc_errors(samples, samples["temp_module"])
        at_fault, witnesses = thermometer.share_confirmed(departure, errors) > 0.5, " and Voc"
    except Unanswerable:
        # Neither a failing anemometer nor a drifting irradiance sensor must pass for this fault.
        output = at_one_temperature(record, samples)
        light = output * samples["poa_global"].median() / output.median()
        by_output = samples.assign(poa_global=light).dropna(subset="poa_global")
        others = (
            thermometer.against_air(table, thermometer.early_model(table, windy=windy))
            for table, windy in ((samples, False), (by_output, True))
        )
        at_fault = all(thermometer.share_confirmed(departure, x.daily) > 0.5 for x in others)
        witnesses = ""
    if not at_fault and not witnesses:
        return
    if not at_fault:
        found.say(
            None,
            f"from about {departure.since:%Y-%m} the module's warmth does not fit temp_air, "
            "wind_speed and poa_global; its thermometer seems sound, so see to those sensors",
        )
        return
    cure = "it is used all the same, since it was chosen"
    found.thermometer_drift = drift
    if "temp_module" not in record.chosen:
        cure = "a thermal model fitted to its sound months stands in for the whole record"
        found.record = record.with_columns(temp_module=model.temperature(record.samples))
        # With no third witness, it may be the air's thermometer that is wrong.
        found.thermometer_drift = UNCHECKED_THERMOMETER if witnesses else drift
    found.say("temperature_sensor", _told(departure, f"air, wind{witnesses or ' and sun'}", cure))


def _against_voc(found: Examination, samples: pd.DataFrame) -> None:
    record, departure = found.record, thermometer.against_voc(samples)
    if departure.since is None:
        return
    found.thermometer_drift = float(np.hypot(*departure.drift))
    cure = "it is used all the same, since it was chosen"
    if "temp_module" not in record.chosen:
        cure = "its readings are corrected by Voc, month by month"
        error = departure.daily.rolling(3, center=True, min_periods=1).median()
        each = error.reindex(days_of(record.samples), method="nearest").to_numpy()
        read, light = record.samples["temp_module"], record.samples["poa_global"]
        found.record = record.with_columns(temp_module=read - each * light / 1000)
        found.thermometer_drift = max(found.thermometer_drift / 3, UNCHECKED_THERMOMETER)
    found.say("temperature_sensor", _told(departure, "the sweeps' Voc", cure))


def _told(departure: thermometer.Departure, witnesses: str, cure: str) -> str:
    return (
        f"from about {departure.since:%Y-%m} the module's thermometer reads up to "
        f"{abs(departure.worst):.0f} K {'more' if departure.worst > 0 else 'less'} than at first, "
        f"judged by {witnesses}, as if it had {'moved' if departure.worst > 0 else 'come loose'}; "
        f"{cure}"
    )


def check_shade(found: Examination) -> None:
    record = found.record
    samples = bright(record, record.filters.yoy_min_poa, "p_mp", "i_sc", "temp_module")
    if record.daily or not has_two_years(samples):
        return
    light = record.samples["poa_global"].fillna(0)
    places = shade.sun_places(times_of(light), solar_hours(light))
    own = places[times_of(light).searchsorted(times_of(samples))]
    outputs = samples.assign(p_mp=at_one_temperature(record, samples))
    for name in filter(record.has, ("i_sc", "p_mp")):
        values = outputs[name] / outputs["poa_global"]
        known = values.notna().to_numpy()
        logs, poa = pd.Series(np.log(values[known])), samples["poa_global"].to_numpy()[known]
        if change := shade.changing_shade(logs, poa, own[known], follows_light=name == "p_mp"):
            break
    else:
        return
    keep, cure = ~np.isin(places, change.places), "too little is clear of it to give a rate from"
    if _leaves_enough(record, keep | (light < record.filters.yoy_min_poa).to_numpy()):
        found.record, cure = record.keeping("shade", keep), "those hours are left out of all years"
    when = "in the morning" if change.hour < -1 else "in the afternoon"
    kind = (
        "shade grows on the module" if change.rate < 0 else "shade leaves it or grows on the sensor"
    )
    found.say(
        "shade",
        f"{'round noon' if abs(change.hour) <= 1 else when} the module "
        f"{'loses' if change.rate < 0 else 'gains'} {100 * abs(change.rate):.1f} %/year against "
        f"the rest of the day, as when {kind}; {cure}",
    )
