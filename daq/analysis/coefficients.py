"""α, β and γ from the field, and those that the other analyses correct with."""

from dataclasses import dataclass, field, replace
from itertools import product
from typing import cast

from daq.analysis.record import Record
from processing.trends.coefficients import FieldCoefficient, field_coefficient
from processing.trends.correction import COEFFICIENT_OF, rebased
from processing.trends.filters import Band, Filters, Screen
from processing.trends.types import Unanswerable

# A field value serves for correction only within these limits and this margin, in %/K.
_PLAUSIBLE = {"alpha": (-0.15, 0.25), "beta": (-0.7, 0.0), "gamma": (-0.9, 0.05)}
_WIDEST_MARGIN = 0.1
TYPICAL_GAMMA = -0.4
"""Of crystalline silicon."""
# Power alone that gives a γ outside these limits more often has a poor temperature, or an inverter
# whose efficiency varies, than another kind of cell.
_SILICON = (-0.6, -0.3)
# γ less α and β is the fill factor's coefficient, which has these limits in any kind of cell.
_OF_FILL_FACTOR = (-0.3, 0.15)
# A wider band of irradiance is tried while the margin is over this.
_GOOD_MARGIN = 0.03
# The relative uncertainties that data sheets state (Smith, Jordan and Kurtz 2012).
_OF_DATA_SHEET = {"alpha": 0.26, "beta": 0.085, "gamma": 0.096}
_TYPICAL_SIZE = {"alpha": 0.05, "beta": 0.33, "gamma": 0.4}
_ASSUMED = 0.2
_CONFOUNDED = (
    "temperature varies only with the season, so a seasonal change of spectrum or dirt counts as "
    "its effect, beyond the interval"
)


@dataclass(frozen=True)
class Coefficient:
    """In %/K of the value at 25 °C, as on a data sheet."""

    site: str
    module: str
    coefficient: str
    parameter: str
    data_sheet: float | None
    value: float | None = None
    uncertainty: float | None = None
    """One standard error."""
    ci_low: float | None = None
    ci_high: float | None = None
    value_45: float | None = None
    """Relative to the value at 45 °C, as the NREL study gives it."""
    plain: float | None = None
    """From that study's single line."""
    n: int = 0
    removed: dict[str, int] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


def coefficients(record: Record) -> list[Coefficient]:
    return [_coefficient(record, parameter) for parameter in COEFFICIENT_OF]


def in_force(record: Record, name: str) -> tuple[float | None, str | None]:
    """The coefficient to correct with, if there is one; and a warning where one is due."""
    if not record.has("temp_module"):
        return None, "not corrected for temperature: the record has no temp_module or temp_air"
    if (given := getattr(record.system, name)) is not None:
        return given, None
    parameter = next(key for key, own in COEFFICIENT_OF.items() if own == name)
    found = _coefficient(record, parameter)
    low, high = _PLAUSIBLE[name]
    value, ci_high = found.value, found.ci_high or 0.0
    unfixed = f"not corrected for temperature: the record does not fix {name}; give --{name}"
    if value is None or ci_high - value > _WIDEST_MARGIN:
        return None, unfixed
    if name == "gamma" and (fault := _fault_of_gamma(record, value, found.warnings)):
        return TYPICAL_GAMMA, (
            f"the field's gamma of {value:+.2f} %/K {fault}, so {TYPICAL_GAMMA:+.2f}, which is "
            "typical of silicon, is used; give the data sheet's with --gamma"
        )
    return (value, None) if low <= value <= high else (None, unfixed)


def margin_in_force(record: Record, name: str) -> float:
    """How far, in %/K and at 95 %, the true coefficient may be from the one corrected with."""
    value, warning = in_force(record, name)
    if value is None:
        return _TYPICAL_SIZE[name]
    if warning:
        return _ASSUMED
    return 2 * _OF_DATA_SHEET[name] * abs(value)


def _fault_of_gamma(record: Record, gamma: float, warnings: tuple[str, ...]) -> str | None:
    if _CONFOUNDED in warnings:
        return "rests on the seasons"
    low, high = _SILICON
    if record.has("v_oc") and (beta := in_force(record, "beta")[0]) is not None:
        alpha = in_force(record, "alpha")[0] or _TYPICAL_SIZE["alpha"]
        low, high = (alpha + beta + each for each in _OF_FILL_FACTOR)
    return None if low <= gamma <= min(high, _PLAUSIBLE["gamma"][1]) else "is implausible"


def _coefficient(record: Record, parameter: str) -> Coefficient:
    name = COEFFICIENT_OF[parameter]
    if name not in record.cache:
        blank = Coefficient(
            record.site, record.module, name, parameter, getattr(record.system, name)
        )
        record.cache[name] = _measured(record, blank)
    return cast(Coefficient, record.cache[name])


def _measured(record: Record, blank: Coefficient) -> Coefficient:
    filters, parameter = record.filters, blank.parameter
    bands = [filters.coefficients_poa, filters.weekly_poa, (filters.annual_min_poa, filters.poa[1])]
    tried: list[tuple[FieldCoefficient, Screen, Band]] = []
    reason = ""
    for band, against_snow in [*product(bands, [True]), (bands[-1], False)]:
        # Only a site that is never warm goes without the filters against snow.
        if tried and not against_snow:
            break
        screen = record.screen()
        try:
            record.require(parameter, "poa_global", "temp_module", dated=False)
            _select(record, screen, parameter, band)
            if against_snow:
                _drop_snow(screen, filters)
            samples = screen.table(parameter, "poa_global", "temp_module")
            tried.append((field_coefficient(samples, parameter), screen, band))
        except Unanswerable as error:
            reason = str(error)
        if tried and tried[-1][0].margin <= _GOOD_MARGIN and not tried[-1][0].confounded:
            break
    if not tried:
        return replace(blank, removed=screen.removed, warnings=(reason,))
    found, screen, band = min(tried, key=lambda each: (each[0].confounded, each[0].margin))
    warnings = list(record.warnings)
    if band != bands[0]:
        warnings.append(
            f"samples from {bands[0][0]:g} to {bands[0][1]:g} W/m² do not fix {blank.coefficient}, "
            f"so those from {band[0]:g} to {band[1]:g} are used"
        )
    if found.confounded:
        warnings.append(_CONFOUNDED)
    if not record.has("temp_air"):
        warnings.append("with no temp_air, the filters against snow are not applied")
    elif "coefficients_min_air" not in screen.removed:
        warnings.append("the filters against snow leave too little, and are not applied")
    return replace(
        blank,
        value=found.value,
        uncertainty=found.uncertainty,
        ci_low=found.value - found.margin,
        ci_high=found.value + found.margin,
        value_45=rebased(found.value, 25, 45),
        plain=found.plain,
        n=found.n,
        removed={**screen.removed, "outlier": len(screen) - found.n},
        warnings=tuple(warnings),
    )


def _select(record: Record, screen: Screen, parameter: str, band: Band) -> None:
    record.screen_light(screen, parameter, "temp_module")
    screen.within("coefficients_poa", "poa_global", *band)
    record.screen_clipping(screen)


def _drop_snow(screen: Screen, filters: Filters) -> None:
    air = screen["temp_air"]
    rise = screen["temp_module"] - air
    cold, covered = air <= filters.coefficients_min_air, rise <= filters.coefficients_min_rise
    screen.keep("coefficients_min_air", ~cold)
    screen.keep("coefficients_min_rise", ~covered[~cold.to_numpy()])
