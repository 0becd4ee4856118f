"""Correct each point of a slow sweep to the sweep's mean irradiance."""

from collections.abc import Sequence
from typing import NamedTuple

from processing.curve.arrays import Array
from processing.curve.model import model_curves


class Drifting(NamedTuple):
    """Points in V and A, the irradiance at each, and the one to correct them to, in W/m²."""

    v: Array
    i: Array
    irradiance: Array
    target: float


def correct_drift(sweeps: Sequence[Drifting]) -> list[tuple[Array, Array]]:
    """Each sweep's points as they would be at its target.

    A change of light adds photocurrent at every voltage, and that current drops across the series
    resistance: IEC 60891 procedure 1 with no temperature term. A curve with steps, or with no
    diode fit, is only scaled, which is right for its plateaus.
    """
    curves = [(sweep.v, sweep.i) for sweep in sweeps]
    pending = [k for k, x in enumerate(sweeps) if x.target > 0 and (x.irradiance > 0).all()]
    for k in pending:
        v, i, irradiance, target = sweeps[k]
        curves[k] = v, i * target / irradiance
    # The second pass takes Isc and the resistance from a curve that is already corrected.
    for _ in range(2):
        models = dict(zip(pending, model_curves([curves[k] for k in pending]), strict=True))
        pending = []
        for k, model in models.items():
            if not model.steps and model.i_sc is not None and model.resistance_series is not None:
                v, i, irradiance, target = sweeps[k]
                shift = model.i_sc * (1 - irradiance / target)
                curves[k] = v - model.resistance_series * shift, i + shift
                pending.append(k)
    return curves
