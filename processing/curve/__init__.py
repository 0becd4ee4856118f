"""Modelling of one I-V curve."""

from processing.curve.diode import diode_current
from processing.curve.flags import FLAGS, is_usable
from processing.curve.model import (
    ALGORITHM,
    clean_points,
    model_curve,
    model_parameters,
    reference_current,
)
from processing.curve.thresholds import Thresholds
from processing.curve.types import Conditions, CurveModel, Device, Flag

__all__ = [
    "ALGORITHM",
    "FLAGS",
    "Conditions",
    "CurveModel",
    "Device",
    "Flag",
    "Thresholds",
    "clean_points",
    "diode_current",
    "is_usable",
    "model_curve",
    "model_parameters",
    "reference_current",
]
