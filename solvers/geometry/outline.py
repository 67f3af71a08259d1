"""The outline of a planar array that suits a footprint."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
from pydantic import validate_call

from ...model.analysis.goal_checks import TOLERANCE_DB, Checks
from ...model.arrays.base import Array
from ...model.arrays.model_array import ModelArray
from ...model.directions import frames
from ...model.errors import InputError
from ...model.goals.goal import Goal
from ...model.hardware.excitation import Excitation
from ...model.peaks.lobes import Lobes
from ...model.support.parallel_search import best_of, is_interrupted
from ...model.support.toml_tables import Count
from ...model.units import Reals
from ..classical.circular import CircularRoots, elliott_stern_roots
from ..design import Design
from ..footprints.descent import Descent, Problem
from ..footprints.shaped import shaped
from ..footprints.weak import DynamicRange
from ..merit import score_db
from ..refusals import CHECKED, check_shape, movable, note_directivity_unsought
from .bands import NOMINAL_LEVEL_DB, NOMINAL_RIPPLE_DB, real_weights, rough_real_cost
from .sectors import Aperture

_MAX_ELEMENTS = 2500
_MAX_RINGS = 8  # of ripple in the circular flat top
_LOBES = 3  # that the circular pattern holds beyond its top
_ELONGATIONS = (1, 0.75, 0.5, 0.25)  # powers of an outline's radii, of which 0 makes a circle
_LEAST_SCALE = 0.3  # of an outline that meets the goal: a tenth of its elements will not
_HALVINGS = 4  # of the range of scales, which leave it about a tenth of the elements wide


@dataclass(frozen=True, eq=False)
class ArrayOutline:
    """The lattice, and its sectors' corners as rows of (x, y): stretched by rule, and annealed."""

    lattice: ModelArray
    first_wl: Reals
    best_wl: Reals


@validate_call(config=CHECKED)
def optimal_outline(
    array: Array,
    goal: Goal,
    *,
    distribution: Literal["complex", "real"] = "complex",
    max_elements: Count | None = None,
    dynamic_range_db: DynamicRange | None = None,
    starts: Count = 2,
    moves: Count = 600,
    seed: int = 0,
) -> Design:
    """Choose the elements of a lattice that a footprint needs, and their weights.

    Fondevila Gómez (2007), section 1-2. A circular flat-top distribution of Elliott and Stern is
    cut into sectors, each stretched in inverse proportion to the footprint's width that way. The
    sectors' radii are annealed, and then the weights inside are optimised. Ever larger
    distributions are tried until the goal is met. The outline then shrinks while it still is. With
    a level to minimise, it instead grows to `max_elements`, and is made rounder if that helps.

    Parameters
    ----------
    array
        The lattice to cut from: a plane of up to 2,500 elements.
    goal
        A coverage inside a polygon, and a sidelobe region.
    distribution
        "real" keeps the weights real, which takes more elements for a sharper edge. The lattice and
        the goal must then each be the same when turned by 180°.
    max_elements
        The most that are kept. By default all may be.
    dynamic_range_db
        The most dB from the strongest weight to the weakest that is on. By default there is no
        limit.
    starts
        How many annealing runs are tried for each distribution.
    moves
        How many moves each run makes.
    seed
        Of the random numbers. The same seed gives the same result.

    Returns
    -------
    Design
        Its array has only the elements that are kept. `detail.best_wl` is the outline, as rows of
        (x, y).
    """
    array, is_real = movable(array), distribution == "real"
    if array.is_cut or len(array) > _MAX_ELEMENTS:
        raise InputError(f"an outline is cut from a plane of up to {_MAX_ELEMENTS:,} elements")
    if not (goal.coverage and goal.coverage.inner and goal.sidelobes):
        raise InputError("an outline needs a coverage inside a polygon, and a sidelobe region")
    checks = Checks(array, goal)
    check_shape(checks)
    aperture = Aperture(checks, max_elements or len(array))
    if is_real and not aperture.is_even:
        raise InputError(
            "real weights need a lattice and a goal that are each the same when turned by 180°: "
            'use distribution = "complex"'
        )
    if is_real:
        note_directivity_unsought(goal)
    found: list[tuple[float, Design]] = []
    for roots, radii_wl in _flat_tops(aperture, goal, is_real):
        start = partial(_start, aperture, roots, radii_wl, moves, is_real, dynamic_range_db)
        found += best_of(start, starts, seed, "outlines")
        if is_interrupted() or (goal.objective != "sidelobes" and found[-1][0] <= TOLERANCE_DB):
            break
    return min(found, key=lambda pair: pair[0])[1]


