"""Which of a beamformer's states to read."""

import numpy as np

from ...model.hardware.codes import Codes, StateTable
from ...model.units import Integers, Mask


def table_states(table: StateTable, thorough: bool) -> Integers:
    """Samples of one channel's table: round the phases, down the gains, and attenuated."""
    attenuators, gains, phases = table.shape
    top = gains - 1
    # The gain codes, as shares of the top one, crowd where the law is steepest in dB.
    if thorough:
        turns = np.arange(1, 16) / 16
        shares = (0, 0.02, 0.05, 0.1, 0.2, 0.3, 0.45, 0.6, 0.75, 0.9)
    else:
        turns = np.arange(1, 8) / 8
        shares = (0.06, 0.2, 0.45, 0.73)
    states = [table.state(top, np.round(turns * phases).astype(int))]
    states.append(table.state(np.round(np.array(shares) * top).astype(int), 0))
    states += [table.state([top, top // 3], 0, setting) for setting in range(1, attenuators)]
    return np.setdiff1d(np.concatenate(states), [table.reference])


NEIGHBOURS = ((0, 0), (0, -2), (0, -1), (0, 1), (0, 2), (-4, -3), (4, 3))
"""Steps of the gain and the phase code, to the states that a search is likely to turn to."""


def neighbours(table: StateTable, codes: Codes) -> list[Codes]:
    """`codes`, then the same with every channel moved by each of the other steps."""
    top = table.shape[1] - 1
    phases = table.shape[2]
    return [
        Codes(
            np.clip(codes.gain + np.where(codes.on, gain, 0), 0, top),
            (codes.phase + np.where(codes.on, phase, 0)) % phases,
            codes.attenuator,
            codes.on,
        )
        for gain, phase in NEIGHBOURS
    ]


def pattern_states(table: StateTable, reverse: Mask | bool = False) -> Integers:
    """One more state than channels, which tell the elements and the leakage apart.

    Every channel is on at full gain, so each reading holds all of the signal. The phases are those
    of a Fourier matrix, rounded to quarter turns so that only four codes need be known. Channels
    that are in `reverse` get the opposite codes, or each would mimic another.
    """
    size = len(table) + 1
    phases = table.shape[2]
    quarters = np.floor(4 * np.outer(np.arange(size), np.arange(1, size)) / size + 0.5)
    quarters = np.where(reverse, -quarters, quarters)
    return table.state(table.shape[1] - 1, np.round(quarters * phases / 4).astype(int))
