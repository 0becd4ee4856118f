"""Calibrate, model and flag: the one path for live sweeps, imports and reprocessing."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np

from config.quality import Quality
from config.settings import Settings
from processing.curve import (
    ALGORITHM,
    Conditions,
    CurveModel,
    Device,
    Flag,
    Thresholds,
    model_curves,
    model_parameters,
)
from processing.curve.branches import Branches, Split, scan_rate, split
from processing.curve.drift import Drifting, correct_drift
from processing.sweep.calibration import REPEATED_CURRENT, Calibrator, Floats, Values
from processing.sweep.raw import AREA, Sweep
from processing.sweep.weather import Weather, drift_of_current, preferred, summarise

log = logging.getLogger(__name__)

Curve = tuple[Floats, Floats]

_FAILED = CurveModel(flags=(Flag("model_failed"),))
_NO_BRANCHES = Branches(CurveModel(), CurveModel()).columns()
_NO_WEATHER, _NO_CONDITIONS = Weather(), Conditions()


@dataclass(frozen=True)
class Result:
    """All that is derived from a sweep. `model.flags` holds every flag, the sensors' too."""

    weather: Weather
    model: CurveModel
    algorithm: str
    calibrations: Mapping[str, str]
    temp_reference: float
    lead_resistance: float | None = None
    """In ohm, if the voltages were corrected for it."""
    area: float | None = None
    """In m², of an imported sweep. A configured module's is that of its specimen."""
    scan_rate: float | None = None
    """In V/s, of a sweep in both directions or at a set speed."""
    branches: Branches | None = None

    def of_device(self, area: float | None = None) -> dict[str, float | None]:
        """The columns of the view `sweeps` that follow from the area and from the branches."""
        model, branches, area = self.model, self.branches, area or self.area
        light = self.weather.poa_effective or self.weather.poa_global or 0.0
        is_lit = light > 0 and Flag("rear_unknown") not in model.flags
        return {
            "area": area,
            "j_sc": model.i_sc / 10 / area if area and model.i_sc else None,
            "j_mp": model.i_mp / 10 / area if area and model.i_mp else None,
            "efficiency": model.p_mp / light / area if area and is_lit and model.p_mp else None,
            "scan_rate": self.scan_rate,
            "hysteresis_index": branches.hysteresis_index if branches else None,
            **(branches.columns() if branches else _NO_BRANCHES),
        }


@dataclass(slots=True)
class _Draft:
    """A sweep on its way to a result."""

    sweep: Sweep
    device: Device
    flags: list[Flag] = field(default_factory=list)
    calibrations: dict[str, str] = field(default_factory=dict)
    weather: Weather = _NO_WEATHER
    conditions: Conditions = _NO_CONDITIONS
    curve: Curve | None = None
    split: Split | None = None
    light: Floats | None = None
    """The irradiance at each point, if the curve is to be corrected for drift."""
    lead_resistance: float | None = None
    area: float | None = None
    scan_rate: float | None = None
    model: CurveModel = _FAILED
    branches: Branches | None = None

    def parts(self) -> Sequence[Curve | Drifting]:
        """What is modelled: the curve, or else its forward and its reverse branch."""
        assert self.curve
        if self.split is None and self.light is None:
            return (self.curve,)
        (v, i), ways = self.curve, self.split or [slice(None)]
        if self.light is None:
            return [(v[way], i[way]) for way in ways]
        target = self.weather.poa_global or 0.0
        return [Drifting(v[way], i[way], self.light[way], target) for way in ways]


def derive(sweep: Sweep, settings: Settings | None = None, device: Device | None = None) -> Result:
    """Work out a sweep's result. Never raises: a sweep must outlive a fault in modelling.

    `device` stands in for the data sheet in `settings`. Without settings, readings are taken
    as already calibrated and the thresholds are the defaults.
    """
    return derive_many([sweep], settings, [device])[0]


def derive_many(
    sweeps: Sequence[Sweep],
    settings: Settings | None = None,
    devices: Sequence[Device | None] | None = None,
) -> list[Result]:
    """`derive` for many sweeps of one site: the same results, much faster."""
    quality = settings.quality if settings else Quality()
    thresholds, calibrator = _thresholds_of(quality), Calibrator.of(settings)
    reference = quality.reference_temperature
    sheet = cache(partial(device_of, settings))
    drafts = [
        _Draft(sweep, device or sheet(sweep.module))
        for sweep, device in zip(sweeps, devices or [None] * len(sweeps), strict=True)
    ]
    for draft in drafts:
        try:
            _calibrate(draft, calibrator, settings, thresholds)
            if draft.curve is None:
                known = draft.sweep.reported, draft.conditions, draft.device, thresholds
                draft.model = model_parameters(*known, reference_temperature=reference)
        except Exception:
            _log_failure(draft)
    _model([draft for draft in drafts if draft.curve], thresholds, quality)
    algorithm = f"{ALGORITHM}/{quality.method}"
    return [
        Result(
            x.weather,
            _flagged(x),
            f"{algorithm}/branches" if x.branches else algorithm,
            x.calibrations,
            reference,
            x.lead_resistance,
            x.area,
            x.scan_rate,
            x.branches,
        )
        for x in drafts
    ]


