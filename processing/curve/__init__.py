"""Modelling of I-V curves. docs/curves.md gives the methods and docs/flags.md the rules."""

from processing.curve.cleaning import clean_points
from processing.curve.diode import diode_current
from processing.curve.flags import FLAGS, is_usable
from processing.curve.model import ALGORITHM, model_curve, model_curves
from processing.curve.parameters import model_parameters
from processing.curve.quick import KeyParameters, key_parameters, key_parameters_of
from processing.curve.thresholds import Thresholds
from processing.curve.translation import (
    iec60891_procedure_1,
    iec60891_procedure_2,
    iec60891_procedure_4,
)
from processing.curve.types import Conditions, CurveModel, Device, Flag
from processing.curve.weather import reference_current

__all__ = [
    "ALGORITHM",
    "FLAGS",
    "Conditions",
    "CurveModel",
    "Device",
    "Flag",
    "KeyParameters",
    "Thresholds",
    "clean_points",
    "diode_current",
    "iec60891_procedure_1",
    "iec60891_procedure_2",
    "iec60891_procedure_4",
    "is_usable",
    "key_parameters",
    "key_parameters_of",
    "model_curve",
    "model_curves",
    "model_parameters",
    "reference_current",
]
