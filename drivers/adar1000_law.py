"""The ADAR1000's codes and its nominal gain law."""

from typing import Literal

import numpy as np

from ..model.errors import InputError
from ..model.hardware.codes import StateTable
from ..model.units import Reals, amplitude

Mode = Literal["rx", "tx"]

CODES = 128
PHASE_STEP_DEG = 360 / CODES
ATTENUATOR_DB = -15.0
BIAS_VOLTS_PER_CODE = -0.018824
BEAM_SLOTS = 121
_CODE_AT_25_C, _CODES_PER_C = 145, 0.8  # typical, so changes mean more than values

# Gain is linear neither in dB nor in amplitude, and code 0 is not off. From the vendor's fits.
_LEVELS_DB = (-22, -20, -15, -10, -6, -3, -1, 0)
_CODES_AT_LEVELS = {"rx": (0, 1, 10, 27, 60, 95, 117, 127), "tx": (0, 7, 17, 34, 59, 86, 110, 127)}


def celsius(code: float) -> float:
    return 25 + (code - _CODE_AT_25_C) / _CODES_PER_C


def temperature_code(temperature_c: float) -> int:
    return round(_CODE_AT_25_C + (temperature_c - 25) * _CODES_PER_C)


def check_slot(slot: int) -> None:
    if not 0 <= slot < BEAM_SLOTS:
        raise InputError(f"an ADAR1000 holds beams in slots 0 to {BEAM_SLOTS - 1}, not {slot}")


def gain_law_db(mode: Mode) -> Reals:
    """The level of each gain code, below full gain."""
    from scipy.interpolate import PchipInterpolator

    return PchipInterpolator(_CODES_AT_LEVELS[mode], _LEVELS_DB)(np.arange(CODES))


def nominal_table(channels: int, mode: Mode = "rx") -> StateTable:
    """The data sheet's table. A real board needs its own measured."""
    level_db = np.array([0, ATTENUATOR_DB])[:, None, None] + gain_law_db(mode)[:, None]
    gains = amplitude(level_db) * np.exp(2j * np.pi * np.arange(CODES) / CODES)
    return StateTable(np.broadcast_to(gains, (channels, *gains.shape)))
