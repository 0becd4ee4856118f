"""Every flag a sweep can carry, and whether it keeps the sweep out of analysis."""

from collections.abc import Iterable
from typing import NamedTuple


class FlagKind(NamedTuple):
    explanation: str
    excludes: bool


FLAGS: dict[str, FlagKind] = {
    "no_curve": FlagKind("The points are not the I-V curve of a lit device.", True),
    "too_few_points": FlagKind("Too few distinct points, in all or round the peak.", True),
    "incomplete_isc": FlagKind("The sweep stops far from 0 V, so Isc is a guess or missing.", True),
    "incomplete_voc": FlagKind("The sweep stops far from 0 A, so Voc is a guess or missing.", True),
    "steps": FlagKind("Bypass diodes conduct: part of the module is shaded or damaged.", True),
    "not_monotonic": FlagKind("Current rises with voltage by more than noise explains.", True),
    "noisy": FlagKind("The points scatter too widely.", True),
    "saturated": FlagKind("Current or voltage is clipped at the limit of the instrument.", True),
    "uncertain": FlagKind("The points do not fix Isc, Voc or Pmp closely enough.", True),
    "impossible_values": FlagKind("Imported parameters are impossible or disagree.", True),
    "spikes": FlagKind("A few isolated wild points were left out of the fits.", False),
    "poor_fit": FlagKind("The single-diode model does not describe the curve.", True),
    "hysteresis": FlagKind("Hysteresis bends a branch, which gets no diode fit.", False),
    "irradiance_drift": FlagKind("Irradiance changed during the sweep.", True),
    "low_irradiance": FlagKind("There is too little light for a dependable curve.", True),
    "irradiance_mismatch": FlagKind("Isc disagrees with the measured irradiance.", True),
    "irradiance_uncertain": FlagKind("POA lies between log readings that differ widely.", True),
    "snow": FlagKind("A cold module gives far less current than the light should.", True),
    "sensor_fault": FlagKind("A sensor failed, was out of range or stuck; it is NULL.", False),
    "rear_unknown": FlagKind("The rear sensors of a bifacial module gave no reading.", False),
    "sensor_fallback": FlagKind("A later temperature sensor in the module's list served.", False),
    "temperature_mismatch": FlagKind("The module's temperature sensors disagree.", False),
    "calibration_expired": FlagKind("A calibration in use is past its due date.", False),
    "clock_untrusted": FlagKind("The controller's clock was evidently wrong.", True),
    "not_regulating": FlagKind("The load did not follow its set points.", True),
    "unsettled": FlagKind("The load had not settled when it was read.", True),
    "zero_offset": FlagKind("The load read a large current with its input off.", True),
    "drift_unknown": FlagKind("Nothing shows whether the light changed in the sweep.", False),
    "excluded": FlagKind("A note strikes this period out.", True),
    "not_modelled": FlagKind("An import was cut short before it modelled this sweep.", True),
    "model_failed": FlagKind("Modelling raised an internal error; the raw data is kept.", True),
}


def is_usable(flags: Iterable[str]) -> bool:
    """Whether a sweep with these flags may be analysed. A name unknown here excludes it."""
    return all(name in FLAGS and not FLAGS[name].excludes for name in flags)