def _flat_tops(aperture: Aperture, goal: Goal, is_real: bool) -> list[tuple[CircularRoots, Reals]]:
    """Distributions with ever more rings of ripple, and the radii that stretch each to the goal.

    They end with the first that is too large. A level to minimise wants only the largest.
    """
    assert goal.coverage
    ripple_db = min(goal.coverage.ripple_db or NOMINAL_RIPPLE_DB, 3)
    level_db = max(region.level_db or NOMINAL_LEVEL_DB for region in goal.sidelobes)
    tops = []
    for rings in range(_MAX_RINGS + 1):
        shape = {"filled": rings, "ripple_db": ripple_db, "real": is_real}
        try:
            roots = elliott_stern_roots(np.clip(level_db, -40, -15), rings + _LOBES + 1, **shape)
        except InputError:
            break
        radii_wl = roots.half_width(ripple_db) / (2 * aperture.half_widths)
        tops.append((roots, aperture.shrunk(radii_wl)))
        if tops[-1][1].sum() < 0.95 * radii_wl.sum() or aperture.spills(radii_wl):
            break
    return tops[-2:] if goal.objective == "sidelobes" else tops


def _start(
    aperture: Aperture,
    roots: CircularRoots,
    first_wl: Reals,
    moves: int,
    is_real: bool,
    range_db: float | None,
    _: int,
    random: np.random.Generator,
) -> tuple[float, tuple[float, Design]]:
    """The annealing finds an outline's shape, and leaves its size to chance: the goal sets that."""
    radii_wl = aperture.anneal(roots, first_wl, moves, random)
    weighted = partial(_weighted, aperture, roots, first_wl, is_real, range_db)
    if aperture.checks.goal.objective == "sidelobes":
        found = weighted(_best_rounding(aperture, roots, is_real, radii_wl))
        return found[0], found
    found = weighted(radii_wl)
    if found[0] > TOLERANCE_DB:
        radii_wl = _best_rounding(aperture, roots, is_real, radii_wl)
        found = min(found, weighted(radii_wl), key=lambda pair: pair[0])
    if found[0] > TOLERANCE_DB:
        return found[0], found
    misses, meets = _LEAST_SCALE, 1.0
    for _halving in range(_HALVINGS):
        scale = (misses + meets) / 2
        smaller = weighted(scale * radii_wl) if aperture.count(scale * radii_wl) > 1 else None
        if smaller and smaller[0] <= TOLERANCE_DB:
            found, meets = smaller, scale
        else:
            misses = scale
    return -1 / len(found[1].array), found  # ahead of any miss, and the fewest elements first


def _best_rounding(
    aperture: Aperture, roots: CircularRoots, is_real: bool, radii_wl: Reals
) -> Reals:
    """Of an outline and of rounder ones, each with all the elements allowed, the most promising.

    The annealing sees only the sampled distribution. Optimised weights may want a rounder
    outline, because the field must fall as fast along the footprint as across it.
    """
    goal, mean_wl = aperture.checks.goal, radii_wl.mean()

    def rough_cost(outline_wl: Reals) -> float:
        array, guess = aperture.cut(roots, outline_wl)
        checks = Checks(array, goal)
        if is_real:
            return rough_real_cost(checks, aperture.mirrors)
        return Descent(Problem.of(checks, frames(goal.beam)[:, 0]), guess).rough()[0]

    rounder = (mean_wl * (radii_wl / mean_wl) ** power for power in _ELONGATIONS)
    return min((aperture.filled(aperture.shrunk(each)) for each in rounder), key=rough_cost)


def _weighted(
    aperture: Aperture,
    roots: CircularRoots,
    first_wl: Reals,
    is_real: bool,
    range_db: float | None,
    radii_wl: Reals,
) -> tuple[float, Design]:
    """The score and the design of the best weights inside an outline."""
    array, guess = aperture.cut(roots, radii_wl)
    goal = aperture.checks.goal
    if is_real:
        weights = real_weights(Checks(array, goal), aperture.mirrors, range_db)
    else:
        weights = shaped(array, goal, dynamic_range_db=range_db, start=Excitation(guess)).weights
    kept = weights != 0
    array = replace(array, positions_wl=array.positions_wl[kept], subarrays=None)
    excitation = Excitation(weights[kept]).normalized()
    peak = Lobes(array, excitation.weights).highest
    cost = score_db(Checks(array, goal).margins(excitation.weights, peak))
    detail = ArrayOutline(aperture.lattice, aperture.border(first_wl), aperture.border(radii_wl))
    figures = {"occupancy": len(array) / len(aperture.lattice)}
    return cost, Design(array, excitation, figures=figures, detail=detail)
