"""Telling a board whose phase shifters all ignore their codes from one that gives no signal.

A fit takes whatever does not turn with the codes for leakage, so it finds such a board dead.
"""

import numpy as np

from ...model.errors import ReadingsError
from ...model.hardware.codes import StateTable
from ...model.units import Complexes, Reals
from .quick_states import OFF
from .receiver_kind import StateReadings
from .state_reader import StateReader

STILL = 0.1
"""A change under this share of a signal is none: a quarter turn would change it by 1.4."""
_NOISE_SIGMAS = 5


class StuckPhases(ReadingsError):
    seen = "the channels pass a signal, but no phase follows its code"
    fix = "check the chips' supply and SPI lines, and that their settings are latched"

    def __init__(self) -> None:
        super().__init__(f"beamformer: {self.seen}: {self.fix}")


def phases_matter(read: StateReadings) -> bool | None:
    """Whether readings that differ only in phase codes differ. None if there are no such pairs."""
    on = read.states != StateTable.MUTED
    _, first, group = np.unique(on, axis=0, return_index=True, return_inverse=True)
    twin = first[group.ravel()]  # the first reading with the same channels on
    is_turned = np.any(read.states != read.states[twin], axis=1)
    if not is_turned.any():
        return None
    change = np.abs(read.parts - read.parts[twin])[is_turned].max()
    return bool(change > STILL * np.abs(read.parts).max() + _NOISE_SIGMAS * read.noise)


def check_phases_turn(reader: StateReader, count: int) -> None:
    """Turn one half of the array against the other, which a receiver of power sees too.

    Raises `StuckPhases` if each half is heard, and turning neither changes anything.
    """
    muted = reader.read(np.full((1, count), OFF))
    for bit in range((count - 1).bit_length()):  # any two live elements are parted by one of these
        half = np.arange(count) >> bit & 1 == 1
        alone = reader.read(np.where([half, ~half], 0, OFF))
        weaker, noise = _sizes(alone - muted).min(), _NOISE_SIGMAS * reader.gathered.noise
        if weaker > 3 * noise:  # so that a turn would stand well out of it
            turns = [(0, 0), (0, 1), (0, 2), (1, 0), (2, 0)]
            parts = reader.read(np.array([np.where(half, *pair) for pair in turns]))
            if _sizes(parts - parts[0]).max() < STILL * weaker + 1.5 * noise:
                raise StuckPhases
            return


def _sizes(parts: Complexes) -> Reals:
    return np.linalg.norm(parts, axis=1)
