"""Correct each point of a slow sweep to the sweep's mean irradiance."""

import numpy as np
from numpy.typing import NDArray

from processing.curve.model import model_curve

Floats = NDArray[np.float64]


def correct_drift(v: Floats, i: Floats, irradiance: Floats, target: float) -> tuple[Floats, Floats]:
    """The points, in V and A, as they would be at `target`, given the irradiance at each in W/m².

    A change of light adds photocurrent at every voltage, and that current drops across the series
    resistance: IEC 60891 procedure 1 with no temperature term. A curve with steps, or with no
    diode fit, is only scaled, which is right for its plateaus.
    """
    if target <= 0 or np.any(irradiance <= 0):
        return v, i
    volts, amps = v, i * target / irradiance
    # The second pass takes Isc and the resistance from a curve that is already corrected.
    for _ in range(2):
        model = model_curve(volts, amps)
        if model.steps or model.i_sc is None or model.resistance_series is None:
            break
        shift = model.i_sc * (1 - irradiance / target)
        volts, amps = v - model.resistance_series * shift, i + shift
    return volts, amps
