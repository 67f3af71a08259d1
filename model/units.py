"""Decibels, quantities with units, and the array aliases used in annotations."""

import math
import re
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError

Reals = np.ndarray[Any, Any]
Complexes = np.ndarray[Any, Any]
Integers = np.ndarray[Any, Any]
Mask = np.ndarray[Any, Any]

SPEED_OF_LIGHT = 299_792_458.0
FLOOR_DB = -300.0
NEPER_DB = 20 / np.log(10)

_UNITS = {
    "length": {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "in": 0.0254, "mil": 25.4e-6},
    "frequency": {"GHz": 1e9, "MHz": 1e6, "kHz": 1e3, "Hz": 1.0},
    "time": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12, "min": 60.0},
}
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\s\d]+)\s*")


def describe_span(values: ArrayLike, unit: str) -> str:
    """One value, or the least and the greatest, to four digits: "9 to 11 GHz"."""
    ends = dict.fromkeys(f"{end:z.4g}" for end in (np.min(values), np.max(values)))
    return " to ".join(ends) + unit


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def db(amplitude: Any) -> Any:
    """20 log10 |amplitude|, never below `FLOOR_DB`."""
    return 20 * np.log10(np.maximum(np.abs(amplitude), 10 ** (FLOOR_DB / 20)))


def amplitude(level_db: Any) -> Any:
    return 10 ** (np.asarray(level_db) / 20)


def from_db(levels_db: Reals) -> Reals:
    """`amplitude`, for numbers from a file."""
    if np.any(levels_db > 600):
        raise InputError(f"{np.nanmax(levels_db):g} cannot be a level in dB")
    return amplitude(levels_db)


def phasor(magnitude: Any, phase_deg: Any) -> Any:
    return magnitude * np.exp(1j * np.radians(phase_deg))


def parse_quantity(text: str, kind: str) -> float:
    """The SI value of a string such as "14 mm"; `kind` is length, frequency or time."""
    units = _UNITS[kind]
    match = _QUANTITY.fullmatch(text)
    if match:
        unit = re.sub("[µμ]", "u", match[2])
        # Letter case is free except in the prefix m, where it tells milli from mega.
        for name, factor in units.items():
            if unit.lower() == name.lower() and (unit[0] == name[0] or name[0] not in "mM"):
                value = float(match[1]) * factor
                if math.isfinite(value):
                    return value
    raise InputError(f'"{text}" is not a {kind}: write a number and one of {", ".join(units)}')
