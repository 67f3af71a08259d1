"""Finding a beamformer's codes by reading what they give through the switches."""

from collections.abc import Callable

import numpy as np

from ...model.hardware.codes import Codes, StateTable
from ...model.units import Complexes, Integers, Reals
from ..procedures.probe_switches import MeasureLines, SwitchProber
from ..procedures.switches import turned

Score = Callable[[Complexes], Reals]
"""Of each column of weights. Lower is better."""

_NEWTON_STEPS = 3
_NUDGES = ((0, 1), (0, -1), (1, 0), (-1, 0))  # of the gain and phase codes, round the last of those
_REPEATS = 6  # of the two states that the result rests on
TUNING_STATES = 2 * _REPEATS + _NEWTON_STEPS + len(_NUDGES)
_HEADROOM = 0.93  # a channel's gain varies with its phase code
_NEAR = 0.07  # how far from its wanted weight a channel may go, to make up for the others


def tune_codes(
    measure: MeasureLines,
    prober: SwitchProber,
    table: StateTable,
    angle_deg: float,
    wanted: Complexes,
    score: Score,
) -> tuple[Codes, Complexes]:
    """Codes near the wanted weights that score well, and the weights that they really apply.

    One state shows every channel at once, so no table has to be measured: each channel's command
    is corrected by what it gave, and the result is put together from all that were tried.
    """
    wanted = _HEADROOM * wanted / np.abs(wanted).max()
    used, channels = wanted != 0, np.arange(len(wanted))

    def swings(codes: Codes, repeats: int) -> Complexes:
        rows = prober.read(measure, "beamformer codes", [(angle_deg, codes)] * repeats).swings
        return np.exp(-1j * np.angle(rows @ rows[0].conj())) @ rows / repeats

    def applied(codes: Codes, repeats: int = 1) -> Complexes:
        weights = np.divide(swings(codes, repeats), full, out=np.zeros_like(wanted), where=used)
        return weights * np.exp(-1j * np.angle(np.vdot(wanted, weights)))

    full, command, tried = swings(turned(table, 0), _REPEATS), wanted, []
    for _ in range(_NEWTON_STEPS):
        codes = table.nearest(command)
        tried.append((table.states(codes), weights := applied(codes)))
        error = np.divide(weights, table.weights(codes), out=np.ones_like(wanted), where=codes.on)
        command = wanted / error
    last, (_, gains, phases) = table.codes(tried[-1][0]), table.shape
    for gain, phase in _NUDGES:  # neighbours go opposite ways, which keeps the common phase
        turn = (last.phase + phase * (-1) ** channels) % phases
        codes = Codes(np.clip(last.gain + gain, 0, gains - 1), turn, last.attenuator, last.on)
        tried.append((table.states(codes), applied(codes)))
    states, weights = map(np.array, zip(*tried, strict=True))
    best = table.codes(states[_best_blend(weights, wanted, score), channels])
    return best, applied(best, _REPEATS)


def _best_blend(tried: Complexes, wanted: Complexes, score: Score) -> Integers:
    """A row of `tried` for each channel: the nearest, then the best single changes in turn."""
    channels, distance = np.arange(len(wanted)), np.abs(tried - wanted)
    picks = distance.argmin(axis=0)
    rows, changed = np.nonzero(distance < _NEAR * np.abs(wanted))
    for _ in channels:
        blends = np.tile(picks, (1 + len(rows), 1))
        blends[1 + np.arange(len(rows)), changed] = rows
        if not (best := score(tried[blends, channels].T).argmin()):
            break
        picks = blends[best]
    return picks