def _thresholds_of(quality: Quality) -> Thresholds:
    choices = {"method", "reference_temperature"}
    return Thresholds(**quality.model_dump(exclude_none=True, exclude=choices))


def device_of(settings: Settings | None, module: str) -> Device:
    configured = settings.modules.get(module) if settings else None
    if configured is None:
        return Device()
    return Device(
        cells_in_series=configured.cells_in_series,
        bifaciality=configured.bifaciality,
        **configured.nameplate.model_dump(),
    )


def modelled_points(sweep: Sweep, settings: Settings | None) -> Curve | None:
    """The points that `derive` fits with these settings, a forward branch before a reverse."""
    draft = _Draft(sweep, Device())
    _calibrate(draft, Calibrator.of(settings), settings, Thresholds())
    if draft.curve is None:
        return None
    v, i = map(np.concatenate, zip(*_curves([draft]), strict=True))
    return v, i


def _calibrate(
    draft: _Draft, calibrator: Calibrator, settings: Settings | None, thresholds: Thresholds
) -> None:
    """Fills in all but the model. The curve comes last, so a draft that fails has none."""
    sweep = draft.sweep
    draft.flags += map(Flag, sweep.flags)
    entries = calibrator.entries(sweep)
    draft.calibrations = {name: entry.label for name, entry in entries.items()}
    if entries and (sweep.time or 0) >= min(entry.expires for entry in entries.values()):
        draft.flags.append(Flag("calibration_expired"))
    values, bifaciality = calibrator.readings(sweep), draft.device.bifaciality
    weather, of_sensors = summarise(values, thresholds.max_temperature_spread, bifaciality)
    draft.weather = weather
    draft.area = draft.device.area or next(iter(preferred(values, AREA)), None)
    draft.flags += of_sensors
    poa = preferred(values, "poa_global")
    draft.flags += drift_of_current(preferred(values, REPEATED_CURRENT), draft.device, thresholds)
    sees_rear = bifaciality and "poa_rear" in values
    draft.conditions = Conditions(
        poa_global=weather.poa_effective if sees_rear else weather.poa_global,
        poa_samples=tuple([value for value in poa if value is not None]),
        temp_module=weather.temp_module,
        temp_air=weather.temp_air,
    )
    curve = calibrator.points(sweep)
    if curve and sweep.load:
        draft.lead_resistance = calibrator.lead_resistance(sweep.module, sweep.time)
    module = settings.modules.get(sweep.module) if settings else None
    if curve and module and module.correct_drift and weather.poa_global:
        draft.light = _light_at_points(sweep, poa)
    if curve:
        draft.split = split(*curve)
        if draft.split or (module and module.scan_rate and sweep.load):
            draft.scan_rate = _scan_rate(sweep, curve[0], draft.split)
    draft.curve = curve


def _scan_rate(sweep: Sweep, v: Floats, branches: Split | None) -> float | None:
    seconds = sweep.points.offsets if sweep.points else None
    if seconds is None and sweep.duration:
        seconds = np.linspace(0, sweep.duration, len(v))
    if seconds is None or len(v) < 3:
        return None
    # A load's first point is the open circuit, which it reads before it sets out.
    ways = [slice(max(way.start, 1), way.stop) for way in branches or [slice(0, len(v))]]
    return scan_rate(v, seconds, tuple(ways))


def _light_at_points(sweep: Sweep, poa: Values) -> Floats | None:
    """None unless the points have times and every reading is good."""
    offsets = sweep.points.offsets if sweep.points else None
    if offsets is None or None in poa:
        return None
    samples = next(iter(sweep.readings["poa_global"].values()))
    times = [sample.offset for sample in samples]
    return np.asarray(np.interp(offsets, times, np.array(poa, float)))


def _curves(drafts: Sequence[_Draft]) -> list[Curve]:
    parts = [part for draft in drafts for part in draft.parts()]
    corrected = iter(correct_drift([part for part in parts if isinstance(part, Drifting)]))
    return [next(corrected) if isinstance(part, Drifting) else part for part in parts]


def _model(drafts: Sequence[_Draft], thresholds: Thresholds, quality: Quality) -> None:
    """A batch that fails is halved until the fault is alone."""
    if not drafts:
        return
    owners = [draft for draft in drafts for _ in draft.split or [None]]
    try:
        models = model_curves(
            _curves(drafts),
            [draft.conditions for draft in owners],
            [draft.device for draft in owners],
            thresholds,
            method=quality.method,
            reference_temperature=quality.reference_temperature,
        )
    except Exception:
        if len(drafts) == 1:
            _log_failure(drafts[0])
            return
    else:
        found = iter(models)
        for draft in drafts:
            draft.model = next(found)
            if draft.split:
                draft.branches = Branches.judged(draft.model, next(found))
                draft.model = draft.branches.whole
        return
    half = len(drafts) // 2
    _model(drafts[:half], thresholds, quality)
    _model(drafts[half:], thresholds, quality)


def _flagged(draft: _Draft) -> CurveModel:
    if not draft.flags:
        return draft.model
    every_flag = {flag.name: flag for flag in (*draft.flags, *draft.model.flags)}
    return replace(draft.model, flags=tuple(every_flag.values()))


def _log_failure(draft: _Draft) -> None:
    log.exception("%s: modelling failed; the raw sweep is kept", draft.sweep.module)
