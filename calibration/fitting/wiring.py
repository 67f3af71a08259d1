"""Naming the channels that are dead, reversed, or wired to another element."""

from collections.abc import Iterable

import numpy as np
from scipy.optimize import linear_sum_assignment

from ...model.arrays.base import Array
from ...model.directions import cut
from ...model.errors import note
from ...model.units import Complexes, Integers, Mask, Reals
from ..data.calibration import Calibration

_AS_WIRED = 0.05  # added to the correlation of the element that a channel is said to feed
_LEAST_CORRELATION = 0.75  # of the mean live channel, for another wiring to be believed
_SURE_CORRELATION = 0.95  # if every live channel has this with its own element, none is swapped
_WIDEST_DEG = 65  # from boresight, of the angles that are compared
_LEAST_SPAN_DEG = 25


def find_wiring(model: Array, angles_deg: Reals, patterns: Complexes, live: Mask) -> Integers:
    """The element that each channel really feeds, from how its phase moves with the angle.

    Phases are taken against the strongest channel, so what all share at an angle does not matter.
    Where the angles cannot tell elements apart, the channels keep their own.
    """
    own = np.arange(len(model))
    ahead = np.abs(angles_deg) <= _WIDEST_DEG
    if live.sum() < 2 or ahead.sum() < 3 or np.ptp(angles_deg[ahead]) < _LEAST_SPAN_DEG:
        return own
    nominal = _unit(model.response(cut(angles_deg[ahead])))
    found = _unit(patterns[ahead])
    anchor = np.abs(patterns).sum(axis=0).argmax()
    best, wiring = _LEAST_CORRELATION * live.sum(), own
    for place in np.argsort(own != anchor, kind="stable"):
        relative = found * (nominal[:, place] * found[:, anchor].conj())[:, None]
        correlation = np.abs(relative.T @ nominal.conj()) / len(nominal) * live[:, None]
        if place == anchor and np.diag(correlation)[live].min() > _SURE_CORRELATION:
            return own
        scores = correlation + _AS_WIRED * np.eye(len(own))
        channels, elements = linear_sum_assignment(scores, maximize=True)
        if (score := scores[channels, elements].sum()) > best:
            best, wiring = score, elements
    return wiring


def _unit(values: Complexes) -> Complexes:
    return np.exp(1j * np.angle(values))


def faults(calibration: Calibration, model: Array) -> dict[str, list[int]]:
    """The elements, counted from 1, that are dead, reversed and swapped; and what each feeds."""
    wiring = find_wiring(
        calibration.tuned(model), calibration.angles_deg, calibration.patterns, ~calibration.dead
    )
    masks = {
        "dead": calibration.dead & model.live,
        "reversed": calibration.reversed,
        "swapped": wiring != np.arange(len(wiring)),
    }
    named = {kind: (np.flatnonzero(mask) + 1).tolist() for kind, mask in masks.items()}
    return named | {"wiring": (wiring + 1).tolist()}


def note_faults(calibration: Calibration, model: Array) -> dict[str, list[int]]:
    found = faults(calibration, model)
    for element in found["dead"]:
        note(f"element {element} gives no signal, so it is left off: check its wiring")
    if len(found["reversed"]) == np.sum(~calibration.dead):
        note("every phase falls as its code rises, as behind a mixer; this is allowed for")
    elif found["reversed"]:
        note(f"the phase codes of {elements(found['reversed'])} are reversed; this is allowed for")
    if found["swapped"]:
        note(f"{miswiring(found['wiring'])}; the measured patterns allow for it")
    return found


def elements(numbers: Iterable[int]) -> str:
    """Their numbers, in words.

    >>> elements([3]), elements([1, 2, 5])
    ('element 3', 'elements 1, 2 and 5')
    """
    *most, last = map(str, numbers)
    return f"elements {', '.join(most)} and {last}" if most else f"element {last}"


def miswiring(wiring: list[int]) -> str:
    """In words. `wiring` has the element that each channel feeds, counted from 1."""
    if len(wiring) > 2 and wiring == list(range(len(wiring), 0, -1)):
        return "the elements are in reversed order, or the positioner turns the other way"
    words = []
    for said, fed in enumerate(wiring, start=1):
        if wiring[fed - 1] != said:
            words.append(f"the channel of element {said} feeds element {fed}")
        elif said < fed:
            words.append(f"elements {said} and {fed} are swapped")
    return ", ".join(words)
