"""The general optimiser: any goal's shape, on any array."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from pydantic import validate_call

from ...model.analysis.goal_checks import Checks
from ...model.arrays.base import Array
from ...model.directions import frames
from ...model.errors import InputError
from ...model.goals.goal import Goal
from ...model.hardware.excitation import Excitation
from ...model.support.blas_threads import blas_threads
from ...model.support.parallel_search import best_of
from ...model.support.toml_tables import Angle, Count, Seed
from ...model.units import Complexes
from ..refusals import CHECKED, check_shape
from .descent import Descent, Problem
from .metric import MOST_UNKNOWNS
from .starts import first_guess
from .weak import DynamicRange, clip_range, limit_range


@validate_call(config=CHECKED)
def shaped(
    array: Array,
    goal: Goal,
    *,
    dynamic_range_db: DynamicRange | None = None,
    plane_deg: Angle = 0.0,
    starts: Count | None = None,
    seed: Seed = 0,
    start: Excitation | ArrayLike | None = None,
) -> Excitation:
    """Find complex weights for a coverage, a difference pattern or a beam.

    It holds the ripple, the nulls, the stated levels and the loss, and then makes the other
    sidelobes as low as it can, or the least directivity over the coverage as high. The problem is
    not convex, so the optimum is a local one.

    Parameters
    ----------
    array
        Any array, a measured one included.
    goal
        What the pattern should do.
    dynamic_range_db
        The most dB from the strongest weight to the weakest that is on. Weaker elements are raised
        or turned off. By default there is no limit.
    plane_deg
        The φ of the plane in which a difference pattern has its two lobes.
    starts
        How many short descents are tried for a coverage. The best is taken to the end. By default
        it is 4, or 1 beyond 400 weights.
    seed
        Of the random numbers. The same seed gives the same result.
    start
        Weights to descend from, in place of those starts.

    Returns
    -------
    Excitation
        Complex weights, with the largest amplitude at 1. If the goal cannot be met, they are the
        nearest that were found.

    Examples
    --------
    >>> from beamloop.model import Coverage, Region, evaluate, layouts
    >>> top, line = Coverage(angle_deg=(-15, 15), ripple_db=0.5), layouts.line(12)
    >>> goal = Goal(coverage=top, sidelobes=[Region(beyond=0.5, level_db=-25)])
    >>> evaluate(line, shaped(line, goal), goal).goal_met
    True
    """
    start = None if start is None else Excitation.of(start)
    if start is not None and (len(start) != len(array) or not start.carrier[array.live].any()):
        raise InputError(f"a start should be {len(array)} weights, not all of them zero")
    checks, plane = Checks(array, goal), np.radians(plane_deg)
    check_shape(checks)
    with blas_threads():
        problem = Problem.of(checks, frames(goal.beam) @ [np.cos(plane), np.sin(plane), 0])
        guess = _best_guess(problem, starts, seed) if start is None else start.carrier
        return Excitation(polish(problem, guess, dynamic_range_db)).normalized()


def _best_guess(problem: Problem, starts: int | None, seed: int) -> Complexes:
    if starts is None:
        starts = 4 if problem.size <= MOST_UNKNOWNS else 1
    if starts == 1 or not problem.checks.coverage:
        return first_guess(problem.checks, problem.axis, 0, np.random.default_rng(seed))
    return best_of(partial(_trial, problem), starts, seed, "shaping")[0]


def _trial(problem: Problem, number: int, random: np.random.Generator) -> tuple[float, Complexes]:
    return Descent(problem, first_guess(problem.checks, problem.axis, number, random)).rough()


def polish(problem: Problem, guess: Complexes, dynamic_range_db: float | None) -> Complexes:
    """The weights at the end of a descent from `guess`."""
    if dynamic_range_db is None:
        return Descent(problem, guess).finish()[1]
    free = Descent(problem, guess).rough()[1]
    # A weight under half of the least allowed is nearer to zero. But elements that stay on keep
    # their freedom, which a narrow range or a small array cannot spare.
    guesses = [limit_range(free, dynamic_range_db, raised_db=6)]
    if not guesses[0][problem.checks.array.live].all():
        guesses.append(clip_range(free, dynamic_range_db))
    trials = [(problem.ranged(dynamic_range_db, weights), weights) for weights in guesses]
    if problem.size > MOST_UNKNOWNS and len(trials) > 1:
        roughs = [(*Descent(*trial).rough(), trial[0]) for trial in trials]
        _, weights, chosen = min(roughs, key=lambda rough: rough[0])
        trials = [(chosen, weights)]
    return min((Descent(*trial).finish() for trial in trials), key=lambda pair: pair[0])[1]
