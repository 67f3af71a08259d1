"""A beam in a harmonic, steered and tapered by the switches alone."""

import numpy as np

from ...model.arrays.base import Array
from ...model.errors import InputError
from ...model.goals.goal import Goal
from ...model.hardware.excitation import Excitation
from ..cone import convex
from .feed import Distribution, spell_out
from .synthesis import Options


def harmonic_beam(array: Array, goal: Goal, *, feed: Distribution | None = None) -> Excitation:
    """Find pulses whose harmonic has the convex method's pattern, with no phase shifter.

    A pulse weighs harmonic q by sin(πq·duty) / (πq) · exp(−j2πq·centre), so its duty sets any
    amplitude and its centre any phase. The carrier and harmonic −q stay, and need filtering out.

    Parameters
    ----------
    array
        Any array. Its own `switching` is allowed for.
    goal
        A pencil beam, with any nulls and sidelobe regions. Its `harmonic` is q, and is not 0.
    feed
        The static weights: a number for each element, a weights file, or a taper such as
        `{"taper": "chebyshev", "sidelobe": -30}`. By default they are equal.

    Returns
    -------
    Excitation
        The static weights, and each pulse's duty and start as shares of the period.

    Examples
    --------
    >>> from beamloop.model import evaluate, layouts
    >>> array, goal = layouts.line(8), Goal(beam_deg=20, harmonic=1)
    >>> round(evaluate(array, harmonic_beam(array, goal), goal).pointing_deg, 2)
    20.0
    """
    order, switching = goal.harmonic, array.switching
    if not order:
        raise InputError("this method steers a harmonic: add harmonic = 1 under [goal]")
    if goal.objective == "sidebands":
        raise InputError("the carrier outshines any harmonic: optimize something else")
    if goal.sideband_level_db is not None:
        raise InputError("the carrier outshines any harmonic: remove sideband_level")
    if not goal.is_aimed:
        key = "difference" if goal.difference else "coverage"
        raise InputError(f"this method steers a pencil beam: remove {key}")
    weights = spell_out("feed", Options.parse({"feed": feed}).feed, array)
    swing = weights * (1 - switching.leakage)
    static = goal.model_copy(update={"harmonic": 0})
    wanted = convex(array.with_gains((swing != 0) + 0j), static).weights / np.where(swing, swing, 1)
    width = np.arcsin(np.abs(wanted) / np.abs(wanted).max()) / (np.pi * abs(order))
    centre = -np.angle(wanted) / (2 * np.pi * order)
    duty = np.clip(width - switching.fall_delay + switching.rise_delay, 0, 1) * (width > 0)
    return Excitation(weights, duty, (centre - width / 2 - switching.rise_delay) % 1)
