"""The stage as a whole: from measurements to a fitted log."""

from ..estimators.measurements import Measurements
from .fitted_log import FittedLog
from .staffing import simplest_staffing
from .structure import infer_structure


def discover(measurements: Measurements, *, seed: int) -> FittedLog:
    fitted = FittedLog(**vars(measurements), structure=infer_structure(measurements))
    return simplest_staffing(fitted, seed)
