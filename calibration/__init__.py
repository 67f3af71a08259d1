"""Calibration and the correction loop. They are handed a function that measures."""

from .acquisition.receiver_kind import Reception
from .acquisition.settings import LoopSettings
from .data.calibration import Calibration
from .fitting.coupling_and_positions import fit_structure
from .procedures.full import calibrate
from .procedures.quick import calibrate_channels

__all__ = [
    "Calibration",
    "LoopSettings",
    "Reception",
    "calibrate",
    "calibrate_channels",
    "fit_structure",
]
