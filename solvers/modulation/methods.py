"""The syntheses of a time-modulated array's carrier, after Fondevila Gómez (2007), chapter 3."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ...model.arrays.base import Array
from ...model.arrays.model_array import ModelArray
from ...model.errors import InputError
from ...model.goals.goal import Goal
from ...model.hardware.excitation import Excitation
from ...model.layouts import centred
from ...model.support.toml_tables import Count
from ...model.units import Complexes
from ..cone import convex
from ..design import Design
from ..refusals import note_directivity_unsought
from .controls import Alignment, gap_bounds
from .feed import Distribution, spell_out, steering
from .synthesis import MIN_PULSE, Efficiency, Options, Phases, Pulse, Strategy, Synthesis


def time_modulation(
    array: Array,
    goal: Goal,
    *,
    min_efficiency: Efficiency | None = None,
    feed: Distribution | None = None,
    phases: Phases = "steered",
    alignment: Alignment = "free",
    switched: tuple[Count, ...] | None = None,
    max_switches: Count | None = None,
    min_pulse: Pulse = MIN_PULSE,
    search: Strategy = "gradient",
    starts: Count | None = None,
    seed: int = 0,
    start: Excitation | ArrayLike | None = None,
) -> Excitation:
    """Find the duties and pulse starts that serve the goal best behind a static feed.

    The method follows Fondevila Gómez (2007), chapter 3.

    Parameters
    ----------
    array
        Any array of up to 1,024 elements. Its own `switching` is allowed for.
    goal
        What the carrier's pattern and the sidebands should do.
    min_efficiency
        The least share of the radiated power that stays in the carrier, from 0 to 1.
    feed
        The static weights: a number for each element, a weights file, or a taper such as
        `{"taper": "chebyshev", "sidelobe": -30}`. By default they are equal.
    phases
        The feed's phases are "steered" to the beam, "fixed" as given, or "free" to be optimised.
    alignment
        Pulses lie anywhere ("free"), or share their "start" or their "centre".
    switched
        The only elements that are ever OFF, counted from 1. By default any may be.
    max_switches
        How many elements may ever be OFF. The search chooses which.
    min_pulse
        The shortest pulse or pause, as a share of the period.
    search
        "gradient" descents, or the thesis's "annealing", which does worse.
    starts
        How many starts are tried. By default it follows from the size of the problem.
    seed
        Of the random numbers. The same seed gives the same result.
    start
        A design to go on from, which brings its own static weights if there is no `feed`. Unless
        `starts` asks for more, it is only improved locally.

    Returns
    -------
    Excitation
        The static weights, and each pulse's duty and start as shares of the period.

    Examples
    --------
    >>> from beamloop.model import Region, evaluate, layouts
    >>> array = layouts.line(12)
    >>> goal = Goal(sidelobes=[Region(beyond=0.22, level_db=-20)], optimize="sidebands")
    >>> metrics = evaluate(array, time_modulation(array, goal, starts=8), goal)
    >>> metrics.goal_met, metrics.sideband_db < -23
    (True, True)
    """
    start = None if start is None else Excitation.of(start)
    given = {name: value for name, value in locals().items() if name in Options.model_fields}
    options = Options.parse(given)
    if start is not None and feed is None:
        weights = spell_out("start", start.weights, array)
    else:
        weights = _static_weights(array, goal, options)
    return Synthesis(array, goal, weights, options).solve(start)


def pulse_shifting(
    array: Array,
    goal: Goal,
    *,
    duties: Distribution | None = None,
    starts: Count | None = None,
    seed: int = 0,
) -> Excitation:
    """Find the pulse starts that leave given duties the lowest sidebands.

    The carrier is unchanged. The method follows Fondevila Gómez (2007), chapter 3.

    Parameters
    ----------
    array
        Any array of up to 1,024 elements.
    goal
        Its beam steers the static phases. Without `duties`, it is what they are designed for.
    duties
        Each element's share of the period: numbers, a weights file or a taper, as for the `feed` of
        `time_modulation`. A negative or complex duty gives its phase to the static weight. By
        default they are the weights of `convex`, with the largest at 1.
    starts
        How many starts are tried. By default it follows from the size of the problem.
    seed
        Of the random numbers. The same seed gives the same result.

    Returns
    -------
    Excitation
        Static weights of amplitude 1, the duties, and the starts as shares of the period.
    """
    options = Options.parse({"feed": duties, "starts": starts, "seed": seed})
    if duties is None and not goal.harmonic:
        if not goal.is_aimed:
            key = "difference" if goal.difference else "coverage"
            raise InputError(f'a goal with {key} needs its duties given, or "time-modulation"')
        optimize = None if goal.objective == "sidebands" else goal.optimize
        static = goal.model_copy(update={"optimize": optimize, "sideband_level_db": None})
        carrier = convex(array, static).normalized().weights
    else:
        note_directivity_unsought(goal)
        carrier = spell_out("duties", options.feed, array) * steering(array, goal)
    if np.abs(carrier).max() > 1 + 1e-9:
        raise InputError("a duty is a share of the period: it should be between 0 and 1")
    duty, weights = np.minimum(np.abs(carrier), 1), np.exp(1j * np.angle(carrier))
    kept = {"beam_deg", "band_hz", "scan_deg", "difference", "coverage", "harmonic"}
    bare = {name: getattr(goal, name) for name in kept}
    aim = Goal(optimize="sidebands").model_copy(update=bare)
    found = Synthesis(array, aim, weights, options, duty=duty).solve()
    return Excitation(weights, duty, found.start)


def modulated_positions(
    array: Array,
    goal: Goal,
    *,
    min_spacing_wl: float,
    max_spacing_wl: float,
    min_efficiency: Efficiency | None = None,
    phases: Phases = "steered",
    alignment: Alignment = "free",
    min_pulse: Pulse = MIN_PULSE,
    search: Strategy = "gradient",
    starts: Count | None = None,
    seed: int = 0,
) -> Design:
    """Choose each gap of a line as well as its pulses, which breaks up its grating lobes.

    The rest is as in `time_modulation`, with equal static amplitudes.

    Parameters
    ----------
    array
        A model of a line along x, with no coupling or subarrays. Its positions are replaced.
    goal
        What the carrier's pattern and the sidebands should do.
    min_spacing_wl, max_spacing_wl
        The narrowest and the widest gap between neighbours.
    min_efficiency
        The least share of the radiated power that stays in the carrier, from 0 to 1.
    phases
        The feed's phases are "steered" to the beam, "fixed" as given, or "free" to be optimised.
    alignment
        Pulses lie anywhere ("free"), or share their "start" or their "centre".
    min_pulse
        The shortest pulse or pause, as a share of the period.
    search
        "gradient" descents, or the thesis's "annealing", which does worse.
    starts
        How many starts are tried. By default it follows from the size of the problem.
    seed
        Of the random numbers. The same seed gives the same result.

    Returns
    -------
    Design
        The moved elements, with their static weights and pulses.
    """
    given = {name: value for name, value in locals().items() if name in Options.model_fields}
    options = Options.parse(given)
    if not 0 < min_spacing_wl <= max_spacing_wl < np.inf:
        raise InputError("the spacings should be positive, with min_spacing at most max_spacing")
    if phases == "fixed" and goal.beam[0]:
        raise InputError('fixed phases leave the beam at 0°: use phases = "steered", or beam = 0')
    line = _evenly_spaced(array, (min_spacing_wl + max_spacing_wl) / 2)
    bounds = gap_bounds(np.diff(line.positions_wl[:, 0]), min_spacing_wl, max_spacing_wl)
    moving = Synthesis(line, goal, _static_weights(line, goal, options), options, gap_bounds=bounds)
    unknowns = moving.best_unknowns()
    found = moving.controls.excitation(unknowns)
    shift_wl = moving.controls.setting(unknowns).shift_wl
    if shift_wl is None:
        return Design(line, found)
    line = replace(line, positions_wl=line.positions_wl + shift_wl[:, None] * [1, 0, 0])
    weights = found.weights * np.exp(-2j * np.pi * goal.beam[0] * shift_wl)
    return Design(line, Excitation(weights, found.duty, found.start))


def _static_weights(array: Array, goal: Goal, options: Options) -> Complexes:
    feed = spell_out("feed", options.feed, array)
    return feed if options.phases == "fixed" else feed * steering(array, goal)


def _evenly_spaced(array: Array, spacing_wl: float) -> ModelArray:
    if not isinstance(array, ModelArray) or np.ptp(array.positions_wl[:, 1:], axis=0).any():
        raise InputError('this method moves the elements of a line: use layout = "line"')
    if array.coupling or array.subarrays is not None:
        raise InputError("elements that are coupled or in subarrays cannot be moved one by one")
    x = centred(len(array)) * spacing_wl
    return replace(array, positions_wl=x[:, None] * [1, 0, 0])
