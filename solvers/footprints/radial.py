"""Footprints from a round flat top, stretched over the outline (Fondevila Gómez 2007)."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial, wraps
from typing import Annotated, Any

import numpy as np
from pydantic import Field, StrictBool, validate_call

from ...model.analysis.goal_checks import Checks
from ...model.arrays.base import Array
from ...model.arrays.model_array import ModelArray
from ...model.errors import InputError, note
from ...model.goals.goal import Goal
from ...model.hardware.excitation import Excitation
from ...model.peaks.lobes import Lobes
from ...model.support.blas_threads import blas_threads
from ...model.support.toml_tables import Count, Seed
from ..classical.circular import taylor_roots
from ..classical.planes import Disc
from ..classical.tuning import Level
from ..design import Design
from ..refusals import CHECKED, check_shape
from .iteration import Iteration, Trial
from .refinement import lobes_margin, miss_db, refined
from .sampling import Sampling
from .star import Star
from .weak import DynamicRange, limit_range

_SIDELOBE_DB = -25.0
_MOST_RINGS = 20

_Rings = Annotated[Seed, Field(le=_MOST_RINGS)]
_Lobes = Annotated[Count, Field(le=20)]


@validate_call(config=CHECKED)
def orchard_woodward(
    array: Array,
    goal: Goal,
    *,
    sidelobe_db: Level | None = None,
    dynamic_range_db: DynamicRange | None = None,
    raised_db: DynamicRange = 0.0,
    filled: _Rings | None = None,
    real: StrictBool | None = None,
    lobes: _Lobes = 3,
    refine: StrictBool = True,
) -> Excitation:
    """Shape a footprint by the iterated Orchard and Woodward-Lawson method.

    A round flat top is stretched over the outline and sampled (Fondevila Gómez 2007, sections 2-3
    and 2-4).

    Parameters
    ----------
    array
        A model of a plane or a cylinder.
    goal
        A flat coverage inside one star-shaped outline, with any sidelobe regions.
    sidelobe_db
        The level of every lobe beyond the first null. By default it is −25 dB if the goal has no
        regions.
    dynamic_range_db
        The most dB from the strongest weight to the weakest that is on. By default there is no
        limit.
    raised_db
        Elements that are too weak for that range are turned off, unless they lack at most this
        much, and are raised.
    filled
        How many rings of ripple the top has. By default they suit the aperture.
    real
        Whether the top is real or complex. By default both are tried.
    lobes
        How many of the top's sidelobes are levelled.
    refine
        Whether the descent of `shaped` goes on from there, over the elements that are on, if the
        goal is missed or has sidelobes to minimise.

    Returns
    -------
    Excitation
        Complex weights, with the largest amplitude at 1.

    Examples
    --------
    >>> from beamloop.model import Coverage, evaluate, layouts
    >>> triangle = Coverage(inside=[(-0.3, -0.2), (0.3, -0.2), (0, 0.3)], ripple_db=1.5)
    >>> grid, goal = layouts.grid((20, 20)), Goal(coverage=triangle)
    >>> evaluate(grid, orchard_woodward(grid, goal, sidelobe_db=-20), goal).goal_met
    True
    """
    star, array = Star.of(goal.coverage), _aperture(array)
    sampling = Sampling(array, star.centre, np.ones(len(array)))
    trim = partial(limit_range, range_db=dynamic_range_db, raised_db=raised_db)
    iteration = Iteration(array, goal, star, sampling, own_level_db(goal, sidelobe_db), trim)
    return _synthesise(iteration, filled, real, lobes, dynamic_range_db, refine)


@validate_call(config=CHECKED)
def taylor_composition(
    array: Array,
    goal: Goal,
    *,
    sidelobe_db: Level | None = None,
    dynamic_range_db: DynamicRange | None = None,
    raised_db: DynamicRange = 2.5,
    filled: _Rings | None = None,
    real: StrictBool | None = None,
    lobes: _Lobes = 3,
    refine: StrictBool = True,
    beam_sidelobe_db: Level = -17.0,
    beam_nbar: _Lobes = 2,
    radius_wl: float | None = None,
) -> Excitation:
    """Shape a footprint as a sum of scanned Taylor beams (Fondevila Gómez 2007, section 2-5).

    Parameters
    ----------
    array
        A flat model whose elements, or subarrays, fill a disc. Those outside it are off.
    goal
        A flat coverage inside one star-shaped outline, with any sidelobe regions.
    sidelobe_db, dynamic_range_db, raised_db, filled, real, lobes, refine
        As for `orchard_woodward`.
    beam_sidelobe_db, beam_nbar
        The sidelobe level and the n̄ of the Taylor beams.
    radius_wl
        The disc's radius. By default it is the largest that the elements fill.

    Returns
    -------
    Excitation
        Complex weights, with the largest amplitude at 1.
    """
    star, array = Star.of(goal.coverage), _aperture(array)
    if not array.is_flat:
        raise InputError(
            'Taylor beams need a flat array, and this one is conformal: use the method "orchard-'
            'woodward" or "shaped"'
        )
    radius_wl = Disc(replace(array, subarrays=None), goal, radius_wl).radius_wl
    xy_wl = array.positions_wl[:, :2]
    radii = np.hypot(*(xy_wl - xy_wl.mean(axis=0)).T) / radius_wl
    taper = taylor_roots(beam_sidelobe_db, beam_nbar).distribution(radii).real
    sampling = Sampling(array, star.centre, np.abs(taper))
    trim = partial(limit_range, range_db=dynamic_range_db, raised_db=raised_db)
    iteration = Iteration(array, goal, star, sampling, own_level_db(goal, sidelobe_db), trim)
    return _synthesise(iteration, filled, real, lobes, dynamic_range_db, refine)


def judged(method: Callable[..., Excitation]) -> Callable[..., Design]:
    """The method with its own level for the sidelobes as a part of the verdict."""

    @wraps(method)
    def design(array: Array, goal: Goal, **options: Any) -> Design:
        excitation = method(array, goal, **options)
        weights, level_db = excitation.weights, own_level_db(goal, options.get("sidelobe_db"))
        margins = (lobes_margin(Lobes(array, weights), level_db),) if level_db else ()
        figures = {"active_elements": int(np.count_nonzero(weights))}
        return Design(array, excitation, figures=figures, margins=margins)

    return design


def _aperture(array: Array) -> ModelArray:
    if not isinstance(array, ModelArray):
        raise InputError(
            "this method needs the elements' positions, which measured patterns do not give: use "
            'the method "shaped", or design on the model and apply those weights with --calibration'
        )
    xy_wl = array.positions_wl[array.live, :2]
    if np.linalg.matrix_rank(xy_wl - xy_wl.mean(axis=0), tol=1e-3) < 2:
        raise InputError(
            'this method needs a plane or a cylinder: on a line use the method "orchard", and on '
            'an arc "shaped"'
        )
    return array


def own_level_db(goal: Goal, sidelobe_db: float | None) -> float | None:
    return sidelobe_db or (None if goal.sidelobes else _SIDELOBE_DB)


def _synthesise(
    iteration: Iteration,
    filled: int | None,
    real: bool | None,
    lobes: int,
    dynamic_range_db: float | None,
    refine: bool,
) -> Excitation:
    array, goal = iteration.array, iteration.goal
    checks = Checks(array, goal)
    check_shape(checks)
    with blas_threads():
        price = 0.5 if refine else 100  # dB of gain for a dB by which the goal is missed
        trials = _trials(iteration, filled, real, lobes)
        trial = max(trials, key=lambda trial: trial.gain_db - price * max(trial.excess_db, 0))
        weights, missed_db = trial.weights, miss_db(checks, trial.weights, iteration.sidelobe_db)
        story = (
            f"the top is {'real' if trial.roots.real else 'complex'} with "
            f"filled = {len(trial.roots.filled)}, and round {trial.number} leaves "
            f"{np.count_nonzero(weights):,} of {len(array):,} elements on"
        )
        if refine and (missed_db or goal.objective == "sidelobes"):
            story += f"; that misses the levels by {missed_db:.2f} dB" * bool(missed_db)
            story += ', and the descent of "shaped" has refined it'
            weights, missed_db = refined(iteration, checks, weights, dynamic_range_db)
    note(story)
    if missed_db and iteration.sidelobe_db:
        note(
            f"with sidelobes at {iteration.sidelobe_db:g} dB beyond the first null, the levels are "
            f"missed by {missed_db:.2f} dB: ease sidelobe, or enlarge the array"
        )
    return Excitation(weights).normalized()


def _trials(iteration: Iteration, filled: int | None, real: bool | None, lobes: int) -> list[Trial]:
    """The best round of each top that comes near to what the aperture can resolve."""
    beamwidths = np.median(iteration.star.beamwidths(iteration.sampling.size_wl))
    tops = set()
    for is_real in (True, False) if real is None else (real,):
        # A ring of ripple takes about a beamwidth, or two in a real top.
        most = int(np.clip(np.round((beamwidths - 0.3) / (1 + is_real)), 1, _MOST_RINGS))
        rings = (most, most - 1) if filled is None else (filled,)
        tops |= {(count, is_real and count > 0) for count in rings}
    trials, failures = [], []
    for count, is_real in sorted(tops):
        try:
            trials.append(iteration.best(count, is_real, lobes))
        except InputError as error:
            failures.append(error)
    if not trials:
        raise failures[0]
    return trials
