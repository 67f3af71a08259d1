"""Handing a radial method's weights to the general descent, with every lobe held to one level.

The descent knows regions, and "beyond the first null" is none. So the region starts where the
beam's skirt ends, and is drawn anew whenever a lobe has grown inside the skirt.
"""

from dataclasses import replace

import numpy as np

from ...model.analysis.goal_checks import Checks, Margin, holds, least_margin_db
from ...model.arrays.model_array import ModelArray
from ...model.directions import BORESIGHT, frames, from_uv
from ...model.goals.area import Area
from ...model.goals.goal import Region
from ...model.peaks.lobes import Lobes
from ...model.peaks.peak_search import survey
from ...model.units import Complexes, Reals, amplitude, db
from .descent import Descent, Problem
from .iteration import Iteration
from .star import Star

_PASSES = 4
_LEAST, _MOST = 0.5, 4.0  # beamwidths from the outline within which a skirt ends
_EASING = 0.15  # beamwidths by which a skirt is widened if the beam cannot fall within it
_QUIET_DB = 2  # under the level: the costly back half of the sphere then needs no watching
_NULL_DB = -6  # a dip under this level ends the beam


def lobes_margin(lobes: Lobes, sidelobe_db: float) -> Margin:
    return Margin("lobes", float(db(lobes.others.highest / lobes.highest)), sidelobe_db)


def miss_db(checks: Checks, weights: Complexes, sidelobe_db: float | None) -> float:
    """By how much the stated levels are missed, or 0."""
    lobes = Lobes(checks.array, weights)
    margins = checks.margins(weights, lobes.highest)
    if sidelobe_db:
        margins.append(lobes_margin(lobes, sidelobe_db))
    return 0.0 if holds(margins) else -(least_margin_db(margins) or 0.0)


def refined(
    iteration: Iteration, checks: Checks, weights: Complexes, dynamic_range_db: float | None
) -> tuple[Complexes, float]:
    """The weights after the descent, over the elements that are on, and what they miss by."""
    array, goal, level_db = iteration.array, iteration.goal, iteration.sidelobe_db
    axis = frames(goal.beam)[:, 0]

    def descend(checks: Checks, start: Complexes) -> tuple[bool, Complexes]:
        problem = Problem.of(checks, axis).ranged(dynamic_range_db, start)
        (is_broken, _), found = Descent(problem, start).finish(
            suffice=goal.objective != "sidelobes"
        )
        return is_broken, found

    if not level_db:
        weights = descend(checks, weights)[1]
        return weights, miss_db(checks, weights, None)
    beamwidths = 1 / np.ptp(array.positions_wl[weights != 0, :2], axis=0).clip(0.5)
    near, skirt = (iteration.star.grown(share * beamwidths) for share in (_LEAST, _MOST))
    passes, behind, is_broken = [], False, False
    while len(passes) < _PASSES and (not passes or passes[-1][1]):
        peak = Lobes(array, weights).highest
        behind = behind or _is_loud_behind(array, weights, peak * amplitude(level_db - _QUIET_DB))
        skirt = skirt if is_broken else _skirt(array, weights / peak, near, skirt, level_db)
        regions = [Region(outside=skirt.polygon(0.02 * beamwidths.min()), level_db=level_db)]
        regions += [Region(theta_deg=(90, 180), level_db=level_db)] * behind
        held = Checks(array, goal.model_copy(update={"sidelobes": (*goal.sidelobes, *regions)}))
        is_broken, weights = descend(held, weights)
        passes.append((weights, miss_db(checks, weights, level_db)))
        if is_broken:
            skirt = skirt.grown(_EASING * beamwidths)
    return min(passes, key=lambda found: found[1])


def _is_loud_behind(array: ModelArray, weights: Complexes, limit: float) -> bool:
    if array.is_flat:
        return False
    behind = survey(array, Area(theta_deg=(90, 180)), BORESIGHT)
    return bool(behind.peaks(weights, 0).highest > limit)


def _skirt(array: ModelArray, weights: Complexes, near: Star, far: Star, level_db: float) -> Star:
    """Where, between two outlines, a beam of height 1 first falls to that level or turns up."""
    radii: Reals = np.linspace(near.reach, far.reach, 60, axis=1)
    uv = near.centre + radii[..., None] * (near.edge / near.reach[:, None])[:, None]
    field_db = db(array.field(weights, from_uv(uv[..., 0], uv[..., 1])))
    turns = (np.diff(field_db, append=np.inf) > 0) & (field_db < _NULL_DB)
    ends = (field_db < level_db) | turns
    ends[:, -1] = True
    return replace(near, reach=radii[np.arange(len(radii)), ends.argmax(axis=1)])
